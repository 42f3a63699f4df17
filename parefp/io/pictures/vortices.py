"""Marking vortices on a picture, and the chart of the kinetic energy's parts."""

from typing import Any

import numpy as np

from parefp.case.schema import AXES
from parefp.io.pictures.canvas import COLUMN, panels, style
from parefp.io.pictures.layers import Panel
from parefp.io.pictures.views import Plane
from parefp.io.results import directory as names
from parefp.io.results.records import read_columns
from parefp.io.results.result import Result
from parefp.model.display import Display

_PARTS = ("incompressible", "compressible", "quantum_pressure")


class Marks:
    """The vortices that a run has recorded: at its observed times, and at its snapshots."""

    def __init__(self, result: Result, component: int | None = None) -> None:
        folder = result.path.parent
        folder = folder.parent if folder.name in (names.SNAPSHOTS, names.CHECKPOINTS) else folder
        tables = (
            read_columns(path / names.VORTICES) for path in (folder, folder / names.SNAPSHOTS)
        )
        self._tables, self._component = [table for table in tables if table], component

    def at(self, state: Result) -> dict[str, np.ndarray]:
        """The columns at this state's time; none if it has no vortices."""
        for table in self._tables:
            rows = np.isclose(table["time"], state.time, 1e-12, 0)
            if self._component is not None and "component" in table:
                rows &= table["component"] == self._component
            if rows.any():
                return {name: column[rows] for name, column in table.items()}
        return {}

    def legend(self, state: Result) -> str:
        """To follow a title."""
        return "; vortices turn left (○) or right (△)" if self.at(state) else ""

    def draw(self, panel: Panel, state: Result, plane: Plane, summed: bool = False) -> list[Any]:
        """In 3D, the lines on a column density, and where they cross a slice. Gives the artists."""
        if not (found := self.at(state)):
            return []
        x, y = (found[AXES[axis]] * panel.ruler.factor for axis in plane)
        if summed:
            return panel.axes.plot(x, y, ".", color="cyan", markersize=2, markeredgewidth=0)
        charges = found["charge"]
        if "normal" in found:
            normal = 3 - sum(plane)
            line = state.coordinates[normal]
            level = np.abs(found[AXES[normal]] - line[line.size // 2]) < (line[1] - line[0]) / 2
            # The sign is the turn as the picture shows it, and x, z is left-handed about y.
            charges = charges * (level & (found["normal"] == normal)) * (-1 if normal == 1 else 1)
        size = float(np.clip(50 / np.sqrt(np.count_nonzero(charges) + 1), 1.5, 5.5))
        look = {"markersize": size, "markeredgewidth": size / 8, "markerfacecolor": "none"}
        return [
            panel.axes.plot(x[chosen], y[chosen], marker, color=colour, **look)[0]
            for chosen, marker, colour in ((charges > 0, "o", "cyan"), (charges < 0, "^", "lime"))
        ]


@style()
def energy_spectra(result: Result, time: float | None) -> Any:
    """At the last time, or at the one nearest to `time`. None if the run has none."""
    columns, show = result.energy_spectra, Display.of_stored(result.case)
    if not len(times := columns.get("time", np.empty(0))):
        return None
    moment = times.max() if time is None else times[np.abs(times - time).argmin()]
    rows = (times == moment) & (columns["wavenumber"] > 0)
    numbers = columns["wavenumber"][rows] * show.wavenumber.factor
    figure, ((axes,),) = panels(1, 1, (COLUMN, 2.8))
    curves = []
    for part, dashes in zip(_PARTS, ("-", "--", ":")):
        name = f"{part}_energy" + "_nK" * show.laboratory
        # The first shell's wavenumber is also the thickness of all.
        curves.append(columns[name if name in columns else f"{name}_mean"][rows] / numbers[0])
        axes.plot(numbers, curves[-1], dashes, label=part.replace("_", " "))
    peak = float(np.nanmax(curves)) or 1.0
    axes.set_ylim(max(1e-8 * peak, np.nanmin(curves) / 3), 3 * peak)
    unit = " per atom (nK µm)" * show.laboratory
    axes.set(xscale="log", xlabel=show.wavenumber.label("wavenumber $k$"))
    axes.set(yscale="log", ylabel=f"kinetic energy $E(k)${unit}")
    axes.set_title(f"$t$ = {show.time(moment, 4)}" if "time" in result.case else "ground state")
    axes.margins(x=0)
    axes.locator_params("x", subs=(1, 2, 5) if numbers[-1] < 200 * numbers[0] else (1,))
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    axes.legend()
    return figure
