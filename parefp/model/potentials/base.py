"""What every term of a potential provides."""

from collections.abc import Callable
from typing import Any, ClassVar

from parefp.case.domain import Domain
from parefp.case.schema import AXES, BadKey, PerAxis, Spec, choice, height, key
from parefp.geometry.blocks import Block
from parefp.geometry.solids import Solids
from parefp.model.formula import formula_in
from parefp.model.parts import Part, Wall

axis_name = choice(*AXES)


def axis_number(name: str, domain: Domain) -> int:
    if AXES.index(name) >= domain.dimension:
        raise BadKey("axis", f"a {domain.dimension}D domain has no {name} axis")
    return AXES.index(name)


class Potential(Spec):
    """One term of V. Terms add up. In a run it is modulation(t) V(x − displacement(t))."""

    wraps: ClassVar[bool] = True  # whether what a displacement takes over the edge comes back
    is_wall: ClassVar[bool] = False  # whether it is one `Wall`, at most

    displacement: PerAxis = key(formula_in("t"), default=None, per_axis=True, unit="motion")
    modulation: str | Callable[..., Any] | None = key(formula_in("t"), default=None, unit="motion")

    @property
    def moves(self) -> bool:
        return self.displacement is not None or self.modulation is not None

    def _parts(self, domain: Domain) -> list[Part]:
        raise NotImplementedError


class TwoValued(Potential):
    """A region with one value inside and another outside."""

    is_wall = True
    inside: float = key(height, default=0.0, unit="energy")
    outside: float = key(height, default=0.0, unit="energy")

    def _region(self, domain: Domain) -> Block | Solids:
        raise NotImplementedError

    def _parts(self, domain: Domain) -> list[Part]:
        return [Wall(self._region(domain), self.inside, self.outside)]
