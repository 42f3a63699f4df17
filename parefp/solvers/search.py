"""The search for the lowest minimum of the energy: where the descents start, and which wins.

If every term is convex, the ground state is the only positive stationary state, and any positive
start leads to it. If not, several starts compete. All carry a little noise, so none stays on a
saddle for the sake of a symmetry.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial, reduce

import numpy as np
from mpi4py import MPI

from parefp.case.domain import nearest_image, spread, wavenumbers
from parefp.errors import InputError
from parefp.model import random, rotation
from parefp.model.case import Output
from parefp.solvers.ground import WORKSPACE, Collapse, Descent
from parefp.solvers.hamiltonian import Hamiltonian
from parefp.solvers.preparation import normalise, thomas_fermi, wanted_masses
from parefp.solvers.state import State, Survey
from parefp.solvers.terms.base import KINETIC, POTENTIAL
from parefp.spectral import layout
from parefp.spectral.grid import Field, Grid
from parefp.spectral.resample import resample

_COARSEST = 16
_ROUGH = 1e-5  # the tolerance to which starts compete
_MOST_ROUGH = 1000  # iterations for each of them
_MOST_VARIED = 8  # states in a row
_CREEP, _SETTLED = 500, 1e-6  # iterations, and a share of the kinetic energy that they barely move
_NOISE = 1e-3


def workspace(hamiltonian: Hamiltonian) -> float:
    """In fields for each component: a contest also keeps its best state and the plain guess."""
    return WORKSPACE + (0 if all(term.convex for term in hamiltonian.terms) else 3)


def _excess(hamiltonian: Hamiltonian) -> list[np.ndarray]:
    """For each component, V − min V as the grid sees it, with any centrifugal potential in V."""
    grid, ones = hamiltonian.grid, State(Field(hamiltonian.grid, 1) for _ in hamiltonian.components)
    terms = [t for t in hamiltonian.terms if t.part == POTENTIAL and not t.joins and t.convex]
    with ones.scratch() as (image,):
        values = [field.values.real for field in hamiltonian.apply(ones, 0.0, image, terms)]
        if spin := sum(term.spin for term in hamiltonian.terms):
            for v, component in zip(values, hamiltonian.components):
                v += rotation.centrifugal(grid.coordinates(), spin, component.case.equation.kinetic)
        found = [v - grid.total(v.min(), MPI.MIN) for v in values]
    ones.release()
    return found


def _plain(hamiltonian: Hamiltonian, masses: np.ndarray) -> State:
    """A positive state that favours low V, so that it overlaps the ground state."""
    grid, fields = hamiltonian.grid, []
    shares = hamiltonian.groups @ masses / hamiltonian.groups.sum(axis=1)
    for component, excess, mass in zip(hamiltonian.components, _excess(hamiltonian), shares):
        equation, mean = component.case.equation, grid.total(excess.sum()) / math.prod(grid.points)
        scale = mean / 8 + equation.kinetic / max(grid.domain.lengths) ** 2
        field = Field(grid, 1 / (1 + excess / scale) ** 2)
        if equation.beta > 0 and mass:
            filled = thomas_fermi(grid, excess, equation.beta, mass)
            normalise(field, mass / 10).values += filled.values
            filled.release()
        fields.append(normalise(field, mass))
    return State(fields)


def _stirred(state: State, plain: State, convex: bool, groups: np.ndarray) -> State:
    """With a little of the plain guess, made uneven, which overlaps any state that is lower."""
    state.scale(np.sqrt(groups @ plain.dots(plain) / (groups @ state.dots(state) + 1e-250)))
    indices = spread(state.grid.indices())
    for number, (field, base) in enumerate(zip(state, plain)):
        if convex:
            field.values[...] = np.abs(field.values)
        noise = random.uniform(number, "guess", *indices)
        if not convex:
            noise = noise + 1j * (random.uniform(number, "guess's phase", *indices) - 0.5)
        field.values += _NOISE * noise * base.values
    return state


def _lumps(hamiltonian: Hamiltonian, masses: np.ndarray) -> Iterator[State]:
    """Gaussians in the best places for their widths, where the energy dips against the width."""
    grid, domain = hamiltonian.grid, hamiltonian.grid.domain
    potential = Field(grid, sum(m * v for m, v in zip(masses, _excess(hamiltonian)))).to_modes()
    shares = hamiltonian.groups @ masses / hamiltonian.groups.sum(axis=1)

    def lump(width: float) -> State:
        with grid.scratch() as (mean,):
            squares = [(width * wavenumbers(domain, axis)) ** 2 / 4 for axis in grid.axes]
            mean.assign(potential).values *= np.exp(-grid.sum_on_modes(squares))
            values = mean.to_values().values.real
            # Among equally good places, the one nearest the middle, on any ranks.
            offsets = [
                i - n // 2 + 0.1 / (1 + a)
                for a, (i, n) in enumerate(zip(grid.indices(), grid.points))
            ]
            low, high = grid.total(values.min(), MPI.MIN), grid.total(values.max(), MPI.MAX)
            away = np.where(values <= low + 1e-9 * high, sum(o**2 for o in spread(offsets)), np.inf)
        place = np.unravel_index(away.argmin(), away.shape)
        center = min(
            grid.comm.allgather((away[place], [x[i] for x, i in zip(grid.coordinates(), place)]))
        )[1]
        lines = [
            np.exp(-np.minimum(0.5 * (nearest_image(x - c, length) / width) ** 2, 100))
            for x, c, length in zip(grid.coordinates(), center, domain.lengths)
        ]
        return State(normalise(Field(grid, reduce(np.multiply, spread(lines))), m) for m in shares)

    def energy(width: float) -> float:
        state = lump(width)
        found = sum(hamiltonian.energies(Survey(state, 0.0)).values())
        state.release()
        return found

    widest, narrowest = max(domain.lengths) / 5, min(domain.spacings)
    widths = widest / 1.5 ** np.arange(max(1, math.log(widest / narrowest, 1.5)))
    energies = np.array([math.inf, *map(energy, widths), math.inf])
    dips = (energies[1:-1] < energies[:-2]) & (energies[1:-1] <= energies[2:])
    yield from map(lump, widths[dips][np.argsort(energies[1:-1][dips])][:3])
    potential.release()


def _from_coarser_grids(hamiltonian: Hamiltonian, grid: Grid) -> State | None:
    points = [2 * (n // 4) if n >= 2 * _COARSEST else n for n in grid.points]
    if tuple(points) == grid.points or not layout.fits(points, grid.process_grid):
        return None
    coarse = grid.resized(points)
    case = dataclasses.replace(hamiltonian.case, domain=coarse.domain, output=Output())
    try:
        search = Search(Hamiltonian(case), coarse)
    except InputError:  # the potential is too fine for this grid, and so the plain guess is as good
        return None
    search.descent.solve(_ROUGH, 100, lambda: search.descent.iterations >= 99)
    return State(resample(field, grid.points).move(0) for field in search.descent.state)


class Search:
    """For the ground state of a case `at_rest`. `descent` is the one in progress."""

    def __init__(
        self, hamiltonian: Hamiltonian, grid: Grid, guess: State | None = None, found: bool = False
    ) -> None:
        """A `guess` is one more start; but if it is `found`, an earlier search has chosen it."""
        self.hamiltonian, self.masses = hamiltonian, wanted_masses(hamiltonian)
        self.energies: list[float] = []  # that the starts led to
        self.warnings: list[tuple[str, str]] = []
        self._best: Descent | None = None
        convex = all(term.convex for term in hamiltonian.terms)
        if convex and guess is None:
            guess = _from_coarser_grids(hamiltonian, grid)
        grid.drop_spare_buffers()
        hamiltonian.prepare(grid)
        self.choosing, self._guessed = not (convex or found), guess is not None
        if not (found and guess):
            plain = _plain(hamiltonian, self.masses)
            guess = _stirred(guess or plain.copy(), plain, convex, hamiltonian.groups)
            plain.release()
        self.descent = Descent(hamiltonian, guess, self.masses)

    def _starts(self) -> Iterator[State]:
        """The earlier wins a tie. A lump comes before the plain guess, which ends up anywhere."""
        first, terms = self.descent.state, self.hamiltonian.terms
        plain = _plain(self.hamiltonian, self.masses)
        stirred = partial(_stirred, plain=plain, convex=False, groups=self.hamiltonian.groups)
        if self._guessed:
            yield first
        else:
            first.release()
        if any(not (term.convex or term.linear) for term in terms):
            yield from map(stirred, _lumps(self.hamiltonian, self.masses))
        yield stirred(plain.copy())
        for term in terms:
            yield from map(stirred, term.guesses(plain))
        yield from map(stirred, self._variations())
        plain.release()

    def _variations(self) -> Iterator[State]:
        """Of the best state, and then of each better one that they lead to."""
        for seed in range(_MOST_VARIED):
            if not (best := self._best):
                return
            for start in (
                s for t in self.hamiltonian.terms for s in t.variations(best.state, seed)
            ):
                yield start
                if self._best is not best:
                    break
            else:
                return

    def _choose(self, tolerance: float, most: int, between: Callable[[], object]) -> None:
        failure, iterations = Collapse(), self.descent.iterations
        for start in self._starts():
            descent = self.descent = Descent(self.hamiltonian, start, self.masses)
            descent.iterations, last = iterations, iterations + min(most, _MOST_ROUGH)

            def enough(descent: Descent = descent, last: int = last) -> bool:
                return bool(between()) or descent.iterations >= last

            loser: Descent | None = descent
            try:
                descent.solve(max(tolerance, _ROUGH), last + 1, enough)
                energy = sum(self.hamiltonian.energies(Survey(start, 0.0)).values())
                self.energies.append(energy)
                if not (best := self._best) or energy < best.energy - 1e-7 * abs(best.energy):
                    descent.energy, self._best, loser = energy, descent, best
            except Collapse as error:
                failure = error
            iterations = self.descent.iterations
            if loser:
                loser.state.release()
        if not (best := self._best):
            raise failure
        self.descent, best.iterations, self.choosing = best, iterations, False

    def solve(self, tolerance: float, most: int, between: Callable[[], object]) -> None:
        """`between` is called before each iteration. Each descent may take `most` of them."""
        if self.choosing:
            self._choose(tolerance, most, between)
            most += self.descent.iterations
        descent, earlier = self.descent, math.inf
        convex = all(term.convex for term in self.hamiltonian.terms)

        def creeping() -> bool:
            """At the limit, a pattern may still be sliding along a valley that is all but flat."""
            nonlocal earlier
            if between():
                return True
            if descent.iterations == most - _CREEP:
                earlier = descent.energy
            if convex or descent.iterations < most - 1:
                return False
            kinetic = self.hamiltonian.energies(Survey(descent.state, 0.0))[KINETIC]
            if not (fall := abs(earlier - descent.energy) / kinetic) < _SETTLED:
                return False
            text = (
                f"the ground state's residual stays at {descent.residual:.1e}, as its pattern can "
                f"slide or turn almost freely; in the last {_CREEP} iterations the energy moved by "
                f"only {fall:.0e} of its kinetic part; raise ground.tolerance or "
                "ground.max_iterations"
            )
            self.warnings.append(("soft_mode", text))
            return True

        descent.solve(tolerance, most, creeping)
