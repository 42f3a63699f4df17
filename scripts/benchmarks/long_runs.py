"""The time to a given error in a long run: a kicked cloud in an ellipsoid with a wall of 16.

No constant of the folded space was fitted to this shape, height or dimension. The reference is the
`projected` space on a much finer grid, which shares no folding.
"""

import itertools
import logging
import math
import time

import numpy as np
from launch import row, table

import parefp
from parefp.case.domain import modes

TARGETS, REFERENCE = (3e-2, 1e-2), 120
GRIDS = {
    "folded": (24, 28, 32, 36, 40, 48),
    "projected": (24, 28, 32, 36, 40, 48, 56),
    "efp": (32, 48, 56, 64, 80),
    "fp": (32, 48, 64, 80),
}


def _run(space: str, points: int) -> tuple[float, float, np.ndarray]:
    """Seconds of stepping and of set-up, and the final Fourier coefficients."""
    case = parefp.Case(
        domain={"bounds": [-6, 6], "points": [points] * 3},
        equation={"beta": 4},
        potential={
            "type": "ellipsoid",
            "radii": [4.3, 3.7, 4.05],
            "center": [0.07, -0.05, 0.02],
            "outside": 16,
        },
        initial={"momentum": [0.5, 0.3, 0.2]},
        time={"end": 10, "step": (12 / points) ** 2 / (3 * math.pi)},
        method={"space": space},
        output={"observe_every": 10**9},
    )
    start = time.perf_counter()
    with parefp.Simulation(case) as simulation:
        setup = time.perf_counter() - start
        simulation.run()
        stepping = simulation.summary()["seconds_per_step"] * simulation.steps
        return stepping, setup, np.fft.fftn(simulation.psi, norm="forward")


def _time_to(runs: list[tuple[float, float, float]], target: float) -> tuple[float, float, bool]:
    """Stepping and set-up, between the runs on either side; or extrapolated, and marked True."""
    logs = np.log(runs)
    for before, after in itertools.pairwise(logs):
        if after[0] <= math.log(target) < before[0]:
            share = (math.log(target) - before[0]) / (after[0] - before[0])
            _, stepping, setup = np.exp(before + share * (after - before))
            return stepping, setup, False
    line = np.polyfit(logs[:, 0], logs[:, 1], 1)
    return math.exp(np.polyval(line, math.log(target))), runs[-1][2], True


def long_runs() -> None:
    logging.getLogger("parefp").setLevel(logging.ERROR)
    reference, found = _run("projected", REFERENCE)[2], {}
    for space, grids in GRIDS.items():
        runs = []
        for points in grids:
            # The first of a short run's repeats also makes FFTW's plans.
            timings = [_run(space, points) for _ in range(3 if points <= 48 else 1)]
            difference = reference.copy()
            difference[np.ix_(*[modes(points)] * 3)] -= timings[0][2]
            error = float(np.linalg.norm(difference) / np.linalg.norm(reference))
            runs.append((error, min(t[0] for t in timings), min(t[1] for t in timings)))
            if error < min(TARGETS):
                break
        found[space] = [_time_to(runs, target) for target in TARGETS]
    head = [
        f"{what} {target:.0%}" for target in TARGETS for what in ("s to", "Set-up at", "Ratio at")
    ]
    table("A long run in an oval box, on one core (* extrapolated)", ["Space", *head])
    for space, times in found.items():
        cells = []
        for (stepping, setup, far), (best, _, _) in zip(times, found["folded"]):
            cells += [f"{stepping:.2g}{'*' * far}", f"{setup:.2g}", f"{stepping / best:.3g}"]
        row(f"`{space}`", *cells)
