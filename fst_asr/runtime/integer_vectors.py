"""A vector of `LANES` int32 values for Numba kernels, with the operations that a search needs."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fst_asr.runtime.simd import INTEGERS, LANES, VECTOR, VectorType, broadcast, call_llvm, pointer

_VECTOR = VectorType(f"int32x{LANES}", INTEGERS)


def _operation(signature: Any, emit: Callable[..., Any]) -> Any:
    """Return what an intrinsic must, for code that `emit` makes from a builder and the arguments."""
    return signature, lambda _, builder, __, arguments: emit(builder, *arguments)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read a vector from a flat offset of a contiguous int32 array, without a bounds check."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(
            pointer(context, builder, array, arguments[0], arguments[1], INTEGERS), align=4
        )

    return _VECTOR(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector to a flat offset of a contiguous int32 array, without a bounds check."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = pointer(context, builder, array, arguments[0], arguments[1], INTEGERS)
        builder.store(arguments[2], address, align=4)

    return types.void(array, types.intp, _VECTOR), emit


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with one value in every lane."""
    return _operation(_VECTOR(types.int32), lambda builder, x: broadcast(builder, x, INTEGERS))


@intrinsic
def truncated(_: Any, floats: Any) -> Any:
    """Return a vector of floats without their fractions. They must be within the range of int32."""
    return _operation(_VECTOR(VECTOR), lambda builder, x: builder.fptosi(x, INTEGERS))


@intrinsic
def add(_: Any, a: Any, b: Any) -> Any:
    """Return the sum in each lane."""
    return _operation(_VECTOR(_VECTOR, _VECTOR), lambda builder, x, y: builder.add(x, y))


def _kept_below(builder: Any, vector: Any, limit: Any, other: Any) -> Any:
    return builder.select(builder.icmp_signed("<", vector, limit), vector, other)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Return the smaller value in each lane."""
    return _operation(
        _VECTOR(_VECTOR, _VECTOR), lambda builder, x, y: _kept_below(builder, x, y, y)
    )


@intrinsic
def kept_below(_: Any, vector: Any, limit: Any, other: Any) -> Any:
    """Return a vector in which each value that is not below `limit` is replaced by `other`."""
    return _operation(_VECTOR(_VECTOR, _VECTOR, _VECTOR), _kept_below)


@intrinsic
def lane_minimum(_: Any, vector: Any) -> Any:
    """Return the smallest of the lanes."""

    def emit(builder: Any, x: Any) -> Any:
        least = call_llvm(builder, f"vector.reduce.smin.v{LANES}i32", ir.IntType(32), x)
        return builder.sext(least, ir.IntType(64))

    return _operation(types.int64(_VECTOR), emit)


@intrinsic
def count_below(_: Any, vector: Any, limit: Any) -> Any:
    """Return the number of lanes in which a vector is below `limit`."""

    def emit(builder: Any, x: Any, y: Any) -> Any:
        bits = builder.bitcast(builder.icmp_signed("<", x, y), ir.IntType(LANES))
        return call_llvm(builder, "ctpop.i64", ir.IntType(64), builder.zext(bits, ir.IntType(64)))

    return _operation(types.int64(_VECTOR, _VECTOR), emit)
