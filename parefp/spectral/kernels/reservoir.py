"""The pointwise stage of an open gas: friction, loss and noise around the turn of the phase."""

import math

import numpy as np

from parefp.spectral.kernels import elementary
from parefp.spectral.kernels.phase import (
    DRAWS,
    SEGMENT,
    Phase,
    Reservoir,
    across,
    damp,
    find_angles,
    find_densities,
    segment_rows,
    turn,
)
from parefp.spectral.kernels.vectors import (
    COMPLEX,
    REAL,
    complexes,
    from_bits,
    inline,
    octets,
    reals,
    routine,
    summing,
)

_ONE_BITS = int(np.float64(1).view(np.int64))


@inline
def _mix(bits: int) -> np.uint64:
    """`model.random.mix`."""
    z = np.uint64(bits) + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def _uniform(bits: int) -> float:
    """The last round of `model.random.uniform`, to the bit."""
    fraction = np.int64(_mix(bits) >> np.uint64(12))
    return from_bits(fraction | _ONE_BITS) - (1.0 - 2.0**-53)


@routine
def _add_noise(values: int, spare: int, count: int, reservoir: Reservoir, where: tuple) -> None:
    """`where` is the draw, the first point's number and its place in `noiseless`, or else 0.

    `spare` has room for two segments.
    """
    u, modulus, angle = complexes(values), reals(spare), reals(spare + REAL * SEGMENT)
    (draw, place, mask), stride = where, reservoir.places.point_stride
    modulus_key = np.int64(_mix(reservoir.modulus_key ^ draw))
    phase_key = np.int64(_mix(reservoir.phase_key ^ draw))
    for j in range(count):
        modulus[j] = _uniform(modulus_key ^ (place + j * stride))
        angle[j] = -2 * np.pi * _uniform(phase_key ^ (place + j * stride))
    for j in range(count):
        modulus[j] = math.sqrt(abs(reservoir.variance * elementary.logarithm(modulus[j])))
    for j in range(count if mask else 0):
        modulus[j] *= 1 - octets(mask)[j * reservoir.noiseless.point_stride]
    for j in range(count):
        unit = elementary.turn(angle[j])
        u[j] += complex(modulus[j] * unit.real, modulus[j] * unit.imag)


@summing
def _lose(values: int, count: int, survival: float, crowding: float) -> float:
    """ρ ↦ survival ρ / √(1 + crowding ρ²); return the mass lost."""
    u, lost = complexes(values), 0.0
    for j in range(count):
        density = u[j].real ** 2 + u[j].imag ** 2
        left = survival / math.sqrt(1.0 + crowding * density * density)
        lost += density * (1.0 - left)
        factor = math.sqrt(left)
        u[j] = complex(factor * u[j].real, factor * u[j].imag)
    return lost


@inline
def _slow_down(values: int, angles: int, factors: int, count: int, friction: float) -> None:
    """Multiply by exp(−friction × angle)."""
    u, angle, factor, large = complexes(values), reals(angles), reals(factors), 0
    for j in range(count):
        large += abs(friction * angle[j]) > elementary.SMALL_EXPONENT
    if large:
        for j in range(count):
            factor[j] = elementary.exponential(-friction * angle[j])
    else:
        for j in range(count):
            factor[j] = elementary.small_exponential(-friction * angle[j])
    for j in range(count):
        u[j] = complex(factor[j] * u[j].real, factor[j] * u[j].imag)


@routine
def _flow(phase: Phase, values: int, count: int, rows: tuple, scratch: int) -> tuple[float, float]:
    """All but the damping and the noise, on a segment; return Σρ, and the mass lost."""
    reservoir, lost = phase.reservoir, 0.0
    densities, angles = scratch + REAL * SEGMENT, scratch + 2 * REAL * SEGMENT
    losing = reservoir.survival < 1 or reservoir.crowding > 0
    if losing:
        lost += _lose(values, count, reservoir.survival, reservoir.crowding)
    mass = find_densities(values, densities, count)
    find_angles(phase, rows, count, scratch)
    if reservoir.friction:
        if phase.cubic or phase.powers.size:  # again, with the densities of half way
            for j in range(count):
                decay = reservoir.friction * reals(angles)[j]
                reals(densities)[j] *= 1.0 - decay * (1.0 - 0.5 * decay)
            find_angles(phase, rows, count, scratch)
        _slow_down(values, angles, densities, count, reservoir.friction)
    turn(values, angles, count)
    if losing:
        lost += _lose(values, count, reservoir.survival, reservoir.crowding)
    return mass, lost


@routine
def relax(
    phase: Phase, number: int, line: int, length: int, table: int, scratch: int, later: int
) -> tuple[float, float, float]:
    """Like `phase.rotate`, with the `Reservoir` some steps `later`; also return the Σρ lost."""
    reservoir, places, damping = phase.reservoir, phase.reservoir.places, phase.damping
    offset, scale = across(phase, number)
    slow, fast = divmod(number, places.fast)
    origin = places.address + slow * places.slow_stride + fast * places.fast_stride
    noiseless = reservoir.noiseless
    mask = noiseless.address + slow * noiseless.slow_stride + fast * noiseless.fast_stride
    mass, absorbed, lost = 0.0, 0.0, 0.0
    for start in range(0, length, SEGMENT):
        values, count = line + COMPLEX * start, min(SEGMENT, length - start)
        factors = np.intp(damping.along.ctypes.data) + REAL * start
        rows = segment_rows(phase, table, start, offset, scratch)
        if damping.along.size:
            absorbed += damp(values, factors, scale, count)
        held, gone = _flow(phase, values, count, rows, scratch)
        mass, lost = mass + held, lost + gone
        if reservoir.variance:
            draw, place = reservoir.draw + DRAWS * later, origin + start * places.point_stride
            where = draw, place, mask + start * noiseless.point_stride
            _add_noise(values, scratch + REAL * SEGMENT, count, reservoir, where)
            lost += _flow(phase, values, count, rows, scratch)[1]
        if damping.along.size:
            absorbed += damp(values, factors, scale, count)
    return mass, absorbed, lost
