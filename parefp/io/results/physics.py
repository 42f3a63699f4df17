"""A case as it is stored in results, and whether two stored cases are the same problem."""

import hashlib
import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from parefp.case.domain import Domain, spread
from parefp.case.schema import to_data
from parefp.model.case import Case
from parefp.model.source import Source

# These change what is recorded or how it is computed, and never the solution.
FREE = ("output", "ground", "modes", "time.end", "method.transform", "method.process_grid")


def _fingerprint(function: Any, domain: Domain) -> str:
    """Python functions are known by their values at a few points and times."""
    places = (np.arange(1, 24) * (math.sqrt(5) - 1) / 2) % 1
    points = spread([lower + (upper - lower) * np.sort(places) for lower, upper in domain.bounds])
    digest = hashlib.sha256()
    for time in (0.013, 0.37, 1.9):
        for arguments in (points, [*points, time], [time]):
            with suppress(Exception), np.errstate(all="ignore"):  # only one form fits the function
                values = np.asarray(function(*arguments))
                single = np.complex64 if values.dtype.kind == "c" else np.float32
                digest.update(values.astype(single).tobytes())
                break
    return digest.hexdigest()[:16]


def resolved(case: Case) -> dict[str, Any]:
    """Plain data with every default filled in. The case's arrays must be open."""

    def describe(value: Any) -> dict[str, Any]:
        if isinstance(value, Source):
            return {"shape": list(value.shape), "checksum": value.digest}
        return {"function": _fingerprint(value, case.domain)}

    return to_data(case, describe)


def differences(old: Any, new: Any, name: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Each key whose change would change the solution, with its two values."""
    if name in FREE or name.endswith((".path", ".dataset")):  # an array is known by its values
        return
    if isinstance(old, dict) and isinstance(new, dict) and not {"checksum", "function"} & set(old):
        for key in old | new:
            yield from differences(old.get(key), new.get(key), f"{name}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new)):
            yield from differences(pair[0], pair[1], f"{name}.{index}")
    elif old != new:
        yield name, old, new


def changes(old: dict[str, Any], new: dict[str, Any]) -> dict[str, str]:
    """A sentence for each key whose change would change the solution."""
    found = {}
    for name, *values in differences(old, new):
        before, after = (repr(value)[:60] if value is not None else "absent" for value in values)
        found[name] = f"{name} was {before} and is now {after}"
        if name.endswith(".values"):
            found[name] = f"the array of {name.removesuffix('values')}path has other values"
    return found
