"""Small cases with walls, and references that share no code with the folded space."""

import numpy as np
import support
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import brentq
from scipy.sparse.linalg import eigsh

import parefp

INF = np.inf
LABORATORY = {
    "units": {"species": "Rb87", "scattering_length": "100 a0", "atoms": 10, "transverse": "1 kHz"},
    "domain": {"bounds": ["-6 um", "6 um"], "points": [32, 32]},
}


def case_of(potential, points=48, dimension=2, end=None, **tables):
    points = np.broadcast_to(points, dimension).tolist()
    plain = {"domain": {"bounds": [-6, 6], "points": points}, "method": {"space": "folded"}}
    return parefp.Case(
        potential=potential, **plain | ({"time": {"end": end}} if end else {}) | tables
    )


def ground(*arguments, comm=None, **tables):
    """The summary of a ground state that draws no warning."""
    summary = parefp.ground_state(
        case_of(*arguments, **tables), comm=comm or support.alone()
    ).summary
    assert summary["warnings"] == {}
    return summary


def run(*arguments, comm=None, **tables):
    """The summaries at the start and at the end."""
    with parefp.Simulation(
        case_of(*arguments, **tables), comm=comm or support.alone()
    ) as simulation:
        first = simulation.summary()
        simulation.run()
        return first, simulation.summary()


def plate_level(thickness):
    """The lowest level of a hard box of 8² with a plate 4 long in its middle.

    It is by finite differences on two grids, extrapolated in the order that the rim allows.
    """

    def level(cells):
        x, h = np.linspace(-4, 4, cells + 1)[1:-1], 8 / cells
        line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(cells - 1,) * 2) / h**2
        gas = ~np.outer(np.abs(x) < thickness / 2 + 1e-9, np.abs(x) < 2 + 1e-9).ravel()
        return eigsh(sparse.kronsum(line, line).tocsr()[gas][:, gas].tocsc(), 1, sigma=0)[0][0]

    coarse, fine = level(128), level(256)
    return fine + (fine - coarse) / (1 if thickness < 0.01 else 2 ** (4 / 3) - 1)


def _phase(energy, widths, heights, deltas):
    """Prüfer's angle at the end of a row of flat stretches, for a wave that starts at a node."""
    angle = 0.0
    for width, height, delta in zip(widths, heights, deltas):
        turns, rest = divmod(angle, np.pi)
        value, slope = np.sin(rest), np.cos(rest) + delta * np.sin(rest)
        rate = np.sqrt(abs(energy - height)) + 1e-300
        if energy > height:
            more, rest = divmod(np.arctan2(rate * value, slope) + rate * width, np.pi)
            angle = (turns + more) * np.pi + np.arctan2(np.sin(rest), rate * np.cos(rest))
        else:
            tanh = np.tanh(rate * width)
            value, slope = value + slope * tanh / rate, slope + value * rate * tanh
            angle = turns * np.pi + np.arctan2(value, slope) % (2 * np.pi)
    return angle


def line_levels(edges, heights, count, deltas=None):
    """The lowest levels of −ψ″ + Vψ between hard walls at the outer edges, by transfer matrices.

    `deltas` are the strengths at the start of each stretch.
    """
    stretches = np.diff(edges), heights, np.zeros(len(heights)) if deltas is None else deltas
    lowest = min(heights) - 1 - np.minimum(stretches[2], 0).sum() ** 2

    def level(number):
        mismatch = lambda energy: _phase(energy, *stretches) - number * np.pi  # noqa: E731
        return brentq(mismatch, lowest, 1e5, xtol=1e-15, rtol=1e-15, maxiter=500)

    return np.array([level(number) for number in range(1, count + 1)])


def smooth_levels(potential, lower, upper, count, cells=8000):
    """Likewise for a smooth V, by finite differences on two grids, extrapolated."""

    def levels(cells):
        x, h = np.linspace(lower, upper, cells + 1)[1:-1], (upper - lower) / cells
        across = np.full(cells - 2, -1 / h**2)
        return eigh_tridiagonal(
            2 / h**2 + potential(x), across, True, "i", (0, count - 1), tol=1e-13
        )

    return (4 * levels(cells) - levels(cells // 2)) / 3


def sine_basis_run(initial, bounds, beta, end, points, modes=96, step=1e-3):
    """ψ of i ψ_t = −Δψ + β|ψ|²ψ in a hard 2D box, at a tensor product of points."""
    from scipy.fft import dstn, idstn

    numbers = np.arange(1, modes)
    nodes = [a + (b - a) * numbers / modes for a, b in bounds]
    kx, ky = (np.pi * numbers / (b - a) for a, b in bounds)
    half = np.exp(-0.5j * step * np.add.outer(kx**2, ky**2))
    coefficients = dstn(initial(*np.ix_(*nodes)) + 0j, 1)
    for _ in range(round(end / step)):
        psi = idstn(coefficients * half, 1)
        coefficients = dstn(psi * np.exp(-1j * step * beta * np.abs(psi) ** 2), 1) * half
    sines = [np.sin(np.outer(x - a, k)) for x, (a, _), k in zip(points, bounds, (kx, ky))]
    return sines[0] @ coefficients @ sines[1].T / modes**2


def random_line(seed):
    """A hard box with barriers, deltas and steps in it: its terms, edges, heights and deltas."""
    draw = np.random.default_rng(seed)
    lower, upper = draw.uniform(-5, -1), draw.uniform(1, 5)
    terms = [{"type": "box", "bounds": [lower, upper], "outside": np.inf}]
    slabs, spikes = [], {}
    for kind in draw.choice(["barrier", "barrier", "delta", "step", "well"], draw.integers(1, 4)):
        place = float(
            draw.choice(
                [draw.uniform(lower, upper), (lower + upper) / 2, upper - 0.05], p=[0.55, 0.35, 0.1]
            )
        )
        height, width = 10 ** draw.uniform(0, 3.5), 10 ** draw.uniform(-2, 0.2)
        if kind == "delta":
            spikes[place] = spikes.get(place, 0) + height / 10
            terms.append({"type": "barrier", "strength": height / 10, "position": place})
        elif kind == "step":
            slabs.append((place, 6, height))
            terms.append({"type": "step", "height": height, "position": place})
        else:
            height = height if kind == "barrier" else -(height**0.5)
            slabs.append((place - width / 2, place + width / 2, height))
            terms.append({"type": "barrier", "height": height, "width": width, "position": place})
    edges = np.unique(
        np.clip([lower, upper, *spikes, *(x for s in slabs for x in s[:2])], lower, upper)
    )
    middles = (edges[1:] + edges[:-1]) / 2
    heights = sum((h * (a < middles) * (middles < b) for a, b, h in slabs), np.zeros(middles.size))
    return terms, edges, heights, [spikes.get(x, 0.0) for x in edges[:-1]]
