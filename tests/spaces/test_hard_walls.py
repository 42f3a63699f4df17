"""Walls with profiles, against closed forms and a sine basis: levels, runs, energies and heat."""

import json
import logging

import h5py
import numpy as np
import pytest
import support
from scipy import special
from scipy.optimize import brentq
from wall_references import INF, case_of, ground, line_levels, run, sine_basis_run

import parefp

OFFSETS = [0, 0.07, 0.125]


def box(lower, upper, height=INF):
    return {"type": "box", "bounds": [lower, upper], "outside": height}


def lowest_levels(potential):
    summary = parefp.excitations(
        case_of(potential, modes={"count": 9}), comm=support.alone()
    ).summary
    assert summary["warnings"] == {}
    return summary["energy"] + np.r_[0, summary["frequencies"]]


@pytest.mark.parametrize("offset", OFFSETS)
def test_the_ten_lowest_levels_of_a_disc_and_a_box(offset):
    zeros = np.sort([special.jn_zeros(abs(order), 3) for order in range(-4, 5)], None)[:10]
    disc = {"type": "ball", "radius": 4 + offset, "center": [offset / 2, 0], "outside": INF}
    assert lowest_levels(disc) == pytest.approx((zeros / (4 + offset)) ** 2, 1e-4)
    squares = (np.pi * np.arange(1, 6)) ** 2
    expected = np.sort(np.add.outer(squares / (8 - offset) ** 2, squares / 7.9**2), None)[:10]
    assert lowest_levels(box([-4 + offset, 4], [-3.9, 4])) == pytest.approx(expected, 2e-4)


@pytest.mark.parametrize("offset", OFFSETS)
def test_the_level_of_a_long_ellipse(offset):
    focus, edge = np.sqrt(4**2 - 1.5**2), np.arctanh(1.5 / 4)
    q = brentq(lambda q: special.mathieu_modcem1(0, q, edge)[0], 3, 7)
    ellipse = {"type": "ellipsoid", "radii": [4, 1.5], "center": offset, "outside": INF}
    assert ground(ellipse)["energy"] == pytest.approx(4 * q / focus**2, 2e-4)


def test_the_error_of_a_level_falls_with_every_doubling():
    def worst(points):
        widths = 6 + 12 / points * np.arange(5) / 5
        found = [ground(box(-3, width - 3), points, 1)["energy"] for width in widths]
        return np.abs(found / (np.pi / widths) ** 2 - 1).max()

    errors = np.array([worst(2**power) for power in range(5, 13)])
    assert (errors[1:] < 0.7 * errors[:-1]).all() and errors[-1] < 2e-6


@pytest.mark.parametrize("points", [64, 1024])
def test_the_force_on_a_piston(points):
    for position in 2.25 + 12 / points * np.arange(6) / 6:
        piston = {"type": "step", "height": INF, "position": position, "displacement": "1e-9 * t"}
        first, _ = run([box(-4, 5), piston], points, 1, initial={"type": "ground"}, end=1e-6)
        assert first["force_1_x"] == pytest.approx(2 * np.pi**2 / (position + 4) ** 3, 0.012)


@pytest.mark.parametrize("integrator", ["strang", "split4"])
@pytest.mark.parametrize("start", ["packet", "kinked"])
def test_a_nonlinear_run_against_a_sine_basis(start, integrator):
    bounds = [[-3.93, 4.02], [-3.9, 4]]

    def initial(x, y):
        if start == "packet":
            return np.exp(-(x**2 + y**2) / 2 + 0.5j * x + 0.3j * y)
        across, up = (np.clip((s - a) / (b - a), 0, 1) for s, (a, b) in zip((x, y), bounds))
        return 0.7 * np.sin(np.pi * across) * np.sin(np.pi * up) * np.exp(0.5j * x)

    time = {"end": 5, "integrator": integrator}
    case = case_of(box(*bounds), equation={"beta": 2}, initial=initial, time=time)
    x = case.domain.coordinates(0)
    away = np.abs(x) < 3.55
    expected = sine_basis_run(initial, bounds, 2, 5, [x[away]] * 2, 48, 4e-3)
    found = support.solve(case)[np.ix_(away, away)]
    assert np.linalg.norm(found - expected) < 2.5e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("offset", OFFSETS)
def test_the_kinetic_energy_of_a_gas_that_heals_over_two_cells(offset):
    """ψ = √n tanh(x/√2ξ) at each wall, with ξ² = 1/μ, holds √2 n / 3ξ."""
    healing, width = 0.25, 8 + offset
    density = 1 / (width - 2 * np.sqrt(2) * healing)
    summary = ground(box(-4, width - 4), 96, 1, equation={"beta": healing**-2 / density})
    assert summary["kinetic_energy"] == pytest.approx(2 * np.sqrt(2) * density / 3 / healing, 2e-3)
    assert abs(summary["potential_energy"]) < 1e-5


@pytest.mark.parametrize("height", [150, 3000])
def test_the_potential_energy_at_a_finite_wall(height):
    levels = [
        line_levels([-9, -4, 4.1, 9], [v, 0, v], 1)[0] for v in height * np.array([0.99, 1.01])
    ]
    summary = ground(box(-4, 4.1, height), 48, 1)
    assert summary["potential_energy"] == pytest.approx(np.ptp(levels) / 0.02, 0.03)


@pytest.mark.mpi
@pytest.mark.parametrize("switched", [False, True])
@pytest.mark.parametrize("wall", [box(-3, 3), box(-3.125, 3.125), {"type": "ball", "radius": 3.06}])
def test_taking_a_hard_wall_away_does_no_work(comm, wall, switched):
    wall, tables = wall | {"outside": INF}, {"equation": {"beta": 60}, "comm": comm}
    initial = {"type": "ground"} | ({} if switched else {"potential": wall})
    potential = [wall | {"modulation": "t < 0.02"}] * switched
    _, last = run(potential, initial=initial, end=0.05, **tables)
    assert last["energy"] == pytest.approx(ground(wall, **tables)["energy"], 4e-3)
    assert last["mass"] == pytest.approx(1, 1e-12)


def test_a_face_that_stays_keeps_its_profile():
    before, after = box(-4, 2), box(-4, 5)
    states = [
        support.solve(
            case_of(wall, 96, 1, initial={"type": "ground", "potential": before}, end=1e-9)
        )
        for wall in (before, after)
    ]
    change = np.abs(states[1] / states[0] - 1)
    assert change[12:20].max() < 1e-3 and change[64] > 0.3


def test_each_axis_and_each_mass_has_its_own_profile():
    pancake = box([-4, 4.1], [-0.4, 0.43])
    assert ground(pancake, [24, 192])["energy"] == pytest.approx(
        np.pi**2 * (8.1**-2 + 0.83**-2), 3e-4
    )
    components = [{"name": "light", "kinetic": 1}, {"name": "heavy", "kinetic": 0.1}]
    summary = ground(box(-4, 4.1, 200), 48, 1, component=components)
    for name, kinetic in (("light", 1), ("heavy", 0.1)):
        (level,) = kinetic * line_levels([-9, -4, 4.1, 9], np.array([200, 0, 200]) / kinetic, 1)
        assert summary[f"chemical_potential_{name}"] == pytest.approx(level, 1e-4)


@pytest.mark.parametrize("radius", [0.02, 0.2, 0.5])
def test_a_small_hard_disc_has_its_scattering_length(radius):
    """At the centre of a hard disc, it makes a ring."""

    def cross(k):
        return special.j0(k * radius) * special.y0(4 * k) - special.j0(4 * k) * special.y0(
            k * radius
        )

    disc = {"type": "ball", "center": 0.07}
    terms = [disc | {"radius": 4, "outside": INF}, disc | {"radius": radius, "inside": INF}]
    assert ground(terms)["energy"] == pytest.approx(brentq(cross, 0.61, 1) ** 2, 3e-3)


WARM = {
    "initial": {"width": 0.7, "mass": 1e-6},
    "bath": {"damping": 0.2, "chemical_potential": -2, "temperature": 40},
}


@pytest.mark.parametrize(
    "vessel", [box(-2.9, 3.1), {"type": "ball", "radius": 3.4, "outside": INF}]
)
def test_a_hard_wall_holds_a_thermal_gas(vessel):
    """Each of a box's own modes holds T / (e − μ)."""
    squares, densities = (np.pi / 6 * np.arange(1, 13)) ** 2, []
    case = case_of(vessel, 24, end=50, **WARM)
    with parefp.Simulation(case, comm=support.alone()) as simulation:
        simulation.add_observer(lambda s: densities.append(np.abs(s.psi) ** 2), 20)
        simulation.run()
        assert simulation.summary()["warnings"] == {}
    density, (x, y) = np.mean(densities[15:], 0) / 4, support.mesh(case)
    behind = (
        np.hypot(x, y) - 3.4 if "radius" in vessel else np.maximum(abs(x - 0.1), abs(y - 0.1)) - 3
    )
    assert density[behind > 0.5].sum() < 2e-3 * density.sum()
    if "bounds" in vessel:
        expected = np.sum(40 / (np.add.outer(squares, squares) + 2))
        assert density.sum() == pytest.approx(expected, 0.05)


def test_wigner_noise_stays_out_of_a_hard_wall():
    case = case_of(box(-3, 3), initial={"width": 0.6, "mass": 1e4, "wigner_noise": 0.5}, end=1)
    with parefp.Simulation(case, comm=support.alone()) as simulation:
        assert np.abs(simulation.psi[:10]).max() < 1e-3
        assert simulation.summary()["warnings"] == {}


@pytest.mark.parametrize(("momentum", "passes"), [(9.5, False), (11.5, True)])
def test_a_finite_wall_lets_go_the_atoms_that_are_above_it(momentum, passes):
    """It is 0.7 of the grid's greatest energy high. So near that, the grid reflects too many."""
    _, last = run(
        {"type": "box", "bounds": [0, 60], "inside": 110},
        end=2,
        initial={"center": -22, "width": 5, "momentum": momentum, "mass": 1},
        domain={"bounds": [-64, 64], "points": 512},
        output={"regions": [{"name": "over", "bounds": [2, 60]}]},
    )
    assert last["mass_over"] > 0.25 if passes else last["mass_over"] < 1e-3
    assert "escape" in last["warnings"]


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [2, 3])
def test_walls_of_all_kinds_do_not_depend_on_ranks_or_threads(comm, dimension):
    terms = [
        {"type": "ball", "radius": 2.4, "outside": INF},
        {"type": "barrier", "strength": 3, "position": 0.3, "axis": "y"},
        {"type": "step", "height": 900, "position": 1.9, "displacement": "-t"},
        {"type": "ball", "radius": 0.9, "center": -1, "inside": INF, "displacement": "9 * t"},
    ]
    bath = {"damping": 0.1, "chemical_potential": 1, "temperature": 0.1}
    case = support.small(
        dimension, potential=terms, bath=bath, domain=support.domain(dimension, [22, 18, 14])
    )
    expected = comm.bcast(support.solve(case) if comm.rank == 0 else None)
    for grid in support.process_grids(comm.size, dimension):
        found = support.solve(case.updated({"method.process_grid": grid}), comm, threads=2)
        support.assert_close(found, expected, 1e-11)


@pytest.mark.parametrize("height", [INF, 60])
def test_a_run_with_moving_and_vanishing_walls_resumes_anywhere(tmp_path, height):
    terms = [
        {"type": "ball", "radius": 4, "outside": height, "displacement": "3 * t"},
        {"type": "box", "bounds": [[1, 1.2], [-1, 1]], "inside": INF, "modulation": "t < 0.1"},
    ]
    case = case_of(terms, 32, initial={"type": "ground"}, time={"end": 0.3, "step": 0.01})
    for end in (0.07, 0.1, 0.11):
        support.solve(case.updated({"time.end": end}), None, tmp_path, resume=True)
    support.assert_close(
        support.solve(case, None, tmp_path, resume=True), support.solve(case), 1e-11
    )


def test_a_checkpoint_with_the_earlier_walls_resumes_with_a_note(tmp_path, caplog):
    caplog.set_level(logging.INFO, "parefp")
    case = case_of(box(-4, 4), 48, 1, initial={"type": "ground"}, time={"end": 0.1, "step": 0.01})
    support.solve(case, None, tmp_path)
    with h5py.File(tmp_path / "final.h5", "r+") as file:
        state = json.loads(file.attrs["state"])
        del state["walls"], state["kinks"]
        state["start"]["energy"] *= 1.05
        file.attrs["state"] = np.bytes_(json.dumps(state))
    for end, notes in ((0.2, 1), (0.3, 1)):
        support.solve(case.updated({"time.end": end}), None, tmp_path, resume=True)
        assert caplog.text.count("treated more accurately") == notes
        assert parefp.load_result(tmp_path).summary["warnings"] == {}
