"""The case's [[component]] tables."""

import re
from typing import Any

import numpy as np

from parefp.case.schema import PerAxis, Spec, expected, key, number, positive, text
from parefp.model.initial import INITIAL_STATES
from parefp.model.potentials import POTENTIALS


def column_name(value: Any) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_]{1,40}", text(value)):
        raise expected("up to 40 letters, digits and underscores", value)
    return value


def state_table(value: Any) -> Any:
    """From Python, an initial state may also be an array or a function."""
    if callable(value):
        return {"type": "expression", "formula": value}
    return {"type": "file", "values": value} if isinstance(value, np.ndarray) else value


class Species(Spec):
    """`kinetic` and `initial` replace the case's, and `potential` adds to it."""

    name: str = key(column_name)
    kinetic: float | None = key(positive, default=None)
    momentum_shift: PerAxis = key(number, default=None, per_axis=True, unit="wavenumber")
    potential: Any = key(of=POTENTIALS, many=True, default=())
    initial: Any = key(state_table, of=INITIAL_STATES, default=None)
