"""The runs behind each curve."""

from dataclasses import dataclass
from typing import Any

from parefp import Case, load_case

# τ = C h^γ, and the range of log₂ N that gives each rule similar steps.
RULES = {
    "τ = 0.2h": (0.2, 1, range(9, 15)),
    "τ = 0.4h^1.5": (0.4, 1.5, range(8, 14)),
    "τ = 0.8h²": (0.8, 2, range(8, 13)),
    "τ = 0.2h²": (0.2, 2, range(7, 12)),
}
WELL = {"type": "box", "bounds": [-2.07, 1.91], "outside": 10}
BEYOND: dict[str, tuple[int, Any]] = {
    "2D square well": (2, WELL),
    "2D disc": (2, {"type": "ball", "radius": 2.03, "outside": 10}),
    "2D random cells": (2, {"type": "anderson", "cells": 7, "amplitude": 5, "seed": 1}),
    "3D square well": (3, WELL),
    "3D ball": (3, {"type": "ball", "radius": 2.03, "outside": 10}),
}


@dataclass(frozen=True)
class Curve:
    cases: list[Case]
    reference: Case


def _paper(number: int, points: int, step: float, **keys: Any) -> Case:
    changes = {"domain.points": points, "time.step": step, "output.checkpoint_seconds": 60}
    return load_case(
        f"paper-v{number}", changes | {k.replace("__", "."): v for k, v in keys.items()}
    )


def _beyond(name: str, points: int, step: Any, space: str = "efp") -> Case:
    dimension, potential = BEYOND[name]
    return Case(
        domain={"bounds": [-5, 5], "points": [points] * dimension},
        equation={"beta": 1},
        potential=potential,
        initial={"type": "gaussian", "width": 0.8},
        time={"end": 0.25, "step": step},
        method={"space": space},
        output={"checkpoint_seconds": 60},
    )


def curves(full: bool) -> dict[tuple[str, Any, str], Curve]:
    """By study, potential and label."""
    finest, step, grids = (14, 1e-6, range(7, 12)) if full else (12, 1 / 80_000, range(7, 11))
    found = {}
    for number in (1, 2, 3, 4):
        reference = _paper(number, 2**finest, step)
        methods: dict[str, dict[str, Any]] = {"eFP": {}}
        methods["FSwQ, M = N"] = {"space": "fswq", "quadrature_factor": 1}
        methods["FSwQ, M = 4N"] = {"space": "fswq", "quadrature_factor": 4}
        for power in (12, 14) if number == 1 else ():
            methods[f"FSwQ, M = {2**power}"] = {"space": "fswq", "quadrature_points": 2**power}
        for label, method in methods.items():
            # A fixed M errs by 1e-4 or more, which a step of 1e-5 does not touch.
            own = max(step, 1e-5) if "quadrature_points" in method else step
            cases = [_paper(number, 2**power, own, method=method) for power in grids]
            found["space", number, label] = Curve(cases, reference)
        integrator = "lie" if number < 3 else "strang"
        for label, (factor, exponent, powers) in RULES.items():
            sizes = [2**power for power in powers if power <= finest][: None if full else 4]
            cases = [
                _paper(number, n, factor * (32 / n) ** exponent, time__integrator=integrator)
                for n in sizes
            ]
            found["time", number, label] = Curve(cases, reference)
    for name, (dimension, _) in BEYOND.items():
        sizes, fine = (
            ([32, 48, 64, 96, 128], 384) if dimension == 2 else ([20, 26, 32, 40, 48], 128)
        )
        sizes, fine = (sizes, fine) if full else (sizes[:3], fine // 2)
        shortest = 0.3 * (10 / fine) ** 2 / dimension
        reference = _beyond(name, fine, shortest)
        for space in ("efp", "projected", "fp"):
            found["beyond", name, space] = Curve(
                [_beyond(name, n, shortest, space) for n in sizes], reference
            )
            found["automatic", name, space] = Curve(
                [_beyond(name, n, "auto", space) for n in sizes], reference
            )
    return found
