"""Bringing a run to its first step: afresh, or from a checkpoint."""

import math
from contextlib import closing, nullcontext
from pathlib import Path

from parefp.api.ground import descend
from parefp.api.job import Directory, Job
from parefp.api.modes import excite
from parefp.case.schema import BadKey
from parefp.io.results.directory import GROUND
from parefp.io.results.store import Saved
from parefp.model.display import Display
from parefp.model.excitations import starting_mode
from parefp.solvers.driver import Evolution
from parefp.solvers.hamiltonian import Hamiltonian
from parefp.solvers.modes.spectrum import check_modes
from parefp.solvers.preparation import (
    before_run,
    check_initial,
    initial_state,
    release,
    starts_from_ground,
)
from parefp.solvers.state import State
from parefp.solvers.time_step import integrator_of, schedule, time_of, whole_steps
from parefp.spectral.grid import Grid
from parefp.spectral.parallel import on_root, together


def first_state(
    job: Job,
    hamiltonian: Hamiltonian,
    grid: Grid,
    directory: Directory,
    resume: bool,
    overwrite: bool,
) -> State:
    """A ground state has a directory of its own inside the run's, and resumes from there."""
    check_initial(job.case, grid)
    ground = None
    if starts_from_ground(hamiltonian):
        folder = None if directory is None else Path(directory, GROUND)
        with together(job.comm):
            rest = Hamiltonian(before_run(job.case))
        job.health.review(rest)
        if mode := starting_mode(component.case.initial for component in hamiltonian.components):
            check_modes(rest, mode.number, "initial.mode.number")
        store = job.open_store(folder, rest.case, "ground", resume, overwrite)
        with closing(store) if store else nullcontext():
            ground, _ = descend(job, rest, grid, store)
        if mode:
            excite(job, rest, ground, mode)
        release(ground, rest, hamiltonian)
    return initial_state(hamiltonian, grid, ground, job.health.warn_all)


def afresh(job: Job, hamiltonian: Hamiltonian, state: State) -> tuple[Evolution, int]:
    """The evolution, and its last step."""
    peaks = [field.marginals()[2] for field in state]
    chosen = on_root(job.comm, lambda: schedule(hamiltonian, peaks))
    _announce(job, chosen.steps, chosen.time_step, chosen.remark)
    if chosen.warning:
        job.health.warn("time_step", chosen.warning)
    return _evolution(job, hamiltonian, state, chosen.time_step, 0), chosen.steps


def resumed(job: Job, hamiltonian: Hamiltonian, grid: Grid, saved: Saved) -> tuple[Evolution, int]:
    fields = saved.load(grid)
    header, state, end = saved.header, saved.header.state, time_of(job.case).end
    time_step = state["time_step"]
    steps = whole_steps(end, time_step)
    if steps < header.step:
        raise BadKey(
            "time.end", f"the run is at t = {header.time:.6g} already; it cannot end sooner"
        )
    _announce(job, steps, time_step, f"resumed at step {header.step} from {saved.path.name}")
    job.health.start, job.health.kinks = state["start"], state.get("kinks", 0.0)
    if job.has_new_walls(saved, hamiltonian):
        job.health.start["reference_energy"] = None
    job.health.warnings |= {kind: text for kind, text in state["warnings"].items() if kind != "end"}
    if not math.isclose(steps * time_step, end, rel_tol=1e-11):
        job.health.warn(
            "end",
            f"the run keeps its step of {time_step:.6g}, "
            f"and so ends at t = {steps * time_step:.8g}; "
            "to end exactly at time.end, make that a multiple of the step",
        )
    evolution = _evolution(job, hamiltonian, fields["psi"], time_step, header.step)
    integrator = evolution.integrator
    integrator.numbers |= state["numbers"]
    for name in integrator.saved:
        integrator.earlier[name].release()
        integrator.earlier[name] = fields[name]
    return evolution, steps


def _announce(job: Job, steps: int, time_step: float, remark: str) -> None:
    name, remark = integrator_of(job.case).name, f" ({remark})" if remark else ""
    show = Display(job.case.scales).time
    job.tell(
        "time",
        f"{steps} {name} steps of {show(time_step)} to t = {show(steps * time_step)}{remark}",
    )


def _evolution(
    job: Job, hamiltonian: Hamiltonian, state: State, time_step: float, step: int
) -> Evolution:
    job.check_quadrature(state.grid, hamiltonian, time_of(job.case).end, time_step)
    integrator = integrator_of(job.case)(hamiltonian.prepare(state.grid), state, time_step)
    return Evolution(integrator, job.health, step)
