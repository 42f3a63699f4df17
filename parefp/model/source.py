"""Users' arrays, as the model sees them. `parefp.io.inputs.arrays` opens and checks them."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from parefp.case.schema import BadKey, Spec, choice, expected, is_list, key, text


@dataclass(frozen=True)
class Source:
    """A checked array that is read in pieces: `read` takes a slice for each axis."""

    shape: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], np.ndarray]
    digest: str
    extent: tuple[float, float]
    bounds: Any = None  # of the domain, if the array is an earlier result
    coordinates: Mapping[int, np.ndarray] = field(default_factory=dict)  # the file's own, by axis
    is_picture: bool = False
    warnings: Mapping[str, str] = field(default_factory=dict)

    def take(self, indices: Sequence[np.ndarray]) -> np.ndarray:
        """The values at a tensor product of indices. Distant planes are read apart."""
        pieces = []
        for run in np.split(indices[0], 1 + np.flatnonzero(np.abs(np.diff(indices[0])) > 64)):
            wanted = [run, *indices[1:]]
            block = self.read(tuple(slice(index.min(), index.max() + 1) for index in wanted))
            pieces.append(block[np.ix_(*(index - index.min() for index in wanted))])
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


def _axes(value: Any) -> str:
    order = re.sub("[ ,]", "", "".join(map(text, value if is_list(value) else [value])).lower())
    if not re.fullmatch("(-?[xyz])+", order) or any(order.count(name) > 1 for name in "xyz"):
        raise expected('the array\'s axes in their order, such as "yx", "-yx" or "xz"', value)
    return order


class FromArray(Spec):
    """Keys that name an array: a file, or `values` given directly."""

    path: Any = key(text, default=None, unit="path")
    dataset: str | None = key(text, default=None)
    values: Any = key(default=None)
    axes: str | None = key(_axes, default=None)
    layout: str | None = key(choice("plain", "header", "index", "both", "points"), default=None)

    def _check(self) -> None:
        if self.path is None and self.values is None:
            raise BadKey("path", "is missing; name the file that holds the array")
        if self.path is not None and not isinstance(self.values, Source | None):
            raise BadKey("values", "give either path or values, not both")
