"""A result's potential at its time, as pictures show it."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from parefp.case.schema import build
from parefp.errors import InputError
from parefp.io.inputs.arrays import open_arrays
from parefp.io.pictures.views import Plane
from parefp.io.results import physics
from parefp.io.results.result import Result
from parefp.model.case import Case
from parefp.model.landscape import Landscape, parts_of
from parefp.spectral.parallel import ALONE

_LINE_POINTS, _PLANE_POINTS = 4000, 600
_LONGEST_OUTLINE = 10  # in sides of the picture; more is disorder, and would hide the gas


@dataclass(frozen=True)
class Terrain:
    """V on a line or a plane, at points fine enough to put walls in place. It may be infinite."""

    points: list[np.ndarray]
    heights: np.ndarray

    @property
    def levels(self) -> np.ndarray:
        return np.unique(self.heights)

    def walls(self) -> np.ndarray | None:
        """Segments along a plane's jumps, unless they are disorder."""
        finite = self.heights[np.isfinite(self.heights)]
        if not finite.size or self.levels.size < 2:
            return None
        span = np.ptp(finite) or max(1.0, abs(finite[0]))
        heights = np.minimum(self.heights, finite.max() + 10 * span)
        jumps = [self._jumps(heights, axis, span / 50) for axis in (0, 1)]
        segments, sizes = map(np.concatenate, zip(*jumps))
        tenths = np.rint(10 * sizes / sizes.max(initial=1e-300))
        # Walls have a few heights. Jumps of all sizes are disorder, and a wall may rise above it.
        for kept in (tenths >= 0, tenths >= 5) if sizes.size else ():
            if np.unique(tenths[kept]).size <= 3 and tenths[kept].min() > 0:
                return segments[kept] if kept.sum() <= _LONGEST_OUTLINE * _PLANE_POINTS else None
        return None

    def _jumps(self, heights: np.ndarray, axis: int, least: float) -> tuple[Any, Any]:
        """The segments across this axis, and the size of the jump at each."""
        steps = np.abs(np.diff(np.moveaxis(heights, axis, 0), axis=0))
        beside = np.minimum(np.roll(steps, 1, 0), np.roll(steps, -1, 0))
        across, along = np.nonzero((steps > least) & (steps > 8 * beside))
        x, y = self.points[axis], self.points[1 - axis]
        middle, half = (x[across] + x[across + 1]) / 2, (y[1] - y[0]) / 2
        ends = np.array([[middle, y[along] - half], [middle, y[along] + half]])
        return ends.transpose(2, 0, 1)[..., :: 1 - 2 * axis], steps[across, along]


def _landscape(result: Result) -> Landscape:
    stored = result.case["potential"]
    if any("values" in term and "path" not in term for term in stored):
        raise InputError("its array came from Python, and is not stored")
    given = [v for term in stored for v in (*term.values(), *term.get("displacement", ()))]
    if any(isinstance(v, dict) and "function" in v for v in given):
        raise InputError("its function came from Python, and is not stored")
    terms = [{name: value for name, value in term.items() if name != "values"} for term in stored]
    case = open_arrays(build(Case, {"domain": result.case["domain"], "potential": terms}), ALONE)
    now = physics.resolved(case)["potential"]
    if any(old.get("values") != new.get("values") for old, new in zip(stored, now)):
        raise InputError("its file has changed since the run")
    parts = parts_of(case.domain, case.potential, result.time)
    return Landscape(case.domain, [part for _, part in parts])


def _terrain(result: Result, landscape: Landscape, plane: Plane) -> Terrain:
    count = _LINE_POINTS if len(plane) == 1 else _PLANE_POINTS
    axes: list[Any] = [x[[x.size // 2]] for x in result.coordinates]
    for axis in plane:
        lower, upper = landscape.domain.bounds[axis]
        axes[axis] = lower + (np.arange(count) + 0.5) * (upper - lower) / count
    if len(plane) == 1:  # both sides of each jump, or a thin barrier could fall between the points
        breaks = np.concatenate([[], *(part.breaks(0) for _, part in landscape.given)])[:20_000]
        sides = np.add.outer(breaks, np.array([-1e-9, 1e-9]) * (upper - lower))
        axes[0] = np.union1d(axes[0], sides[(sides > lower) & (sides < upper)])
    points = [axes[axis] for axis in plane]
    return Terrain(points, landscape.values(axes).reshape([x.size for x in points]))


def terrains(result: Result, planes: list[Plane], warn: bool = True) -> dict[Plane, Terrain]:
    """None of them if V is flat, or cannot be rebuilt from the stored case."""
    if "density_mean" in result.datasets or not result.case["potential"]:
        return {}  # each run of an average had its own
    try:
        landscape = _landscape(result)
        found = {plane: _terrain(result, landscape, plane) for plane in planes}
    except InputError as error:
        if warn:
            logging.getLogger("parefp").warning("the potential is not drawn: %s", error)
        return {}
    return found if any(terrain.levels.size > 1 for terrain in found.values()) else {}
