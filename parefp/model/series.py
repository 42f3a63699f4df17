"""Fourier series of a function on the domain, as a list of pieces that add up.

This is all that the discretisation learns of a potential. No piece is an array of the grid's
size: each gives the coefficients of whichever modes a rank asks for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from parefp.model.domain import spread
from parefp.model.parts import Axes


@dataclass(frozen=True)
class Separable:
    """weight · Π g_j(x_j). A factor holds the 2N coefficients of g_j in FFT order; None is 1."""

    weight: complex
    factors: tuple[np.ndarray | None, ...]

    def coefficients(self, modes: Axes) -> np.ndarray:
        lines = [k == 0 if factor is None else factor[k] for factor, k in zip(self.factors, modes)]
        return reduce(np.multiply, spread(lines), np.asarray(self.weight))


@dataclass(frozen=True)
class ClosedForm:
    weight: complex
    function: Callable[[Axes], np.ndarray]

    def coefficients(self, modes: Axes) -> np.ndarray:
        return self.weight * self.function(modes)


class AxisRule(Protocol):
    @property
    def nodes(self) -> np.ndarray: ...

    def matrix(self, modes: np.ndarray, part: slice = ...) -> np.ndarray: ...


@dataclass(frozen=True)
class Contraction:
    """Values on the tensor product of the rules' nodes, contracted with one matrix an axis."""

    rules: Sequence[AxisRule]
    sample: Callable[[Axes], np.ndarray]

    def planes(self, part: slice, matrices: Sequence[np.ndarray]) -> np.ndarray:
        """A part of the first axis's nodes, with the other axes contracted by these matrices."""
        first, *others = (rule.nodes for rule in self.rules)
        first = first[part]
        result = np.empty((first.size, *(len(matrix) for matrix in matrices)), complex)
        batch = max(1, 2**17 // int(np.prod([nodes.size for nodes in others])))
        for start in range(0, first.size, batch):
            values = self.sample([first[start : start + batch], *others])
            if matrices:
                lines, last = values.reshape(-1, values.shape[-1]), matrices[-1].T
                if np.isrealobj(lines) and last.flags.c_contiguous:  # half the work
                    lines = (lines @ last.view(float)).view(complex)
                else:
                    lines = lines @ last
                values = lines.reshape(*values.shape[:-1], -1)
            result[start : start + batch] = matrices[0] @ values if len(matrices) == 2 else values
        return result

    def matrices(self, modes: Axes) -> list[np.ndarray]:
        """What `planes` needs to reach these modes."""
        return [np.asfortranarray(r.matrix(k)) for r, k in zip(self.rules[1:], modes[1:])]


Series = list[Separable | ClosedForm | Contraction]
