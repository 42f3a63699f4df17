"""Warnings that protect a result, and the errors that end a run gone wrong."""

import logging
import math
from typing import Any

from parefp.errors import ParefpError
from parefp.model.case import Case
from parefp.model.schema import AXES
from parefp.solvers.observables import Measurement
from parefp.spectral.parallel import Comm, inform

HIGH_MODES = 1e-4
EDGE = 1e-4
MASS_DRIFT = 1e-3
ENERGY_DRIFT = 1e-2
COLLAPSED = 0.05


class Health:
    """Each kind of warning appears once. `warnings` and `start` travel in checkpoints."""

    def __init__(self, case: Case, comm: Comm) -> None:
        self.case, self.comm = case, comm
        self.warnings: dict[str, str] = {}
        self.start: dict[str, Any] = {}

    def warn(self, kind: str, message: str) -> None:
        if kind not in self.warnings:
            self.warnings[kind] = message
            inform(self.comm, message, logging.WARNING)

    def check_mass(self, mass: float, time: float) -> None:
        if not mass <= 2 * self.start["mass"]:
            what = "has doubled" if math.isfinite(mass) else "is NaN or infinite"
            raise ParefpError(
                f"the solution blew up by t = {time:.6g}: its mass {what}; shorten time.step"
            )

    def check_resolution(self, now: Measurement) -> None:
        if now.high_share > HIGH_MODES:
            self.warn(
                "resolution",
                f"{now.high_share:.1e} of the mass is in the highest third of the modes, "
                "so the grid "
                "may not resolve the state; raise domain.points",
            )

    def check(self, now: Measurement, time: float, absorbed: float) -> None:
        if not self.start:
            self.start = now.row | now.energies | {"high": now.high_share, "edges": now.edge_shares}
        case, start = self.case, self.start
        self.check_mass(now.row["mass"] if math.isfinite(now.row["energy"]) else math.nan, time)
        if (
            now.energies["interaction_energy"] < 0
            and now.high_share > max(COLLAPSED, 10 * start["high"])
            and now.energies["kinetic_energy"] > 4 * start["kinetic_energy"]
        ):
            raise ParefpError(
                f"the solution blew up by t = {time:.6g}: it collapsed to the scale of the grid; "
                "weaken the attraction, end earlier, or raise domain.points"
            )
        self.check_resolution(now)
        for axis, (share, first) in enumerate(zip(now.edge_shares, start["edges"])):
            if share > max(EDGE, 10 * first) and not (case.absorber and case.absorber.width[axis]):
                self.warn(
                    "edge",
                    f"by t = {time:.4g}, {share:.1e} of the mass is at the periodic edge along "
                    f"{AXES[axis]}, where it wraps round; widen domain.bounds or add an [absorber]",
                )
        drift = (now.row["mass"] + absorbed) / start["mass"] - 1
        cure = "shorten time.step or raise domain.points"
        if abs(drift) > MASS_DRIFT:
            other = ', or use method.space = "projected"' * (
                case.method.space == "efp" and drift < 0
            )
            self.warn(
                "mass",
                f"the mass has drifted by {drift:.1e} of itself at t = {time:.4g}; {cure}{other}",
            )
        if not (case.drive or case.absorber or case.equation.modulation):
            # What the lost mass carried is the mass warning's business; it depends on V's zero.
            change = now.row["energy"] / (1 + drift) - start["energy"] if drift > -1 else 0
            lowest = case.equation.kinetic * (2 * math.pi / max(case.domain.lengths)) ** 2
            scale = lowest * start["mass"] + sum(
                max(abs(start[part]), abs(now.energies[part]))
                for part in ("kinetic_energy", "interaction_energy")
            )
            if abs(change) > ENERGY_DRIFT * scale:
                self.warn(
                    "energy",
                    f"the energy has drifted by {change / scale:.1e} of its kinetic and "
                    "interaction "
                    f"parts at t = {time:.4g}; {cure}",
                )
