"""A series' coefficients on the distributed grid. Each rank computes its own part."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from parefp.model.domain import along, modes
from parefp.model.series import Contraction, Series
from parefp.spectral.grid import Field, Grid
from parefp.spectral.parallel import together

_SLAB = 2**16  # numbers in a temporary array


def coefficients(grid: Grid, series: Series, bands: Sequence[np.ndarray]) -> list[Field]:
    """Coefficients in layout 0. Row b of bands[j] lists N_j modes of axis j.

    There is a field for each choice of one row on every axis, in lexical order.
    """
    choices = list(itertools.product(*(range(len(band)) for band in bands)))
    fields = [Field(grid, 0) for _ in choices]
    rows = max(1, _SLAB // math.prod(grid.shapes[0][1:]))
    with grid.limit_blas():
        for piece in series:
            if isinstance(piece, Contraction):
                _contract(grid, piece, bands, dict(zip(choices, fields)), rows)
                continue
            for choice, field in zip(choices, fields):
                first, *others = (
                    b[row, part] for b, row, part in zip(bands, choice, grid.blocks[0])
                )
                for start in range(0, first.size, rows):
                    slab = slice(start, start + rows)
                    field.values[slab] += piece.coefficients([first[slab], *others])
    return fields


def _contract(
    grid: Grid, piece: Contraction, bands: Sequence[np.ndarray], fields: dict, rows: int
) -> None:
    """Ranks take turns at the planes of nodes, and send each other their parts of the results."""
    comm, count = grid.comm, piece.rules[0].nodes.size
    planes_of = piece.across([band.ravel() for band in bands])
    owners = [
        (slice(None), *itertools.chain.from_iterable((slice(None), part) for part in block[1:]))
        for block in comm.allgather(grid.blocks[0])
    ]
    plane = [n for band in bands[1:] for n in band.shape]
    mine = [n for band, local in zip(bands[1:], grid.shapes[0][1:]) for n in (len(band), local)]
    # A round's planes take a third of a field, and its matrix a few megabytes.
    budget = max(math.prod(grid.points) // (3 * comm.size), _SLAB)
    each = max(1, min(budget // math.prod(plane), 4 * _SLAB // (grid.points[0] * comm.size)))
    for start in range(0, count, each * comm.size):
        edges = np.minimum(start + each * np.arange(comm.size + 1), count)
        with together(comm):
            planes = planes_of(slice(*edges[comm.rank : comm.rank + 2]))
        planes = planes.reshape(len(planes), *plane)
        if comm.size > 1:
            sizes = [planes[owner].size for owner in owners]
            planes = np.concatenate([planes[owner] for owner in owners], axis=None)
            received = np.empty((edges[-1] - start, *mine), complex)
            comm.Alltoallv([planes, sizes], [received, np.diff(edges) * math.prod(mine)])
            planes = received
        first = [piece.rules[0].matrix(band, slice(start, edges[-1])) for band in bands[0]]
        for choice, field in fields.items():
            pick = itertools.chain.from_iterable((band, slice(None)) for band in choice[1:])
            part = planes[(slice(None), *pick)].reshape(len(planes), -1)
            target = field.values.reshape(grid.points[0], -1)
            for row in range(0, len(target), 4 * rows):
                target[row : row + 4 * rows] += first[choice[0]][row : row + 4 * rows] @ part


def projection(grid: Grid, series: Series) -> Field:
    """The values of P_N g on the grid, in layout 0."""
    (field,) = coefficients(grid, series, [modes(n)[None] for n in grid.points])
    return field.to_values().move(0)


def doubled_table(grid: Grid, series: Series) -> list[Field]:
    """The values of P_2N g on the 2N grid, as 2^d fields in the last layout.

    Field (b_0, …) holds the grid moved up by half a cell along each axis with b_j = 1. On such
    a grid the modes k and k − N coincide but for a sign, so they fold into one N-point transform.
    """
    fields = coefficients(grid, series, [np.arange(n) - [[0], [n]] for n in grid.points])
    for axis, index in zip(grid.axes, grid.indices()):
        shift = along(np.exp(1j * np.pi * index / grid.points[axis]), axis, len(grid.axes))
        bit = 1 << (grid.last - axis)
        for number in range(len(fields)):
            if not number & bit:
                low, high = fields[number].values, fields[number + bit].values
                low += high
                high *= -2
                high += low
                high *= shift
    return [field.to_values() for field in fields]
