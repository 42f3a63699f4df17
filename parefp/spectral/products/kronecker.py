"""The Kronecker path: g is a short sum of products, so each axis has its own 1D product."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from parefp.model.domain import modes
from parefp.model.series import Separable
from parefp.spectral import fftw
from parefp.spectral.grid import Field, Grid
from parefp.spectral.products.base import Multipliers, Product, or_ones
from parefp.spectral.sweeps import Terms


def passes(series: Sequence[Separable]) -> int:
    """The one-axis transforms of the whole grid in one application."""
    weighted = sum(factor is not None for term in series for factor in term.factors)
    return 3 * weighted + 2 + 2 * len(series) * (len(series[0].factors) - 1)


def doubled_line(coefficients: np.ndarray) -> np.ndarray:
    """From 2N coefficients, a row of values on the grid and a row half a cell further."""
    kept = np.where(modes(coefficients.size) > -coefficients.size // 2, coefficients, 0)
    return np.fft.ifft(kept, norm="forward").reshape(-1, 2).T


class Kronecker(Product):
    """Each application sweeps from one end of the layouts to the other, and stays there."""

    def __init__(self, grid: Grid, series: Sequence[Separable], after: Multipliers = None) -> None:
        self.grid, self.series = grid, series
        self._stages = []
        for axis, multiplier in enumerate(or_ones(after, grid)):
            factors = [term.factors[axis] for term in series]
            table = fftw.aligned((2, len(series), 1, grid.points[axis]))
            for number, factor in enumerate(factors):
                if factor is not None:
                    table[:, number, 0] = doubled_line(factor)
            multipliers = [multiplier * (term.weight if axis == 0 else 1) for term in series]
            self._stages.append((Terms(multipliers, [f is not None for f in factors]), table))

    @classmethod
    def multiplier(cls, grid: Grid, multipliers: Multipliers) -> "Kronecker":
        """The factor on the modes alone."""
        return cls(grid, [Separable(1, (None,) * len(grid.axes))], multipliers)

    def _sweep(self, axis: int, sources: list[Field], targets: list[Field]) -> None:
        terms, table = self._stages[axis]
        before = [field.move(axis).values for field in sources]
        after = [field.relabel(axis).values for field in targets]
        self.grid.sweeper.sweep(terms, axis, before, after, *table)

    def apply(self, field: Field) -> None:
        route = field.route()
        with self.grid.scratch(len(self.series) - 1 if self.grid.last else 0) as others:
            for axis in route:
                sources = [field] if axis == route[0] else [field, *others]
                self._sweep(axis, sources, [field] if axis == route[-1] else [field, *others])

    @cached_property
    def _alone(self) -> list["Kronecker"]:
        return [Kronecker(self.grid, [Separable(1, term.factors)]) for term in self.series]

    def expectation(self, field: Field) -> float:
        """Term by term, so that a constant axis costs nothing and one spare field is enough."""
        result = 0.0
        with self.grid.scratch() as (image,):
            for term, product in zip(self.series, self._alone):
                axes = [axis for axis, factor in enumerate(term.factors) if factor is not None]
                if axes:
                    image.assign(field)
                for axis in axes:
                    product._sweep(axis, [image], [image])
                result += term.weight.real * field.dot(image.move(0) if axes else field)
        return result
