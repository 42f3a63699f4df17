"""Redraw the seven figures of the method's paper, check its claims, and go on to 2D and 3D.

Finished runs are kept, so an interrupted study goes on where it stopped.
"""

import argparse
import hashlib
import json
import logging
import math
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import studies

import parefp
from parefp.case.schema import to_data


def folder_of(case: parefp.Case, root: Path) -> Path:
    return root / "runs" / hashlib.sha256(json.dumps(to_data(case)).encode()).hexdigest()[:16]


def solve(case: parefp.Case, folder: Path) -> None:
    logging.getLogger("parefp").setLevel(logging.ERROR)  # many of these runs are poor on purpose
    with parefp.Simulation(case, folder, resume=True) as simulation:
        simulation.run()


def _cost(case: parefp.Case) -> float:
    assert case.time
    steps = 100 if isinstance(case.time.step, str) else case.time.end / case.time.step
    return steps * math.prod(case.domain.points)


def solve_all(curves: list[studies.Curve], root: Path, jobs: int) -> None:
    cases = {folder_of(c, root): c for curve in curves for c in (*curve.cases, curve.reference)}
    missing = [folder for folder in cases if not (folder / "summary.json").exists()]
    missing.sort(key=lambda folder: -_cost(cases[folder]))
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        for count, _ in enumerate(pool.map(solve, [cases[f] for f in missing], missing), 1):
            if count < 10 or count % 25 == 0:
                print(f"{count} of {len(missing)} runs done, the longest first", flush=True)


def measure(curve: studies.Curve, root: Path) -> dict[str, list[float]]:
    from mpi4py import MPI

    from parefp.api.distance import distance

    rows, reference = [], folder_of(curve.reference, root) / "final.h5"
    for case in curve.cases:
        result = parefp.load_result(folder_of(case, root))
        summary, norms = result.summary, distance(result.path, reference, MPI.COMM_SELF)
        rows.append(
            norms
            | {
                "points": case.domain.points[0],
                "spacing": case.domain.spacings[0],
                "step": summary["time_step"],
                "mass_change": summary["mass"] / summary["initial_mass"] - 1,
            }
        )
    return {name: [row[name] for row in rows] for name in rows[0]}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/paper", description=__doc__)
    parser.add_argument(
        "--full", action="store_true", help="the paper's reference: an hour of one core"
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="DIR", help="default: results/paper-MODE"
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="runs at a time")
    arguments = parser.parse_args()
    root = arguments.output or Path("results", "paper-full" if arguments.full else "paper-quick")
    curves = studies.curves(arguments.full)
    solve_all(list(curves.values()), root, max(1, arguments.jobs))
    errors = {name: measure(curve, root) for name, curve in curves.items()}

    import claims
    import figures

    figures.draw(errors, root)
    (root / "claims.md").write_text(report := claims.report(errors), "utf-8")
    print(f"{report}\nThe figures and this text are in {root}")


if __name__ == "__main__":
    main()
