"""Laboratory units for components whose atoms differ in mass.

The scaled units are those of the atom in [units]. `ratios` are the components' masses in that.
"""

import itertools
from collections.abc import Sequence
from typing import Any

from parefp.case.schema import Converter, is_list


def pair_factor(first: float, second: float, frozen: int) -> float:
    """β_ab over that of two reference atoms with the same scattering length.

    The reduced mass enters, and on each frozen axis the overlap of two states in one trap.
    """
    return (1 / first + 1 / second) / 2 * ((first**-0.5 + second**-0.5) / 2) ** (-frozen / 2)


def interaction_matrix(value: Any, ratios: Sequence[float], frozen: int, convert: Converter) -> Any:
    """β_ab from one scattering length for all pairs, or from a matrix of them."""
    count = len(ratios)
    if isinstance(value, str):
        value = [[value] * count] * count
    result = convert(value, "coupling")
    square = is_list(value) and all(is_list(row) and len(row) == count for row in value)
    for a, b in itertools.product(range(count * (square and len(value) == count)), repeat=2):
        if isinstance(value[a][b], str) and isinstance(result[a][b], float):
            result[a][b] *= pair_factor(ratios[a], ratios[b], frozen)
    return result
