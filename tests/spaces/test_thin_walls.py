"""Tunnelling through barriers thinner than a profile, against transfer matrices."""

import re

import numpy as np
import pytest
import support
from scipy.optimize import brentq
from wall_references import (
    INF,
    LABORATORY,
    case_of,
    line_levels,
    plate_level,
    random_line,
    run,
    smooth_levels,
)

import parefp

BOX = {"type": "box", "bounds": [-4, 4], "outside": INF}


def modes(potential, points=64, count=1, dimension=1, **tables):
    case = case_of(potential, points, dimension, modes={"count": count}, **tables)
    return parefp.excitations(case, comm=support.alone()).summary


def double_well(barrier, offset):
    return [
        BOX | {"bounds": [offset - 4, offset + 4]},
        {"type": "barrier", "position": offset} | barrier,
    ]


@pytest.mark.parametrize(("cells", "offset"), [(0.1, 0), (0.53, 0.06), (1, 0.09375), (2.5, 0.03)])
@pytest.mark.parametrize("gap", [0.5, 0.05])
def test_the_splitting_by_a_square_barrier(cells, offset, gap):
    h = 12 / 64
    depth = brentq(lambda d: 2 * d / np.sinh(min(cells / d, 600)) - gap, 1e-4, 100)
    width, height = cells * h, (depth * h) ** -2
    expected = np.ptp(line_levels([-4, -width / 2, width / 2, 4], [0, height, 0], 2))
    summary = modes(double_well({"height": height, "width": width}, offset))
    assert summary["frequencies"][0] == pytest.approx(expected, 0.01)


@pytest.mark.parametrize(
    ("strength", "offset"), [(1, 0.05), (30, 0), (30, 0.09375), (200, 0.04), (-2, 0.05)]
)
def test_the_splitting_by_a_delta(strength, offset):
    expected = np.ptp(line_levels([-4, 0, 4], [0, 0], 2, [0, strength]))
    summary = modes(double_well({"strength": strength}, offset))
    assert summary["frequencies"][0] == pytest.approx(expected, 0.007)
    assert summary["warnings"] == {}


@pytest.mark.parametrize(("height", "width"), [(150, 0.09), (1500, 0.01), (30, 0.15)])
def test_the_splitting_by_a_narrow_gaussian(height, width):
    formula = f"x^2 + {height} * exp(-(x - 0.01)^2 / 2 / {width}^2)"
    levels = smooth_levels(
        lambda x: x**2 + height * np.exp(-(((x - 0.01) / width) ** 2) / 2), -6, 6, 2, 24000
    )
    summary = modes({"type": "expression", "formula": formula})
    assert summary["frequencies"][0] == pytest.approx(np.ptp(levels), 0.01)
    assert summary["warnings"] == {}


def test_a_delta_takes_laboratory_units_and_refuses_other_spaces():
    delta, slab = (
        parefp.load_case(LABORATORY | {"potential": {"type": "barrier"} | keys}).potential[0]
        for keys in ({"strength": "6 nK um"}, {"height": "20 nK", "width": "0.3 um"})
    )
    assert delta.strength == pytest.approx(slab.height * slab.width)
    for keys, space, message in [
        ({"strength": 1}, "efp", r"potential\.0\.strength: .* needs method.space = \"folded\""),
        ({"strength": 1, "width": 1}, "folded", "makes a delta, which has no width"),
        ({"height": 1}, "folded", r"potential\.0\.width: is missing"),
    ]:
        with pytest.raises(parefp.InputError, match=message):
            case_of({"type": "barrier"} | keys, method={"space": space})


@pytest.mark.parametrize(
    "motion", [{}, {"modulation": "min(1, 0.9 + t)"}, {"displacement": "1e-9 * t"}]
)
def test_a_gas_tunnels_across_in_half_a_period_of_the_splitting(motion):
    splitting = np.ptp(line_levels([-4, 0, 4], [0, 0], 2, [0, 20]))
    _, last = run(
        double_well({"strength": 20} | motion, 0.04),
        48,
        1,
        initial=lambda x: np.sin(np.pi * np.clip((0.04 - x) / 4, 0, 1)),
        end=np.pi / 2 / splitting,
        output={"regions": [{"name": "right", "bounds": [0.04, 5]}]},
    )
    assert last["mass_right"] / last["mass"] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("thickness", [1e-4, 0.125, 0.25])
def test_a_thin_hard_plate(thickness):
    plate = {
        "type": "box",
        "bounds": [[0.08 - thickness / 2, 0.08 + thickness / 2], [-2, 2]],
        "inside": INF,
    }
    case = case_of([BOX | {"bounds": [[-3.92, 4.08], [-4, 4]]}, plate])
    found = parefp.ground_state(case, comm=support.alone()).summary["energy"]
    assert found == pytest.approx(plate_level(thickness), 4e-3)


def test_wrong_tunnelling_is_warned_of_with_its_size_and_a_grid_that_does():
    terms = double_well({"height": 900, "width": 0.2}, 0)
    expected = np.ptp(line_levels([-4, -0.1, 0.1, 4], [0, 900, 0], 2))
    coarse = modes(terms)
    size, factor = re.search(
        r"potential.1,.* about ([\d.]+)%; take (\d+) times", coarse["warnings"]["thin_wall"]
    ).groups()
    assert abs(coarse["frequencies"][0] / expected - 1) < 1.5 * float(size) / 100
    fine = modes(terms, 64 * int(factor))
    assert "thin_wall" not in fine["warnings"]
    assert fine["frequencies"][0] == pytest.approx(expected, 0.01)


def test_a_barrier_inside_another_function_is_warned_of():
    sheet = {"type": "expression", "formula": "90 * exp(-(x + 0.01 * y)^2 / 0.02)"}
    first, _ = run(sheet, initial={"center": [-3, 0], "width": 0.7}, end=0.01)
    assert "potential.0 holds a barrier" in first["warnings"]["thin_wall"]


def no_silent_error(seed):
    """Whether the case drew no warning."""
    terms, edges, heights, deltas = random_line(seed)
    levels = line_levels(edges, heights, 4, deltas)
    try:
        summary = modes(terms, (48, 64, 96, 128)[seed % 4], 3)
    except parefp.InputError as error:
        assert "under about two cells wide" in str(error)
        return False
    if summary["warnings"]:
        return False
    scale = max(abs(levels[0]), summary["kinetic_energy"])
    assert summary["energy"] == pytest.approx(levels[0], abs=0.01 * scale), seed
    assert summary["frequencies"] == pytest.approx(levels[1:] - levels[0], 0.01), seed
    return True


def test_random_walls_and_barriers_have_no_silent_error():
    assert sum(map(no_silent_error, range(1000, 1016))) >= 11


@pytest.mark.long
def test_many_more_random_walls_and_barriers():
    assert sum(map(no_silent_error, range(2000, 2120))) >= 85
