"""Joining the zeros of all the ranks: into multiple charges in 2D, and into lines in 3D."""

import numpy as np

from parefp.case.domain import Domain, nearest_image

Array = np.ndarray


def places_of(zeros: Array, domain: Domain) -> Array:
    """In cells from the domain's lower corner. They may lie just outside it."""
    return (zeros["corner"] + zeros["offset"])[:, : domain.dimension]


def merged(zeros: Array, domain: Domain) -> tuple[Array, Array]:
    """Places and charges in 2D. Zeros within a cell are one vortex, or none if they cancel."""
    places, charges = places_of(zeros, domain), zeros["charge"]
    if charges.size < 2:
        return places, charges
    from scipy.sparse import coo_matrix, csgraph  # slow to import
    from scipy.spatial import KDTree

    points = np.array(domain.points)
    tree = KDTree(places % points % points, boxsize=points)  # once may round up to the period
    if not (pairs := tree.query_pairs(1.0, output_type="ndarray")).size:
        return places, charges
    graph = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (charges.size,) * 2)
    groups = csgraph.connected_components(graph, directed=False)[1]
    _, first, sizes = np.unique(groups, return_index=True, return_counts=True)
    totals = np.bincount(groups, charges).astype(int)
    places = np.where(
        np.abs(totals[groups, None]) > 1, zeros["corner"][:, :2] + zeros["core"], places
    )
    offsets = nearest_image(places - places[first][groups], points)
    means = np.stack([np.bincount(groups, line) / sizes for line in offsets.T], 1)
    return (places[first] + means)[totals != 0], totals[totals != 0]


def line_length(zeros: Array, domain: Domain) -> float:
    """The sum of the chords from where a line enters a cell to where it leaves."""
    places, points = places_of(zeros, domain), np.array(domain.points)
    below = zeros["corner"] - np.eye(3, dtype=int)[zeros["normal"]]
    upper, lower = (
        np.ravel_multi_index(tuple(cell.T), domain.points, "wrap")
        for cell in (zeros["corner"], below)
    )
    entered = np.where(zeros["charge"] > 0, upper, lower)
    exited = np.where(zeros["charge"] > 0, lower, upper)
    order = np.argsort(exited, kind="stable")
    first, last = (np.searchsorted(exited[order], entered, side) for side in ("left", "right"))
    # Where several lines share a cell, each takes the nearest way out. One that ends has none.
    chords = np.full(zeros.size, np.inf)
    for choice in range(int((last - first).max(initial=0))):
        going = np.flatnonzero(first + choice < last)
        steps = nearest_image(places[order[first[going] + choice]] - places[going], points)
        chords[going] = np.minimum(chords[going], np.linalg.norm(steps * domain.spacings, axis=1))
    return float(chords[np.isfinite(chords)].sum())
