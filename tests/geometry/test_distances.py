"""Signed distances, against the nearest of many points on each surface."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from parefp.case.domain import Domain
from parefp.geometry.blocks import Block
from parefp.geometry.solids import Solids

PLANE = Domain(bounds=[[-6, 6], [-4, 5]], points=8)
SPACE = Domain(bounds=[-3, 3], points=[8, 8, 8])


def solids(domain, centers, radii, curved=None, **more):
    curved = curved or tuple(range(domain.dimension))
    return Solids(domain, np.array(centers, float), np.array(radii, float), curved, **more)


SHAPES = {
    "box over the edge": Block(PLANE, [(3, 8), (-1, 0.5)]),
    "slab": Block(PLANE, [(-6, 6), (-1, 0.5)]),
    "ellipse": solids(PLANE, [[5, 0]], [4, 1.5]),
    "needle": solids(PLANE, [[0, 0]], [0.1, 3]),
    "ring": solids(PLANE, [[0, 1]], [3, 3], hollow=0.4),
    "discs": solids(PLANE, [[-5.5, 4], [0, 0], [2.2, 0]], [1, 1]),
    "ellipsoid": solids(SPACE, [[0, 1, 0]], [2.5, 1, 1.7]),
    "cylinder": solids(SPACE, [[0, 0, 2]], [1.5, 1, 1.5], (0, 2)),
}


@pytest.mark.parametrize("name", SHAPES)
def test_a_distance_is_that_to_the_nearest_point_of_the_other_side(name):
    shape, domain = SHAPES[name], SHAPES[name].domain
    count, lengths = 900 if domain.dimension == 2 else 110, np.array(domain.lengths)
    offsets = [(np.arange(count) + 0.5) * length / count for length in lengths]
    axes = [lower + x for (lower, _), x in zip(domain.bounds, offsets)]
    inside = np.broadcast_to(shape.values(axes), [count] * len(axes)) > 0
    rim = np.any([inside != np.roll(inside, n, a) for a in range(len(axes)) for n in (-1, 1)], 0)
    tree = KDTree(np.transpose([x[i] for x, i in zip(offsets, rim.nonzero())]), boxsize=lengths)
    chosen = np.random.default_rng(0).integers(count, size=(len(axes), 2000))
    expected = tree.query(np.transpose([x[i] for x, i in zip(offsets, chosen)]))[0]
    points, slack = [x[i] for x, i in zip(axes, chosen)], 1.5 * lengths.max() / count
    found = shape.distance(points, 1.0)
    assert np.array_equal(found > 0, inside[tuple(chosen)])
    assert np.abs(np.minimum(np.abs(found), 1) - np.minimum(expected, 1)).max() < slack
    assert (np.abs(found) < expected + slack).all()
    near = np.all([shape.is_near(axis, x, 1.0) for axis, x in enumerate(points)], 0)
    assert near[found > -1].all()


def test_the_distance_to_an_ellipse_is_exact_along_its_normals():
    angles, steps = np.linspace(0, 2 * np.pi, 41)[:, None], np.linspace(-0.5, 0.9, 15)
    normals = np.array([1.5 * np.cos(angles), 4 * np.sin(angles)])
    places = np.array([4 * np.cos(angles), 1.5 * np.sin(angles)])
    points = places + steps * normals / np.linalg.norm(normals, axis=0)
    found = solids(PLANE, [[0, 0]], [4, 1.5]).distance(list(points), 1.0)
    assert np.abs(found + steps).max() < 1e-9
