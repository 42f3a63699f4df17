"""The vortices of a state, as a table and its totals. Only their records are gathered."""

import math

import numpy as np

from parefp.case.schema import AXES
from parefp.model.roughness import grid_energy
from parefp.solvers.hamiltonian import Hamiltonian
from parefp.solvers.state import Moments, Survey, density
from parefp.solvers.terms.base import INTERACTION, KINETIC, POTENTIAL
from parefp.solvers.vortices import lines, zeros
from parefp.spectral.halo import with_halo

Array = np.ndarray
_WALL = 0.14  # of the grid's greatest kinetic energy along an axis
_EMPTY = 1e-20  # of the mass: a component with less holds only round-off


class Finder:
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.hamiltonian, self.grid = hamiltonian, hamiltonian.grid
        self._terms = [t for t in hamiltonian.terms if t.part == POTENTIAL]
        self._potentials: list[Array] = []

    def _sample_potentials(self, survey: Survey) -> None:
        """Each component's V, with a halo of 1. It is what the terms make of the state 1."""
        with survey.state.scratch(2) as (ones, result):
            for field in ones:
                field.relabel(0).values[...] = 1
            self.hamiltonian.apply(ones, survey.time, result, self._terms)
            self._potentials = [with_halo(self.grid, f.values.real, 1, float) for f in result]

    def _brink(self, index: int, survey: Survey, energies: dict[str, float]) -> float:
        """The V above which lies a wall: neither the bulk of the gas nor its energy gets there."""
        grid, case = self.grid, self.hamiltonian.components[index].case
        # Weights of ρ² overlook the thin warm gas in a wall. Every other point is enough.
        even = tuple(slice(part.start % 2, None, 2) for part in grid.blocks[0])
        weights = (density(survey.state[index].values[even]) / survey[index].peak) ** 2
        heights = self._potentials[index][(slice(1, -1),) * weights.ndim][even]
        total = grid.total(weights.sum()) + 1e-300
        mean = grid.total((weights * heights).sum()) / total
        spread = math.sqrt(grid.total((weights * (heights - mean) ** 2).sum()) / total)
        kinetic, interaction = (energies[part] / survey.mass for part in (KINETIC, INTERACTION))
        # Hot atoms are as fast as the grid allows, and still no vortex lies in a wall this high.
        most = _WALL * grid_energy(case.domain, case.equation.kinetic, grid.axes)
        return mean + max(2 * interaction, min(max(4 * kinetic, 6 * spread), most))

    def _heights(self, found: Array, index: int) -> Array:
        """V rings beside a wall, from one point to the next: so the mean of a cell's corners."""
        potential = self._potentials[index]
        corners = found["corner"][:, : potential.ndim] + 1
        cell = np.ndindex((2,) * potential.ndim)
        return np.mean([potential[tuple((corners + step).T)] for step in cell], 0)

    def _zeros(self, moments: Moments, total_mass: float) -> Array:
        if not moments.mass > _EMPTY * total_mass:
            return np.zeros(0, zeros.ZERO)
        width = zeros.halo_width(len(self.grid.axes))
        values = with_halo(self.grid, moments.field.values, width, np.complex64)
        return zeros.Block(values, moments.squares / moments.mass).vortices()

    def _joined(self, found: Array) -> tuple[dict[str, Array], float]:
        """One component's columns, in an order that no split of the grid changes; its length."""
        domain = self.grid.domain
        found = found[np.lexsort((found["normal"], *found["corner"].T[::-1]))]
        if domain.dimension == 2:
            (places, charges), further, length = lines.merged(found, domain), {}, 0.0
        else:
            places, charges = lines.places_of(found, domain), found["charge"]
            further, length = {"normal": found["normal"]}, lines.line_length(found, domain)
        # One on the periodic edge is at its lower side, whichever way round-off has moved it.
        places = np.maximum((places + 1e-3) % domain.points - 1e-3, 0)
        places = places * domain.spacings + [lower for lower, _ in domain.bounds]
        return dict(zip(AXES, places.T)) | {"charge": charges} | further, length

    def find(
        self, survey: Survey, energies: dict[str, float]
    ) -> tuple[dict[str, float], dict[str, Array]]:
        """The totals, on every rank, and the table, which has its rows on rank 0."""
        grid, tables, length = self.grid, [], 0.0
        every = [self._zeros(moments, survey.mass) for moments in survey.moments]
        counts = grid.total(np.array([found.size for found in every]))
        if counts.any() and not (self._potentials and all(term.steady for term in self._terms)):
            self._sample_potentials(survey)
        for index, found in enumerate(every):
            if counts[index]:
                found = found[self._heights(found, index) <= self._brink(index, survey, energies)]
            found["corner"][:, : len(grid.axes)] += [part.start for part in grid.blocks[0]]
            table, more = self._joined(np.concatenate(grid.comm.gather(found) or [found[:0]]))
            owner = {"component": np.full(table["charge"].size, index)} if len(every) > 1 else {}
            tables.append(table | owner)
            length += more
        columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        totals = {"vortex_count": float(columns["charge"].size)}
        totals |= {"vortex_length": length} if len(grid.axes) == 3 else {}
        return grid.comm.bcast(totals), columns
