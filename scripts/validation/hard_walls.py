"""Hard and thin walls, against closed forms and the tests' references, which share no folding.

The domain is 12 wide, and κ = 1. Each figure is the worst over several offsets from the grid.
"""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import brentq

import parefp

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from wall_references import INF, case_of, line_levels, plate_level, run, sine_basis_run

SHARES = np.arange(5) / 5  # of a cell


def box(*bounds: Any) -> dict[str, Any]:
    return {"type": "box", "bounds": list(bounds), "outside": INF}


def ground(*arguments: Any, **tables: Any) -> dict[str, Any]:
    return parefp.ground_state(case_of(*arguments, **tables)).summary


def levels(potential: Any, points: int, dimension: int, count: int) -> np.ndarray:
    found = parefp.excitations(case_of(potential, points, dimension, modes={"count": count - 1}))
    return found.summary["energy"] + np.r_[0, found.frequencies]


def row(name: str, error: Callable[[int, float], Any], grids: Iterable[int]) -> None:
    """`error` takes the number of points and an offset."""
    grids = list(grids)
    worst = [max(np.abs(error(n, share * 12 / n)).max() for share in SHARES) for n in grids]
    order = f"{-np.polyfit(np.log(grids), np.log(worst), 1)[0]:.1f}" if len(grids) > 2 else ""
    cells = "; ".join(map(str, grids)), "; ".join(f"{each:.1e}" for each in worst), order
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def line(points: int, offset: float) -> float:
    return ground(box(-3, 3 + offset), points, 1)["energy"] / (np.pi / (6 + offset)) ** 2 - 1


def disc(points: int, offset: float) -> np.ndarray:
    zeros = np.sort([special.jn_zeros(abs(order), 3) for order in range(-4, 5)], None)[:10]
    wall = {"type": "ball", "radius": 4 + offset, "center": offset / 2, "outside": INF}
    return levels(wall, points, 2, 10) / (zeros / (4 + offset)) ** 2 - 1


def square(points: int, offset: float) -> np.ndarray:
    squares = (np.pi * np.arange(1, 6)) ** 2
    exact = np.sort(np.add.outer(squares / (8 - offset) ** 2, squares / 7.9**2), None)[:10]
    return levels(box([-4 + offset, 4], [-3.9 + offset, 4 + offset]), points, 2, 10) / exact - 1


def ellipse(points: int, offset: float) -> float:
    q = brentq(lambda q: special.mathieu_modcem1(0, q, np.arctanh(1.5 / 4))[0], 3, 7)
    wall = {"type": "ellipsoid", "radii": [4, 1.5], "center": offset, "outside": INF}
    return ground(wall, points)["energy"] * (4**2 - 1.5**2) / (4 * q) - 1


def ball(points: int, offset: float) -> float:
    wall = {"type": "ball", "radius": 4 + offset, "center": offset / 2, "outside": INF}
    return ground(wall, points, 3)["energy"] / (np.pi / (4 + offset)) ** 2 - 1


def l_shape(points: int, offset: float) -> float:
    """The level is that of Fox, Henrici and Moler (1967)."""
    corner = {"type": "box", "bounds": [offset, 5], "inside": INF}
    return ground([box(offset - 4, offset + 4), corner], points)["energy"] * 16 / 9.6397238 - 1


def plate(thickness: float) -> Callable[[int, float], float]:
    exact = plate_level(thickness)

    def error(points: int, offset: float) -> float:
        bounds = np.array([[-thickness / 2, thickness / 2], [-2, 2]]) + offset
        terms = [box(offset - 4, offset + 4), {"type": "box", "bounds": bounds, "inside": INF}]
        return ground(terms, points)["energy"] / exact - 1

    return error


def long_run(points: int, offset: float) -> float:
    def initial(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(-(x**2 + y**2) / (2 * 0.8**2) + 0.5j * x + 0.3j * y)

    bounds = [[-4 + offset, 4], [-3.9, 4 + offset]]
    case = case_of(box(*bounds), points, equation={"beta": 2}, initial=initial, end=5)
    with parefp.Simulation(case) as simulation:
        simulation.run()
        x = simulation.coordinates[0]
        away = [(x > a + 0.375) & (x < b - 0.375) for a, b in bounds]
        exact = sine_basis_run(initial, bounds, 2, 5, [x[each] for each in away], 64, 1e-3)
        return np.linalg.norm(simulation.psi[np.ix_(*away)] - exact) / np.linalg.norm(exact)


def piston(points: int, offset: float) -> float:
    step = {"type": "step", "height": INF, "position": 3 + offset, "displacement": "1e-9 * t"}
    first, _ = run([box(-3, 5), step], points, 1, initial={"type": "ground"}, end=1e-8)
    return first["force_1_x"] * (6 + offset) ** 3 / (2 * np.pi**2) - 1


def healed(cells: float) -> Callable[[int, float], float]:
    def error(points: int, offset: float) -> float:
        healing = cells * 12 / points
        density = 1 / (8 + offset - 2 * np.sqrt(2) * healing)
        found = ground(box(-4, 4 + offset), points, 1, equation={"beta": healing**-2 / density})
        return found["kinetic_energy"] * 3 * healing / (2 * np.sqrt(2) * density) - 1

    return error


def released(points: int, offset: float) -> float:
    wall, gas = box(-3 - offset, 3 + offset), {"beta": 60}
    first, _ = run([], points, equation=gas, initial={"type": "ground", "potential": wall}, end=1)
    return first["energy"] / ground(wall, points, equation=gas)["energy"] - 1


def splitting(cells: float, gap: float) -> Callable[[int, float], float]:
    """Through a barrier so many cells thick, or a delta, with this gap in cells."""

    def error(points: int, offset: float) -> float:
        h = 12 / points
        if cells:
            depth = brentq(lambda d: 2 * d / np.sinh(min(cells / d, 600)) - gap, 1e-4, 100)
            keys = {"width": cells * h, "height": (depth * h) ** -2}
            exact = line_levels([-4, -cells * h / 2, cells * h / 2, 4], [0, keys["height"], 0], 2)
        else:
            keys = {"strength": 2 / (gap * h)}
            exact = line_levels([-4, 0, 4], [0, 0], 2, [0, keys["strength"]])
        terms = [box(offset - 4, offset + 4), {"type": "barrier", "position": offset} | keys]
        return np.ptp(levels(terms, points, 1, 2)) / np.ptp(exact) - 1

    return error


def main() -> None:
    print("| Relative error of | N | Error | Order |\n|---|---|---|---|")
    row("The lowest level of a line", line, 2 ** np.arange(5, 13))
    row("The ten lowest levels of a disc", disc, (32, 48, 96))
    row("Those of a box", square, (32, 48, 96))
    row("The lowest level of an ellipse 4 × 1.5", ellipse, (48, 96, 192))
    row("That of a ball", ball, (48,))
    row("That of an L-shaped room", l_shape, (48, 96, 192))
    row("That of a box with a plate of no thickness", plate(1e-4), (48, 96, 192))
    row("That with a plate 0.25 thick", plate(0.25), (48,))
    row("ψ at t = 5 in a box, with β = 2, away from the wall", long_run, (32, 48, 96))
    row("The force on a piston", piston, (64, 512, 4096))
    for cells in (2, 1.4, 1):
        row(f"The kinetic energy at a healing length of {cells} h", healed(cells), (96,))
    row("The energy after a box is taken away", released, (48,))
    for cells, gap in ((0, 0.2), (0, 0.05), (0.53, 0.05), (1, 0.05), (1, 0.01), (3, 0.002)):
        kind = f"a barrier {cells} h thick" if cells else "a delta"
        row(f"The splitting by {kind}, gap {gap} h", splitting(cells, gap), (64,))
