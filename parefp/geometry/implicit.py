"""Solids in 3D that are known by a function that is positive inside them.

Such a function is no distance, or is one only in places. So points of the surface are found on the
grid's lines, a block at a time and only near the points that are asked about, and the nearest of
those leads to the true distance.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from parefp.case.domain import Domain, nearest_image, spread
from parefp.geometry.shape import NO_BREAKS, Axes, Neck, Points, Shape, wrap

Level = Callable[[Points], np.ndarray]
_BLOCK = 16  # cells along each axis
_FARTHEST = 10  # cells, up to which distances are known
_SIDEWAYS = 1.3  # cells: no point of the surface is further from one that was found
_LINES = 400  # along each axis, on which necks are sought


class Surface:
    """The zeros of `level`, which has the domain's period. It is `exact` if it is a signed distance
    apart from where it falls short of one."""

    def __init__(self, domain: Domain, level: Level, exact: bool) -> None:
        self.level, self._exact, self.cell = level, exact, max(domain.spacings)
        self._blocks: dict[tuple[int, ...], np.ndarray] = {}
        self._tree: Any = None

    def normals(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inward unit normals of the level sets through these rows, and the slopes."""
        steps = 1e-4 * self.cell * np.eye(3)[:, :, None]
        slopes = [self.level(list(places.T + s)) - self.level(list(places.T - s)) for s in steps]
        gradients = np.array(np.broadcast_arrays(*slopes, places[:, 0])[:3]).T / (2e-4 * self.cell)
        sizes = np.linalg.norm(gradients, axis=1) + 1e-300
        return gradients / sizes[:, None], sizes

    def crossings(self, near: np.ndarray, far: np.ndarray) -> np.ndarray:
        """Between rows of points that lie inside and outside."""
        for _ in range(22):
            middle = (near + far) / 2
            inside = (self.level(list(middle.T)) > 0)[:, None]
            near, far = np.where(inside, middle, near), np.where(inside, far, middle)
        return (near + far) / 2

    def _add_blocks(self, blocks: Sequence[tuple[int, ...]]) -> None:
        """Rows of a point and its normal. The lines are shifted off any round coordinate."""
        pairs, counts = [], []
        for block in blocks:
            axes = [(n * _BLOCK + np.arange(_BLOCK + 1) + 0.371) * self.cell for n in block]
            inside = np.broadcast_to(self.level(spread(axes)) > 0, [_BLOCK + 1] * 3)
            for axis in range(3):
                indices = np.diff(inside, axis=axis)[:_BLOCK, :_BLOCK, :_BLOCK].nonzero()
                lower = np.transpose([x[i] for x, i in zip(axes, indices)])
                ends = np.array([lower, lower + self.cell * np.eye(3)[axis]])
                pairs.append(np.where(inside[indices][:, None], ends, ends[::-1]))
            counts.append(sum(pair.shape[1] for pair in pairs[-3:]))
        places = self.crossings(*np.concatenate(pairs, axis=1))
        normals, slopes = self.normals(places)
        # On an edge, or where two pieces only touch, a distance has no slope of 1.
        sound = np.abs(slopes - 1) < 0.02 if self._exact else slopes > 1e-200
        ends = np.cumsum(counts)[:-1]
        for block, rows, kept in zip(
            blocks, np.split(np.c_[places, normals], ends), np.split(sound, ends)
        ):
            self._blocks[block] = rows[kept]

    def _cover(self, places: np.ndarray, reach: float) -> None:
        from scipy.spatial import KDTree

        size = _BLOCK * self.cell
        lows, highs = (places.min(axis=0) - reach) // size - 1, (places.max(axis=0) + reach) // size
        wanted = itertools.product(*(range(int(a), int(b) + 1) for a, b in zip(lows + 0.5, highs)))
        if missing := [block for block in wanted if block not in self._blocks]:
            self._add_blocks(missing)
            self._rows = np.concatenate([rows for _, rows in sorted(self._blocks.items())])
            self._tree = KDTree(self._rows[:, :3], balanced_tree=False)

    def _projected(self, places: np.ndarray, feet: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The distances, by moving each foot along the surface until its normal meets the point."""
        for _ in range(3):
            feet = places - np.sum((places - feet) * normals, axis=1, keepdims=True) * normals
            normals, slopes = self.normals(feet)
            feet = (
                feet
                - np.clip(self.level(list(feet.T)) / slopes, -self.cell, self.cell)[:, None]
                * normals
            )
        return np.abs(np.sum((places - feet) * normals, axis=1))

    def distance(self, points: Points, reach: float) -> np.ndarray:
        reach, shape = (
            min(reach, _FARTHEST * self.cell),
            np.broadcast_shapes(*map(np.shape, points)),
        )
        levels = np.broadcast_to(self.level(points), shape)
        result = np.full(shape, reach)
        doubtful = np.abs(levels) < reach if self._exact else np.ones(shape, bool)
        places = np.stack([np.broadcast_to(x, shape)[doubtful] for x in points], -1)
        if places.size:
            result[doubtful] = self._distances(places, np.abs(levels[doubtful]), reach)
        return np.where(levels > 0, result, -result)

    def _distances(self, places: np.ndarray, levels: np.ndarray, reach: float) -> np.ndarray:
        sideways, result = _SIDEWAYS * self.cell, np.full(len(places), reach)
        self._cover(places, reach + sideways)
        gaps, found = self._tree.query(places, distance_upper_bound=math.hypot(reach, sideways))
        near = found < self._tree.n
        places, gaps, (feet, normals) = (
            places[near],
            gaps[near],
            np.hsplit(self._rows[found[near]], 2),
        )
        flat = np.abs(np.sum((places - feet) * normals, axis=1))
        if self._exact:
            better = np.where(levels[near] > flat - 0.06 * self.cell, levels[near], flat)
        else:
            better = self._projected(places, feet, normals)
            better = np.where(np.abs(better - flat) < 0.3 * self.cell, better, flat)
        least = np.sqrt(np.maximum(gaps**2 - sideways**2, 0))
        result[near] = np.minimum(np.clip(better, least, gaps), reach)
        return result


@dataclass(frozen=True)
class Implicit(Shape):
    """The inside of a `surface`, moved by `shift`. It lies within its `extents`, if it has any."""

    domain: Domain
    surface: Surface = field(repr=False)
    extents: Sequence[tuple[float, float]]
    marks: Sequence[np.ndarray] = ()  # the `breaks`
    shift: Sequence[float] = (0.0, 0.0, 0.0)
    height: float = 1.0

    @property
    def has_coefficients(self) -> bool:  # type: ignore[override]
        return self.domain.dimension == 1  # where its `breaks` are all its faces

    @classmethod
    def of(
        cls, domain: Domain, level: Level, extents: Sequence[tuple[float, float]], exact: bool
    ) -> Self:
        """The domain's edge crops it along an axis on which it is longer than the domain."""
        middles = [
            (low + high) / 2 if high - low < b - a else (a + b) / 2
            for (low, high), (a, b) in zip(extents, domain.bounds)
        ]

        def periodic(points: Points) -> np.ndarray:
            rows = zip(points, middles, domain.lengths)
            return level([middle + nearest_image(x - middle, length) for x, middle, length in rows])

        return cls(domain, Surface(domain, periodic, exact), extents)

    @property
    def axes(self) -> list[int]:
        return list(range(self.domain.dimension))

    def _back(self, points: Points) -> list[np.ndarray]:
        return list(map(np.subtract, points, self.shift))

    def contains(self, points: Points) -> np.ndarray:
        return self.surface.level(self._back(points)) > 0

    def values(self, axes: Axes) -> np.ndarray:
        return self.height * self.contains(spread(axes))

    def breaks(self, axis: int) -> np.ndarray:
        found = np.r_[self.extents[axis], self.marks[axis] if self.marks else NO_BREAKS]
        return wrap(found[np.isfinite(found)] + self.shift[axis], self.domain.bounds[axis])

    def extent(self, axis: int) -> tuple[float, float]:
        """Its `breaks` include faces of members that are cut away."""
        low, high = self.extents[axis]
        return low + self.shift[axis], high + self.shift[axis]

    def distance(self, points: Points, reach: float) -> np.ndarray:
        return self.surface.distance(self._back(points), reach)

    def shifted(self, shift: Sequence[float]) -> Self:
        return replace(self, shift=tuple(map(np.add, self.shift, shift)))

    def is_near(self, axis: int, x: np.ndarray, reach: float) -> np.ndarray:
        (low, high), length = self.extents[axis], self.domain.lengths[axis]
        if high - low >= length:
            return np.ones(x.shape, bool)
        offsets = nearest_image(x - self.shift[axis] - (low + high) / 2, length)
        return np.abs(offsets) <= (high - low) / 2 + reach

    def necks(self, inside: bool, width: float) -> list[Neck]:
        """The short chords, on some lines along the axes, that meet the surface squarely twice."""
        surface, found = self.surface, []
        bounds = np.array(self.domain.bounds)
        box = np.clip(self.extents, bounds[:, :1], bounds[:, 1:]) + np.array([-width, width])
        lattice = (
            np.outer(np.arange(_LINES), [0.8191725, 0.6710436, 0.5497005]) % 1
        )  # evenly spread
        for axis in range(3) if self.domain.dimension == 3 else ():
            steps = np.arange(box[axis, 0], box[axis, 1], surface.cell / 4)
            lines = np.repeat((box[:, 0] + lattice * np.ptp(box, axis=1))[:, None], steps.size, 1)
            lines[..., axis] = steps
            wanted = (surface.level(list(np.moveaxis(lines, -1, 0))) > 0) == inside
            rows, places = np.diff(wanted, axis=1).nonzero()
            chords = np.flatnonzero(
                wanted[rows, places + 1][:-1]
                & (np.diff(rows) == 0)
                & (np.diff(places) * surface.cell / 4 < width)
            )
            first, last = (lines[rows[n], places[n]] for n in (chords, chords + 1))
            facing = np.sum(surface.normals(first)[0] * surface.normals(last)[0], axis=1) < -0.9
            square = np.abs(surface.normals(first)[0][:, axis]) > 0.55
            for start, end in zip(first[facing & square], last[facing & square]):
                found.append(
                    Neck(
                        tuple((start + end) / 2 + self.shift),
                        end[axis] - start[axis],
                        math.inf,
                        True,
                    )
                )
        return found
