"""Running the kernels along one axis of a rank's arrays, on its threads."""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from parefp.model.domain import modes
from parefp.spectral import fftw, kernels

NO_POTENTIAL = np.empty(0)
_WORTH_THREADS = 2**15  # points; below this, waking a thread costs more than it saves


def half_cell(length: int) -> np.ndarray:
    """The factor on the modes that moves the grid up by half a cell."""
    return np.exp(1j * np.pi * modes(length) / length)


class Terms:
    """The operators u ↦ F⁻¹ m_t P(g_t u) along one axis, ready for `kernels.sweep`.

    `weighted` marks the terms that have a g_t; its values come with each sweep.
    """

    def __init__(self, multipliers: Sequence[np.ndarray], weighted: Sequence[bool]) -> None:
        length = len(multipliers[0])
        shift = half_cell(length)
        self.weighted = np.array(weighted)
        self.factors = fftw.aligned((len(multipliers), 3, length))
        for row, multiplier, halve in zip(self.factors, multipliers, weighted):
            row[0] = multiplier / (2 * length if halve else length)
            row[1], row[2] = row[0] * shift.conj(), shift / length
        self.passes = 3 * sum(weighted)


class Sweeper:
    """Owns a rank's threads and cache-sized buffers, and counts where the time goes."""

    def __init__(self, dimension: int, threads: int) -> None:
        self.dimension, self.threads = dimension, threads
        self.seconds: defaultdict[str, float] = defaultdict(float)
        self.transformed: Counter[int] = Counter()  # points, by the length of their lines
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self._buffers: dict[tuple[int, int, int], tuple[np.ndarray, tuple]] = {}
        self._no_table = np.zeros((1, 1, 1), complex)

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()
        self._buffers.clear()

    @contextmanager
    def timing(self, name: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self.seconds[name] += time.perf_counter() - start

    def share(self, work: Callable[[int, int], Any], points: int) -> None:
        """Call work(part, parts) once on each thread."""
        if not self._pool or points < _WORTH_THREADS:
            work(0, 1)
            return
        others = [self._pool.submit(work, part, self.threads) for part in range(1, self.threads)]
        try:
            work(0, self.threads)
        finally:
            for other in others:
                other.result()

    def buffers(self, length: int, terms: int, thread: int) -> tuple:
        if (length, terms, thread) not in self._buffers:
            width = (
                1 if self.dimension == 1 else 32 if length <= 256 else 16 if length <= 512 else 8
            )
            memory = fftw.aligned((4 + terms * width, fftw.pitch(length)))
            self._buffers[length, terms, thread] = (
                memory,
                (memory.ctypes.data, memory.strides[0], width),
            )
        return self._buffers[length, terms, thread][1]

    def prepare(
        self, terms: Terms, shape: Sequence[int], axis: int, thread: int = 0
    ) -> Callable[..., None]:
        """A sweep for arrays of this shape, as a function of their addresses and the tables."""
        lines, length = _lines(shape, axis), shape[axis]
        if terms.factors.shape[2] != length:
            raise ValueError("the terms belong to another axis")
        plans, buffers = fftw.plans(length), self.buffers(length, len(terms.weighted), thread)

        def sweep(
            sources: np.ndarray,
            targets: np.ndarray,
            even: np.ndarray = self._no_table,
            odd: np.ndarray = self._no_table,
            part: int = 0,
            parts: int = 1,
        ) -> None:
            factors = (terms.factors, terms.weighted, even, odd)
            kernels.sweep(plans, buffers, sources, targets, lines, *factors, part, parts)

        return sweep

    def sweep(
        self,
        terms: Terms,
        axis: int,
        sources: Sequence[np.ndarray],
        targets: Sequence[np.ndarray],
        *table: np.ndarray,
    ) -> None:
        """See `kernels.sweep`; `table` is its even and odd values. A target may be a source."""
        shape, size = sources[0].shape, sources[0].size
        places = addresses(sources, shape), addresses(targets, shape)
        tables = table or (self._no_table, self._no_table)

        def work(part: int, parts: int) -> None:
            self.prepare(terms, shape, axis, part)(*places, *tables, part, parts)

        with self.timing("sweeps"):
            self.share(work, size)
        self.transformed[shape[axis]] += size * (len(sources) + len(targets) + terms.passes)

    def transform(self, values: np.ndarray, axis: int, forward: bool) -> None:
        """In place. Forward gives Fourier coefficients, so it divides by the length."""
        length, address = values.shape[axis], addresses([values], values.shape)
        scale = np.full(length, 1 / length if forward else 1, complex)
        plan, lines = fftw.plans(length)[not forward], _lines(values.shape, axis)

        def work(part: int, parts: int) -> None:
            kernels.transform(
                plan, self.buffers(length, 1, part), address, lines, scale, part, parts
            )

        with self.timing("sweeps"):
            self.share(work, values.size)
        self.transformed[length] += values.size

    def rotate(self, values: np.ndarray, cubic: float, potential: np.ndarray, time: float) -> None:
        """See `kernels.rotate`."""
        flat, extra = values.reshape(-1), potential.reshape(-1)

        def work(part: int, parts: int) -> None:
            share = slice(flat.size * part // parts, flat.size * (part + 1) // parts)
            kernels.rotate(flat[share], cubic, extra[share], time)

        with self.timing("phase"):
            self.share(work, flat.size)

    def transform_seconds(self, transformed: Counter[int]) -> float:
        """What these transforms would take alone and in cache: the floor."""
        return (
            sum(points * fftw.seconds_per_point(length) for length, points in transformed.items())
            / self.threads
        )


def _lines(shape: Sequence[int], axis: int) -> tuple[int, int, int]:
    return math.prod(shape[:axis]), shape[axis], math.prod(shape[axis + 1 :])


def addresses(arrays: Sequence[np.ndarray], shape: Sequence[int]) -> np.ndarray:
    for array in arrays:
        if array.shape != shape or array.dtype != complex or not array.flags.c_contiguous:
            raise ValueError("a sweep needs contiguous complex arrays of one shape")
    return np.array([array.ctypes.data for array in arrays], np.intp)
