"""Initial states. `solvers.preparation` makes the ones that need the whole grid."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from parefp.model import random
from parefp.model.domain import Domain, spread
from parefp.model.equation import Equation
from parefp.model.formula import as_function, formula_in
from parefp.model.parts import Axes
from parefp.model.potentials import POTENTIALS
from parefp.model.potentials.base import axis_name, axis_number
from parefp.model.schema import (
    AXES,
    BadKey,
    PerAxis,
    Spec,
    key,
    non_negative,
    number,
    positive,
    table_of,
    whole,
)
from parefp.model.source import FromArray


class Vortex(Spec):
    """A vortex imprinted at `center`; in 3D, a straight line along `axis`."""

    center: PerAxis = key(number, default=0.0, per_axis=True, unit="length")
    charge: int = key(whole(-100, 100), default=1)
    core: float = key(positive, unit="length")
    axis: str = key(axis_name, default="z")

    def _factor(self, axes: Axes) -> np.ndarray:
        if len(axes) == 1 or (len(axes) == 2 and self.axis != "z"):
            raise BadKey("vortices", "a vortex needs a 3D domain, or a 2D one and the axis z")
        offsets = [x - c for x, c in zip(spread(axes), self.center)]
        first, second = ((AXES.index(self.axis) + shift) % 3 for shift in (1, 2))
        place = offsets[first] + 1j * np.sign(self.charge) * offsets[second]
        return (place / np.sqrt(np.abs(place) ** 2 + self.core**2)) ** abs(self.charge)


class Initial(Spec):
    """A state, times exp(i momentum·x), its vortices and 1 + noise; then scaled to `mass`."""

    mass: float | None = key(positive, default=None)
    momentum: PerAxis = key(number, default=0.0, per_axis=True, unit="wavenumber")
    vortices: Any = key(of=Vortex, many=True, default=())
    noise: float = key(non_negative, default=0.0)
    seed: int = key(whole(0), default=0)

    def _values(self, domain: Domain, equation: Equation, axes: Axes) -> Any:
        raise NotImplementedError

    def _imprint(self, axes: Axes, indices: Axes) -> Any:
        kicks = [np.exp(1j * p * x) for p, x in zip(self.momentum, spread(axes)) if p]
        factors = kicks + [vortex._factor(axes) for vortex in self.vortices]
        if self.noise:
            factors.append(
                1 + self.noise * random.complex_normal(self.seed, "noise", *spread(indices))
            )
        return reduce(np.multiply, factors, 1.0)


class Gaussian(Initial):
    """exp(−|x − c|² / 2 width²)."""

    type = "gaussian"
    center: PerAxis = key(number, default=0.0, per_axis=True, unit="length")
    width: PerAxis = key(positive, default=1.0, per_axis=True, unit="length")

    def _values(self, domain: Domain, equation: Equation, axes: Axes) -> Any:
        terms = zip(spread(axes), self.center, self.width)
        return reduce(np.multiply, [np.exp(-0.5 * ((x - c) / width) ** 2) for x, c, width in terms])


class Soliton(Initial):
    """The cubic equation's soliton across one axis: bright for β < 0, and black for β > 0.

    A black soliton's twin stands half a domain away, so that the state is periodic.
    """

    type = "soliton"
    width: float = key(positive, default=1.0, unit="length")
    position: float = key(number, default=0.0, unit="length")
    axis: str = key(axis_name, default="x")

    def _values(self, domain: Domain, equation: Equation, axes: Axes) -> Any:
        if not equation.beta:
            raise BadKey("type", "a soliton needs equation.beta other than 0")
        axis = axis_number(self.axis, domain)
        length = domain.lengths[axis]
        offset = (spread(axes)[axis] - self.position + length / 2) % length - length / 2
        peak = np.sqrt(2 * equation.kinetic / abs(equation.beta)) / self.width
        if equation.beta < 0:
            return peak / np.cosh(np.minimum(np.abs(offset) / self.width, 700))
        twin = np.tanh((length / 2 - np.abs(offset)) / self.width)
        return peak * np.tanh(offset / self.width) * twin


class StateExpression(Initial):
    """formula · exp(i phase), both real formulas in x, y and z."""

    type = "expression"
    formula: str | Callable[..., Any] = key(formula_in(AXES))
    phase: str | Callable[..., Any] = key(formula_in(AXES), default="0")

    def _values(self, domain: Domain, equation: Equation, axes: Axes) -> Any:
        size, phase = (
            as_function(formula, AXES[: len(axes)], "the formula")(*spread(axes))
            for formula in (self.formula, self.phase)
        )
        return size * np.exp(1j * phase)


class StateArray(Initial, FromArray):
    """Values on the grid, or an earlier result on any grid of the same domain."""

    type = "file"


class Equilibrium(Initial):
    """A state at rest in the case's own potential and β, or in these. Its mass defaults to 1."""

    potential: Any = key(of=POTENTIALS, many=True, default=None)
    beta: float | None = key(number, default=None, unit="coupling")


class GroundState(Equilibrium):
    """The state of least energy."""

    type = "ground"


class ThomasFermi(Equilibrium):
    """|ψ|² = max(μ − V, 0) / β."""

    type = "thomas_fermi"


INITIAL_STATES = table_of(
    Gaussian, Soliton, StateExpression, StateArray, GroundState, ThomasFermi, default=Gaussian
)
