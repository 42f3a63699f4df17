"""Giving an initial state its amplitude, phase, kick and vortices, if the grid can hold them."""

import math
from collections.abc import Sequence

import numpy as np

from parefp.case.domain import along, modes
from parefp.case.schema import AXES, BadKey, under
from parefp.model.case import Case
from parefp.model.display import Display
from parefp.model.initial import StateExpression, plane_of
from parefp.solvers.state import Moments, density
from parefp.solvers.terms.base import Warnings
from parefp.spectral.grid import Field
from parefp.spectral.parallel import together

_BETWEEN = 0.382  # of a cell: no alias agrees with its wave there
_JUMP = 1e-3  # its square, against the mean density
_STENCIL = np.array([1, -5, 10, -10, 5, -1]) / 6  # gives a jump in its middle, and nothing smooth


def _cuts(field: Field) -> list[float | None]:
    """See `Initial.imprint`."""
    cuts: list[float | None] = []
    for axis, line in enumerate(field.marginals()[0]):
        edge = min(line[0], line[-1])
        if line.min() < 1e-2 * edge and edge > 1e-8 * line.max():
            thin = np.flatnonzero(line < line.min() + 1e-9 * edge)  # the same on any ranks
            cuts.append(field.grid.domain.coordinates(axis)[thin[thin.size // 2]])
        else:
            cuts.append(math.inf if edge > 1e-2 * line.max() else None)
    return cuts


def _multiply(field: Field, case: Case, cuts: Sequence[float | None], offset: float = 0.0) -> None:
    axes = [x + offset * h for x, h in zip(field.grid.coordinates(), case.domain.spacings)]
    with together(field.grid.comm), under("initial"):
        if offset and isinstance(case.initial, StateExpression):
            field.values[...] = case.initial.shape(case.domain, case.equation, axes)
        for factor in case.initial.imprint(case.domain, axes, cuts):
            field.values *= factor


def _moved(field: Field, offset: float) -> Field:
    """The interpolant, this share of a cell further along each axis."""
    grid = field.to_modes().grid
    for axis, part in enumerate(grid.blocks[-1]):
        line = np.exp(2j * np.pi * offset * modes(grid.points[axis]) / grid.points[axis])
        field.values *= along(line[part], axis, len(grid.axes))
    return field.to_values()


def _misfit(field: Field, case: Case, cuts: Sequence[float | None]) -> float:
    """Imprint. Give the share of the mass by which its interpolant misses it between the points."""
    with field.grid.scratch() as (between,):
        try:
            _multiply(_moved(between.assign(field), _BETWEEN), case, cuts, _BETWEEN)
        except BadKey:  # a formula need only be finite on the grid
            _multiply(field, case, cuts)
            return 0.0
        _multiply(field, case, cuts)
        _moved(between, -_BETWEEN).values -= field.values
        return between.dot(between) / max(field.dot(field), 1e-300)


def _jumps(field: Field, axis: int) -> np.ndarray:
    """The squares of the jumps across the edge and six cells from it, against the mean density."""
    grid, points, found = field.grid, field.grid.points[axis], []
    values = np.moveaxis(field.move(axis).values, axis, -1)
    for middle in (0, -6, 6):
        found.append(
            density(values[..., np.arange(middle - 3, middle + 3) % points] @ _STENCIL).sum()
        )
    return grid.total(np.array(found)) * grid.cell_volume * points / max(field.dot(field), 1e-300)


def _seam(case: Case, axis: int) -> str:
    initial, length = case.initial, case.domain.lengths[axis]
    for vortex in initial.vortices:
        if axis in plane_of(vortex) and (charge := initial.net_charge(vortex.axis)):
            return (
                f"initial.vortices have the net charge {charge}, which a gas that reaches the "
                "periodic edge cannot have; add vortices of the opposite charge, or confine the gas"
            )
    turns = initial.momentum[axis] * length / (2 * math.pi)
    if abs(turns - round(turns)) > 1e-3:
        nearest = Display(case.scales).wavenumber(2 * math.pi * round(turns) / length, 10)
        return (
            f"initial.momentum does not fit the periodic box along {AXES[axis]}, so the phase "
            f"jumps at the edge; the nearest that fits is {nearest}"
        )
    return (
        f"the initial state jumps across the periodic edge along {AXES[axis]}; make its size and "
        "its phase periodic, or widen domain.bounds until it vanishes there"
    )


def imprint(field: Field, case: Case, closed: Sequence[int] = ()) -> Warnings:
    """In place, on values in layout 0. A wall lies on the periodic edge of the `closed` axes."""
    initial, cuts, found = case.initial, _cuts(field), []
    if initial.amplitude or initial.phase or isinstance(initial, StateExpression):
        misfit, moments = _misfit(field, case, cuts), Moments(field)
        # What shows in the highest modes has its own warning; an alias does not show.
        seen = sum(line[np.abs(modes(line.size)) > line.size / 3].sum() for line in moments.spectra)
        if misfit > 1e-3 and misfit * moments.mass > 20 * seen:
            text = (
                "its formulas oscillate faster than the grid can hold, so it would be aliased into "
                "another state; raise domain.points"
            )
            if misfit > 0.1:
                raise BadKey("initial", text)
            found.append(("aliased", f"in about {misfit:.0e} of the initial state, {text}"))
    else:
        _multiply(field, case, cuts)
    for axis in (axis for axis in field.grid.axes if axis not in closed):
        edge, *inside = _jumps(field, axis)
        if edge > max(_JUMP, 30 * max(inside)):
            found.append(("seam", _seam(case, axis)))
    field.move(0)
    return found
