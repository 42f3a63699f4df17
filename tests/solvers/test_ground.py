import numpy as np
import pytest
import support
from scipy.optimize import brentq

import parefp


def ground(comm=None, **tables):
    return parefp.ground_state(parefp.Case(**tables), comm=comm or support.alone())


def test_the_1d_trap_of_dftks_documentation():
    summary = ground(
        domain={"bounds": [0, 10], "points": 256},
        equation={"kinetic": 0.5, "beta": 2},
        potential={"type": "power", "exponent": 2, "center": 5},
    ).summary
    assert summary["energy"] == pytest.approx(1.144036852755, abs=5e-13)
    assert summary["chemical_potential"] == pytest.approx(1.54912048, abs=5e-9)


@pytest.mark.mpi
def test_the_2d_trap_of_muruganandam_and_adhikari(comm):
    summary = ground(
        comm,
        domain={"bounds": [-8, 8], "points": [64, 64]},
        equation={"kinetic": 0.5, "beta": 62.742},
        potential={"type": "harmonic", "omega": 1},
    ).summary
    assert summary["chemical_potential"] == pytest.approx(4.609833, abs=5e-7)
    virial = summary["kinetic_energy"] - summary["potential_energy"] + summary["interaction_energy"]
    assert abs(virial) < 1e-7


@pytest.mark.parametrize("shift", [0, 0.0371])
def test_the_finite_well(shift):
    exact = brentq(
        lambda e: np.sqrt(e) * np.tan(4 * np.sqrt(e)) - np.sqrt(10 - e), 0.1, 0.15, xtol=1e-15
    )
    well, grids = (
        {"type": "box", "bounds": [shift - 4, shift + 4], "outside": 10},
        [128, 256, 512, 1024],
    )
    errors = [
        ground(domain={"bounds": [-16, 16], "points": n}, potential=well).summary["energy"] - exact
        for n in grids
    ]
    assert min(errors) > 0
    assert -support.order(grids, errors) >= 2.8


def test_the_3d_square_well_needs_few_iterations():
    summary = parefp.ground_state(parefp.load_case("square-well-3d"), comm=support.alone()).summary
    assert summary["residual"] <= 1e-9
    assert summary["iterations"] <= 150


@pytest.mark.mpi
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_linear_ground_state_is_the_dense_matrixs(comm, dimension):
    bounds, points = support.BOUNDS[:dimension], support.POINTS[:dimension]
    matrix = support.toeplitz(support.well_values, bounds, support.WALLS, points)
    lowest = comm.bcast(
        None
        if comm.rank
        else np.linalg.eigvalsh(
            matrix + np.diag(support.wavenumbers_squared(bounds, points).ravel())
        )[0]
    )
    found = ground(
        comm,
        domain=support.domain(dimension),
        potential=support.well(dimension),
        initial={"mass": 3},
    )
    assert found.summary["chemical_potential"] == pytest.approx(lowest, 1e-12)
    assert found.summary["mass"] == pytest.approx(3, 1e-13)


def test_attraction_finds_the_soliton_and_not_the_uniform_saddle():
    summary = ground(
        domain={"bounds": [-20, 20], "points": 256}, equation={"kinetic": 0.5, "beta": -2}
    ).summary
    assert summary["chemical_potential"] == pytest.approx(-0.5, 1e-8)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"equation.beta": -100}, "collapsed"), ({"ground.max_iterations": 2}, "did not converge")],
)
def test_failures_are_errors(changes, message):
    case = support.small(3, domain__points=24).updated(changes)
    with pytest.raises(parefp.ParefpError, match=message):
        parefp.ground_state(case, comm=support.alone())


def test_a_ground_state_stays_still_up_to_the_splitting_error():
    case = support.small(2, domain__points=24, initial={"type": "ground"}, time__end=0.5)
    found = parefp.ground_state(case, comm=support.alone())
    exact = found.psi * np.exp(-0.5j * found.summary["chemical_potential"])
    steps = [0.004, 0.002, 0.001]
    errors = [
        np.abs(support.solve(case.updated({"time.step": step})) - exact).max() for step in steps
    ]
    assert errors[-1] < 2e-4
    assert support.order(steps, errors) > 0.95  # at a fixed grid, the lost mass is O(τ)
    steady = support.solve(case.updated({"time.integrator": "cnfd"}))
    support.assert_close(np.abs(steady), np.abs(found.psi), 1e-8)


def test_a_quench_starts_from_the_other_potential():
    trap = {"type": "harmonic", "omega": 2}
    case = parefp.Case(
        domain={"bounds": [-24, 24], "points": 256},
        equation={"kinetic": 0.5},
        initial={"type": "ground", "potential": trap},
        time={"end": 1},
        output={"observables": "width"},
    )
    with parefp.Simulation(case, comm=support.alone()) as simulation:
        simulation.run()
        assert simulation.observables()["width_x"] == pytest.approx(np.sqrt(5) / 2, 1e-7)
