"""The parts of a potential that the folded space treats by profiles, and how they add up.

These are the shapes that are too tall for Fourier folding, the shapes that move or fade, and the
barriers whose tunnelling it would get wrong.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from parefp.case.schema import BadKey
from parefp.model import roughness
from parefp.model.case import Case
from parefp.model.motion import Course, Pose, Track
from parefp.model.parts import Constant, Part, Wall
from parefp.model.potentials.base import axis_number
from parefp.model.potentials.walls import Step
from parefp.spaces.folded import barriers, sums
from parefp.spaces.folded.fourier import TALLEST
from parefp.spaces.folded.lines import LineWalls, too_narrow
from parefp.spaces.folded.obstacles import widened
from parefp.spaces.folded.profile import OPAQUE
from parefp.spaces.folded.sections import Site
from parefp.spaces.folded.surfaces import SurfaceWall

Member = tuple[Track, Part]  # a term's part, undisplaced and at full strength if the term moves


@dataclass(frozen=True)
class PlacedWalls:
    """The walls at one time. They are their profiles plus `level`. See `paint` for the `wells`."""

    lines: Sequence[LineWalls] = ()
    surfaces: Sequence[SurfaceWall] = ()
    wells: Sequence[int] = ()
    level: float = 0.0

    @cached_property
    def sites(self) -> list[Site]:
        """Those of the lines' clusters, and then those of the surfaces."""
        flat = [cluster.site for line in self.lines for cluster in line.clusters]
        return flat + [wall.site for wall in self.surfaces]


@dataclass
class _Group:
    """Members that are placed together. `placed` is kept for as long as their poses stay."""

    members: list[Member] = field(default_factory=list)
    poses: list[Pose] | None = None
    placed: object = None


class WallSet:
    """Takes its parts out of a case's potential. `rest` has those that are left of each term.

    The rest of a term that moves in a run is undisplaced, and that of any other is in its place.
    """

    def __init__(self, case: Case) -> None:
        self.case, self.domain, self.kinetic = case, case.domain, case.equation.kinetic
        self.tracks = [Track(case.domain, term, i) for i, term in enumerate(case.potential)]
        end = case.time.end if case.time else 0.0
        self.courses: dict[int, Course] = {
            track.index: track.course(end) for track in self.tracks if end and track.term.moves
        }
        self.rest: list[list[Part]] = [[] for _ in self.tracks]
        self._flat: dict[int, _Group] = defaultdict(_Group)
        self._curved: list[_Group] = []
        standing = [
            (track, part)
            for track in self.tracks
            if track.index not in self.courses
            for part in track.placed(track.pose(0.0))
        ]
        standing = sums.without_hidden_faces(standing, self.domain)
        moving = [(self.tracks[i], part) for i in self.courses for part in self._parts_of(i)]
        self._low: dict[int, list[tuple[Member, Part]]] = defaultdict(list)
        tall = [member for member in standing + moving if self._sort(member)]
        self._wells, self._well_level = sums.separate_wells(self._opaque_at_start(tall))
        for track, wall in tall:
            self._add(track, wall)
        self._settle_low_parts()
        self.terms = sorted({track.index for g in self._groups for track, _ in g.members})
        self.courses = {index: self.courses[index] for index in self.terms if index in self.courses}

    def __bool__(self) -> bool:
        return bool(self.terms)

    @property
    def _groups(self) -> list[_Group]:
        return [*self._flat.values(), *self._curved]

    def _parts_of(self, index: int) -> list[Part]:
        """A step may lie beyond the domain at first, and still has to have a member."""
        track = self.tracks[index]
        return [Constant(0.0)] if isinstance(track.term, Step) else track.parts

    def _strengths(self, track: Track) -> tuple[float, float]:
        """The least and the greatest size of a term's modulation, while it is switched on."""
        course = self.courses.get(track.index)
        if not course or course.switches:
            return 1.0, 1.0
        low, high = course.strengths
        return max(low, 0.0), max(high, -low)

    def _sort(self, member: Member) -> bool:
        """Whether it is a wall that needs a profile. Any other finds its place at once."""
        track, part = member
        if isinstance(track.term, Step) and track.index in self.courses:
            self._flat[axis_number(track.term.axis, self.domain)].members.append(member)
        elif not isinstance(part, Wall):
            if stairs := barriers.as_staircase(part, self.domain):
                self._low[stairs.axis].append((member, stairs))
            else:
                self.rest[track.index].append(part)
        elif not (part.axes and part.jump):
            self.rest[track.index].append(sums.as_constant(track.index, part))
        elif track.term.moves or part.is_singular or self._is_tall(part):
            return True
        elif len(part.axes) == 1 and part.breaks(part.axes[0]).size <= 4:
            self._low[part.axes[0]].append((member, part))
        else:
            self.rest[track.index].append(part)
        return False

    def _is_tall(self, part: Part) -> bool:
        if isinstance(part, Wall):  # by the coarsest axis, which limits Fourier folding
            axes = range(self.domain.dimension)
            return part.jump > TALLEST * roughness.grid_energy(self.domain, self.kinetic, axes)
        return roughness.measure(part, self.domain, self.kinetic).jump > TALLEST

    def _is_opaque(self, wall: Wall, strength: float = 1.0) -> bool:
        cell = max(self.domain.spacings[axis] for axis in wall.axes)
        return bool(strength) and strength * wall.jump * cell**2 > OPAQUE * self.kinetic

    def _placed(self, member: Member, pose: Pose | None) -> list[Part]:
        track, part = member
        return track.placed(pose, [part]) if pose and track.index in self.courses else [part]

    def _opaque_at_start(self, members: Sequence[Member]) -> list[tuple[int, Wall]]:
        placed = [(m[0].index, p) for m in members for p in self._placed(m, m[0].pose(0.0))]
        return [(i, p) for i, p in placed if isinstance(p, Wall) and self._is_opaque(p)]

    def _pieces(self, track: Track, wall: Wall) -> Iterator[Wall]:
        """A vessel as a sum of simpler walls, where that changes nothing that the gas can feel."""
        if wall.inside > wall.outside or track.index in self._wells:
            yield wall
        elif len(wall.axes) > 1 and (parts := wall.shape.hole()):
            yield from self._pieces(track, replace(wall, shape=parts[0]))
            yield Wall(parts[1], wall.jump)
        elif len(wall.axes) > 1 and self._is_opaque(wall, self._strengths(track)[0]):
            first, *others = wall.shape.factors()
            yield replace(wall, shape=first)
            yield from (Wall(shape, 0.0, wall.jump) for shape in others)
        else:
            yield wall

    def _add(self, track: Track, wall: Part) -> None:
        assert isinstance(wall, Wall)
        for piece in self._pieces(track, wall):
            if len(piece.axes) == 1 and track.index not in self._wells:
                self._flat[piece.axes[0]].members.append((track, piece))
            else:
                self._curved.append(_Group([(track, piece)]))

    def _settle_low_parts(self) -> None:
        """Low flat walls join a line that exists anyway, and barriers go where they are right."""
        for axis, found in self._low.items():
            walls: list = [(member, part) for member, part in found if isinstance(part, Wall)]
            bumps = [[pair] for pair in found if not isinstance(pair[1], Wall)]
            for pairs in bumps + [walls] * bool(walls):
                joins = pairs is walls and axis in self._flat
                if joins or self._needs_profile(axis, pairs):
                    self._flat[axis].members += [(track, part) for (track, _), part in pairs]
                    continue
                for (track, part), _ in pairs:
                    self.rest[track.index].append(part)

    def _needs_profile(self, axis: int, pairs: Sequence[tuple[Member, Part]]) -> bool:
        (track, given), _ = pairs[0]
        parts = [(member[0].index, part) for member, part in pairs]
        try:
            line = LineWalls(self.domain, axis, parts, self.kinetic)
        except BadKey:  # it has a narrow well
            return False
        sampled = roughness.measure(given, self.domain, self.kinetic).smooth
        for cluster in line.clusters:
            section, offset = cluster.site.wall.section, -cluster.center % 1
            if cluster.site.between_images or not cluster.site.wall.is_barrier:
                continue
            lifted = section.levels[0] + section.levels[-1]  # on one side: judge it without that
            inner = self._strengths(track)[1] * (np.array(section.levels[1:-1]) - lifted / 2)
            section = replace(section, levels=(0.0, *inner.tolist(), 0.0))
            for each in (0.0, 0.5) if track.term.displacement else (offset,):
                errors = barriers.plain_errors(section, each, sampled)
                if barriers.is_wrong(errors) and (
                    errors.true_gap[0] > barriers.LEAST_GAP or self._is_tall(given)
                ):
                    return True
        return False

    def _changes(self, group: _Group) -> bool:
        return any(track.index in self.courses for track, _ in group.members)

    @cached_property
    def changing_axes(self) -> set[int]:
        """The axes whose lines change in the run."""
        return {axis for axis, group in self._flat.items() if self._changes(group)}

    @cached_property
    def surfaces_change(self) -> bool:
        return any(map(self._changes, self._curved))

    def poses(self, time: float) -> dict[int, Pose]:
        return {index: self.tracks[index].pose(time) for index in self.courses}

    def _refresh(self, group: _Group, poses: dict[int, Pose]) -> list[tuple[int, Part]] | None:
        """The group's parts in these poses, unless it has been placed in them already."""
        wanted = [poses[track.index] for track, _ in group.members if track.index in poses]
        if wanted == group.poses:
            return None
        group.poses = wanted
        return [
            (m[0].index, p) for m in group.members for p in self._placed(m, poses.get(m[0].index))
        ]

    def _surface(self, term: int, part: Part) -> SurfaceWall | float:
        """A wall that has faded away leaves only a level."""
        if not isinstance(part, Wall):
            return 0.0
        if (wall := widened(part, self.kinetic)) is None and self._is_tall(part):
            raise too_narrow(term)
        given, wall = self.tracks[term].term, wall or part
        moves, varying = given.displacement is not None, given.modulation is not None
        return SurfaceWall(term, wall, self.kinetic, moves, varying) if wall.jump else wall.outside

    def at(self, poses: dict[int, Pose]) -> PlacedWalls:
        for axis, group in self._flat.items():
            if (parts := self._refresh(group, poses)) is not None:
                terms = [track.term for track, _ in group.members]
                moves = any(term.displacement is not None for term in terms)
                varying = any(term.moves for term in terms)
                group.placed = LineWalls(self.domain, axis, parts, self.kinetic, moves, varying)
        for group in self._curved:
            if (parts := self._refresh(group, poses)) is not None:
                group.placed = self._surface(*parts[0])
        placed = [group.placed for group in self._groups]
        lines = [each for each in placed if isinstance(each, LineWalls)]
        surfaces = [each for each in placed if isinstance(each, SurfaceWall)]
        levels = [line.floor for line in lines] + [wall.low for wall in surfaces]
        levels += [each for each in placed if isinstance(each, float)]
        return PlacedWalls(lines, surfaces, self._wells, math.fsum([*levels, self._well_level]))
