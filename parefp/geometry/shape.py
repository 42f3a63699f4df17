"""What the rest of parefp asks of a shape. A new shape is one subclass of `Shape`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple, Self

import numpy as np

from parefp.case.domain import Domain

Axes = Sequence[np.ndarray]  # the coordinates along each axis, of a tensor product of points
Points = Sequence[np.ndarray]  # an array for each coordinate; they broadcast against each other
NO_BREAKS = np.empty(0)


def wrap(points: Any, bounds: tuple[float, float]) -> np.ndarray:
    points = np.asarray(points, float)
    outside = (points < bounds[0]) | (points > bounds[1])
    return np.where(outside, bounds[0] + (points - bounds[0]) % (bounds[1] - bounds[0]), points)


def meeting_distance(distances: Sequence[np.ndarray]) -> np.ndarray:
    """The signed distance of an intersection, from those of shapes that meet at right angles."""
    if len(distances) == 1:
        return distances[0]
    outside = np.sqrt(reduce(np.add, [np.minimum(d, 0) ** 2 for d in distances]))
    return np.maximum(reduce(np.minimum, distances), 0) - outside


class Thickness(NamedTuple):
    """How thin a region gets. It is `uniform` if it is a sheet of that thickness all over."""

    least: float = math.inf
    uniform: bool = False


class Shape:
    """A region of the periodic domain. As a part of a potential it is `height` inside, else 0."""

    domain: Domain
    height: float

    @property
    def axes(self) -> list[int]:
        """The axes along which it varies."""
        raise NotImplementedError

    def values(self, axes: Axes) -> np.ndarray:
        """`height` at the points inside, in an array that broadcasts to the tensor product."""
        raise NotImplementedError

    def breaks(self, axis: int) -> np.ndarray:
        """The coordinates at which its flat faces lie, or its curved ones turn back."""
        raise NotImplementedError

    def distance(self, points: Points, reach: float) -> np.ndarray:
        """The distance to its surface: positive inside, and negative outside.

        It must be exact within `reach` of the surface. Further off, any value will do that has the
        right sign, and a size between `reach` and the true one.
        """
        raise NotImplementedError

    def shifted(self, shift: Sequence[float]) -> Self:
        raise NotImplementedError

    def is_near(self, axis: int, x: np.ndarray, reach: float) -> np.ndarray:
        """False at the coordinates where no point is inside it or within `reach` of it."""
        return np.ones(x.shape, bool)

    def factors(self) -> Sequence["Shape"]:
        """Shapes whose intersection it is, and whose faces meet at right angles."""
        return [self]

    def hole(self) -> tuple["Shape", "Shape"] | None:
        """If it has a closed hole: the shape with the hole filled, and the hole."""
        return None

    def thickness(self, inside: bool) -> Thickness:
        """Of the region inside it, or of that between it and its periodic images."""
        return Thickness()

    def with_height(self, height: float) -> Self:
        return replace(self, height=height)  # type: ignore[type-var]
