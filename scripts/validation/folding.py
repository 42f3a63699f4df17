"""Long runs under `folded`, `projected` and `efp`, against a reference that shares no folding.

The reference is eFP on two fine grids, extrapolated: with τ ∝ h², its long-run error falls as h³.
"""

import argparse
import logging
import math
from typing import Any

import hard_walls
import numpy as np
import outlines

import parefp
from parefp.case.domain import modes

GRIDS, FINE = (32, 48, 64), {2: (128, 192), 3: (60, 80)}
OFFSETS = (0.0, 0.07, 0.13, 0.19)


def shapes(dimension: int) -> dict[str, list[dict[str, Any]]]:
    """Each shape, at several offsets from the grid or with several seeds."""
    offsets = OFFSETS if dimension == 2 else OFFSETS[1:2]
    return {
        "box": [{"type": "box", "bounds": [-4 + s / 3, 4 + s], "outside": 20} for s in offsets],
        "disc" if dimension == 2 else "ball": [
            {"type": "ball", "radius": 4 + s, "center": s / 2, "outside": 20} for s in offsets
        ],
        "cells": [
            {"type": "anderson", "cells": 11, "amplitude": 4, "seed": seed}
            for seed in range(len(offsets))
        ],
    }


def solve(term: dict[str, Any], dimension: int, points: int, space: str) -> np.ndarray:
    """The final Fourier coefficients."""
    case = parefp.Case(
        domain={"bounds": [-6, 6], "points": [points] * dimension},
        equation={"beta": 2},
        potential=term,
        initial={"momentum": [0.5, 0.3, 0.2][:dimension]},
        time={"end": 5, "step": (12 / points) ** 2 / (dimension * math.pi)},
        method={"space": space},
    )
    with parefp.Simulation(case) as simulation:
        simulation.run()
        summary = simulation.summary()
        if space == "folded" and abs(summary["mass"] / summary["initial_mass"] - 1) > 1e-11:
            raise SystemExit(f"folded changed the mass on {points} points, for {term}")
        return np.fft.fftn(simulation.psi, norm="forward")


def place(coefficients: np.ndarray) -> tuple[np.ndarray, ...]:
    return np.ix_(*map(modes, coefficients.shape))


def errors(term: dict[str, Any], dimension: int, grids: tuple[int, ...]) -> dict[str, list[float]]:
    coarse, reference = (solve(term, dimension, n, "efp") for n in FINE[dimension])
    gain = (FINE[dimension][1] / FINE[dimension][0]) ** 3
    reference[place(coarse)] += (reference[place(coarse)] - coarse) / (gain - 1)
    found: dict[str, list[float]] = {name: [] for name in ("efp", "projected", "folded", "limit")}
    for points in grids:
        for name, row in found.items():
            difference, where = reference.copy(), np.ix_(*[modes(points)] * dimension)
            difference[where] -= (
                reference[where] if name == "limit" else solve(term, dimension, points, name)
            )
            row.append(float(np.linalg.norm(difference) / np.linalg.norm(reference)))
    return found


def table(dimension: int) -> None:
    grids = GRIDS[: 5 - dimension]
    print(f"\n| {dimension}D | N | `efp` | `projected` | `folded` | Limit | Least gain on `efp` |")
    print("|---" * 7 + "|")
    for shape, terms in shapes(dimension).items():
        runs = [errors(term, dimension, grids) for term in terms]
        for index, points in enumerate(grids):
            worst = [f"{max(run[name][index] for run in runs):.1e}" for name in runs[0]]
            gain = min(run["efp"][index] / run["folded"][index] for run in runs)
            print(f"| {shape} | {points} | {' | '.join(worst)} | {gain:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/folding", description=__doc__)
    parser.add_argument("--dimension", type=int, choices=[2, 3], help="default: both")
    parser.add_argument("--walls", action="store_true", help="measure hard and thin walls instead")
    parser.add_argument("--shapes", action="store_true", help="or hard walls of any outline")
    arguments = parser.parse_args()
    chosen = arguments.dimension
    logging.getLogger("parefp").setLevel(logging.ERROR)
    if arguments.walls:
        hard_walls.main()
    elif arguments.shapes:
        outlines.main()
    else:
        for each in [chosen] if chosen else [2, 3]:
            table(each)
