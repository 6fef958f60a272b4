"""Dot products of bytes for Numba kernels, with the processor's instruction where it has one.

Weights are signed bytes, and activations run from 0 to 127. With seven bits no instruction
saturates, so every processor gets the same integers.
"""

from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value, for_range_slice, unpack_tuple
from numba.extending import intrinsic

from fst_asr.runtime.simd import (
    CPU_FEATURES,
    FLOATS,
    INTEGERS,
    LANES,
    VECTOR,
    broadcast,
    call_llvm,
    emit_prefetch,
    pointer,
)

GROUP = 4  # products that are summed into each lane at a time
MAX_ACTIVATION = 127

_INDEX = ir.IntType(64)
_BYTES = ir.VectorType(ir.IntType(8), GROUP * LANES)
_PAIRS = ir.VectorType(ir.IntType(16), 2 * LANES)


def add_products(builder: Any, sums: Any, activations: Any, weights: Any) -> Any:
    """Emit the code that adds to each lane of `sums` the products of its `GROUP` pairs of bytes."""
    wide = LANES == 16
    if ("+avx512vnni" if wide else "+avxvnni") in CPU_FEATURES:
        name = f"x86.avx512.vpdpbusd.{32 * LANES}"
        return call_llvm(builder, name, INTEGERS, sums, activations, weights)
    factors = [builder.bitcast(vector, _BYTES) for vector in (activations, weights)]
    if ("+avx512bw" if wide else "+avx2") in CPU_FEATURES:
        first, second = (
            ("avx512.pmaddubs.w.512", "avx512.pmaddw.d.512")
            if wide
            else ("avx2.pmadd.ub.sw", "avx2.pmadd.wd")
        )
        pairs = call_llvm(builder, f"x86.{first}", _PAIRS, *factors)
        ones = ir.Constant(_PAIRS, [1] * _PAIRS.count)
        return builder.add(sums, call_llvm(builder, f"x86.{second}", INTEGERS, pairs, ones))
    if "+dotprod" in CPU_FEATURES:  # ARM's takes four lanes at a time
        name, quarter = "aarch64.neon.sdot.v4i32.v16i8", ir.VectorType(ir.IntType(32), 4)
        halves = [
            call_llvm(builder, name, quarter, *(_part(builder, own, n) for own in (sums, *factors)))
            for n in (0, 1)
        ]
        return builder.shuffle_vector(*halves, ir.Constant(INTEGERS, list(range(LANES))))
    shorts = ir.VectorType(ir.IntType(16), _BYTES.count)
    products = builder.mul(*(builder.sext(vector, shorts) for vector in factors))
    pairs = builder.add(*_halves(builder, products))
    even, odd = (builder.sext(half, INTEGERS) for half in _halves(builder, pairs))
    return builder.add(sums, builder.add(even, odd))


def _part(builder: Any, vector: Any, number: int) -> Any:
    """Emit the first half of a vector if `number` is 0, and otherwise its second."""
    size = vector.type.count // 2
    places = list(range(number * size, (number + 1) * size))
    return builder.shuffle_vector(
        vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), size), places)
    )


def _halves(builder: Any, vector: Any) -> list[Any]:
    """Emit the even and the odd elements of a vector."""
    count = vector.type.count
    places = ir.VectorType(ir.IntType(32), count // 2)
    return [
        builder.shuffle_vector(vector, vector, ir.Constant(places, list(range(first, count, 2))))
        for first in (0, 1)
    ]


def tile_multiplier(height: int) -> Any:
    """Return an intrinsic that computes two vectors of a layer's outputs for so many rows.

    It takes three tuples. The first has the rows' bytes, units and zeros, and the first row. The
    second has the packed weights, their first offset and the number of inputs; and then the outputs'
    scales, biases and sums of weights, with their offset. The third has the result, and its column.
    All sums stay in registers, which is why the loops over the rows are spelled out here.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        (data, units, zeros, row), layer, (out, column) = (
            [
                _Operand(context, builder, *pair)
                for pair in zip(kind, unpack_tuple(builder, own), strict=True)
            ]
            for kind, own in zip(signature.args, arguments, strict=True)
        )
        weights, first_weight, inputs, scales, biases, weight_sums, output = layer
        rows = [row.plus(n) for n in range(height)]
        starts = [builder.mul(own, data.width) for own in rows]
        sums = [[alloca_once_value(builder, INTEGERS(None)) for _ in rows] for _ in range(2)]
        with for_range_slice(builder, _INDEX(0), inputs.value, _INDEX(GROUP)) as (at, _):
            place = builder.add(first_weight.value, builder.mul(at, _INDEX(2 * LANES)))
            pair = [weights.load(place, INTEGERS, half * GROUP * LANES) for half in range(2)]
            ahead = builder.sub(place, builder.mul(inputs.value, _INDEX(2 * LANES)))
            for line in range(0, 2 * GROUP * LANES, 64):  # for the next columns
                emit_prefetch(builder, weights.address(ahead, ir.IntType(8), line))
            for n, start in enumerate(starts):
                group = broadcast(
                    builder, data.load(builder.add(start, at), ir.IntType(32)), INTEGERS
                )
                for own, totals in zip(pair, sums, strict=True):
                    builder.store(
                        add_products(builder, builder.load(totals[n]), group, own), totals[n]
                    )
        for half in (1, 0):
            scale, bias, weight_sum = (
                own.load(output.value, FLOATS, half * LANES)
                for own in (scales, biases, weight_sums)
            )
            for own, total in zip(rows, sums[half], strict=True):
                unit, zero = (
                    broadcast(builder, a.load(own, ir.FloatType()), FLOATS) for a in (units, zeros)
                )
                exact = builder.fsub(
                    builder.sitofp(builder.load(total), FLOATS), builder.fmul(weight_sum, zero)
                )
                result = call_llvm(
                    builder, f"fmuladd.v{LANES}f32", FLOATS, exact, builder.fmul(scale, unit), bias
                )
                place = builder.add(builder.mul(own, out.width), column.value)
                builder.store(result, out.address(place, FLOATS, half * LANES), align=4)

    return intrinsic(lambda _, rows, layer, out: (types.void(rows, layer, out), emit))


class _Operand(NamedTuple):
    """An array or an integer of a kernel, for which code is being emitted."""

    context: Any
    builder: Any
    kind: Any
    value: Any

    @property
    def width(self) -> Any:
        """The length of an array's rows."""
        array = self.context.make_array(self.kind)(self.context, self.builder, self.value)
        return self.builder.extract_value(array.shape, 1)

    def plus(self, count: int) -> Any:
        return self.builder.add(self.value, _INDEX(count))

    def address(self, offset: Any, to: Any, further: int = 0) -> Any:
        offset = self.builder.add(offset, _INDEX(further))
        return pointer(self.context, self.builder, self.kind, self.value, offset, to)

    def load(self, offset: Any, to: Any, further: int = 0) -> Any:
        return self.builder.load(self.address(offset, to, further), align=1)


@intrinsic
def store_bytes(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write values from -127 to 127 into an array of bytes, without their fractions."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = ir.VectorType(ir.IntType(8), LANES)
        address = pointer(context, builder, signature.args[0], arguments[0], arguments[1], kind)
        builder.store(builder.trunc(builder.fptosi(arguments[2], INTEGERS), kind), address, align=1)

    return types.void(array, types.intp, VECTOR), emit


@intrinsic
def store_groups(_: Any, array: Any, offset: Any, vectors: Any) -> Any:
    """Write a tuple of `GROUP` vectors as `store_bytes` does, but interleaved lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        groups = INTEGERS([0] * LANES)
        for place, vector in enumerate(unpack_tuple(builder, arguments[2])):
            low = builder.and_(builder.fptosi(vector, INTEGERS), INTEGERS([255] * LANES))
            groups = builder.or_(groups, builder.shl(low, INTEGERS([8 * place] * LANES)))
        address = pointer(context, builder, signature.args[0], arguments[0], arguments[1], INTEGERS)
        builder.store(groups, address, align=1)

    return types.void(array, types.intp, types.UniTuple(VECTOR, GROUP)), emit
