"""The paper's path: pad to 4N on every axis, multiply by P_2N g, and truncate.

It shares no kernel with the fast paths, and is kept as their check and their yardstick.
"""

from parefp.model.series import Series
from parefp.spectral.coefficients import projection
from parefp.spectral.grid import Field, Grid
from parefp.spectral.products.base import Multipliers, Product
from parefp.spectral.products.kronecker import Kronecker
from parefp.spectral.resample import resample


class Extended(Product):
    def __init__(self, grid: Grid, series: Series, after: Multipliers = None) -> None:
        self.grid = grid
        doubled = projection(grid.resized([2 * n for n in grid.points]), series)
        self._table = resample(doubled, [4 * n for n in grid.points])
        self._after = Kronecker.multiplier(grid, after) if after else None
        grid.drop_spare_buffers()

    def apply(self, field: Field) -> None:
        padded = resample(Field(self.grid, field.move(0).values), self._table.grid.points)
        padded.values *= self._table.values
        result = resample(padded, self.grid.points)
        field.assign(result)
        result.release()
        if self._after:
            self._after.apply(field)
