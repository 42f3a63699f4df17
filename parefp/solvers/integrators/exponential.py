"""Exponential wave integrators (Bao and Wang), with A = κΔ and B(ψ) = P_N(Vψ) + I_N(f(|ψ|²)ψ)."""

import numpy as np

from parefp.model.landscape import Landscape
from parefp.solvers.integrators.base import Integrator, Limit, Rates, limit
from parefp.spectral.grid import Field


class Exponential(Integrator):
    """ψⁿ⁺¹ = exp(iτA) ψⁿ − iτ φ₁(iτA) B(ψⁿ), where φ₁(z) = (e^z − 1)/z."""

    name, order, workspace = "ewi", 1, 6

    @staticmethod
    def limits(rates: Rates) -> list[Limit]:
        # Each step multiplies the mass by up to 1 + (τB)².
        size = rates.size + rates.nonlinear
        return [
            limit(0.2, np.inf, rates.mesh, ""),
            limit(0.05, 1, size**2 * rates.duration, "this explicit scheme's growth allows"),
        ]

    def prepare(self, landscape: Landscape) -> None:
        self._factors = self._over(self.time_step)

    def _over(self, span: float) -> tuple[np.ndarray, np.ndarray]:
        """exp(i span A), and the integral of −i exp(isA) over the span."""
        phase = span * self.hamiltonian.kinetic
        return np.exp(-1j * phase), -1j * span * np.exp(-0.5j * phase) * np.sinc(
            phase / (2 * np.pi)
        )

    def _leap(self, start: Field, time: float, factors: tuple[np.ndarray, np.ndarray]) -> None:
        """Carry `start` across a span in place, with B held at B(psi)."""
        with self.grid.scratch() as (force,):
            self.hamiltonian.interaction(self.psi, time, force).to_modes().values *= factors[1]
            start.to_modes().values *= factors[0]
            start.values += force.values
        start.to_values()

    def advance(self, step: int, count: int) -> None:
        for number in range(step, step + count):
            self._leap(self.psi, number * self.time_step, self._factors)


class SymmetricExponential(Exponential):
    """ψⁿ⁺¹ = exp(2iτA) ψⁿ⁻¹ − 2iτ exp(iτA) sinc(τA) B(ψⁿ), after one step of EWI."""

    name, order, workspace, saved = "sewi", 2, 7, ("previous",)

    @staticmethod
    def limits(rates: Rates) -> list[Limit]:
        return [
            limit(0.2, np.inf, rates.mesh, ""),
            limit(
                0.05, 0.5, rates.size + rates.nonlinear, "this explicit scheme's stability allows"
            ),
        ]

    def prepare(self, landscape: Landscape) -> None:
        self._factors = self._over(2 * self.time_step)
        self.fields["previous"] = Field(self.grid).assign(self.psi)

    def advance(self, step: int, count: int) -> None:
        for number in range(step, step + count):
            factors = self._factors if number else self._over(self.time_step)
            self._leap(self.fields["previous"], number * self.time_step, factors)
            self.psi, self.fields["previous"] = self.fields["previous"], self.psi
