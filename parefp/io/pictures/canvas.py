"""Figures and their labels."""

from dataclasses import dataclass
from typing import Any

from parefp.io.extras import need


def panels(rows: int, columns: int, width: float = 4.0, height: float = 3.2) -> tuple[Any, Any]:
    """A figure and its table of axes. It bypasses pyplot, and so any window system."""
    figure = need("matplotlib.figure", "plotting").Figure(
        (width * columns, height * rows), layout="constrained"
    )
    return figure, figure.subplots(rows, columns, squeeze=False)


@dataclass(frozen=True)
class Unit:
    """How a scaled quantity is shown: times `factor`, in the unit `name`, if it has one."""

    factor: float = 1.0
    name: str = ""

    def label(self, quantity: str) -> str:
        return f"{quantity} ({self.name})" if self.name else quantity


def length_unit(case: dict[str, Any]) -> Unit:
    return Unit(case["scales"]["length"] * 1e6, "µm") if "scales" in case else Unit()


def time_unit(case: dict[str, Any]) -> Unit:
    return Unit(case["scales"]["time"] * 1e3, "ms") if "scales" in case else Unit()
