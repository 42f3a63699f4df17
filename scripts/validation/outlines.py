"""Hard walls of any outline, against closed forms: the table of docs/shapes.md.

The domain is 12 wide with 48 points an axis, and κ = 1. Each level is the worst of several angles.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from hard_walls import INF, case_of, ground, levels
from scipy import special
from scipy.optimize import brentq

import parefp

ANGLES = (0, 0.13, 0.3, 0.785, 1.1)
ZERO = special.jn_zeros(0, 1)[0]
L_SHAPE = 9.6397238  # the lowest level of three unit squares: Fox, Henrici and Moler (1967)
TRIANGLE = (9 / np.sqrt(3) * np.exp(2j * np.pi * np.arange(3) / 3)).view(float).reshape(3, 2)


def ball(radius: Any) -> dict[str, Any]:
    return {"type": "ball", "radius": radius}


def box(*bounds: Any) -> dict[str, Any]:
    return {"type": "box", "bounds": list(bounds)}


def composite(kind: str, *shapes: Any) -> dict[str, Any]:
    return {"type": kind, "shapes": list(shapes)}


def lowest(shape: dict[str, Any], exact: float, dimension: int = 2) -> Callable[[float], float]:
    def error(angle: float) -> float:
        wall = shape | {"angle": angle, "outside": INF}
        return ground(wall, 48, dimension)["energy"] / exact - 1

    return error


def triangle(angle: float) -> np.ndarray:
    wall = {"type": "polygon", "vertices": TRIANGLE, "angle": angle, "outside": INF}
    return levels(wall, 48, 2, 4) / (16 * np.pi**2 / (9 * 81) * np.array([3, 7, 7, 12])) - 1


def ring_level(inner: float, outer: float) -> float:
    def cross(k: float) -> float:
        j, y = special.j0, special.y0
        return j(inner * k) * y(outer * k) - j(outer * k) * y(inner * k)

    return brentq(cross, 0.8, 1.5) ** 2


def last_state(case: parefp.Case) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    with parefp.Simulation(case) as simulation:
        simulation.run()
        return simulation.psi.copy(), np.ix_(*map(np.ravel, simulation.coordinates))


def shrinking_disc() -> float:
    def exact(x: np.ndarray, y: np.ndarray, time: float = 0.0) -> np.ndarray:
        r, radius = np.hypot(x, y), 4.5 - 0.5 * time
        phase = -0.5 * r**2 / (4 * radius) - ZERO**2 * time / (4.5 * radius)
        return (r < radius) * special.j0(ZERO * r / radius) * np.exp(1j * phase) / radius

    wall = ball("4.5 - 0.5 * t") | {"outside": INF}
    psi, (x, y) = last_state(case_of(wall, initial=lambda x, y: exact(x, y), end=3))
    away, expected = np.hypot(x, y) < 3 - 0.375, exact(x, y, 3)
    return np.linalg.norm((psi - expected)[away]) / np.linalg.norm(expected)


def turning_box() -> float:
    """After a quarter turn, the grid's points are its own again."""
    wall = box([-4, 4], [-2.5, 2.5]) | {"outside": INF}
    tables = {"initial": {"type": "ground", "rotation": 0}, "end": 4}
    turning, _ = last_state(case_of(wall | {"angle": "pi / 8 * t"}, equation={"beta": 5}, **tables))
    resting, _ = last_state(case_of(wall, equation={"beta": 5, "rotation": np.pi / 8}, **tables))
    return np.linalg.norm(np.roll(turning.T[:, ::-1], 1, 1) - resting) / np.linalg.norm(resting)


def breather() -> tuple[float, ...]:
    """|⟨ψ(0)|ψ(T/2)⟩| for the built-in case, and the like product of the densities."""
    with parefp.Simulation(parefp.load_case("triangle-breather")) as simulation:
        first = simulation.psi.copy()
        simulation.run()
        pairs = (first, simulation.psi), (abs(first) ** 2, abs(simulation.psi) ** 2)
        return tuple(abs(np.vdot(a, b)) / np.linalg.norm(a) / np.linalg.norm(b) for a, b in pairs)


def main() -> None:
    x, disc = (np.arange(400) + 0.5) * 0.03 - 6, (ZERO / 4) ** 2
    picture = {"type": "mask", "values": np.hypot(x[:, None] - 0.3, x) < 4}
    region = {"type": "region", "formula": "(x - 0.3)^2 + y^2 < 16"}
    ring, room = ((ball(4.3), ball(1.6)), (box(-4, 4), box(0, 4)))
    half_ball = composite("intersection", ball(5), box([0, 7], [-7, 7], [-7, 7]))
    cylinder = {"type": "cylinder", "radius": 3, "length": 6, "axis": "x"}
    rows = {
        "The four lowest levels of an equilateral triangle": triangle,
        "The lowest of a ring, by `difference`": lowest(
            composite("difference", *ring), ring_level(1.6, 4.3)
        ),
        "That of an L-shaped room": lowest(composite("difference", *room), L_SHAPE / 16),
        "That of a disc, as a `region`": lowest(region, disc),
        "That of a disc, drawn on 400² pixels": lowest(picture, disc),
        "That of a tilted cylinder": lowest(cylinder, (ZERO / 3) ** 2 + (np.pi / 6) ** 2, 3),
        "That of half a ball, by `intersection`": lowest(half_ball, (4.493409458 / 5) ** 2, 3),
    }
    print("| Relative error of | Error |\n|---|---|")
    for name, error in rows.items():
        print(f"| {name} | {max(np.abs(error(a)).max() for a in ANGLES):.1e} |", flush=True)
    print(f"| ψ in a disc that shrinks by a third, away from the wall | {shrinking_disc():.1e} |")
    print(f"| ψ in a box after a quarter turn, against the rotating frame | {turning_box():.1e} |")
    overlap, density = breather()
    print(f"\nThe triangle returns with the overlap {overlap:.4f}, and {density:.4f} in density.")
