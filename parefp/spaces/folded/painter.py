"""Keeping a step's table up to date while curved walls move: only the points near them change."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from parefp.case.domain import spread
from parefp.spaces.folded.profile import NOISELESS, REACH
from parefp.spaces.folded.surfaces import SurfaceWall, TensorPoints, TilePoints, paint
from parefp.spaces.folded.walls import PlacedWalls
from parefp.spectral.grid import Grid

_TILE = 4  # points along each axis


class Painter:
    """Adds the surfaces to a `table` in one layout. `hidden` marks the points in opaque ones."""

    def __init__(
        self, grid: Grid, layout: int, table: np.ndarray, step: float, moving: Collection[int]
    ) -> None:
        self._table, self._step, self._moving = table, step, moving
        self._axes, self._spacings = grid.coordinates(layout), grid.domain.spacings
        self._values, self.hidden = np.zeros(table.shape), np.zeros(table.shape, bool)
        self._tiles = [
            np.minimum(np.arange(0, n, _TILE)[:, None] + np.arange(_TILE), n - 1)
            for n in table.shape
        ]
        middles = [x[tile[:, [0, -1]]].mean(axis=1) for x, tile in zip(self._axes, self._tiles)]
        self._middles = spread(middles)
        self._last: dict[int, tuple[SurfaceWall, np.ndarray]] | None = None

    def _sides(self, wall: SurfaceWall) -> np.ndarray:
        """For each tile: −1 if it lies clear of the wall, 1 if deep inside it, and else 0."""
        radius = (_TILE - 1) / 2 * math.hypot(*(self._spacings[a] for a in wall.shape.axes))
        reach = radius + REACH * wall.cell * math.sqrt(len(wall.factors))
        distances = wall.shape.distance(self._middles, 1.01 * reach)
        depths = -distances if wall.holds_gas else distances
        # Deep inside a box, the values still depend on which face is the nearest.
        plain = len(wall.factors) == 1
        return ((depths > reach) & plain).astype(np.int8) - (depths < -reach)

    def update(self, placed: PlacedWalls) -> None:
        last, dirty = self._last or {}, np.zeros([len(tile) for tile in self._tiles], bool)
        now = {}
        for number, wall in enumerate(placed.surfaces):
            if wall.term in self._moving:
                known = number in last and last[number][0] is wall
                now[number] = last[number] if known else (wall, self._sides(wall))
        for number in last.keys() | now.keys():
            before, after = last.get(number), now.get(number)
            if before is after:
                continue
            if before and after and before[0].wall.jump == after[0].wall.jump:
                dirty |= (before[1] * after[1]) != 1
            else:
                for _, sides in filter(None, (before, after)):
                    dirty |= sides >= 0
        if self._last is None or dirty.mean() > 0.5:
            self._set(
                ..., *paint(placed.surfaces, placed.wells, TensorPoints(self._axes), self._step)
            )
        elif dirty.any():
            self._repaint(placed, dirty.nonzero())
        self._last = now

    def _repaint(self, placed: PlacedWalls, tiles: tuple[np.ndarray, ...]) -> None:
        dimension = len(tiles)
        indices = [
            tile[chosen].reshape(-1, *(_TILE if a == axis else 1 for a in range(dimension)))
            for axis, (tile, chosen) in enumerate(zip(self._tiles, tiles))
        ]
        points = TilePoints([x[i] for x, i in zip(self._axes, indices)])
        flat = sum(i * math.prod(self._table.shape[a + 1 :]) for a, i in enumerate(indices))
        self._set(flat, *paint(placed.surfaces, placed.wells, points, self._step))

    def _set(self, place: Any, values: np.ndarray, depths: np.ndarray) -> None:
        table, own, hidden = (
            a if place is ... else a.reshape(-1) for a in (self._table, self._values, self.hidden)
        )
        table[place] += values - own[place]
        own[place], hidden[place] = values, depths > NOISELESS
