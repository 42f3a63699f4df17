"""The compiled loops. tests/spectral/test_kernels.py holds a plain NumPy twin of each.

A sweep works along one axis of arrays seen as (outer, length, inner). It copies a *tile* of
lines into a buffer, finishes all the work on a *block* of them while that sits in the first-level
cache, and copies the tile back. So a sweep reads and writes main memory once.

Inside a sweep, buffers are byte addresses, since slicing an array costs as much as multiplying a
short line. `sweeps.Sweeper` checks all shapes. `cache.load_kernels` compiles the `SIGNATURES`.
"""

import math
from typing import Any

import numba
import numpy as np
from numba import types

from parefp.spectral import vectors
from parefp.spectral.fftw import execute

Array = np.ndarray
# No more fast-math flags than these: the others would hide NaN.
_kernel: Any = numba.njit(nogil=True, fastmath={"contract"}, error_model="numpy", forceinline=True)
_reduction: Any = numba.njit(nogil=True, fastmath={"contract", "reassoc"})

_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, 0, -1))
_SMALL = 0.1  # up to this angle, four pairs of terms reach round-off
_PI_HIGH = float(np.float32(np.pi))  # so short that a whole multiple of it is exact
_PI_LOW = (math.pi - _PI_HIGH) + math.sin(math.pi)


@_kernel
def _series(angle: float, skipped: int, sign: float) -> complex:
    """± exp(−i angle) by its Taylor series, less the highest `skipped` pairs of terms."""
    square = angle * angle
    sine, cosine = _SINE[skipped], _COSINE[skipped]
    for k in range(skipped + 1, len(_SINE)):
        sine = sine * square + _SINE[k]
        cosine = cosine * square + _COSINE[k]
    return complex(sign + sign * square * cosine, -sign * (angle + angle * square * sine))


@_kernel
def _turn(angle: float) -> complex:
    """exp(−i angle) to round-off. Unlike the C library's, it has no branch, and vectorises."""
    half_turns = np.rint(angle * (1 / np.pi))
    rest = (angle - half_turns * _PI_HIGH) - half_turns * _PI_LOW
    sign = 1.0 - 2.0 * abs(half_turns - 2.0 * np.rint(0.5 * half_turns))
    return _series(rest, 0, sign)


@_kernel
def rotate(values: Array, cubic: float, potential: Array, time: float) -> None:
    """values *= exp(−i time (cubic |values|² + potential)); an empty potential means none."""
    angles = np.empty(256)
    for start in range(0, values.size, 256):
        part, extra, large = values[start : start + 256], potential[start : start + 256], 0
        for i in range(part.size):
            angle = cubic * (part[i].real ** 2 + part[i].imag ** 2)
            angles[i] = time * (angle + extra[i] if extra.size else angle)
            large += abs(angles[i]) > _SMALL
        if large:
            for i in range(part.size):
                part[i] *= _turn(angles[i])
        else:
            for i in range(part.size):
                part[i] *= _series(angles[i], 6, 1.0)


@_kernel
def checksum(words: Array, first: Array) -> np.uint64:
    """The sum modulo 2⁶⁴ of a hash of each word and its place; row r starts at place first[r]."""
    total = np.uint64(0)
    for row in range(words.shape[0]):
        for i in range(words.shape[1]):
            z = words[row, i] + (first[row] + np.uint64(i + 1)) * np.uint64(0x9E3779B97F4A7C15)
            z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
            z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
            total += z ^ (z >> np.uint64(31))
    return total


@_kernel
def _share(shape: tuple, width: int, part: int, parts: int) -> tuple[int, int]:
    """The range of tiles for one of `parts` threads."""
    outer, _, inner = shape
    tiles = -(-outer // width) if inner == 1 else outer * -(-inner // width)
    return tiles * part // parts, tiles * (part + 1) // parts


@_kernel
def _locate(shape: tuple, tile: int, width: int) -> tuple[int, int]:
    """A tile's offset in the array, in bytes, and its number of lines."""
    outer, length, inner = shape
    if inner == 1:
        return 16 * tile * width * length, min(width, outer - tile * width)
    plane, start = divmod(tile, -(-inner // width))
    return 16 * (plane * length * inner + start * width), min(width, inner - start * width)


@_kernel
def _copy(target: int, to: int, source: int, by: int, rows: int, columns: int, turn: bool) -> None:
    """Copy a matrix, or its transpose. `to` and `by` are the distances between rows."""
    whole_rows, whole_columns = (rows & -4 if turn else rows), columns & -4
    if not turn:
        for i in range(rows):
            for j in range(0, 16 * whole_columns, 64):
                vectors.copy(target + i * to + j, source + i * by + j)
    elif to < by:  # walk through the large array in its own order
        for i in range(0, whole_rows, 4):
            for j in range(0, whole_columns, 4):
                vectors.transpose(target + j * to + 16 * i, to, source + i * by + 16 * j, by)
    else:
        for j in range(0, whole_columns, 4):
            for i in range(0, whole_rows, 4):
                vectors.transpose(target + j * to + 16 * i, to, source + i * by + 16 * j, by)
    for i in range(rows if whole_columns < columns or whole_rows < rows else 0):
        for j in range(whole_columns if i < whole_rows else 0, columns):
            place = j * to + 16 * i if turn else i * to + 16 * j
            vectors.pointer(target + place)[0] = vectors.pointer(source + i * by)[j]


@_kernel
def _gather(tile: int, pitch: int, address: int, shape: tuple, count: int) -> None:
    _, length, inner = shape
    if inner == 1:
        _copy(tile, pitch, address, 16 * length, count, length, False)
    else:
        _copy(tile, pitch, address, 16 * inner, length, count, True)


@_kernel
def _scatter(tile: int, pitch: int, address: int, shape: tuple, count: int) -> None:
    _, length, inner = shape
    _copy(address, 16 * (length if inner == 1 else inner), tile, pitch, count, length, inner > 1)


@_kernel
def _fetch(address: int, shape: tuple, width: int, top: int, height: int) -> None:
    """Prefetch one block's share of a tile, so that memory works while we compute."""
    _, length, inner = shape
    if inner == 1:
        for offset in range(16 * length * top, 16 * length * (top + height), 64):
            vectors.prefetch(address + offset)
    else:
        for j in range(length * top // width, length * (top + height) // width):
            for offset in range(0, 16 * width, 64):
                vectors.prefetch(address + 16 * inner * j + offset)


@_kernel
def _multiply(target: int, source: int, factor: int, step: int, block: tuple, add: bool) -> None:
    """target (+)= source × factor on a block's lines. The factor moves on by `step` a line."""
    lines, length, pitch = block
    for line in range(lines):
        t, s, f = target + line * pitch, source + line * pitch, factor + line * step
        for j in range(0, 16 * (length & -4), 64):
            vectors.multiply(t + j, s + j, f + j, add)
        for j in range(length & -4, length):
            product = vectors.pointer(s)[j] * vectors.pointer(f)[j]
            vectors.pointer(t)[j] = vectors.pointer(t)[j] + product if add else product


@_kernel
def _weigh(target: int, source: int, table: Array, term: int, row: int, block: tuple) -> None:
    """target = source × table[term], whose one row serves every line, or which starts at `row`."""
    lines, length, pitch = block
    step = 0 if table.shape[1] == 1 else 1
    if table.itemsize == 16:
        start = table.ctypes.data + 16 * length * (term * table.shape[1] + step * row)
        _multiply(target, source, np.intp(start), 16 * length * step, block, False)
    else:
        for line in range(lines):
            t, s = vectors.pointer(target + line * pitch), vectors.pointer(source + line * pitch)
            for j in range(length):
                weight = table[term, step * (row + line), j].real
                t[j] = complex(s[j].real * weight, s[j].imag * weight)


@_kernel
def sweep(
    plans: tuple,
    buffers: tuple,
    sources: Array,
    targets: Array,
    shape: tuple,
    factors: Array,
    weighted: Array,
    even: Array,
    odd: Array,
    part: int,
    parts: int,
) -> None:
    """Apply each term t along the axis: target t = F⁻¹ m_t P(g_t · source t).

    `sources` and `targets` are addresses. A single source feeds every term, and a single target
    takes their sum. If `weighted[t]`, g_t has the values even[t] on the grid and odd[t] half a
    cell further, in one row for all lines or (on the last axis) a row for each; if not, g_t = 1.
    factors[t] holds m_t, m_t times the shift back, and the shift by half a cell, all scaled.
    `buffers` is the address of four blocks and a tile for each term, and their sizes.
    """
    forward, backward = plans
    modes, pitch, height, width = buffers
    size = pitch * height
    total, a, b, tiles = modes + size, modes + 2 * size, modes + 3 * size, modes + 4 * size
    length, last = shape[1], len(factors) - 1
    for tile in range(*_share(shape, width, part, parts)):
        offset, count = _locate(shape, tile, width)
        ahead, _ = _locate(shape, tile + 1, width)
        for s in range(sources.size):
            _gather(tiles + s * width * pitch, pitch, sources[s] + offset, shape, count)
        for top in range(0, count, height):
            block, row = (min(height, count - top), length, pitch), tile * width + top
            for s in range(max(sources.size, targets.size)):
                _fetch(
                    (sources if s < sources.size else targets)[s] + ahead, shape, width, top, height
                )
            # Backwards, so that a shared source's tile is overwritten last.
            for t in range(last, -1, -1):
                lines = tiles + (min(t, sources.size - 1) * width + top) * pitch
                factor = np.intp(factors.ctypes.data) + 48 * length * t
                summing = targets.size == 1 and t < last
                if t == last or sources.size > 1:
                    execute(forward, lines, modes)
                if weighted[t]:
                    _multiply(a, modes, factor + 32 * length, 0, block, False)
                    execute(backward, a, b)
                    _weigh(a, b, odd, t, row, block)
                    execute(forward, a, b)
                    _multiply(total, b, factor + 16 * length, 0, block, summing)
                    _weigh(a, lines, even, t, row, block)
                    execute(forward, a, b)
                    _multiply(total, b, factor, 0, block, True)
                else:
                    _multiply(total, modes, factor, 0, block, summing)
                if t < targets.size:
                    execute(backward, total, tiles + (t * width + top) * pitch)
        for t in range(targets.size):
            _scatter(tiles + t * width * pitch, pitch, targets[t] + offset, shape, count)


@_kernel
def transform(
    plan: int, buffers: tuple, address: int, shape: tuple, scale: Array, part: int, parts: int
) -> None:
    """One transform along the axis, in place, and then a factor for each place on the line."""
    modes, pitch, height, width = buffers
    tiles = modes + 4 * pitch * height
    for tile in range(*_share(shape, width, part, parts)):
        offset, count = _locate(shape, tile, width)
        _gather(tiles, pitch, address + offset, shape, count)
        for top in range(0, count, height):
            _fetch(address + _locate(shape, tile + 1, width)[0], shape, width, top, height)
            execute(plan, tiles + top * pitch, modes)
            block = (min(height, count - top), shape[1], pitch)
            _multiply(tiles + top * pitch, modes, np.intp(scale.ctypes.data), 0, block, False)
        _scatter(tiles, pitch, address + offset, shape, count)


@_kernel
def step_line(
    plans: tuple,
    buffers: tuple,
    values: Array,
    factors: Array,
    cubic: float,
    potential: Array,
    time: float,
    count: int,
) -> None:
    """`count` whole 1D steps: `rotate`, then u += F⁻¹[(K − 1) û + K P(g u)].

    Adding the change keeps a million steps from piling up the transforms' round-off. `factors`
    has the scaled K − 1 and, unless g = 0, the three rows of a `sweep` term and g's even and odd.
    """
    forward, backward = plans
    modes, pitch = buffers[0], buffers[1]
    total, a, b = modes + pitch, modes + 2 * pitch, modes + 3 * pitch
    line, block = np.intp(values.ctypes.data), (1, values.size, pitch)
    factor, row = np.intp(factors.ctypes.data), 16 * values.size
    change = numba.carray(vectors.pointer(a), values.size)
    for _ in range(count):
        if cubic or potential.size:
            rotate(values, cubic, potential, time)
        execute(forward, line, modes)
        _multiply(total, modes, factor, 0, block, False)
        if len(factors) > 1:
            _multiply(a, modes, factor + 3 * row, 0, block, False)
            execute(backward, a, modes)
            _multiply(a, modes, factor + 5 * row, 0, block, False)
            execute(forward, a, b)
            _multiply(total, b, factor + 2 * row, 0, block, True)
            _multiply(a, line, factor + 4 * row, 0, block, False)
            execute(forward, a, b)
            _multiply(total, b, factor + row, 0, block, True)
        execute(backward, total, a)
        for j in range(values.size):
            values[j] += change[j]


@_reduction
def dot(first: Array, second: Array) -> float:
    """Unlike NumPy's, it starts no BLAS threads behind the ranks' backs."""
    total = 0.0
    for start in range(0, first.size, 4096):
        a, b, part = first[start : start + 4096], second[start : start + 4096], 0.0
        for i in range(a.size):
            part += a[i] * b[i]
        total += part
    return total


@_reduction
def marginals(values: Array, sums: Array) -> tuple[float, float]:
    """Add |values|² into sums[axis, index along it]; return Σ |values|⁴ and the largest |values|²."""
    squares, peaks = 0.0, np.zeros(values.shape[2])
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            line = 0.0
            for k in range(values.shape[2]):
                density = values[i, j, k].real ** 2 + values[i, j, k].imag ** 2
                line += density
                squares += density * density
                sums[2, k] += density
                peaks[k] = density if density > peaks[k] else peaks[k]
            sums[0, i] += line
            sums[1, j] += line
    peak = 0.0
    for value in peaks:
        peak = max(peak, value)
    return squares, peak


_real, _reals = types.float64, types.float64[::1]
_int, _line, _cube = types.intp, types.complex128[::1], types.complex128[:, :, ::1]
_plans, _shape, _buffers = (types.UniTuple(_int, n) for n in (2, 3, 4))
_head = (_plans, _buffers, _int[::1], _int[::1], _shape, _cube, types.boolean[::1])
SIGNATURES = {
    rotate: [(_line, _real, _reals, _real)],
    step_line: [(_plans, _buffers, _line, types.complex128[:, ::1], _real, _reals, _real, _int)],
    dot: [(_reals, _reals)],
    marginals: [(_cube, types.float64[:, ::1])],
    checksum: [(types.uint64[:, ::1], types.uint64[::1])],
    sweep: [(*_head, table, table, _int, _int) for table in (_cube, types.float64[:, :, ::1])],
    transform: [(_int, _buffers, _int, _shape, _line, _int, _int)],
}
