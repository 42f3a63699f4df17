"""The measure of every profile, against closed forms and dense matrices; and the table of faces."""

import numpy as np
import pytest
from scipy.linalg import circulant, expm

from parefp.spaces.folded.profile import WallProfile
from parefp.spaces.folded.scattering import (
    AT_ANY_ANGLE,
    GridScattering,
    Orientation,
    exact_scattering,
    face,
    slab,
)
from parefp.spaces.folded.sections import FittedSection

K = np.array([0.1, 0.7, 1.9])


@pytest.mark.parametrize(
    ("thickness", "height"), [(0.5, 5), (7, 1), (1e-6, 1e7), (3, -2), (2, 400)]
)
def test_a_square_barrier_transmits_as_in_the_textbooks(thickness, height):
    q = np.sqrt(height - K**2 + 0j)
    expected = 1 / np.abs(np.cosh(q * thickness) + 0.5j * (q / K - K / q) * np.sinh(q * thickness))
    amplitudes, waves = exact_scattering(slab(thickness, height), K, np.array([-9.0, 9.0]))
    assert np.abs(amplitudes[:, 1]) == pytest.approx(expected, 1e-6)
    assert np.abs(waves[:, 1, 0]) == pytest.approx(expected, 1e-6)
    assert np.sum(np.abs(amplitudes[:, :2]) ** 2, 1) == pytest.approx(1, 1e-7)


@pytest.mark.parametrize("step", [0, 0.2])
def test_the_grid_scatters_as_its_dense_matrix_says(step):
    """On a ring of L points, a level obeys cos(kL + arg t) = |t|."""
    size, values = 400, np.array([0.3, 4, 9, 2, -0.5])
    kinetic = circulant(np.fft.ifft((2 * np.pi * np.fft.fftfreq(size)) ** 2).real)
    potential = np.pad(values, (0, size - values.size))
    levels = np.linalg.eigvalsh(kinetic + np.diag(potential))
    if step:
        one_step = expm(-1j * step * kinetic) * np.exp(-1j * step * potential)
        levels = np.sort(-np.angle(np.linalg.eigvals(one_step)) % (2 * np.pi)) / step
    k, points = np.sqrt(levels[[5, 40, 41, 120]]), np.arange(5.0)[None]
    through = GridScattering(Orientation((1,), (0,)), points, values[None], k, step).amplitudes
    t = through[:, 0, 1]
    assert np.cos(k * size + np.angle(t)) == pytest.approx(np.abs(t), abs=2e-5)


def test_the_derivatives_are_those_of_the_solution():
    orientation, draw = Orientation((2, 1), (0.2, 0.7)), np.random.default_rng(0)
    points = orientation.points(-2, 2)
    values, change = draw.uniform(0, 3, (2, *points.shape))
    solution, above, below = (
        GridScattering(orientation, points, values + size * change, K[:2], 0.1)
        for size in (0, 1e-6, -1e-6)
    )
    slopes = (solution.amplitude_derivatives() @ change[..., None])[..., 0]
    assert slopes == pytest.approx((above.amplitudes - below.amplitudes) / 2e-6, abs=1e-7)
    slopes = solution.wave_derivatives(change[..., None])[..., 0]
    assert slopes == pytest.approx((above.waves - below.waves) / 2e-6, abs=1e-7)


def test_a_profile_is_its_spline():
    profile = WallProfile(-4, np.random.default_rng(0).uniform(0, 5, 11))
    s = np.linspace(-5, 5, 1001)
    assert profile(s) == pytest.approx(profile.basis(s) @ profile.coefficients, abs=5e-5)


def test_the_table_places_a_face_of_any_height_at_angles_that_it_was_not_fitted_to():
    unseen = (Orientation((1,), (0.03, 0.4, 0.83)), Orientation((3, 2), (0.5,)))
    assert not set(unseen) & set(AT_ANY_ANGLE)
    k = (0.05, 0.3, 0.6)
    for height in [*10 ** np.random.default_rng(0).uniform(-2, 5, 25), np.inf]:
        shifts = FittedSection(face(height), unseen).errors(k).amplitude / (2 * np.array(k))
        assert shifts.max() < 1.2e-3, height
