"""Operations on four complex numbers at a time, for use inside kernels.

The compiler's own vectorisation splits complex arrays into real and imaginary parts and joins
them again, at twice the cost. LLVM lowers these portable vectors to whatever the processor has.
All arguments are byte addresses or distances.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_VECTOR = ir.VectorType(ir.DoubleType(), 8)
_INT32 = ir.IntType(32)


def _load(builder: Any, address: Any) -> Any:
    return builder.load(builder.inttoptr(address, _VECTOR.as_pointer()), align=8)


def _store(builder: Any, address: Any, value: Any) -> None:
    builder.store(value, builder.inttoptr(address, _VECTOR.as_pointer()), align=8)


def _pick(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, 8), lanes))


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    """The address as a pointer to complex numbers."""
    result = types.CPointer(types.complex128)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(result))

    return result(address), emit


@intrinsic
def multiply(_: Any, target: Any, source: Any, factor: Any, add: Any) -> Any:
    """target = source × factor, plus the old target if `add`."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        target, source, factor, add = arguments
        z, w, fused = _load(builder, source), _load(builder, factor), ["contract"]
        straight = builder.fmul(z, _pick(builder, w, w, [0, 0, 2, 2, 4, 4, 6, 6]), flags=fused)
        swapped = _pick(builder, z, z, [1, 0, 3, 2, 5, 4, 7, 6])
        crossed = builder.fmul(swapped, _pick(builder, w, w, [1, 1, 3, 3, 5, 5, 7, 7]), flags=fused)
        real = builder.fsub(straight, crossed, flags=fused)
        imaginary = builder.fadd(straight, crossed, flags=fused)
        product = _pick(builder, real, imaginary, [0, 9, 2, 11, 4, 13, 6, 15])
        with builder.if_else(add) as (adding, replacing):
            with adding:
                _store(builder, target, builder.fadd(_load(builder, target), product))
            with replacing:
                _store(builder, target, product)

    return types.void(types.intp, types.intp, types.intp, types.boolean), emit


@intrinsic
def transpose(_: Any, target: Any, target_pitch: Any, source: Any, source_pitch: Any) -> Any:
    """Copy a 4 × 4 square, turning rows into columns."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        def row(start: Any, pitch: Any, number: int) -> Any:
            return builder.add(start, builder.mul(pitch, pitch.type(number)))

        rows = [_load(builder, row(arguments[2], arguments[3], i)) for i in range(4)]
        halves = ([0, 1, 4, 5, 8, 9, 12, 13], [2, 3, 6, 7, 10, 11, 14, 15])
        for _ in range(2):
            rows = [_pick(builder, rows[i], rows[i + 1], half) for half in halves for i in (0, 2)]
        for i in range(4):
            _store(builder, row(arguments[0], arguments[1], i), rows[i])

    return types.void(types.intp, types.intp, types.intp, types.intp), emit


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start fetching into the second-level cache. Any address is safe."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        place = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        builder.call(function, [place, _INT32(0), _INT32(2), _INT32(1)])

    return types.void(types.intp), emit
