"""What each column and summary key measures, and its twin in laboratory units."""

import re
from collections.abc import Mapping
from typing import Any

from parefp.model.changing import stored_term_moves
from parefp.model.display import Display, Unit

_SUFFIXES = r".*_(ms|nK|um|um[23])"
_NAMED = ("mass_", "chemical_potential_", "force_", "torque_")  # a user's name follows


def is_twin(name: str) -> bool:
    if name.startswith(("force_", "torque_")):
        return name.endswith(("_nK", "_nK_per_um"))
    if name.startswith(_NAMED):
        return name.startswith("chemical") and name.endswith("_nK")
    return bool(re.fullmatch(rf"{_SUFFIXES}|.*atoms.*", name))


def is_energy(name: str) -> bool:
    """Whether it is an energy of the whole gas, which laboratory units give for one atom."""
    return name.endswith("energy") and not name.startswith(_NAMED)


def _has_formula(entry: Any) -> bool:
    return (
        any(map(_has_formula, entry)) if isinstance(entry, list) else isinstance(entry, str | dict)
    )


def energy_sources(case: Mapping[str, Any]) -> list[str]:
    """What keeps the energy of a stored case from being conserved."""
    present = {
        "the drive": case.get("drive"),
        "the modulation": case["equation"].get("modulation"),
        "the changing coupling": _has_formula(case["equation"].get("coupling")),
        "the changing rotation": _has_formula(case["equation"].get("rotation")),
        "the absorber": case.get("absorber"),
        "the bath": case.get("bath"),
        "the loss": case.get("loss"),
        "the moving potential": any(
            stored_term_moves(term)
            for owner in (case, *case.get("component", ()))
            for term in owner["potential"]
        ),
    }
    return [name for name, table in present.items() if table]


def unit_of(name: str, show: Display, dimension: int) -> tuple[Unit, str]:
    """A quantity's unit and the name of its twin; no name if it is a pure number."""
    volume = "um" + str(dimension) * (dimension > 1)
    if re.fullmatch(r"(initial_|absorbed_|lost_)?mass|mass_.+", name):
        return show.atoms, name.replace("mass", "atoms", 1)
    for pattern, unit, suffix in (
        ("force_.+(?<!_nK_per_um)", show.force, "nK_per_um"),
        ("torque_.+(?<!_nK)", show.torque, "nK"),
        ("time|time_step", show.time, "ms"),
        (".*energy|chemical_potential(_.+)?", show.energy, "nK"),
        ("(center|width)_.", show.length, "um"),
        ("[xyz]|vortex_length", show.length, "um"),
        ("momentum_.|wavenumber", show.wavenumber, "per_um"),
        ("peak_density", show.density(dimension), f"per_{volume}"),
        ("participation", show.volume(dimension), volume),
        ("density", show.momentum_density(dimension), volume),
    ):
        if re.fullmatch(pattern, name):
            return unit, f"{name}_{suffix}"
    return Unit(), ""


def shown(row: Mapping[str, Any], name: str, show: Display, dimension: int) -> tuple[Any, Unit]:
    """A number or a column of the row as it is displayed, and its unit."""
    unit = unit_of(name, show, dimension)[0]
    value = row[name] * unit.factor
    if show.laboratory and is_energy(name):
        mass = row["initial_mass" if name.startswith("initial_") else "mass"]
        value = value / (mass + 1e-300)
    return value, unit


def twins(row: Mapping[str, Any], show: Display, dimension: int) -> dict[str, Any]:
    """A row's numbers, or whole columns, again in laboratory units, if the case has those."""
    names = {name: unit_of(name, show, dimension)[1] for name in row if show.laboratory}
    return {twin: shown(row, name, show, dimension)[0] for name, twin in names.items() if twin}
