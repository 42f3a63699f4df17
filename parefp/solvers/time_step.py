"""Choosing the time step, or judging the user's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from parefp.case.schema import BadKey, choice, under
from parefp.model.case import Case, Time
from parefp.model.display import Display
from parefp.solvers.cadence import aligned
from parefp.solvers.hamiltonian import Hamiltonian
from parefp.solvers.integrators import INTEGRATORS, Integrator
from parefp.solvers.integrators.base import Limit, limit

MOST_STEPS = 10**12


@dataclass(frozen=True)
class Schedule:
    time_step: float
    steps: int
    remark: str = ""
    warning: str = ""


def time_of(case: Case) -> Time:
    if case.time is None:
        raise BadKey("time", "is missing; add a [time] table with its end")
    return case.time


def integrator_of(case: Case) -> type[Integrator]:
    with under("time.integrator"):
        return INTEGRATORS[choice(*INTEGRATORS)(time_of(case).integrator)]


def _limits(hamiltonian: Hamiltonian, peaks: Sequence[float]) -> list[Limit]:
    """Of each kind, the strictest among the components."""
    kind, end = integrator_of(hamiltonian.case), time_of(hamiltonian.case).end
    kind.check(hamiltonian)
    reason = "resolves the fastest change in time (a pulse, a flash or an oscillation)"
    rows = [
        [*kind.limits(rates, end), limit(0.2, 0.8, rates.change, reason)]
        for rates in hamiltonian.rates(peaks, end)
    ]
    return [min(column, key=lambda limit: limit.safe) for column in zip(*rows)]


def whole_steps(end: float, time_step: float) -> int:
    """The fewest steps that reach the end, but for round-off."""
    if not end <= MOST_STEPS * time_step:
        raise BadKey(
            "time.step",
            f"a step of {time_step:.3g} needs over {MOST_STEPS:.0e} steps; shorten time.end, "
            "lower the potential or coarsen the grid",
        )
    return max(1, math.ceil(end / time_step * (1 - 1e-12)))


def schedule(hamiltonian: Hamiltonian, peaks: Sequence[float] = ()) -> Schedule:
    """`peaks` are the components' greatest densities at the start, once they are known."""
    case, time = hamiltonian.case, time_of(hamiltonian.case)
    limits = _limits(hamiltonian, peaks or [0.0] * len(hamiltonian.components))
    if isinstance(time.step, str):
        steps = aligned(case, whole_steps(time.end, min(limit.safe for limit in limits)))
        return Schedule(time.end / steps, steps, "automatic")
    steps = aligned(case, whole_steps(time.end, time.step))
    step, remark, warning = time.end / steps, "", ""
    if not math.isclose(step, time.step, rel_tol=1e-11):
        also = " and output.observe_interval" * bool(case.output.observe_interval)
        remark = f"shortened from {time.step:.6g} to divide time.end{also}"
    if broken := [limit for limit in limits if step > limit.most * (1 + 1e-12)]:
        show = Display(case.scales).time
        reasons = ", and the ".join(
            f"{show(limit.most, 3)} that {limit.reason}" for limit in broken
        )
        warning = f'time.step = {show(step, 3)} is above the {reasons}; shorten it, or use "auto"'
    return Schedule(step, steps, remark, warning)
