"""Fit the table of face profiles, and measure it at heights, steps and angles that it has not seen.

With --write, the table in the package is replaced first.
"""

import argparse
import math
from pathlib import Path

import numpy as np

from parefp.spaces.folded import faces
from parefp.spaces.folded.fitting import first_guess, refine
from parefp.spaces.folded.profile import Comparison, WallProfile, ceiling
from parefp.spaces.folded.scattering import AT_ANY_ANGLE, Orientation, face

UNSEEN = (
    Orientation((1,), tuple(np.arange(13) / 13)),
    Orientation((3, 1), (0.1, 0.6)),
    Orientation((3, 2), (0.1, 0.6)),
    Orientation((2, 1, 1), (0.1, 0.6)),
)
WAVENUMBERS = np.array([0.05, 0.3, 0.6, 1.0, 1.25, 1.5, 2.0])


def fit(height: float) -> list[np.ndarray]:
    """A row of the table for each step. Each starts from the profile for H."""
    comparison = Comparison(face(height), AT_ANY_ANGLE)
    still, rows = refine(comparison, first_guess(comparison), 0.0)[1], []
    for step in faces.STEPS:
        guess = WallProfile(still.first, np.minimum(still.coefficients, ceiling(step)))
        profile = refine(comparison, guess, step)[1] if step else still
        rows.append(profile.on_knots(faces.FIRST_KNOT, faces.KNOTS) / faces.scale(height))
    return rows


def write() -> None:
    heights = [max(depth**-2 - 1, 0.01) if depth else math.inf for depth in faces.DEPTHS]
    table = np.array(list(map(fit, heights))).swapaxes(0, 1).reshape(-1, faces.KNOTS)
    header = "Written by scripts/wall-profile --write. faces.py gives the layout."
    np.savetxt(Path(faces.__file__).with_name(faces.TABLE), table, "%.5g", ",", header=header)


def shifts(height: float, step: float) -> np.ndarray:
    """How far the wall seems to have moved, in cells, at the worst offset and angle."""
    comparison, profile = Comparison(face(height), UNSEEN), faces.face_profile(height, step)
    found = []
    for index, points in enumerate(comparison.points):
        if step * math.pi * len(UNSEEN[index].normal) > 1:  # beyond the mesh's bound
            continue
        grid = comparison.on_grid(index, profile(points), WAVENUMBERS, step)
        error = grid.amplitudes - comparison.exact(WAVENUMBERS, points).amplitudes
        found.append(np.abs(error[..., 0]).max(axis=1) / (2 * WAVENUMBERS))
    return np.max(found, axis=0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="scripts/wall-profile", description=__doc__)
    parser.add_argument("--write", action="store_true", help="fit the table anew")
    if parser.parse_args().write:
        write()
    print("| J h²/κ |", " | ".join(f"kh = {k:g}" for k in WAVENUMBERS), "|")
    print("|---" * (1 + WAVENUMBERS.size) + "|")
    for height in (0.2, 1.3, 4.6, 7, 12, 21, 45, 1000, math.inf):
        worst = np.max([shifts(height, step) for step in (0, 0.0667, 0.1, 0.145, 0.18)], axis=0)
        print(f"| {height:g} |", " | ".join(f"{shift:.1e}" for shift in worst), "|")
