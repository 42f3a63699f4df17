"""The time to a given error, for parefp and for other solvers."""

import logging
import math
from pathlib import Path

import numpy as np
import solvers
from launch import row, table

from parefp.case.domain import modes
from parefp.io.pictures.canvas import panels

END, REFERENCE_POINTS, TARGETS = 0.25, 128, (1e-2, 3e-3, 1e-3)
GRIDS = (16, 24, 32, 48, 64, 96)
PICTURE = Path("results", "time-to-error.png")
Point = tuple[float, float]  # seconds and error


def _steps(points: int, share: float) -> int:
    """For a share of the longest step that splitting allows on this mesh."""
    return math.ceil(END * 3 * math.pi * (points / (2 * solvers.HALF)) ** 2 / share)


def _error(psi: np.ndarray, reference: np.ndarray) -> float:
    difference = reference.copy()
    difference[np.ix_(*map(modes, psi.shape))] -= np.fft.fftn(psi, norm="forward")
    return float(np.linalg.norm(difference) / np.linalg.norm(reference))


def _front(solver: solvers.Solver, reference: np.ndarray, grids: tuple[int, ...]) -> list[Point]:
    """The runs that no quicker one beats. On each grid the step shrinks while that helps."""
    runs = []
    for points in grids:
        previous = math.inf
        for share in (16, 8, 4, 2, 1, 0.5):
            if (steps := _steps(points, share)) < 4:
                continue
            seconds, psi = solver(points, steps, END)
            runs.append((seconds, error := _error(psi, reference)))
            if 0.9 * previous < error < 0.1:
                break
            previous = error
    runs = sorted(run for run in runs if run[1] < 0.1)
    front = runs[:1]
    for run in runs:
        if run[1] < 0.95 * front[-1][1]:  # a slower run of the same error must not set the pace
            front.append(run)
    return front


def _time_to(front: list[Point], target: float) -> tuple[float, bool]:
    """The quickest run that meets the target, or an extrapolation from the best, marked True."""
    if met := [seconds for seconds, error in front if error <= target]:
        return met[0], False
    # Generous to a sampled wall: first order in h, at a cost of h⁻³ a step and h⁻¹ steps.
    return front[-1][0] * (front[-1][1] / target) ** 4, True


def compare() -> None:
    logging.getLogger("parefp").setLevel(logging.ERROR)
    psi = solvers.ours("efp", REFERENCE_POINTS, _steps(REFERENCE_POINTS, 1), END)[1]
    reference, entrants = np.fft.fftn(psi, norm="forward"), solvers.installed()
    head = ["Solver", "ms a step at 128³", "Least error", *(f"s to {t:.0e}" for t in TARGETS)]
    table("Time to a relative L² error, on one core (* extrapolated)", head)
    figure, ((axes,),) = panels(1, 1, (6.4, 4.4))
    for name, solver in entrants.items():
        step = min(solver(128, 20, 0.01)[0] for _ in range(2)) / 20
        # The reference is not fine enough to judge a high-order run on the last grid.
        front = _front(solver, reference, GRIDS[:-1] if name.startswith("parefp") else GRIDS)
        times = [_time_to(front, target) for target in TARGETS]
        row(
            name,
            f"{1e3 * step:.0f}",
            f"{front[-1][1]:.1e}",
            *(f"{s:.2g}{'*' * far}" for s, far in times),
        )
        (line,) = axes.loglog(*zip(*front), "o-", markersize=4, label=name)
        beyond = [front[-1], *((s, target) for (s, far), target in zip(times, TARGETS) if far)]
        axes.loglog(*zip(*beyond), ":o", color=line.get_color(), markersize=4, fillstyle="none")
    axes.set(xlabel="seconds of stepping, on one core", ylabel="relative $L^2$ error")
    axes.set_title("A 3D square well (dotted: extrapolated)")
    axes.legend(fontsize="small")
    PICTURE.parent.mkdir(exist_ok=True)
    figure.savefig(PICTURE, dpi=110)
    print(f"\nThe plot is {PICTURE}")
