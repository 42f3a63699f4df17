"""A component's potential, divided among the three terms of the equation that apply it."""

from dataclasses import dataclass

from parefp.case.schema import BadKey
from parefp.geometry.shape import NO_COEFFICIENTS
from parefp.model.components import Component
from parefp.model.landscape import Landscape, Terms
from parefp.model.parts import Wall
from parefp.spaces.folded.walls import WallSet
from parefp.spaces.moving.groups import Movers, landscape


@dataclass(frozen=True)
class Division:
    """What stands still, the folded space's `walls` with profiles, and whatever else moves.

    A case with no [time] has its terms stand as they are at t = 0.
    """

    standing: Landscape
    walls: WallSet | None
    movers: Movers | None


def _divided(component: Component) -> Division:
    case = component.case
    walls = WallSet(case) if case.method.space == "folded" else None
    for index, part in (
        component.landscape.given if case.method.space in ("efp", "projected") else ()
    ):
        if isinstance(part, Wall) and not part.shape.has_coefficients:
            raise BadKey(f"potential.{index}", NO_COEFFICIENTS)
    left = None if walls is None else walls.rest
    moving = case.time is not None and any(term.moves for term in case.potential)
    movers = Movers(case, left) if moving else None
    if not (movers or left):
        return Division(landscape(case, ()) if left == [] else component.landscape, None, None)
    standing: Terms = movers.standing if movers else left or ()
    return Division(landscape(case, standing), walls or None, movers)


def divide(component: Component) -> Division:
    return component.shared(Division, lambda: _divided(component))
