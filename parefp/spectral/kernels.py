"""The compiled loops. tests/spectral/test_kernels.py holds a plain NumPy twin of each.

A sweep works along one axis of arrays seen as (outer, length, inner), a *tile* of lines at a time.
Lines that are not contiguous are copied to a buffer and back. All the work on a line is done while
it sits in the first-level cache, and meanwhile the next tile is fetched. So a sweep reads and
writes main memory once, and seldom waits for it.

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
    angles = np.empty(64)
    for start in range(0, values.size, 64):
        part, extra, large = values[start : start + 64], potential[start : start + 64], 0
        for offset in range(4096, 5120, 64):
            vectors.prefetch(np.intp(part.ctypes.data) + offset)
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
def _transpose(target: int, to: int, source: int, by: int, rows: int, columns: int) -> None:
    """`to` and `by` are the distances between rows."""
    whole_rows, whole_columns = rows & -4, columns & -4
    if to < by:  # walk through the large array in its own order
        for i in range(0, whole_rows, 4):
            for j in range(0, whole_columns, 4):
                vectors.transpose(target + j * to + 16 * i, to, source + i * by + 16 * j, by)
    else:
        for j in range(0, whole_columns, 4):
            for i in range(0, whole_rows, 4):
                vectors.transpose(target + j * to + 16 * i, to, source + i * by + 16 * j, by)
    for i in range(rows if whole_columns < columns or whole_rows < rows else 0):
        for j in range(whole_columns if i < whole_rows else 0, columns):
            vectors.pointer(target + j * to)[i] = vectors.pointer(source + i * by)[j]


@_kernel
def _next_tile(shape: tuple, tile: int, width: int, transforms: int) -> tuple[int, int, int, int]:
    """For `_fetch`: the next tile as rows (start, distance, size), and how many to take at once."""
    _, length, inner = shape
    start, pace = _locate(shape, tile + 1, width)[0], -(-length // (width * transforms))
    return start, 16 * (width if inner == 1 else inner), 16 * width, pace


@_kernel
def _fetch(arrays: Array, ahead: tuple, row: int, rows: int) -> int:
    """Prefetch a little of each array before a transform: a processor drops a longer burst."""
    start, distance, size, pace = ahead
    for place in range(row, min(row + pace, rows)):
        for number in range(arrays.size):
            for offset in range(0, size, 64):
                vectors.prefetch(arrays[number] + start + place * distance + offset)
    return row + pace


@_kernel
def _multiply(target: int, source: int, factor: int, length: int, add: bool) -> None:
    """target (+)= source × factor."""
    for j in range(0, 16 * (length & -4), 64):
        vectors.multiply(target + j, source + j, factor + j, add)
    for j in range(length & -4, length):
        product = vectors.pointer(source)[j] * vectors.pointer(factor)[j]
        vectors.pointer(target)[j] = vectors.pointer(target)[j] + product if add else product


@_kernel
def _weigh(target: int, source: int, table: Array, term: int, row: int) -> None:
    """target = source × table[term, row], or its only row."""
    _, rows, length = table.shape
    row = row if rows > 1 else 0
    if table.itemsize == 16:
        factor = np.intp(table.ctypes.data) + 16 * length * (term * rows + row)
        _multiply(target, source, factor, length, False)
    else:
        for j in range(length):
            value, weight = vectors.pointer(source)[j], table[term, row, j].real
            vectors.pointer(target)[j] = complex(value.real * weight, value.imag * weight)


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
    `buffers` is the address of four lines and a tile for each term, and their sizes.
    """
    (forward, backward), (modes, pitch, width), (_, length, inner) = plans, buffers, shape
    total, a, b, tiles = modes + pitch, modes + 2 * pitch, modes + 3 * pitch, modes + 4 * pitch
    last, size = len(factors) - 1, 16 * length
    transforms = sources.size + targets.size + 3 * weighted.sum()
    streams = sources if sources.size > targets.size else targets
    if even.shape[1] > 1 and even.itemsize == 16:
        streams = np.array([sources[0], np.intp(even.ctypes.data), np.intp(odd.ctypes.data)])
    elif streams[0] != sources[0]:
        streams = np.array([sources[0], targets[0]])
    for tile in range(*_share(shape, width, part, parts)):
        offset, count = _locate(shape, tile, width)
        ahead, row = _next_tile(shape, tile, width, transforms), 0
        for s in range(sources.size if inner > 1 else 0):
            _transpose(
                tiles + s * width * pitch, pitch, sources[s] + offset, 16 * inner, length, count
            )
        for i in range(count):
            for t in range(last, -1, -1):  # backwards, so that a shared source is overwritten last
                s = min(t, sources.size - 1)
                line = (
                    tiles + (s * width + i) * pitch if inner > 1 else sources[s] + offset + i * size
                )
                factor = np.intp(factors.ctypes.data) + 3 * size * t
                summing = targets.size == 1 and t < last
                if t == last or sources.size > 1:
                    row = _fetch(streams, ahead, row, length)
                    execute(forward, line, modes)
                if weighted[t]:
                    _multiply(a, modes, factor + 2 * size, length, False)
                    row = _fetch(streams, ahead, row, length)
                    execute(backward, a, b)
                    _weigh(a, b, odd, t, tile * width + i)
                    row = _fetch(streams, ahead, row, length)
                    execute(forward, a, b)
                    _multiply(total, b, factor + size, length, summing)
                    _weigh(a, line, even, t, tile * width + i)
                    row = _fetch(streams, ahead, row, length)
                    execute(forward, a, b)
                    _multiply(total, b, factor, length, True)
                else:
                    _multiply(total, modes, factor, length, summing)
                if t < targets.size:
                    line = (
                        tiles + (t * width + i) * pitch
                        if inner > 1
                        else targets[t] + offset + i * size
                    )
                    row = _fetch(streams, ahead, row, length)
                    execute(backward, total, line)
        for t in range(targets.size if inner > 1 else 0):
            _transpose(
                targets[t] + offset, 16 * inner, tiles + t * width * pitch, pitch, count, length
            )


@_kernel
def transform(
    plan: int, buffers: tuple, array: Array, shape: tuple, scale: Array, part: int, parts: int
) -> None:
    """One transform along the axis, in place at the address array[0], and then a factor."""
    (modes, pitch, width), (_, length, inner) = buffers, shape
    tiles = modes + 4 * pitch
    for tile in range(*_share(shape, width, part, parts)):
        offset, count = _locate(shape, tile, width)
        start, ahead, row = array[0] + offset, _next_tile(shape, tile, width, 1), 0
        if inner > 1:
            _transpose(tiles, pitch, start, 16 * inner, length, count)
        for i in range(count):
            line = tiles + i * pitch if inner > 1 else start + 16 * length * i
            row = _fetch(array, ahead, row, length)
            execute(plan, line, modes)
            _multiply(line, modes, np.intp(scale.ctypes.data), length, False)
        if inner > 1:
            _transpose(start, 16 * inner, tiles, pitch, count, length)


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
    line, length = np.intp(values.ctypes.data), values.size
    factor, row = np.intp(factors.ctypes.data), 16 * values.size
    change = numba.carray(vectors.pointer(a), values.size)
    for _ in range(count):
        if cubic or potential.size:
            rotate(values, cubic, potential, time)
        execute(forward, line, modes)
        _multiply(total, modes, factor, length, False)
        if len(factors) > 1:
            _multiply(a, modes, factor + 3 * row, length, False)
            execute(backward, a, modes)
            _multiply(a, modes, factor + 5 * row, length, False)
            execute(forward, a, b)
            _multiply(total, b, factor + 2 * row, length, True)
            _multiply(a, line, factor + 4 * row, length, False)
            execute(forward, a, b)
            _multiply(total, b, factor + row, length, True)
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
    """Add ρ = |values|² into sums[axis, index along it]; return Σ ρ² and the largest ρ."""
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
_plans, _shape, _buffers = (types.UniTuple(_int, n) for n in (2, 3, 3))
_head = (_plans, _buffers, _int[::1], _int[::1], _shape, _cube, types.boolean[::1])
SIGNATURES: dict[Any, list] = {
    rotate: [(_line, _real, _reals, _real)],
    step_line: [(_plans, _buffers, _line, types.complex128[:, ::1], _real, _reals, _real, _int)],
    dot: [(_reals, _reals)],
    marginals: [(_cube, types.float64[:, ::1])],
    checksum: [(types.uint64[:, ::1], types.uint64[::1])],
    sweep: [(*_head, table, table, _int, _int) for table in (_cube, types.float64[:, :, ::1])],
    transform: [(_int, _buffers, _int[::1], _shape, _line, _int, _int)],
}
