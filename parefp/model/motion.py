"""Where a term of the potential is at each time, and how strong: m(t) V(x − c(t))."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from parefp.case.domain import Domain
from parefp.case.schema import BadKey, under
from parefp.geometry.shape import Axes, wrap
from parefp.model import parts as kinds
from parefp.model import tempo
from parefp.model.formula import as_function
from parefp.model.parts import Part
from parefp.model.potentials import Potential
from parefp.model.potentials.walls import Step


class Pose(NamedTuple):
    shift: tuple[float, ...]
    strength: float = 1.0

    def nudged(self, axis: int, distance: float) -> "Pose":
        shift = tuple(c + distance * (a == axis) for a, c in enumerate(self.shift))
        return Pose(shift, self.strength)


def scaled(part: Part, strength: float) -> Part:
    if strength == 1:
        return part
    if not strength:
        return kinds.Constant(0.0)
    match part:
        case kinds.Wall(_, inside, outside):
            if strength < 0 and part.jump == math.inf:
                raise BadKey("modulation", "is negative, which a hard wall cannot be")
            return replace(part, inside=strength * inside, outside=strength * outside)
        case kinds.Constant(height):
            return kinds.Constant(strength * height)
        case kinds.Profile(function=function):
            return replace(part, function=lambda x: strength * function(x))
        case kinds.Sampled(values):
            return replace(part, values=lambda axes: strength * values(axes))
        case kinds.Mosaic(read=read, extent=extent):
            low, high = sorted(strength * value for value in extent)
            return replace(part, read=lambda cells: strength * read(cells), extent=(low, high))
    raise TypeError(f"no term is made of a {type(part).__name__}")


def shifted(part: Part, shift: Sequence[float], domain: Domain, wraps: bool = True) -> Part:
    """Shapes and cells always wrap round the periodic edge; functions do if it `wraps`."""
    if not any(shift):
        return part

    def back(axis: int, x: np.ndarray) -> np.ndarray:
        return wrap(x - shift[axis], domain.bounds[axis]) if wraps else x - shift[axis]

    def kinks(axis: int) -> np.ndarray:
        if not wraps:
            return part.breaks(axis) + shift[axis]
        return kinds.carried(part.breaks(axis), shift[axis], domain.bounds[axis])

    match part:
        case kinds.Wall(shape):
            return replace(part, shape=shape.shifted(shift))
        case kinds.Mosaic():
            return replace(part, shift=tuple(shift))
        case kinds.Profile(axis, function):
            return kinds.Profile(axis, lambda x: function(back(axis, x)), kinks(axis))
        case kinds.Sampled(values, _, bandwidth):

            def moved(axes: Axes) -> np.ndarray:
                return values([back(axis, x) for axis, x in enumerate(axes)])

            breaks = None if bandwidth else list(map(kinks, range(domain.dimension)))
            return kinds.Sampled(moved, breaks, bandwidth)
    return part


@dataclass(frozen=True)
class Course:
    """A term's motion over a whole run. Its poses at the `times` include the extreme ones."""

    times: tuple[float, ...]
    strengths: tuple[float, float]  # the least and the greatest
    switches: bool  # whether the strength is only ever 0 or 1
    speeds: tuple[float, ...]  # the greatest along each axis, apart from sudden jumps
    axes: tuple[int, ...]  # along which it moves at all
    rate: float  # see `tempo.Tempo`


def _always(value: float) -> Callable[..., Any]:
    return lambda _: value


class Track:
    """Term number `index` of a potential, whether it moves or not."""

    def __init__(self, domain: Domain, term: Potential, index: int) -> None:
        self.domain, self.term, self.index = domain, term, index
        shifts = term.displacement or (None,) * domain.dimension
        self._formulas = [(formula, f"potential.{index}.displacement") for formula in shifts]
        self._formulas.append((term.modulation, f"potential.{index}.modulation"))
        self._functions = [
            as_function(formula, "t", name) if formula else _always(rest)
            for (formula, name), rest in zip(self._formulas, [0.0] * domain.dimension + [1.0])
        ]

    @cached_property
    def parts(self) -> list[Part]:
        """Undisplaced, and at full strength."""
        with under("potential"), under(self.index):
            return self.term._parts(self.domain)

    def pose(self, time: float) -> Pose:
        *shift, strength = (float(function(time)) for function in self._functions)
        return Pose(tuple(shift), strength)

    def strengths(self, times: np.ndarray) -> np.ndarray:
        function = self._functions[-1]
        values = list(map(function, times)) if callable(self.term.modulation) else function(times)
        return np.broadcast_to(values, times.shape)

    def placed(self, pose: Pose, parts: Sequence[Part] | None = None) -> list[Part]:
        """All its parts, or these."""
        with under("potential"), under(self.index):
            if isinstance(self.term, Step):  # its far end stays at the end of the axis
                moved = self.term._moved_parts(self.domain, pose.shift)
            else:
                given = self.parts if parts is None else parts
                moved = [shifted(p, pose.shift, self.domain, self.term.wraps) for p in given]
            return [scaled(part, pose.strength) for part in moved]

    def course(self, end: float) -> Course:
        times, rate, histories, speeds = {0.0, end}, 0.0, [], []
        for (formula, name), function in zip(self._formulas, self._functions):
            found = tempo.of_formula(formula, end, name) if formula else tempo.Tempo()
            count = min(max(2**12, 20 * found.rate * end), 2**15 if callable(formula) else 2**20)
            even = np.linspace(0, end, int(count) + 1)
            asked = np.append(even, found.extremes)
            values = np.array(list(map(function, asked))) if callable(formula) else function(asked)
            values = np.broadcast_to(values, asked.shape)
            steps = np.abs(np.diff(values[: even.size]))
            # A jump shows in one step alone. What these times miss, the tempo has found.
            speed = np.minimum(steps[1:], steps[:-1]).max() / even[1]
            missed = np.ptp(values) - np.ptp(values[: even.size])
            speeds.append(float(max(speed, missed * found.rate / 2)))
            times |= {float(asked[values.argmin()]), float(asked[values.argmax()])}
            rate = max(rate, found.rate)
            histories.append(values)
        *shifts, strengths = histories
        switches = bool(np.isin(strengths, (0, 1)).all())
        if (
            math.inf in (v for v in vars(self.term).values() if isinstance(v, float))
            and not switches
        ):
            raise BadKey(
                f"potential.{self.index}.modulation",
                "any share of an infinite wall is infinite, so it can only be 0 or 1; give the "
                "wall a finite height, which may be as great as you like",
            )
        return Course(
            tuple(sorted(times)),
            (float(strengths.min()), float(strengths.max())),
            switches,
            tuple(speeds[:-1]),
            tuple(axis for axis, values in enumerate(shifts) if np.ptp(values)),
            rate,
        )
