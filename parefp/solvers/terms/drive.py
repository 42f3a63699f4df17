"""Smooth potentials V(x, t), sampled on the grid."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from parefp.geometry.shape import Axes
from parefp.model.case import Case
from parefp.model.components import Component
from parefp.model.drive import probes
from parefp.solvers.state import State, Survey, density
from parefp.solvers.terms.base import Rates, Term, Warnings, sample_times
from parefp.solvers.terms.edges import pressed
from parefp.spectral.grid import Grid
from parefp.spectral.local import Local
from parefp.spectral.parallel import together


class Drive(Term):
    steady, memory = False, 1.0

    def __init__(self, case: Case, count: int) -> None:
        super().__init__(case)
        self._count = count

    @classmethod
    def find(cls, case: Case, components: Sequence[Component]) -> list[Self]:
        return [cls(case, len(components))] if case.drive else []

    def prepare(self, grid: Grid, work: Grid) -> None:
        super().prepare(grid, work)
        self._axes = [work.domain.coordinates(axis) for axis in work.axes]

    def _values(self, time: float) -> Any:
        with together(self.grid.comm):
            return sum(drive.values(self.grid.coordinates(), time) for drive in self.case.drive)

    def energy(self, survey: Survey) -> float:
        values = self._values(survey.time)
        return sum(survey.integral(density(field.values) * values) for field in survey.state)

    def apply(self, state: State, time: float, result: State) -> None:
        values = self._values(time)
        for field, target in zip(state, result):
            target.values += values * field.values

    def local(self, state: State, time: float) -> dict[int, Local]:
        share = Local(
            lines=[line for drive in self.case.drive for line in drive.lines(self._axes, time)],
            functions=[function for drive in self.case.drive for function in drive.functions(time)],
        )
        return dict.fromkeys(range(self._count), share)

    def watch(self, survey: Survey, energies: dict[str, float]) -> Warnings:
        def values(axes: Axes) -> Any:
            return sum(drive.values(axes, survey.time) for drive in self.case.drive)

        return pressed(values, self.case, survey, "the drive")

    def rates(self, peaks: Sequence[float], end: float) -> dict[int, Rates]:
        total = Rates()
        for drive in self.case.drive:
            tempo = drive.tempo(self.case.domain, end)
            usual, with_pulses = (
                Rates(low=min(map(np.min, found)), high=max(map(np.max, found)), change=tempo.rate)
                for found in (
                    [
                        drive.values(probes(self.case.domain), time)
                        for time in (*sample_times(end), *more)
                    ]
                    for more in ((), tempo.extremes)
                )
            )
            total += with_pulses if with_pulses.height > 1.1 * usual.height else usual
        return dict.fromkeys(range(self._count), total)
