"""The fused split step. It knows no physical term, but only `Local` shares and `Product`s."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parefp.case.domain import modes
from parefp.spectral.grid import Field, Grid
from parefp.spectral.kernels.phase import DRAWS
from parefp.spectral.local import Local, Tally, Turn
from parefp.spectral.parallel import together
from parefp.spectral.passes import Passes, route
from parefp.spectral.products import Product, make_product
from parefp.spectral.products.kronecker import Kronecker
from parefp.spectral.products.line import Line


def kept_modes(grid: Grid, work: Grid) -> list[np.ndarray]:
    """For each axis of `work`, which of its modes are those of `grid`."""
    numbers = map(modes, work.points)
    return [(k >= -n // 2) & (k < n // 2) for k, n in zip(numbers, grid.points)]


def linear_stage(
    grid: Grid,
    work: Grid,
    dispersion: Sequence[np.ndarray],
    duration: complex,
    factors: Sequence[Any] = (),
    wanted: str = "auto",
) -> list[Product]:
    """u ↦ K P[W u] on `work`, where the series `factors` multiply to W, by the `wanted` path.

    K is exp(−i duration dispersion) along each axis, and drops the modes beyond those of `grid`.
    """
    excess = [
        np.where(kept, np.expm1(-1j * duration * (line * kept)), -1)
        for line, kept in zip(dispersion, kept_modes(grid, work))
    ]
    if not grid.last and len(factors) < 2 and (not factors or wanted in ("auto", "kronecker")):
        terms = factors[0][1:] if factors else []  # in 1D, W − 1 is one term at most
        return [Line(work, excess[0], terms[0].factors[0] if terms else None)]
    after = [1 + line for line in excess]
    if not factors:
        return [Kronecker.multiplier(work, after)]
    return [
        make_product(grid, series, wanted, after if series is factors[-1] else None)
        for series in factors
    ]


class Stepper:
    """Advances a field in place by stages, which it fuses. Every method is collective.

    The last stage is left half done, for the next to fuse with, so the field's values mean nothing
    until `finish`. A stage that needs the whole field calls that first, and stepping then goes on.
    """

    def __init__(self, field: Field, passes: Passes | None = None) -> None:
        self.field, self.grid = field, field.grid
        self._passes, self._tally = passes or Passes(field), Tally(self.grid.sweeper.threads)
        self._local: Local | None = None
        self._turns: dict[tuple[float, int], Turn] = {}

    def step(
        self,
        local: Local,
        duration: float,
        products: Sequence[Product] = (),
        count: int = 1,
        draw: int = 0,
    ) -> None:
        """`count` times: the flow of `local` for the duration, and then each product.

        The first time has the noise of this `draw`, and each later one that of DRAWS more.
        """
        if len(products) == 1 and isinstance(line := products[0], Line):
            for _, _, phase in self._turn(local, duration).drawing(draw).slabs(0, 1):
                self._tally.add(0, 0.0, *line.repeat(self._passes.finish(), phase, count))
            return
        for step in range(count):
            self._passes.add([self._turn(local, duration).drawing(draw + DRAWS * step)])
            self._tally.masses = [0.0] * len(self._tally.masses)
            self.apply(products)

    def apply(self, products: Sequence[Product]) -> None:
        for product in products:
            product.join(self._passes)

    def _turn(self, local: Local, duration: float) -> Turn:
        if local is not self._local:
            self._local, self._turns = local, {}
        axis = self._passes.axis
        if axis != route(self.grid)[-1] or any(self.grid.last not in t for t in local.tables):
            axis = 0
        if (duration, axis) not in self._turns:
            self._turns[duration, axis] = Turn(self.grid, local, duration, axis, self._tally)
        return self._turns[duration, axis]

    def finish(self) -> Field:
        """The field, with its values in layout 0."""
        return self._passes.finish()

    def check(self) -> None:
        """Raise on every rank what a function has raised on any. Call it before using the field."""
        with together(self.grid.comm):
            if self._tally.failure:
                raise self._tally.failure

    def mass(self) -> float:
        """∫|u|², without the cost of finishing: in mid-stage, as the last phase found it."""
        if self._passes.waiting and (mass := self._integral(self._tally.masses)):
            return mass
        return self.field.dot(self.finish())

    def absorbed(self) -> float:
        """The mass that the damping has taken, in the stages that are done."""
        return self._integral(self._tally.absorbed)

    def lost(self) -> float:
        """And that which the `losses` have."""
        return self._integral(self._tally.lost)

    def _integral(self, sums: list[float]) -> float:
        return float(self.grid.total(sum(sums))) * self.grid.cell_volume
