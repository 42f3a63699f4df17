"""parefp ground"""

from argparse import Namespace
from pathlib import Path
from typing import Any

from parefp.api.ground import ground_state
from parefp.cli import solving
from parefp.model.case import Case
from parefp.spectral.parallel import Comm, inform


def main(arguments: Namespace, world: Comm) -> None:
    def work(case: Case, directory: Path, options: dict[str, Any]) -> None:
        summary = ground_state(case, directory, **options).summary
        names = ("kinetic", "potential", "interaction")
        parts = ", ".join(f"{name} {summary[f'{name}_energy']:.10g}" for name in names)
        inform(options["comm"], f"energy     {summary['energy']:.13g} ({parts})")

    solving.solve(arguments, world, "-ground", work)
