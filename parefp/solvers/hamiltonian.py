"""A case's equation, as a list of terms: i ψ_t = H(ψ, t)."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from parefp.model.case import Case
from parefp.model.components import components_of
from parefp.solvers.state import State, Survey
from parefp.solvers.terms import TERMS, Rates, Term
from parefp.solvers.terms.base import INTERACTION, KINETIC, POTENTIAL
from parefp.spaces.space import working_points
from parefp.spectral.grid import Grid


class Hamiltonian:
    """Making one allocates no grid, and refuses what cannot work. `prepare` makes its tables."""

    def __init__(self, case: Case) -> None:
        self.case, self.components = case, components_of(case)
        self.terms = [term for kind in TERMS for term in kind.find(case, self.components)]
        # All terms write into one table, so that components share a total.
        self.numbers: dict[str, Any] = {}
        for term in self.terms:
            self.numbers |= term.numbers
            term.numbers = self.numbers

    def prepare(self, grid: Grid) -> Self:
        self.grid, self.work = grid, grid.resized(working_points(grid.points, self.case.method))
        for term in self.terms:
            term.prepare(grid, self.work)
        return self

    @property
    def least_kinetic(self) -> float:
        """The heaviest component's κ, which sets the slowest waves."""
        return min(component.case.equation.kinetic for component in self.components)

    @property
    def closed(self) -> bool:
        """Whether it keeps the mass."""
        return all(term.part for term in self.terms)

    @property
    def conservative(self) -> bool:
        """Whether it keeps the energy too."""
        return self.closed and all(term.steady for term in self.terms)

    @cached_property
    def groups(self) -> np.ndarray:
        """1 where two components can exchange mass, and so only their total is fixed; else 0."""
        joined = np.eye(len(self.components))
        for term in self.terms:
            joined[np.ix_(term.joins, term.joins)] = 1
        return np.sign(np.linalg.matrix_power(joined, len(joined)))

    def dispersion(self, grid: Grid) -> list[list[np.ndarray]]:
        """For each component and axis, the terms that are multipliers on the modes."""
        lines = [[np.zeros(n) for n in grid.points] for _ in self.components]
        for term in self.terms:
            for index, more in term.dispersion(grid).items():
                lines[index] = list(map(np.add, lines[index], more))
        return lines

    def symbols(self) -> list[np.ndarray]:
        """The `dispersion` on this rank's modes, as a new array for each component."""
        return list(map(self.grid.sum_on_modes, self.dispersion(self.grid)))

    @cached_property
    def rest(self) -> list[Term]:
        """The terms that are not in the `dispersion`."""
        return [term for term in self.terms if not term.dispersion(self.grid)]

    def apply(
        self, state: State, time: float, result: State, terms: Iterable[Term] | None = None
    ) -> State:
        """The action of all the terms, or of these."""
        result.clear()
        for term in self.terms if terms is None else terms:
            term.apply(state, time, result)
        return result

    def energies(self, survey: Survey) -> dict[str, float]:
        found = dict.fromkeys((KINETIC, POTENTIAL, INTERACTION), 0.0)
        for term in self.terms:
            for part, energy in term.energies(survey).items():
                found[part] = found.get(part, 0.0) + float(energy)
        return found

    def rates(
        self, peaks: Sequence[float], end: float, terms: Iterable[Term] | None = None
    ) -> list[Rates]:
        """Of all the terms or of these, for each component, given their peak densities."""
        found = [Rates()] * len(self.components)
        for term in self.terms if terms is None else terms:
            for index, rates in term.rates(peaks, end).items():
                found[index] += rates
        return found
