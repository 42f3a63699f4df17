"""How much a potential's quadrature errs, beside the error of the grid itself.

Both are estimates of the relative L² error of ψ, by first-order perturbation: a mode δV_k of the
potential changes ψ by about δV_k · min(T, 1/κ|k|²). The quadrature's δV is the difference from a
rule with two thirds of the nodes. The grid's δV is the part of V beyond its modes.
"""

from functools import reduce

import numpy as np

from parefp.case.domain import spread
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
    """Each rank sums over its own pencil of the nodes."""
    places = np.unravel_index(grid.comm.rank, grid.process_grid)
    first, *middle = (
        slice(rule.nodes.size * place // ranks, rule.nodes.size * (place + 1) // ranks)
        for rule, place, ranks in zip(piece.rules, places, grid.process_grid)
    )
    local, batch = np.zeros([k.size for k in modes], complex), 8 if middle else 512
    with together(grid.comm), grid.limit_blas():
        lines = piece.lines(modes[-1])
        across = [piece.rules[1].matrix(modes[1], part) for part in middle]
        for start in range(first.start, first.stop, batch):
            part = slice(start, min(start + batch, first.stop))
            planes = across[0] @ lines(part, *middle) if middle else lines(part)
            local += np.tensordot(piece.rules[0].matrix(modes[0], part), planes, 1)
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
