"""The discretisations in space: what becomes of V."""

from collections.abc import Sequence

import numpy as np

from parefp.model.case import Method
from parefp.model.landscape import Landscape
from parefp.spaces.folded import fourier
from parefp.spaces.folded.landscape import FoldedLandscape
from parefp.spectral.coefficients import projection
from parefp.spectral.grid import Grid
from parefp.spectral.parallel import together
from parefp.spectral.products import make_product
from parefp.spectral.products.pointwise import Pointwise
from parefp.spectral.sweeps import NO_POTENTIAL


def working_points(points: Sequence[int], method: Method) -> tuple[int, ...]:
    """The grid on which a split step runs: FSwQ's M points, or else the N."""
    return method.quadrature_points or tuple(n * (method.quadrature_factor or 1) for n in points)


class Space:
    """`potential` applies V. `work` is the grid of a split step, with any `samples` of V."""

    def __init__(self, grid: Grid, landscape: Landscape, method: Method, kinetic: float) -> None:
        self.grid, self.landscape, self.method, self.kinetic = grid, landscape, method, kinetic
        self.work = grid.resized(working_points(grid.points, method))
        self.samples = {0: NO_POTENTIAL, grid.last: NO_POTENTIAL}  # by layout
        if method.space == "efp":
            self.potential = make_product(grid, landscape.series(), method.transform, real=True)
            return
        if method.space == "projected":
            values = projection(grid, landscape.series()).values.real.copy()
        elif isinstance(landscape, FoldedLandscape):
            values = landscape.fold(grid)
            values += self._sampled(landscape.smooth)
        else:
            values = self._sampled(landscape)
        pointwise = Pointwise(grid, self.work, values)
        self.potential, self.samples = pointwise, pointwise.values

    def _sampled(self, landscape: Landscape) -> np.ndarray:
        with together(self.grid.comm), self.grid.limit_blas():
            return landscape.values(self.work.coordinates())

    def step_samples(self, time_step: float) -> dict[int, np.ndarray]:
        """The `samples` for Lie's or Strang's step. Folding takes out what that step would add."""
        if not isinstance(self.landscape, FoldedLandscape) or not self.landscape.rough.parts:
            return self.samples
        rough = self.samples[0] - self._sampled(self.landscape.smooth)
        values = fourier.splitting_excess(self.grid, rough, self.kinetic, time_step)
        del rough
        return Pointwise(self.grid, self.grid, np.subtract(self.samples[0], values, values)).values
