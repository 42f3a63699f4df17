"""Terms that share faces or overlap, and the guards on a gas that a wall cannot take."""

import re

import numpy as np
import pytest
import support
from scipy import special
from wall_references import INF, case_of, ground, line_levels, run

import parefp

BOX = {"type": "box", "bounds": [-3, 3.1], "outside": INF}
DISC = {"type": "ball", "radius": 4, "outside": INF}
DISC_LEVEL = (special.jn_zeros(0, 1)[0] / 4) ** 2


def warnings_of(potential, points=48, dimension=2, **tables):
    case = case_of(potential, points, dimension, **tables)
    return parefp.ground_state(case, comm=support.alone()).summary["warnings"]


@pytest.mark.parametrize("height", [-40, 70, 1e4])
def test_a_term_that_fills_a_hard_vessel_only_adds_its_height(height):
    filling = {"outside": 0, "inside": height}
    assert ground([DISC, DISC | filling])["energy"] - height == pytest.approx(DISC_LEVEL, 1e-4)
    found = ground([BOX, BOX | filling])["energy"] - height
    assert found == pytest.approx(2 * (np.pi / 6.1) ** 2, 2e-4)


@pytest.mark.parametrize("height", [-3, 1.5, 60])
def test_a_term_that_shares_three_faces_with_a_hard_box(height):
    half = {"type": "box", "bounds": [[-3, 0.4], [-3, 3.1]], "inside": height}
    expected = line_levels([-3, 0.4, 3.1], [height, 0], 1)[0] + (np.pi / 6.1) ** 2
    assert ground([BOX, half])["energy"] == pytest.approx(expected, abs=5e-4)


def test_a_shared_face_that_cannot_be_mended_is_named():
    cells = {"type": "cells", "values": np.array([[-60.0], [-60.5]]), "bounds": [-3, 3.1]}
    text = warnings_of([BOX, cells])["shared_wall"]
    assert "potential.0" in text and "potential.1" in text and re.search(r"about [\d.]+%", text)
    assert warnings_of([BOX, cells | {"bounds": [-3.8, 3.9]}]) == {}


def test_separate_deep_wells_of_one_depth():
    wells = [
        {"type": "ball", "radius": r, "center": [x, 0], "inside": -1e8}
        for r, x in ((3, -2.5), (1.5, 3.5))
    ]
    assert ground(wells)["energy"] + 1e8 == pytest.approx(DISC_LEVEL * 16 / 9, 5e-4)
    with pytest.raises(parefp.InputError, match=r"potential\.0 and potential\.1 make wells"):
        ground([wells[0], wells[1] | {"inside": -1e8 - 5}])


def test_a_dimple_that_is_too_deep_is_named_and_the_cure_works():
    terms, gas = [BOX, {"type": "ball", "radius": 0.5, "inside": -150}], {"beta": 200}
    text = warnings_of(terms, 48, 1, equation=gas)["escape"]
    factor = float(re.search(r"potential\.1 is too dense.* take ([\d.]+) times", text)[1])
    found = ground(terms, 2 * round(24 * factor), 1, equation=gas)["chemical_potential"]
    expected = ground(terms, 2048, 1, equation=gas)["chemical_potential"]
    assert found == pytest.approx(expected, abs=0.1)


def packet(points, momentum, **initial):
    return case_of(
        {"type": "box", "bounds": [-28, 10], "outside": INF},
        domain={"bounds": [-32, 32], "points": points},
        initial={"width": 2, "momentum": momentum} | initial,
        end=10 / momentum,
        output={"observe_every": 10**6},
    )


@pytest.mark.parametrize("momentum", [6, 8, 11, 14])
def test_a_reflection_is_right_or_is_warned_of_with_its_size_and_a_cure(momentum):
    def bounce(points):
        case = packet(points, momentum)
        with parefp.Simulation(case, comm=support.alone()) as simulation:
            simulation.run()
            psi, x, time = simulation.psi, *simulation.coordinates, simulation.time
            warning = simulation.summary()["warnings"].get("escape")
        spread = 4 + 2j * time
        free, image = (
            np.exp(
                -((s - 2 * momentum * time) ** 2) / 2 / spread
                + 1j * momentum * (s - momentum * time)
            )
            for s in (x, 20 - x)
        )
        away, exact = x < 9.6, 2 / np.sqrt(spread) * (free - image)
        return np.linalg.norm((psi - exact)[away]) / np.linalg.norm(exact[away]), warning

    error, warning = bounce(512)
    if warning:
        size, factor = re.search(
            r"potential.0 .* ([\d.]+)% of ψ; take ([\d.]+) times", warning
        ).groups()
        assert error < 1.5 * float(size) / 100
        error, warning = bounce(int(512 * float(factor)))
    assert error < 0.012 and not warning


@pytest.mark.parametrize(
    "noise",
    [
        {"initial.wigner_noise": 0.5},
        {"bath": {"damping": 1e-4, "chemical_potential": 0, "temperature": 30}},
    ],
)
@pytest.mark.parametrize(("momentum", "warned"), [(4, False), (14, True)])
def test_noise_neither_hides_a_fast_gas_nor_passes_for_one(noise, momentum, warned):
    with parefp.Simulation(
        packet(512, momentum, mass=1e5).updated(noise), comm=support.alone()
    ) as simulation:
        simulation.run()
        assert ("escape" in simulation.summary()["warnings"]) == warned


def test_a_gas_that_is_fast_only_between_two_rows_is_warned_of():
    """It falls from rest onto the floor, and is at rest again at the end."""
    terms = [{"type": "box", "bounds": [-5, 5.5], "outside": INF}, {"type": "tilt", "gradient": 40}]
    _, last = run(
        terms,
        128,
        1,
        initial={"center": 3, "width": 0.45},
        end=2 * np.sqrt(0.2),
        output={"observe_every": 10**6},
    )
    assert "too fast for the wall of potential.0" in last["warnings"]["escape"]


def test_modes_that_are_too_fast_are_warned_of_from_the_first_that_errs():
    def solve(points):
        case = case_of(BOX, points, 1, modes={"count": 20})
        summary = parefp.excitations(case, comm=support.alone()).summary
        errors = summary["frequencies"] / ((np.pi / 6.1) ** 2 * (np.arange(2, 22) ** 2 - 1)) - 1
        return np.abs(errors), summary["warnings"]

    errors, warnings = solve(48)
    first, factor = re.search(r"number (\d+) on.* take ([\d.]+) times", warnings["escape"]).groups()
    assert errors[: int(first) - 1].max() < 0.005 < errors[-1]
    errors, warnings = solve(2 * round(24 * float(factor)))
    assert errors.max() < 1e-3 and warnings == {}


def test_a_vessel_that_nearly_touches_its_image_is_warned_of():
    assert "widen domain.bounds" in warnings_of(DISC | {"radius": 5.97})["thin_wall"]
    assert ground(BOX | {"bounds": [-5.99, 5.99]})["energy"] == pytest.approx(
        2 * (np.pi / 11.98) ** 2, 2e-4
    )


def test_a_warning_names_a_components_own_term():
    components = [{"name": "a"}, {"name": "b", "potential": BOX | {"bounds": [0, 0.6]}}]
    text = warnings_of({"type": "harmonic", "omega": 0.1}, 48, 1, component=components)["escape"]
    assert "at component.1.potential.0 " in text
