"""The loop that advances an integrator and calls its observers. It knows no file format."""

import math
import time as clock
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from parefp.solvers.health import Health
from parefp.solvers.integrators import Integrator
from parefp.solvers.observables import Instruments, Measurement

_POLL_SECONDS = 0.25


@dataclass(frozen=True)
class Observer:
    """`act` is called, on every rank and with ψ synchronised, at the steps that `due` names.

    due(step) is the first such step at or after `step`.
    """

    due: Callable[[int], float]
    act: Callable[[], None]


def every(steps: int | None) -> Callable[[int], float]:
    return lambda step: -(-step // steps) * steps if steps else math.inf


class Evolution:
    """An integrator, its step count, and the checks on its way."""

    def __init__(self, integrator: Integrator, health: Health, step: int = 0) -> None:
        self.integrator, self.health, self.step = integrator, health, step
        self.grid = integrator.grid
        self.stepping_seconds = 0.0
        self._instruments = Instruments(integrator.hamiltonian)
        self._measured: tuple[int, Measurement] | None = None
        self._burst = 1

    @property
    def time(self) -> float:
        return self.step * self.integrator.time_step

    def measure(self) -> Measurement:
        if self._measured is None or self._measured[0] != self.step:
            self.integrator.synchronise()
            now = self._instruments.measure(self.integrator.psi, self.time)
            self.health.check(now, self.time, self.integrator.numbers.get("absorbed_mass", 0.0))
            self._measured = self.step, now
        return self._measured[1]

    def notify(self, observers: Sequence[Observer]) -> None:
        for observer in observers:
            if observer.due(self.step) == self.step:
                self.integrator.synchronise()
                observer.act()

    def advance(self, last: int, observers: Sequence[Observer], poll: Callable[[], bool]) -> bool:
        """Go to step `last`; False if `poll`, asked a few times a second, said to stop before."""
        while self.step < last:
            due = min(last, *(observer.due(self.step + 1) for observer in observers), math.inf)
            count = int(min(due - self.step, self._burst))
            start = clock.perf_counter()
            self.integrator.advance(self.step, count)
            seconds = clock.perf_counter() - start
            self.step += count
            self.stepping_seconds += seconds
            fitting = int(_POLL_SECONDS * count / max(seconds, 1e-9))
            self._burst = self.grid.comm.bcast(max(1, min(4 * self._burst, fitting)))
            self.health.check_mass(self.integrator.mass(), self.time)
            self.notify(observers)
            if poll() and self.step < last:
                return False
        return True
