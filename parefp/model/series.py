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
from parefp.model.fourier_sums import Linear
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

    def operator(self, modes: np.ndarray) -> Linear: ...


@dataclass(frozen=True)
class Contraction:
    """Values on the tensor product of the rules' nodes, contracted with one matrix an axis."""

    rules: Sequence[AxisRule]
    sample: Callable[[Axes], np.ndarray]

    def across(self, modes: Axes) -> Callable[[slice], np.ndarray]:
        """From a part of the first axis's nodes to their planes, at the other axes' modes."""
        first, *others = (rule.nodes for rule in self.rules)
        operators = [rule.operator(k) for rule, k in zip(self.rules[1:], modes[1:])]
        batch = max(1, 2**17 // int(np.prod([nodes.size for nodes in others])))

        def planes(part: slice) -> np.ndarray:
            result = np.empty((first[part].size, *(k.size for k in modes[1:])), complex)
            for start in range(0, len(result), batch):
                values = self.sample([first[part][start : start + batch], *others])
                for operator in operators[::-1]:
                    values = np.moveaxis(operator(values), -1, 1)
                result[start : start + batch] = values
            return result

        return planes


Series = list[Separable | ClosedForm | Contraction]
