"""Finding a ground state's modes, with their files; and starting a run in one."""

import dataclasses
import math
import time
from collections.abc import Iterable
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parefp.api import description
from parefp.api.ground import Ground, descend
from parefp.api.job import Directory, Job, Stop
from parefp.case.schema import under, whole
from parefp.io.results import modes as files
from parefp.io.results.directory import GROUND, MODES, SUMMARY
from parefp.io.results.fields import Contents
from parefp.io.results.header import PROFILE_WALLS, Header
from parefp.io.results.store import Keeper, Store
from parefp.io.text import read_json
from parefp.model.case import Case
from parefp.model.display import Display
from parefp.model.excitations import Excitation, Modes
from parefp.solvers.hamiltonian import Hamiltonian
from parefp.solvers.modes.spectrum import Found, Spectrum, check_modes
from parefp.solvers.preparation import at_rest
from parefp.solvers.state import State, Survey
from parefp.spectral.grid import Grid
from parefp.spectral.parallel import Comm, together

_REPORT_SECONDS = 20


@dataclass(frozen=True)
class Excitations:
    """ψ = e^(−iμt) (φ + u e^(−iωt) + v* e^(iωt)) for each ω of the `frequencies`, which rise.

    `u[n]` and `v[n]` are this rank's blocks, like `ground.psi`, and ∫|u|² − |v|² = 1.
    """

    frequencies: np.ndarray
    residuals: np.ndarray
    u: np.ndarray
    v: np.ndarray
    ground: Ground
    summary: dict[str, Any]

    def gather(self, index: int, root: int = 0) -> tuple[np.ndarray, np.ndarray] | None:
        """All of `u[index]` and `v[index]` on the rank `root`, and None on the others."""
        with under("index"):
            index = whole(0, len(self.u) - 1)(index)
        u, v = (
            dataclasses.replace(self.ground, psi=w[index]).gather(root) for w in (self.u, self.v)
        )
        return None if u is None or v is None else (u, v)


class _Solving:
    """The modes of a state, with reports and, in a store, checkpoints on the way."""

    def __init__(
        self, job: Job, hamiltonian: Hamiltonian, state: State, wanted: Modes, store: Store | None
    ) -> None:
        self._job, self._state, self._store = job, state, store
        self.spectrum = Spectrum(hamiltonian, state, wanted, self._between)
        self.spectrum.iterations = store.saved.header.step if store and store.saved else 0
        self.keeper = Keeper(store, self._contents, job.health.warn) if store else None
        self._limits, self._reported = _limits(job.case, wanted), time.perf_counter()

    def _contents(self) -> tuple[Header, Contents]:
        assert self._store
        spectrum = self.spectrum
        basis = spectrum.subspace.basis if spectrum.subspace else ()
        rows = {f"row_{n}": spectrum.hessian.values(row) for n, row in enumerate(basis)}
        state = {"fields": ["psi", *rows]} | self._limits | PROFILE_WALLS
        header = Header("modes", 0.0, spectrum.iterations, self._store.case, state)
        return header, files.contents(header, self._state, rows)

    def _between(self) -> None:
        job, count = self._job, self.spectrum.iterations
        keeper, period = (
            self.keeper if self.spectrum.subspace else None,
            job.case.output.checkpoint_every,
        )
        if keeper and period and count % period == 0:
            keeper.attempt()
        rest = "; continue with --resume" * bool(self.keeper and not keeper)
        job.poll(keeper, f"iteration {count} of the modes{rest}")
        if time.perf_counter() > self._reported + _REPORT_SECONDS:
            self._reported = time.perf_counter()
            job.tell("modes", f"iteration {count}: residual {self.spectrum.residual:.1e}")

    def solve(self, guesses: Iterable[np.ndarray] = ()) -> Found:
        job, spectrum = self._job, self.spectrum
        found = spectrum.solve(guesses)
        job.health.warn_all(spectrum.warnings.items())
        hamiltonian, survey = spectrum.hessian.hamiltonian, Survey(self._state, 0.0)
        energies = hamiltonian.energies(survey)
        for term in hamiltonian.terms:
            job.health.warn_all(term.watch_modes(survey, energies, found))
        left = f"{spectrum.phases} of the phase"
        if spectrum.flat:
            most = Display(job.case.scales).energy(max(map(abs, spectrum.flat)), 2)
            left += f", and {len(spectrum.flat)} more with curvatures up to {most}"
        job.tell("modes", f"stable, after {spectrum.iterations} iterations; zero modes: {left}")
        return found


def _limits(case: Case, wanted: Modes) -> dict[str, Any]:
    return {"count": wanted.count, "tolerances": [case.ground.tolerance, wanted.tolerance]}


def _is_done(store: Store, limits: dict[str, Any]) -> bool:
    if not (store.saved and store.is_finished() and store.on_root((store.path / MODES).exists)):
        return False
    met = store.saved.header.state
    tight = np.less_equal(met["tolerances"], limits["tolerances"]).all()
    return met["count"] == limits["count"] and bool(tight)


def _find(
    job: Job, hamiltonian: Hamiltonian, grid: Grid, store: Store | None, inner: Store | None
) -> tuple[State, Found, dict[str, Any]]:
    """The ground state has a store of its own, inside that of the modes."""
    started, wanted = time.perf_counter(), job.case.modes or Modes()
    fields = store.saved.load(grid) if store and store.saved else {}
    outdated = store and job.has_new_walls(store.saved, hamiltonian)
    if store and not outdated and _is_done(store, _limits(job.case, wanted)):
        job.tell("finished", "already; nothing to do")
        summary = store.on_root(lambda: read_json(store.path / SUMMARY))
        job.health.warn_all(summary["warnings"].items())
        return fields["psi"], files.read_modes(store.path / MODES, fields["psi"]), summary
    if store:
        store.begin()
        store.on_root(lambda: (store.path / MODES).unlink(missing_ok=True))
    state, summary = descend(job, hamiltonian, grid, inner)
    job.tell("gas", description.gas(hamiltonian.case, state, 0.0))
    grid.drop_spare_buffers()
    solving = _Solving(job, hamiltonian, state, wanted, store)
    found, spectrum = solving.solve(files.rows_in(fields, state)), solving.spectrum
    summary |= {"frequencies": found.frequencies.tolist()}
    if job.case.scales:
        hertz = Display(job.case.scales).frequency.factor
        summary["frequencies_Hz"] = (hertz * found.frequencies).tolist()
    summary |= {
        "mode_residuals": found.residuals.tolist(),
        "mode_iterations": spectrum.iterations,
        "zero_modes": spectrum.phases + len(spectrum.flat),
        "solving_seconds": time.perf_counter() - started,
        "warnings": dict(job.health.warnings),
    }
    if store and solving.keeper:
        files.write_modes(store.path / MODES, store.case, state, found)
        solving.keeper.finish(summary)
    return state, found, summary


def excitations(
    case: Case,
    directory: Directory = None,
    *,
    comm: Comm = None,
    threads: int = 1,
    resume: bool = False,
    overwrite: bool = False,
    stop: Stop = None,
) -> Excitations:
    """The ground state's lowest `modes.count` modes. The arguments are those of `Simulation`."""
    job = Job(case, comm, threads, stop, directory if resume else None)
    with job.resources, job.in_step():
        count = (case.modes or Modes()).count
        with together(job.comm):
            rest = at_rest(job.case)
        store = job.open_store(directory, rest, "modes", resume, overwrite)
        hamiltonian = job.prepare(rest, evolving=False, modes=count)
        check_modes(hamiltonian, count, "modes.count")
        grid = job.open_grid()
        job.check_quadrature_at_rest(grid, hamiltonian)
        folder = None if directory is None else Path(directory, GROUND)
        inner = job.open_store(folder, rest, "ground", resume, overwrite)
        with closing(inner) if inner else nullcontext():
            state, found, summary = _find(job, hamiltonian, grid, store, inner)
        psi, which = np.array([field.values for field in state]), ... if case.component else 0
        ground = Ground(psi[which], tuple(grid.coordinates()), grid.blocks[0], summary, job.world)
        u, v = found.u[:, which], found.v[:, which]
        return Excitations(found.frequencies, found.residuals, u, v, ground, summary)


def excite(job: Job, hamiltonian: Hamiltonian, state: State, mode: Excitation) -> None:
    """Add u + v* to a ground state in place, keeping its masses."""
    wanted = dataclasses.replace(job.case.modes or Modes(), count=mode.number)
    state.grid.drop_spare_buffers()
    found = _Solving(job, hamiltonian, state, wanted, None).solve()
    masses = hamiltonian.groups @ state.dots(state)
    with state.scratch() as (change,):
        for field, u, v in zip(change, found.u[-1], found.v[-1]):
            field.values[...] = u + v.conj()
        state.add(change, mode.amplitude * math.sqrt(state.dot(state) / change.dot(change)))
    state.scale(np.sqrt(masses / (hamiltonian.groups @ state.dots(state))))
    frequency = Display(job.case.scales).frequency(found.frequencies[-1], 9)
    job.tell("mode", f"number {mode.number}, of the frequency {frequency}")
