"""What each further term of the equation adds to the folded step, and what shapes cost."""

import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from launch import row, table, timing
from PIL import Image
from problems import TRAP, WELL, tables

LAYOUTS = {"128³": ([128] * 3, 1), "1024²": ([1024] * 2, 1), "128³, 2 ranks": ([128] * 3, 2)}
# A title gives the changes to the plain case.
Variants = dict[str, dict[str, Any]]


def _mixtures() -> Variants:
    two = {
        "component": [{"name": "a"}, {"name": "b", "kinetic": 0.5}],
        "equation.beta": [[1, 1.2], [1.2, 0.9]],
    }
    coupled = two | {"equation.coupling": [[0.3, 0.8], [0.8, -0.3]]}
    return {"Two components": two, "Two components, coupled": coupled}


def _open_and_rotating() -> Variants:
    bath = {"damping": 0.02, "chemical_potential": 2}
    return {
        "Rotation": {"equation.rotation": 0.3},
        "Damping": {"bath": bath},
        "Damping and noise": {"bath": bath | {"temperature": 1e-6}},
        "Three-body loss": {"loss": {"three_body": 0.1}},
    }


def _dipoles() -> Variants:
    keys: Variants = {
        "Dipoles in free space": {},
        "The same, tilted": {"direction": [1, 0, 1]},
        "Dipoles, periodic": {"periodic": True},
    }
    term = {"type": "dipolar", "beta": 0.5}
    return {title: {"equation.terms": term | more} for title, more in keys.items()}


def _movers(points: list[int]) -> Variants:
    """Each is beside a trap that stands still. The obstacle is 12 cells wide."""
    ball = {"type": "ball", "radius": 6 * 16 / points[0], "center": 2, "inside": "inf"}
    straight = ["0.5 * t", *[0] * (len(points) - 1)]
    curved = ["sin(t)", "cos(t)", "0.3 * t"][: len(points)]
    piston = {"type": "step", "position": 3, "height": "inf", "displacement": "-0.5 * t"}
    terms = {
        "A hard obstacle moving along x": ball | {"displacement": straight},
        "The same, along all axes": ball | {"displacement": curved},
        "A hard piston": piston,
    }
    return {title: {"potential": [TRAP, term], "time.end": 2} for title, term in terms.items()}


def vessels() -> None:
    """Each is timed beside the same vessel at rest."""
    corners = [[4.5, 0], [-2.25, 3.9], [-2.25, -3.9]]
    kinds = {
        "A shrinking ball": ({"type": "ball", "radius": 5.3}, {"radius": "5.3 - 0.5 * t"}),
        "A turning box": (
            {"type": "box", "bounds": [-4.5, 4.5], "angle": 0.2},
            {"angle": "0.2 + 0.3 * t"},
        ),
        "A turning triangle": (
            {"type": "polygon", "vertices": corners, "angle": 0},
            {"angle": "0.3 * t"},
        ),
        "A turning region": (
            {"type": "region", "formula": "x^4 + y^4 < 400", "angle": 0},
            {"angle": "0.3 * t"},
        ),
    }
    grids = {"512²": [512] * 2, "128³": [128] * 3}
    table("A step with a hard vessel that changes, in steps with a still one", ["Vessel", *grids])
    for title, (term, motion) in kinds.items():
        ratios = []
        for points in grids.values():
            plain = tables(points, term | {"outside": "inf"}, {"space": "folded"})
            changes = {f"potential.0.{key}": value for key, value in motion.items()} | {
                "time.end": 2
            }
            ratios.append(timing("over_plain", 1, plain=plain, variants={title: changes})[title])
        row(title, *(f"{ratio:.2f}" for ratio in ratios))


def many_shapes() -> None:
    table("The set-up of a run on 512², with hard walls", ["Potential", "Seconds"])
    with tempfile.TemporaryDirectory() as folder:
        y, x = np.ogrid[-540:540, -960:960]
        pattern = (np.hypot(abs(x) - 480, y) < 420) | (abs(y) < 60) & (abs(x) < 480)
        pattern &= np.hypot(x % 160 - 80, y % 160 - 80) > 25
        Image.fromarray(pattern).save(path := f"{folder}/mirrors.png")
        terms: dict[str, Any] = {
            "A mask of 1920 × 1080": {
                "type": "mask",
                "path": path,
                "pixel_size": 0.008,
                "outside": "inf",
            }
        }
        for count in (500, 1000, 2000):
            draw = np.random.default_rng(0)
            places, radii = draw.uniform(-8, 8, (count, 2)).tolist(), draw.uniform(0.05, 0.1, count)
            terms[f"{count} balls, each a term"] = [
                {"type": "ball", "radius": radius, "center": place, "inside": "inf"}
                for radius, place in zip(radii.tolist(), places)
            ]
        for title, potential in terms.items():
            case = tables([512] * 2, [], {"space": "folded"}) | {"potential": potential}
            Path(folder, "case.json").write_text(json.dumps(case))
            row(title, f"{timing('first_set_up', 1, path=f'{folder}/case.json'):.1f}")


def terms() -> None:
    found: dict[str, dict[str, str]] = {}
    for layout, (points, ranks) in LAYOUTS.items():
        plain = tables(points, WELL, {"space": "folded"})
        variants = _mixtures() | _open_and_rotating() | _movers(points)
        variants |= _dipoles() if len(points) == 3 else {}
        for title, ratio in timing("over_plain", ranks, plain=plain, variants=variants).items():
            found.setdefault(title, {})[layout] = f"{ratio:.2f}"
    table("A step with a further term, in folded steps", ["Term", *LAYOUTS])
    for title, ratios in found.items():
        row(title, *(ratios.get(layout, "") for layout in LAYOUTS))
