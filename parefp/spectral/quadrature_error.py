"""How much a potential's quadrature errs, beside the error of the grid itself.

Both are estimates of the relative L² error of ψ, by first-order perturbation: a mode δV_k of the
potential changes ψ by about δV_k · min(T, 1/κ|k|²). The quadrature's δV is the difference from a
rule with two thirds of the nodes. The grid's δV is the part of V beyond its modes.
"""

from functools import reduce

import numpy as np

from parefp.model.domain import spread
from parefp.model.landscape import Landscape, excess_phase, identity
from parefp.model.series import Contraction
from parefp.spectral.grid import Grid
from parefp.spectral.parallel import together

_LOW = 8  # every mode up to here is examined, and a sample of the others


def _examined(points: int) -> tuple[np.ndarray, np.ndarray]:
    """Modes, and how many each stands for."""
    stride = max(1, points // 12) | 1
    low, high = (
        np.arange(-min(_LOW, points - 1), min(_LOW + 1, points)),
        np.arange(_LOW + 1, points, stride),
    )
    counts = np.concatenate([np.ones(low.size), np.full(2 * high.size, stride)])
    return np.concatenate([low, high, -high]), counts


def _coefficients(grid: Grid, piece: Contraction, modes: list[np.ndarray]) -> np.ndarray:
    count, comm = piece.rules[0].nodes.size, grid.comm
    mine = slice(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
    with together(comm), grid.limit_blas():
        planes = piece.across(modes)(mine)
        local = np.tensordot(piece.rules[0].matrix(modes[0], mine), planes, 1)
    return grid.total(local.view(float)).view(complex)


def estimate(
    grid: Grid, landscape: Landscape, kinetic: float, duration: float, time_step: float
) -> tuple[float, float]:
    """The quadrature's error and the grid's own, for the potential's sampled parts."""
    modes, counts = map(list, zip(*map(_examined, grid.points)))
    # A rule for waves is exact for V and errs only for exp(−iτV). Elsewhere V says as much.
    waves = all(part.bandwidth for part in landscape.sampled)
    function = (lambda values: excess_phase(time_step, values) / time_step) if waves else identity
    used, coarser = (
        _coefficients(grid, landscape.quadrature(function, coarsening), modes)
        for coarsening in (1, 1.5)
    )
    square = sum((2 * np.pi * k / size) ** 2 for k, size in zip(spread(modes), grid.domain.lengths))
    response = reduce(np.multiply, spread(counts)) / np.maximum(kinetic * square, 1 / duration) ** 2
    beyond = reduce(np.logical_or, [np.abs(k) > n // 2 for k, n in zip(spread(modes), grid.points)])
    quadrature = np.sum(response * np.abs(used - coarser) ** 2, where=~beyond)
    return float(np.sqrt(quadrature)), float(
        np.sqrt(np.sum(response * np.abs(used) ** 2, where=beyond))
    )
