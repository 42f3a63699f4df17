"""Moving parts that are made anew at each time: smooth ones, and rough ones along a line."""

from functools import partial

import numpy as np

from parefp.model.landscape import Function, excess_phase, identity
from parefp.model.parts import Constant, Mosaic, Profile, Wall, total
from parefp.spaces.folded import fourier
from parefp.spaces.folded.landscape import FoldedLandscape
from parefp.spaces.moving.base import Overlay, Painted, Projected, sweep
from parefp.spaces.moving.groups import Line, Poses
from parefp.spectral.grid import Field, Grid
from parefp.spectral.parallel import together
from parefp.spectral.products.kronecker import doubled_line
from parefp.spectral.sweeps import Sweep


class Samples(Painted):
    def _paint(self, poses: Poses, step: float) -> Overlay:
        domain, lines, others = self.grid.domain, [], []
        with together(self.grid.comm):
            for _, part in self.group.numbered(poses):
                if isinstance(part, Profile | Constant):
                    axis = getattr(part, "axis", 0)
                    axes = [
                        domain.coordinates(a) if a == axis else np.zeros(1) for a in self.grid.axes
                    ]
                    lines.append((axis, total([part], axes).ravel()))
                else:
                    others.append(part)
            return Overlay(lines, total(others, self.grid.coordinates()) if others else None)

    def force(self, field: Field, poses: Poses, index: int, axis: int) -> float:
        """A sampled wall changes only as it hops, so the difference has to span a cell."""
        parts = (part for number, part in self.group.numbered(poses) if number == index)
        hops = any(isinstance(part, Wall | Mosaic) for part in parts)
        return self._difference(field, poses, index, axis, 0.5 if hops else 1e-3)


class FoldedLine(Painted):
    """Each rank folds the whole line by itself."""

    def __init__(self, line: Line, grid: Grid) -> None:
        super().__init__(line, grid)
        self._line = line
        self._folding = fourier.LineFolding(line.domain, self.case.equation.kinetic)

    def _paint(self, poses: Poses, step: float) -> Overlay:
        with together(self.grid.comm):
            landscape = self._line.landscape(poses)
            assert isinstance(landscape, FoldedLandscape)
            values = self._folding.fold(landscape.rough.line(identity), step)
            values += landscape.smooth.values([self._line.domain.coordinates(0)])
        return Overlay([(self._line.axis, values)])


class ProjectedLine(Projected):
    def __init__(self, line: Line, grid: Grid) -> None:
        super().__init__(line, grid)
        self._line = line

    def _product(self, field: Field, poses: Poses, function: Function, plus: float) -> Field:
        with together(self.grid.comm):
            weights = doubled_line(self._line.landscape(poses).line(function))
        weights += plus
        return sweep(field, [Sweep(self._line.axis, [np.ones(weights.shape[1])], [weights])])

    def _multiply(self, field: Field, poses: Poses) -> Field:
        return self._product(field, poses, identity, 0)

    def evolve(self, field: Field, poses: Poses, duration: complex) -> None:
        self._product(field, poses, partial(excess_phase, duration), 1)
