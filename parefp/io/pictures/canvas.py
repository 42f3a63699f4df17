"""Figures at the size of a journal's page, and their labels."""

import io
import math
from typing import Any

import numpy as np

from parefp.extras import need
from parefp.model.display import Unit

matplotlib = need("matplotlib", "plotting")
_Figure: Any = need("matplotlib.figure", "plotting").Figure

PAGE, COLUMN, DPI = 7.0, 3.4, 200  # the two widths are in inches
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.titlesize": 9,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.1,
    "lines.markersize": 3,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    # Okabe and Ito's colours, which the colour-blind can tell apart.
    "axes.prop_cycle": matplotlib.cycler(
        color=["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"]
    ),
}


def style() -> Any:
    """A context, or a decorator. It leaves the caller's own settings as they were."""
    return matplotlib.rc_context(_STYLE)


class Figure(_Figure):
    """It bypasses pyplot, and so any window system."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with style():
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Notebooks show a figure by themselves only once pyplot has been used."""
        self.savefig(image := io.BytesIO(), format="png", dpi=120)
        return image.getvalue()


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    """A figure and its table of axes."""
    figure = Figure(size, DPI, layout=options.pop("layout", "constrained"))
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def tiles(count: int) -> tuple[Any, list[Any]]:
    """A figure with this many charts, up to three abreast."""
    across = min(count, 2 if count == 4 else 3)
    rows = -(-count // across)
    figure, table = panels(rows, across, (PAGE if across > 1 else COLUMN, 2.1 * rows))
    for axes in table.flat[count:]:
        axes.remove()
    return figure, list(table.flat[:count])


def with_power(unit: Unit, largest: float) -> Unit:
    """The unit with a power of ten in its name, where the ticks would otherwise need one."""
    size = largest * unit.factor
    if not 0 < size < math.inf or 0.02 <= size < 1e5:
        return unit
    power = math.floor(math.log10(size))
    return Unit(unit.factor / 10.0**power, f"$10^{{{power}}}$ {unit.name}".rstrip())


def colours_in_time(count: int) -> np.ndarray:
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.88, count))


def spread_out(count: int, most: int) -> list[int]:
    """Evenly spaced indices, with the first and the last."""
    return sorted(set(np.linspace(0, count - 1, most).round().astype(int).tolist()))


def literal(text: str, longest: int = 40) -> str:
    """A user's text, which must not be read as mathematics."""
    return (text if len(text) <= longest else f"…{text[1 - longest :]}").replace("$", r"\$")
