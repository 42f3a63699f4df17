"""The groups of `groups` on a grid."""

from parefp.spaces.moving.base import Operator
from parefp.spaces.moving.bodies import ProjectedBody, RefoldedBody
from parefp.spaces.moving.groups import Body, Group, Line
from parefp.spaces.moving.lines import FoldedLine, ProjectedLine, Samples
from parefp.spaces.moving.tables import TabulatedBody, table_bytes, table_size
from parefp.spectral.grid import Grid

__all__ = ["is_projected", "memory", "operator"]


def is_projected(group: Group) -> bool:
    """Whether its operator is `Projected`, and not `Painted`."""
    return group.case.method.space == "efp" and isinstance(group, Body | Line)


def operator(group: Group, grid: Grid) -> Operator:
    folded = group.case.method.space == "folded"
    if isinstance(group, Line):
        return FoldedLine(group, grid) if folded else ProjectedLine(group, grid)
    if not isinstance(group, Body):
        return Samples(group, grid)
    if not folded:
        return ProjectedBody(group, grid)
    return TabulatedBody(group, grid) if table_size(group) else RefoldedBody(group, grid)


def memory(group: Group) -> tuple[float, int]:
    """The fields that its operator keeps and borrows, and the bytes that every rank holds whole."""
    half = 2 ** (group.case.domain.dimension - 1)
    if not isinstance(group, Body):
        return 0.0 if isinstance(group, Line) else 1.5, 0
    if group.case.method.space != "folded":
        return half + 3.0, 0
    return (0.0, table_bytes(group)) if table_size(group) else (half + 5.0, 0)
