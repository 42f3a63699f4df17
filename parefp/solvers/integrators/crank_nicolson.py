"""The conservative Crank–Nicolson scheme."""

import math

import numpy as np

from parefp.errors import ParefpError
from parefp.model.landscape import Landscape
from parefp.solvers.hamiltonian import density
from parefp.solvers.integrators.base import Integrator, Limit, Rates, limit

MOST_ITERATIONS = 200


class CrankNicolson(Integrator):
    """i (ψⁿ⁺¹ − ψⁿ)/τ = (−κΔ + P_N V + G) ψ^½, where ψ^½ is their mean.

    G = (F(ρⁿ⁺¹) − F(ρⁿ)) / (ρⁿ⁺¹ − ρⁿ), with F' = f, conserves mass and energy. A fixed-point
    iteration finds ψ^½; it treats Δ implicitly, and contracts by about τ max|V + f| / 2.
    """

    name, order, workspace = "cnfd", 2, 8

    @staticmethod
    def limits(rates: Rates) -> list[Limit]:
        return [
            limit(0.2, np.inf, rates.mesh, ""),
            limit(0.2, 1.5, rates.size + 3 * rates.nonlinear, "the implicit iteration allows"),
        ]

    def prepare(self, landscape: Landscape) -> None:
        self._resolvent = 1 / (1 + 0.5j * self.time_step * self.hamiltonian.kinetic)

    def _averaged(self, old: np.ndarray, new: np.ndarray, time: float) -> np.ndarray:
        equation, mean, change = self.hamiltonian.equation, (old + new) / 2, new - old
        result = equation._cubic(time) * mean
        for term in equation.terms:
            # The quotient cancels for close densities, where two Gauss points are exact enough.
            offset = change / math.sqrt(12)
            average = (term._potential(mean - offset) + term._potential(mean + offset)) / 2
            far = np.abs(change) > 2e-3 * mean
            result += np.divide(term._energy(new) - term._energy(old), change, average, where=far)
        return result

    def advance(self, step: int, count: int) -> None:
        for number in range(step, step + count):
            self._step((number + 0.5) * self.time_step)

    def _step(self, time: float) -> None:
        assert self.hamiltonian.case.time
        psi, tolerance = self.psi, self.hamiltonian.case.time.tolerance
        old, mass, change = density(psi.values), self.mass(), 0.0
        with self.grid.scratch(2) as (middle, better):
            middle.assign(psi)
            for _ in range(MOST_ITERATIONS):
                nonlinear = self._averaged(old, density(2 * middle.values - psi.values), time)
                self.hamiltonian.interaction(middle, time, better, nonlinear)
                better.values *= -0.5j * self.time_step
                better.values += psi.values
                better.to_modes().values *= self._resolvent
                middle.values -= better.to_values().values
                change = math.sqrt(middle.dot(middle) / mass)
                middle, better = better, middle
                if change <= tolerance:
                    np.subtract(2 * middle.values, psi.values, out=psi.values)
                    return
                if not change < 1e3:
                    break
        raise ParefpError(
            f"the Crank–Nicolson iteration did not converge at t = {time:.6g} (its last change was "
            f"{change:.1e}); shorten time.step, or raise time.tolerance if that is near round-off"
        )
