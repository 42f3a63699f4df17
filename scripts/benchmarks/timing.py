"""The timings that run under mpirun: `timing.py NAME JSON` prints the result as JSON."""

import json
import logging
import os
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py_fft import PFFT, newDistArray
from problems import PATHS, WALLS, WELL, tables

from parefp import Case, Simulation
from parefp.model.domain import spread
from parefp.spectral import fftw

WORLD = MPI.COMM_WORLD
Action = Callable[[], Any]


def race(actions: dict[str, Action], rounds: int) -> dict[str, float]:
    """Median seconds of each action. They take turns, so that a slow spell hits them all."""
    seconds: dict[str, list[float]] = {name: [] for name in actions}
    for _ in range(rounds + 1):
        for name, action in actions.items():
            WORLD.Barrier()
            start = time.perf_counter()
            action()
            seconds[name].append(WORLD.allreduce(time.perf_counter() - start, MPI.MAX))
    return {name: float(np.median(times[1:])) for name, times in seconds.items()}


def plain_split_steps(points: list[int], count: int) -> Action:
    """B: what one writes first with mpi4py-fft and NumPy."""
    fft, step = PFFT(WORLD, points, dtype=complex), 1e-3
    x = spread(
        [np.linspace(-8, 8, n, endpoint=False)[s] for n, s in zip(points, fft.local_slice(False))]
    )
    k = spread(
        [2 * np.pi * np.fft.fftfreq(n, 16 / n)[s] for n, s in zip(points, fft.local_slice(True))]
    )
    potential = 10.0 * (sum((axis < WALLS[0]) | (axis > WALLS[1]) for axis in x) > 0)
    kinetic = np.exp(-1j * step * sum(axis**2 for axis in k))
    values = np.asarray(newDistArray(fft, False))
    values[...] = np.exp(-sum(axis**2 for axis in x) / 2)

    def steps() -> None:
        u = values
        for _ in range(count):
            u *= np.exp(-1j * step * (potential + np.abs(u) ** 2))
            modes = fft.forward(u)
            modes *= kinetic
            u = fft.backward(modes)

    return steps


def paths(
    points: list[int], names: list[str], grid: Any, threads: int, rounds: int
) -> dict[str, Any]:
    """Seconds a step for B and for each path, and each path's floor and passes."""
    count = max(2, 2**22 // int(np.prod(points)))
    with ExitStack() as stack:
        actions, evolutions = {"B": plain_split_steps(points, count)}, {}
        for name in names:
            potential, method = PATHS[name]
            case = Case(**tables(points, potential, method | {"process_grid": grid}))
            evolution = stack.enter_context(Simulation(case, threads=threads))._evolution
            evolution.integrator.advance(0, 1)  # Strang's opening half step
            actions[name], evolutions[name] = (lambda e=evolution: e._take(count)), evolution
        # The floor's unit: this rank's share of one pass over the grid, with the data in cache.
        source, target = fftw.aligned((2, fftw.pitch(points[0])))
        size = int(np.prod(points)) // (WORLD.size * threads)
        unit = (fftw.plans(points[0])[0], source.ctypes.data, target.ctypes.data)
        actions["pass"] = lambda: fftw.repeat(*unit, 10 * count * size // points[0])
        result: dict[str, Any] = {
            n: {"seconds": s / count} for n, s in race(actions, rounds).items()
        }
        one_pass = result.pop("pass")["seconds"] / 10
        for name, evolution in evolutions.items():
            passes = evolution.transformed.total() / evolution.integrator.psi.values.size
            passes /= evolution.steps_taken
            result[name] |= {"floor": passes * one_pass, "passes": passes}
    return result


def line(points: int) -> dict[str, float]:
    """Seconds a 1D step, and its five transforms alone, called from compiled code."""
    count, (source, target) = 5000, fftw.aligned((2, fftw.pitch(points)))
    with Simulation(Case(**tables([points], WELL, {}))) as simulation:
        transform = (fftw.plans(points)[0], source.ctypes.data, target.ctypes.data)
        actions = {
            "step": lambda: simulation._evolution._take(count),
            "transforms": lambda: fftw.repeat(*transform, 5 * count),
        }
        return {name: seconds / count for name, seconds in race(actions, 15).items()}


def observables(points: list[int], name: str) -> float:
    """The time in observers and checks over that in stepping, with the default output."""
    case = Case(**tables(points, *PATHS[name]) | {"time": {"end": 0.16, "step": 1e-3}})
    with (
        tempfile.TemporaryDirectory() as folder,
        Simulation(case, WORLD.bcast(folder)) as simulation,
    ):
        simulation.run()
        seconds = simulation._evolution.seconds
        # Restarting after an output costs half a kinetic step, which counts as stepping.
        restart = simulation._evolution.integrator._into
        restarts = (
            2 * race({"": lambda: restart.apply(simulation._evolution.integrator.psi)}, 3)[""]
        )
        return (seconds["output"] + restarts) / (seconds["stepping"] - restarts)


def checkpoint(points: list[int], folder: str) -> dict[str, float]:
    """A whole checkpoint, beside each rank's plain write and flush of its own bytes."""
    case = Case(**tables(points, WELL, {}))
    with Simulation(case, Path(folder, "run"), overwrite=True) as simulation:
        assert simulation._recorder
        values, path = simulation.psi, Path(folder, f"raw-{WORLD.rank}")

        def raw() -> None:
            path.unlink(missing_ok=True)
            with path.open("wb", buffering=0) as file:
                file.write(values)
                os.fsync(file.fileno())

        return race({"raw": raw, "checkpoint": simulation._recorder.keeper.checkpoint}, 7)


if __name__ == "__main__":
    logging.getLogger("parefp").setLevel(logging.ERROR)
    measure: Any = {f.__name__: f for f in (paths, line, observables, checkpoint)}[sys.argv[1]]
    answer = measure(**json.loads(sys.argv[2]))
    if WORLD.rank == 0:
        print(json.dumps(answer))
