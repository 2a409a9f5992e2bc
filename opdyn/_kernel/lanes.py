"""A register full of 32-bit integers as one Numba value, with the usual operators.

Numba widens integers to 64 bits and vectorises only when it sees fit. Written with lanes,
a loop is vector code on every CPU: LLVM splits it into whatever registers there are.
Arithmetic wraps, `>>` brings in zeros, and a signed comparison gives 1 or 0 in each lane.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from opdyn._kernel.jit import CPU_FEATURES

LANES = 16 if "+avx512f" in CPU_FEATURES else 8  # more than a register holds would spill to memory
LANE_BITS = np.uint16 if LANES == 16 else np.uint8  # a number with a bit for each lane
LOOK_AHEAD = 512  # how far past its end a padded array may be read
VECTOR = ir.VectorType(ir.IntType(32), LANES)
Lanes = Any  # for annotations: the values exist only inside compiled code


class _LanesType(types.Type):
    pass


lanes_type = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, VECTOR))


def padded(values: np.ndarray, dtype: type = np.int32) -> np.ndarray:
    """An aligned copy with zeros after its end. `load` and `store` need such arrays."""
    array = padded_zeros(len(values), dtype)
    array[:] = values
    return array


def padded_zeros(length: int, dtype: type = np.int32) -> np.ndarray:
    buffer: np.ndarray = np.zeros(length + LOOK_AHEAD + 2 * LANES, dtype)
    start = -buffer.ctypes.data % 64 // buffer.itemsize
    return buffer[start : start + length]


def address(context: Any, builder: Any, kind: Any, where: Any, of: Any) -> Any:
    """A pointer for a value of LLVM type `of`. `where` begins with an array and an index."""
    array, index = where[:2]
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), of.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, array, arguments, VECTOR), align=4)

    return lanes_type(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = address(context, builder, array, arguments, VECTOR)
        builder.store(arguments[2], pointer, align=4)

    return types.void(array, types.intp, lanes_type), build


def _lanewise(instruction: Callable[..., Any]) -> Any:
    """Make a two-argument function from an instruction. A scalar argument fills all lanes."""

    @intrinsic
    def function(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return instruction(builder, *_as_vectors(context, builder, signature, arguments))

        return lanes_type(left, right), build

    return function


def _as_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    return [
        value
        if kind == lanes_type
        else _filled(builder, context.cast(builder, value, kind, types.int32))
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _filled(builder: Any, value: Any) -> Any:
    empty = ir.VectorType(value.type, LANES)(None)
    return builder.shuffle_vector(
        builder.insert_element(empty, value, ir.IntType(32)(0)), empty, VECTOR(None)
    )


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.zext(builder.icmp_signed(symbol, a, b), VECTOR)


def _define(python_operator: Any, instruction: Callable[..., Any]) -> None:
    function = _lanewise(instruction)

    @overload(python_operator, jit_options={"forceinline": True})
    def _(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        return (lambda left, right: function(left, right)) if lanes_type in (left, right) else None


for _operator, _instruction in {
    operator.add: ir.IRBuilder.add,
    operator.sub: ir.IRBuilder.sub,
    operator.mul: ir.IRBuilder.mul,
    operator.and_: ir.IRBuilder.and_,
    operator.or_: ir.IRBuilder.or_,
    operator.xor: ir.IRBuilder.xor,
    operator.lshift: ir.IRBuilder.shl,
    operator.rshift: ir.IRBuilder.lshr,
    operator.eq: _comparison("=="),
    operator.ne: _comparison("!="),
    operator.lt: _comparison("<"),
    operator.le: _comparison("<="),
    operator.gt: _comparison(">"),
}.items():
    _define(_operator, _instruction)

signed_shift = _lanewise(ir.IRBuilder.ashr)
unsigned_min = _lanewise(
    lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b)
)


def _rotate_right(builder: Any, values: Any, places: Any) -> Any:
    kind = ir.FunctionType(VECTOR, [VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fshr.v{LANES}i32")
    return builder.call(function, [values, values, places])


rotate_right = _lanewise(_rotate_right)


@intrinsic
def lane_bits(_: Any, condition: Any) -> Any:
    """A number whose bit k says whether lane k is not zero."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.icmp_signed("!=", arguments[0], VECTOR(None))
        return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(lanes_type), build


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask, *choices = _as_vectors(context, builder, signature, arguments)
        return builder.select(builder.icmp_signed("!=", mask, VECTOR(None)), *choices)

    return lanes_type(condition, yes, no), build


@intrinsic
def rounded_share(_: Any, total: Any, factor: Any, count: Any) -> Any:
    """`rint(total * (factor / count))`, in double precision."""
    doubles = ir.VectorType(ir.DoubleType(), LANES)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, count = (builder.sitofp(arguments[k], doubles) for k in (0, 2))
        share = builder.fmul(total, builder.fdiv(_filled(builder, arguments[1]), count))
        # The low word of a double near 2**52 is an integer, which spares a slow conversion.
        raised = builder.fadd(share, doubles(1.5 * 2.0**52))
        return builder.trunc(builder.bitcast(raised, ir.VectorType(ir.IntType(64), LANES)), VECTOR)

    return lanes_type(lanes_type, types.float64, lanes_type), build
