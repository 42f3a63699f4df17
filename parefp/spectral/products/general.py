"""The general path: the product on the 2N grid, which is exact, one axis at a time.

Along an axis, the 2N grid is the grid itself and the grid moved by half a cell. So the product
branches in two at each axis, recurses, and merges. Only g is ever stored on all the branches.
"""

import itertools

import numpy as np

from parefp.model.series import Series
from parefp.spectral import fftw
from parefp.spectral.coefficients import doubled_table
from parefp.spectral.grid import Field, Grid
from parefp.spectral.products.base import Multipliers, Product, or_ones
from parefp.spectral.sweeps import Terms, addresses, half_cell


def passes(dimension: int) -> int:
    """An application's one-axis transforms of the whole grid, and five for its table and copies."""
    return 5 * (2**dimension - 1) + 5


class General(Product):
    def __init__(
        self, grid: Grid, series: Series, after: Multipliers = None, real: bool = False
    ) -> None:
        self.grid, self._table = grid, []
        grid.drop_spare_buffers()
        fields = doubled_table(grid, series)
        while fields:  # freed one by one, so that a real table never stands beside all of them
            lines = fields.pop(0).values.reshape(1, -1, grid.points[-1])
            self._table.append(lines.real.copy() if real else lines)
        *outer, inner = or_ones(after, grid)
        self._shifts = [Terms([half_cell(n)], [False]) for n in grid.points]
        self._merges = [
            Terms([m / 2, m / 2 * half_cell(m.size).conj()], [False] * 2) for m in outer
        ]
        self._product = Terms([inner], [True])

    def apply(self, field: Field) -> None:
        self._branch(field.move(0), 0, self._table)

    def _branch(self, field: Field, axis: int, table: list[np.ndarray]) -> None:
        grid, sweep = self.grid, self.grid.sweeper.sweep
        if axis == grid.last:
            sweep(self._product, axis, [field.values], [field.values], *table)
        elif axis == 1 and grid.process_grid[1] == 1:
            self._planes(field.values, table)
        else:
            with grid.scratch() as (shifted,):
                sweep(self._shifts[axis], axis, [field.values], [shifted.relabel(axis).values])
                half = len(table) // 2
                for branch, part in ((field, table[:half]), (shifted, table[half:])):
                    self._branch(branch.move(axis + 1), axis + 1, part)
                    branch.move(axis)
                sweep(self._merges[axis], axis, [field.values, shifted.values], [field.values])

    def _planes(self, values: np.ndarray, table: list[np.ndarray]) -> None:
        """The last two axes of a slab, a plane at a time, so that the branches stay in cache."""
        sweeper, (count, *shape) = self.grid.sweeper, values.shape
        table = [part.reshape(count, 1, *shape) for part in table]

        def work(thread: int, threads: int) -> None:
            spare = fftw.aligned(tuple(shape))
            both = addresses([values[0], spare], spare.shape)
            plane, shifted, first = both[:1], both[1:], both[0]
            shift = sweeper.prepare(self._shifts[1], shape, 0, thread)
            multiply = sweeper.prepare(self._product, shape, 1, thread)
            merge = sweeper.prepare(self._merges[1], shape, 0, thread)
            for i in range(count * thread // threads, count * (thread + 1) // threads):
                both[0] = first + i * spare.nbytes
                shift(plane, shifted)
                multiply(shifted, shifted, table[2][i], table[3][i])
                multiply(plane, plane, table[0][i], table[1][i])
                merge(both, plane)

        with sweeper.timing("sweeps"):
            sweeper.share(work, values.size)
        sweeper.transformed[shape[0]] += 5 * values.size
        sweeper.transformed[shape[1]] += 10 * values.size

    def expectation(self, field: Field) -> float:
        """The mean of g |u|² over the branches, which needs no way back and one spare field."""
        grid, total = self.grid, 0.0
        with grid.scratch() as (image,):
            for shifts, table in zip(itertools.product((0, 1), repeat=len(grid.axes)), self._table):
                image.assign(field)
                for axis in itertools.compress(grid.axes, shifts):
                    values = [image.move(axis).values]
                    grid.sweeper.sweep(self._shifts[axis], axis, values, values)
                flat, weights = image.move(grid.last).values.reshape(-1), table.real.reshape(-1)
                total += sum(np.einsum("i,i,i", weights, p, p) for p in (flat.real, flat.imag))
        return float(grid.total(total)) * grid.cell_volume / len(self._table)
