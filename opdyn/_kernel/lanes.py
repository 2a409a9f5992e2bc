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
from numba.core import config
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8  # more than a register holds would spill to memory
LANE_BITS = np.uint16 if LANES == 16 else np.uint8  # a number with a bit for each lane
LOOK_AHEAD = 256  # how far past its end a padded array may be read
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


def _lanewise(instruction: Callable[..., Any], result: Any = lanes_type) -> Any:
    """Make a two-argument function from an instruction. A scalar argument fills all lanes."""

    @intrinsic
    def function(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return instruction(builder, *_as_vectors(context, builder, signature, arguments))

        return result(left, right), build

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

equal_bits = _lanewise(
    lambda builder, a, b: builder.bitcast(builder.icmp_signed("==", a, b), ir.IntType(LANES)),
    types.Integer.from_bitwidth(LANES, signed=False),
)
"""A number whose bit k says whether the arguments are equal in lane k."""


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask, *choices = _as_vectors(context, builder, signature, arguments)
        return builder.select(builder.icmp_signed("!=", mask, VECTOR(None)), *choices)

    return lanes_type(condition, yes, no), build


def pick(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    """The elements of `left` followed by `right`, in the given order."""
    return builder.shuffle_vector(left, right, ir.VectorType(ir.IntType(32), len(order))(order))


def interleave(builder: Any, left: Any, right: Any, run: int = 1) -> list[Any]:
    """Zip two vectors, `run` lanes at a time, within each four: the cheapest shuffle there is."""
    pattern = [0, LANES, 1, LANES + 1] if run == 1 else [0, 1, LANES, LANES + 1]
    orders = ([at + half + k for at in range(0, LANES, 4) for k in pattern] for half in (0, 2))
    return [pick(builder, left, right, order) for order in orders]


@intrinsic
def rounded_product(_: Any, values: Any, low: Any, high: Any) -> Any:
    """`rint(values * factors)` in double precision, given the two words of each factor.

    The low word of a double near 2**52 is an integer, which spares the slow conversions.
    """
    doubles = ir.VectorType(ir.DoubleType(), LANES // 2)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def join(low: Any, high: Any) -> list[Any]:
            return [builder.bitcast(half, doubles) for half in interleave(builder, low, high)]

        unsigned = builder.xor(arguments[0], VECTOR(-(1 << 31)))
        raised, factors, halves = join(unsigned, VECTOR(0x43300000)), join(*arguments[1:]), []
        for value, factor in zip(raised, factors, strict=True):
            product = builder.fmul(builder.fsub(value, doubles(2.0**52 + 2.0**31)), factor)
            halves.append(builder.bitcast(builder.fadd(product, doubles(1.5 * 2.0**52)), VECTOR))
        low_words = [at + k for at in range(0, LANES, 4) for k in (0, 2, LANES, LANES + 2)]
        return pick(builder, halves[0], halves[1], low_words)

    return lanes_type(lanes_type, lanes_type, lanes_type), build
