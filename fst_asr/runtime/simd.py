"""A float32 vector as wide as the processor's registers, for Numba kernels.

LLVM's auto-vectoriser does not keep a tile of accumulators in registers; this type does. Lanes
mix only in `lane_sum` and `lane_maximum`, so a frame's result need not depend on its neighbours.
"""

import contextlib
import ctypes
import math
import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model


def _cpu_features() -> str:
    """Return the features that Numba compiles for: those that its user chose, or else the host's."""
    if numba.config.CPU_FEATURES is not None:
        return str(numba.config.CPU_FEATURES)
    with contextlib.suppress(AttributeError):  # this is private to Numba, and may hide AVX
        return str(numba.core.codegen.get_host_cpu_features())
    return str(binding.get_host_cpu_features().flatten())


def call_llvm(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    """Emit a call of the LLVM intrinsic of that name, which is declared at its first use."""
    module, name = builder.module, f"llvm.{name}"
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(module.globals.get(name) or ir.Function(module, signature, name), arguments)


CPU_FEATURES = set(_cpu_features().split(","))
LANES = 16 if "+avx512f" in CPU_FEATURES else 8

FLOATS = ir.VectorType(ir.FloatType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(32), LANES)


class VectorType(types.Type):
    """Numba's type for a vector of LLVM, which is held in a register."""

    def __init__(self, name: str, llvm_type: ir.VectorType) -> None:
        super().__init__(name=name)
        self.llvm_type = llvm_type


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        super().__init__(manager, vector_type, vector_type.llvm_type)


VECTOR = VectorType(f"float32x{LANES}", FLOATS)


def aligned(*shape: int) -> np.ndarray:
    """Return float32 zeros that start on a cache line."""
    size = math.prod(shape)
    memory = np.zeros(size + 16, np.float32)
    first = -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % 64 // 4
    return memory[first : first + size].reshape(shape)


def pointer(context: Any, builder: Any, kind: Any, array: Any, offset: Any, to: Any) -> Any:
    """Emit the address of a flat offset in an array of that kind, as a pointer to another type."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), to.as_pointer())


def _address(context: Any, builder: Any, signature: Any, arguments: Any, to: Any = FLOATS) -> Any:
    return pointer(context, builder, signature.args[0], arguments[0], arguments[1], to)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """Read a vector from a flat offset of a contiguous float32 array, without a bounds check."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return VECTOR(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector to a flat offset of a contiguous float32 array, without a bounds check."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, VECTOR), emit


@intrinsic
def item(_: Any, array: Any, offset: Any) -> Any:
    """Read one value from a flat offset of any contiguous array, without a bounds check."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_data_type(signature.return_type)
        return builder.load(_address(context, builder, signature, arguments, kind))

    return array.dtype(array, types.intp), emit


@intrinsic
def put(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write one value, cast to an array's type, to a flat offset, without a bounds check."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(
            arguments[2], _address(context, builder, signature, arguments, arguments[2].type)
        )

    return types.void(array, types.intp, array.dtype), emit


@intrinsic
def gather(_: Any, array: Any, offsets: Any, first: Any) -> Any:
    """Return the values of a float32 array at the `LANES` offsets that begin at `offsets[first]`.

    They are read one by one, which is no slower than the processors' own gather instructions.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, vector = context.get_data_type(offsets.dtype), ir.Constant(FLOATS, None)
        start = pointer(context, builder, offsets, arguments[1], arguments[2], kind)
        for lane in map(ir.IntType(32), range(LANES)):
            offset = builder.zext(builder.load(builder.gep(start, [lane])), ir.IntType(64))
            address = pointer(context, builder, array, arguments[0], offset, ir.FloatType())
            vector = builder.insert_element(vector, builder.load(address), lane)
        return vector

    return VECTOR(array, offsets, types.intp), emit


@intrinsic
def item_pair(_: Any, array: Any, offset: Any) -> Any:
    """Read two neighbours in an int32 array as one int64, with the first in its low half."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, ir.IntType(64))
        return builder.load(address, align=4)

    return types.int64(array, types.intp), emit


@intrinsic
def array_at(_: Any, address: Any, shape: Any, number_type: Any) -> Any:
    """Return the contiguous array at an integer address, whose owner the caller must keep.

    `numba.carray` would do this, but needs Numba's runtime.
    """
    kind = types.Array(number_type.instance_type, len(shape), "C")

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        sizes = [builder.extract_value(arguments[1], axis) for axis in range(kind.ndim)]
        strides = [context.get_constant(types.intp, kind.dtype.bitwidth // 8)]
        for size in sizes[:0:-1]:
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.inttoptr(arguments[0], array.data.type)
        context.populate_array(
            array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()  # noqa: SLF001

    return kind(types.int64, types.UniTuple(types.intp, kind.ndim), number_type), emit


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for the memory at a flat offset of any array, which may lie beyond its end."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emit_prefetch(builder, _address(context, builder, signature, arguments, ir.IntType(8)))

    return types.void(array, types.intp), emit


def emit_prefetch(builder: Any, address: Any) -> None:
    """Emit the code that asks for the memory at the address of a byte."""
    call_llvm(builder, "prefetch.p0", ir.VoidType(), address, *map(ir.IntType(32), (0, 3, 1)))


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return a vector with one value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return broadcast(builder, arguments[0], FLOATS)

    return VECTOR(types.float32), emit


def broadcast(builder: Any, value: Any, kind: Any) -> Any:
    """Emit the code that puts one value into every lane of a vector of that kind."""
    first = builder.insert_element(ir.Constant(kind, None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _integers(0))


def _floats(value: float) -> Any:
    return ir.Constant(FLOATS, [value] * LANES)


def _integers(value: int) -> Any:
    return ir.Constant(INTEGERS, [value] * LANES)


def _call(builder: Any, name: str, *vectors: Any) -> Any:
    return call_llvm(builder, f"{name}.v{LANES}f32", FLOATS, *vectors)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    """Emit a polynomial by Horner's rule. The constant term is the first coefficient."""
    total = _floats(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = _call(builder, "fmuladd", total, x, _floats(coefficient))
    return total


def _lanewise(emit: Callable[..., Any], arity: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    return VECTOR(*[VECTOR] * arity), generate


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return a * b + c in each lane."""
    return _lanewise(lambda builder, *vectors: _call(builder, "fmuladd", *vectors), 3)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Return the larger value in each lane, or `b` where either is NaN."""
    return _lanewise(_larger, 2)


@intrinsic
def nearest_integers(_: Any, vector: Any) -> Any:
    """Return each lane rounded to the nearest whole number."""
    return _lanewise(lambda builder, x: _call(builder, "rint", x), 1)


def _larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


def _across_lanes(combine: Callable[..., Any]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, distance = arguments[0], LANES
        while distance := distance // 2:
            partners = ir.Constant(INTEGERS, [lane ^ distance for lane in range(LANES)])
            vector = combine(builder, vector, builder.shuffle_vector(vector, vector, partners))
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float32(VECTOR), emit


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""
    return _across_lanes(lambda builder, x, y: builder.fadd(x, y))


@intrinsic
def lane_maximum(_: Any, vector: Any) -> Any:
    """Return the largest of the lanes."""
    return _across_lanes(_larger)


@intrinsic
def with_low_byte(_: Any, vector: Any, byte: Any) -> Any:
    """Return the values with their last eight bits replaced, which changes them by 3e-5 at most."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        high = builder.and_(builder.bitcast(arguments[0], INTEGERS), _integers(-256))
        return builder.bitcast(
            builder.or_(high, broadcast(builder, arguments[1], INTEGERS)), FLOATS
        )

    return VECTOR(VECTOR, types.int32), emit


@intrinsic
def exp2(_: Any, exponent: Any) -> Any:
    """Return 2 ** x for x in [-126, 127], to a relative error of 1e-4."""

    def emit(builder: Any, x: Any) -> Any:
        whole = _call(builder, "rint", x)
        taylor = [math.log(2) ** n / math.factorial(n) for n in range(5)]
        fraction = _polynomial(builder, builder.fsub(x, whole), taylor)
        scale = builder.shl(builder.fptosi(whole, INTEGERS), _integers(23))
        return builder.bitcast(builder.add(builder.bitcast(fraction, INTEGERS), scale), FLOATS)

    return _lanewise(emit, 1)


@intrinsic
def log2(_: Any, value: Any) -> Any:
    """Return the binary logarithm of a positive, normal number, to an absolute error of 1e-5."""

    def emit(builder: Any, x: Any) -> Any:
        # x = m * 2**e with m in [1/sqrt 2, sqrt 2), and ln m = 2 artanh((m - 1) / (m + 1)).
        bits = builder.bitcast(x, INTEGERS)
        e = builder.ashr(builder.sub(bits, _integers(0x3F3504F3)), _integers(23))
        m = builder.bitcast(builder.sub(bits, builder.shl(e, _integers(23))), FLOATS)
        z = builder.fdiv(builder.fsub(m, _floats(1.0)), builder.fadd(m, _floats(1.0)))
        series = _polynomial(builder, builder.fmul(z, z), [2 / math.log(2) / n for n in (1, 3, 5)])
        return _call(builder, "fmuladd", series, z, builder.sitofp(e, FLOATS))

    return _lanewise(emit, 1)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y), 2)

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba wants the lambda's very signature
        return (lambda a, b: apply(a, b)) if a == b == VECTOR else None

    overload(function)(choose)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
