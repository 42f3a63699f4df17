"""A case's operators on a grid: H ψ = −κΔψ + P_N(Vψ) + (drive + f(|ψ|²)) ψ."""

from functools import cached_property
from typing import Any

import numpy as np

from parefp.model.case import Case
from parefp.model.landscape import Landscape
from parefp.spectral.grid import Field, Grid
from parefp.spectral.parallel import together
from parefp.spectral.space import Space


def density(values: np.ndarray) -> np.ndarray:
    result = np.square(values.real)
    result += np.square(values.imag)
    return result


class Hamiltonian:
    def __init__(self, case: Case, grid: Grid, landscape: Landscape) -> None:
        self.case, self.grid, self.equation = case, grid, case.equation
        self.space = Space(grid, landscape, case.method, case.equation.kinetic)

    @cached_property
    def kinetic(self) -> np.ndarray:
        """κ|μ|² for this rank's modes."""
        return self.equation.kinetic * self.grid.wavenumbers_squared()

    def drive(self, field: Field, time: float) -> Any:
        """The driving potential, broadcasting to the field's values."""
        if not self.case.drive:
            return 0.0
        axes = field.grid.coordinates(field.axis)
        with together(self.grid.comm):
            return sum(term._values(axes, time) for term in self.case.drive)

    def interaction(self, psi: Field, time: float, result: Field, nonlinear: Any = None) -> Field:
        """B(ψ), which is Hψ but for the kinetic part, as values in layout 0 like ψ.

        `nonlinear` stands in for f(|ψ|²).
        """
        if nonlinear is None:
            nonlinear = self.equation._potential(density(psi.values), time)
        self.space.potential.apply(result.assign(psi))
        result.move(0).values += (nonlinear + self.drive(psi, time)) * psi.values
        return result

    def linear(self, psi: Field, result: Field) -> Field:
        """−κΔψ + P_N(Vψ), as values in layout 0 like ψ."""
        self.space.potential.apply(result.assign(psi))
        with self.grid.scratch() as (kinetic,):
            kinetic.assign(psi).to_modes().values *= self.kinetic
            result.move(0).values += kinetic.to_values().values
        return result
