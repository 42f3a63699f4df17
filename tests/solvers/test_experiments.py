"""Initial states, drives, the absorber and the observables."""

import numpy as np
import pytest
import support
from scipy import special
from scipy.integrate import solve_ivp
from support import assert_close

import parefp


def start(case, comm=None):
    comm = comm or support.alone()
    with parefp.Simulation(case, comm=comm) as simulation:
        return support.gathered(comm, simulation.psi, simulation.block, case.domain.points)


def end(case, comm=None):
    with parefp.Simulation(case, comm=comm or support.alone()) as simulation:
        simulation.run()
        return simulation.summary()


def trapped(beta, **tables):
    return parefp.Case(
        domain={"bounds": [-12, 12], "points": 128},
        equation={"kinetic": 0.5, "beta": beta},
        potential={"type": "harmonic", "omega": 1},
        time={"end": 3},
        output={"observables": ["center", "width"]},
        **tables,
    )


@pytest.mark.parametrize("beta", [0, 20, -1])
def test_a_shaken_trap_follows_the_driven_oscillator(beta):
    case = trapped(
        beta, initial={"type": "ground"}, drive={"type": "shake", "gradient": 0.5, "omega": 1.7}
    )
    exact, steps = 0.5 * (np.sin(5.1) - 1.7 * np.sin(3)) / (1.7**2 - 1), [0.02, 0.01, 0.005]
    errors = [abs(end(case.updated({"time.step": step}))["center_x"] - exact) for step in steps]
    assert errors[-1] < 1e-5
    assert support.order(steps, errors) == pytest.approx(2, abs=0.05)


def test_a_ramped_trap_follows_the_scaling_law():
    case = trapped(0, initial={}, drive={"type": "ramp", "omega": 1.5, "duration": 2})

    def rate(t, y):
        return y[1], y[0] ** -3 - y[0] * (1 + 2.25 * np.sin(np.pi / 2 * min(t / 2, 1)) ** 2)

    scale = solve_ivp(rate, (0, 3), (1, 0), rtol=1e-10, atol=1e-10).y[0, -1]
    assert end(case.updated({"time.step": 2e-3}))["width_x"] == pytest.approx(
        scale / np.sqrt(2), 1e-5
    )


@pytest.mark.parametrize("wavelength", [5, 3, 2, 1])
def test_the_absorber_swallows_a_packet(wavelength):
    """Over its documented range: from half the layer's width down to four cells."""
    wavenumber = 2 * np.pi / wavelength
    width = 14 / wavenumber
    half = 10 + 4 * width
    case = parefp.Case(
        domain={"bounds": [-half, half], "points": 2 * round(4 * half)},
        absorber={"width": 10},
        initial={"width": width, "momentum": wavenumber, "mass": 1},
        time={"end": 2.2 * half / (2 * wavenumber)},
    )
    summary = end(case)
    assert summary["mass"] < 1e-4
    assert summary["mass"] + summary["absorbed_mass"] == pytest.approx(1, 1e-11)


@pytest.mark.mpi
def test_observables_of_a_gaussian(comm):
    center, width, momentum = (
        np.array([0.3, -0.2, 0.1]),
        np.array([0.9, 1.0, 1.1]),
        np.array([0.5, 0, -0.4]),
    )
    names = ["energy_parts", "center", "width", "momentum", "peak_density", "participation"]
    case = parefp.Case(
        domain={"bounds": [-7.5, 7.5], "points": [48, 44, 40]},
        equation={"kinetic": 0.5, "beta": 3},
        potential={"type": "harmonic", "omega": 1},
        initial={"center": center, "width": width, "momentum": momentum, "mass": 2},
        time={"end": 1},
        output={"observables": names, "regions": {"name": "box", "bounds": support.WALLS}},
    )
    volume, edges = (
        np.prod(np.sqrt(2 * np.pi) * width),
        (np.transpose(support.WALLS) - center) / width,
    )
    expected = {
        "mass": 2,
        "kinetic_energy": np.sum(momentum**2 + 0.5 / width**2),
        "potential_energy": np.sum(center**2 + width**2 / 2),
        "interaction_energy": 6 / volume,
        "participation": volume,
        "mass_box": 2 * np.prod(np.diff(special.erf(edges), axis=0) / 2),
    }
    for axis, name in enumerate("xyz"):
        expected[f"center_{name}"], expected[f"momentum_{name}"] = center[axis], momentum[axis]
        expected[f"width_{name}"] = width[axis] / np.sqrt(2)
    expected["peak_density"] = np.abs(start(case, comm)).max() ** 2
    with parefp.Simulation(case, comm=comm) as simulation:
        found = simulation.observables()
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.mpi
def test_the_spectrum_of_a_gaussian(comm, folder):
    case = parefp.Case(
        domain={"bounds": [-40, 40], "points": [160, 160]},
        initial={"mass": 1},
        time={"end": 0.01},
        output={"observables": "spectrum"},
    )
    support.solve(case, comm, folder)
    spectra = parefp.load_result(folder).spectra
    first = {name: column[spectra["step"] == 0] for name, column in spectra.items()}
    assert first["mass"].sum() == pytest.approx(1, 1e-12)
    assert_close(first["density"], np.exp(-(first["wavenumber"] ** 2)) / np.pi, 0.01)


@pytest.mark.mpi
def test_the_absorber_and_noise_do_not_depend_on_the_ranks(comm):
    case = support.small(
        3, domain__points=12, absorber={"width": 2.5}, initial={"noise": 0.1, "seed": 4}
    )
    assert_close(support.solve(case, comm), support.solve(case), 1e-12)
    ratio = start(case) / start(case.updated({"initial.noise": 0}))
    assert np.std(ratio) == pytest.approx(0.1, 0.05)


def test_a_thomas_fermi_profile():
    case = trapped(100, initial={"type": "thomas_fermi"}).updated({"domain.points": 2048})
    level = (300 / (4 * np.sqrt(2))) ** (2 / 3)
    assert_close(
        np.abs(start(case)) ** 2, np.maximum(level - support.mesh(case)[0] ** 2 / 2, 0) / 100, 1e-5
    )


def test_a_black_soliton_stands_still():
    case = parefp.Case(
        domain={"bounds": [-20, 20], "points": 256},
        equation={"kinetic": 0.5, "beta": 1},
        initial={"type": "soliton", "position": 3},
        time={"end": 1, "step": 1e-3},
    )
    assert_close(support.solve(case), start(case) * np.exp(-1j), 1e-5)


@pytest.mark.parametrize("charge", [1, -2])
def test_a_vortex_has_its_winding(charge):
    vortex = {"center": [0.1, 0.2], "charge": charge, "core": 0.3}
    psi = start(support.small(2, domain__points=32, initial={"vortices": vortex}))
    loop = np.concatenate([psi[8:22, 8], psi[22, 8:22], psi[22:8:-1, 22], psi[8, 22:7:-1]])
    assert np.angle(loop[1:] / loop[:-1]).sum() == pytest.approx(2 * np.pi * charge)
