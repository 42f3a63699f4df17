"""The projected product u ↦ P_N(g u), whichever path applies it."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from parefp.spectral.grid import Field, Grid

# A factor on the modes of each axis, such as the kinetic one, to apply after the product.
Multipliers: TypeAlias = Sequence[np.ndarray] | None


class Product:
    grid: Grid

    def apply(self, field: Field) -> None:
        """In place, on values in the first or the last layout. They end in either."""
        raise NotImplementedError

    def expectation(self, field: Field) -> float:
        """∫ g |u|², for a real g and values in layout 0."""
        with self.grid.scratch() as (image,):
            self.apply(image.assign(field))
            return field.dot(image.move(0))


def or_ones(multipliers: Multipliers, grid: Grid) -> Sequence[np.ndarray]:
    return multipliers or [np.ones(n) for n in grid.points]
