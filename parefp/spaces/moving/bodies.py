"""Rigid parts on the whole grid, whose Fourier coefficients are worked out once."""

import cmath
import itertools
from collections.abc import Sequence

import numpy as np

from parefp.case.domain import wavenumbers
from parefp.model import roughness
from parefp.model.landscape import Landscape
from parefp.model.motion import Pose
from parefp.spaces.folded import fourier
from parefp.spaces.moving.base import Overlay, Painted, Projected, sweep
from parefp.spaces.moving.groups import Body, Poses
from parefp.spectral.grid import Field, Grid
from parefp.spectral.parallel import together
from parefp.spectral.products import make_product
from parefp.spectral.sweeps import Sweep


class Refolding:
    """A body in any pose, folded on a grid."""

    def __init__(self, body: Body, grid: Grid) -> None:
        self.grid, domain, kinetic = grid, body.case.domain, body.case.equation.kinetic
        self._folding = fourier.Folding(grid, kinetic)
        self._smooth = all(  # and periodic, so that its samples are right as they are
            getattr(part, "bandwidth", None) and roughness.measure(part, domain, kinetic).smooth
            for part in body.parts
        )
        with together(grid.comm):
            series = Landscape(domain, body.parts, body.case.method.oversampling).series()
        self._spectrum = fourier.Spectrum(grid, series, keep=True)

    def values(self, pose: Pose, step: float = 0.0) -> np.ndarray:
        if not pose.strength:
            return np.zeros(self.grid.shapes[0])
        spectrum = self._spectrum.moved(pose.shift, pose.strength)
        if self._smooth:
            return spectrum.samples()
        return self._folding.fold(spectrum, fourier.REFUSED, step)


class PaintedBody(Painted):
    def __init__(self, body: Body, grid: Grid) -> None:
        super().__init__(body, grid)
        self.body = body

    def force(self, field: Field, poses: Poses, index: int, axis: int) -> float:
        if axis in self.body.course.axes:
            return super().force(field, poses, index, axis)
        return self._recoil(field, poses, axis)


class RefoldedBody(PaintedBody):
    def __init__(self, body: Body, grid: Grid) -> None:
        super().__init__(body, grid)
        self._refolding = Refolding(body, grid)

    def _paint(self, poses: Poses, step: float) -> Overlay:
        return Overlay(block=self._refolding.values(poses[self.body.track.index], step))


class ProjectedBody(Projected):
    """P g(x − c) P is the fixed product P g P between two exact shifts."""

    def __init__(self, body: Body, grid: Grid) -> None:
        super().__init__(body, grid)
        self.body, method = body, self.case.method
        with together(grid.comm):
            landscape = Landscape(grid.domain, body.relief, method.oversampling)
            series, self._size = landscape.series(), max(map(abs, landscape.extent))
        self._product = make_product(grid, series, method.transform, real=True)

    def _shift(self, field: Field, shift: Sequence[float], sign: int) -> Field:
        """To the body's frame for +1, and back for −1."""
        phases = (
            (a, sign * c * wavenumbers(self.grid.domain, a)) for a, c in enumerate(shift) if c
        )
        return sweep(field, [Sweep(axis, [np.exp(1j * phase)]) for axis, phase in phases])

    def _multiply(self, field: Field, poses: Poses) -> Field:
        shift, strength, _ = poses[self.body.track.index]
        level = self.body.level * strength * field.values
        self._product.apply(self._shift(field, shift, 1))
        self._shift(field, shift, -1).values *= strength
        field.values += level
        return field

    def force(self, field: Field, poses: Poses, index: int, axis: int) -> float:
        return self._recoil(field, poses, axis)  # which is exactly −∂E/∂c

    def _factors(self, angle: complex) -> list[complex]:
        """f_n such that exp(−i angle g) is 1 + f₁ g + f₁ f₂ g² + …"""
        if wall := self.body.wall:  # g takes two values, and this is eFP's very product
            height = wall.inside - wall.outside
            return [(cmath.exp(-1j * angle * height) - 1) / height]
        factors, rest = [], 1.0
        for power in itertools.count(1):
            if (rest := rest * abs(angle) * self._size / power) < 1e-10:
                break
            factors.append(-1j * angle / power)
        return factors

    def evolve(self, field: Field, poses: Poses, duration: complex) -> None:
        shift, strength, _ = poses[self.body.track.index]
        if not strength:
            return
        self._shift(field, shift, 1)
        with self.grid.scratch() as (term,):
            term.assign(field)
            for factor in self._factors(duration * strength):
                self._product.apply(term)
                term.move(0).values *= factor
                field.values += term.values
        if level := self.body.level * strength:
            field.values *= cmath.exp(-1j * duration * level)
        self._shift(field, shift, -1)
