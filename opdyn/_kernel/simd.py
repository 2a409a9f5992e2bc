"""SIMD for Numba: a vector register of 32-bit integers as one value, with the usual operators.

Numba widens integers to 64 bits and vectorises only when it sees fit. A loop that is written with
`Lanes` is vector code on every CPU, because LLVM splits it into whatever registers there are.
Arithmetic wraps, `>>` shifts in zeros, and a comparison is signed and gives 1 or 0 in each lane.
`widened` gives lanes of 64 bits, for sums that would not fit.

The file ends with three scalar instructions that Numba lacks. Each function under `@intrinsic`
returns its signature and a `build` function that emits its LLVM code. Compiled code calls it
without its first argument.
"""

import ctypes
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from opdyn._kernel.jit import CPU_FEATURES

LANES = 16 if "+avx512f" in CPU_FEATURES else 8  # more than a register holds would spill to memory
LANE_BITS = np.uint16 if LANES == 16 else np.uint8  # a number with a bit for each lane
LOOK_AHEAD = 512  # how far past its end a padded array may be read
VECTOR = ir.VectorType(ir.IntType(32), LANES)
_WIDE, _DOUBLES = ir.VectorType(ir.IntType(64), LANES), ir.VectorType(ir.DoubleType(), LANES)
# The order in which lanes widen to two registers without leaving their group of four: the fastest.
_UNZIPPED = sorted(range(LANES), key=lambda lane: lane & 2)
Lanes = Any  # for annotations: the values exist only inside compiled code


class _LanesType(types.Type):
    """The Numba type of a vector of `LANES` numbers."""

    def __init__(self, vector: ir.VectorType) -> None:
        super().__init__(f"lanes_{vector.element}")
        self.vector = vector


lanes_type, _wide_type, _doubles_type = map(_LanesType, (VECTOR, _WIDE, _DOUBLES))
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def padded(values: np.ndarray, dtype: type = np.int32) -> np.ndarray:
    """Return an aligned copy of `values` that `load` and `store` may overrun."""
    array = padded_zeros(len(values), dtype)
    array[:] = values
    return array


def padded_zeros(length: int, dtype: type = np.int32) -> np.ndarray:
    """Return an array of zeros that is aligned to a cache line, and has spare room after it.

    Vector loops read and write whole registers, so they overrun the end of an array.
    """
    buffer: np.ndarray = np.zeros(length + LOOK_AHEAD + 2 * LANES, dtype)
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer.data))  # `buffer.ctypes` is slow
    start = -address % 64 // buffer.itemsize
    return buffer[start : start + length]


def element_pointer(context: Any, builder: Any, kind: Any, where: Any, of: Any) -> Any:
    """Emit a pointer, of LLVM type `of`, to the element `where[1]` of the array `where[0]`."""
    array, index = where[:2]
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), of.as_pointer())


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Return `array[start : start + LANES]` as lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(element_pointer(context, builder, array, arguments, VECTOR), align=4)

    return lanes_type(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """Write lanes to `array[start : start + LANES]`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = element_pointer(context, builder, array, arguments, VECTOR)
        builder.store(arguments[2], pointer, align=4)

    return types.void(array, types.intp, lanes_type), build


@intrinsic
def widened(_: Any, values: Any) -> Any:
    """Extend 32-bit lanes, read without sign, to 64 bits."""
    return _wide_type(lanes_type), lambda _, builder, __, given: builder.zext(given[0], _WIDE)


@intrinsic
def narrowed(_: Any, values: Any) -> Any:
    """Cut 64-bit lanes down to their low 32 bits."""
    return lanes_type(_wide_type), lambda _, builder, __, given: builder.trunc(given[0], VECTOR)


def _lanewise(instruction: Callable[..., Any]) -> Any:
    """Make a two-argument function from an instruction. A scalar argument fills all lanes."""

    @intrinsic
    def function(_: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return instruction(builder, *_as_vectors(context, builder, signature, arguments))

        return (left if isinstance(left, _LanesType) else right)(left, right), build

    return function


def _as_vectors(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Return an intrinsic's arguments as vectors, with each scalar copied to all lanes."""
    number = types.int64 if signature.return_type == _wide_type else types.int32
    return [
        value
        if isinstance(kind, _LanesType)
        else _broadcast(builder, context.cast(builder, value, kind, number))
        for kind, value in zip(signature.args, arguments, strict=True)
    ]


def _broadcast(builder: Any, value: Any) -> Any:
    """Emit a vector that has the scalar `value` in every lane."""
    empty = ir.VectorType(value.type, LANES)(ir.Undefined)
    return builder.shuffle_vector(
        builder.insert_element(empty, value, ir.IntType(32)(0)), empty, VECTOR(None)
    )


def _comparison(symbol: str) -> Callable[..., Any]:
    """Return the instruction for a signed comparison that gives 1 or 0 in each lane."""
    return lambda builder, a, b: builder.zext(builder.icmp_signed(symbol, a, b), a.type)


def _overload_operator(python_operator: Any, instruction: Callable[..., Any]) -> None:
    """Make a Python operator emit `instruction` when either of its operands is lanes."""

    @type_callable(python_operator)
    def result_type(_: Any) -> Any:
        def of_operands(left: Any, right: Any) -> Any:
            return next((one for one in (left, right) if isinstance(one, _LanesType)), None)

        return of_operands

    @lower_builtin(python_operator, _LanesType, _LanesType)
    @lower_builtin(python_operator, _LanesType, types.Any)
    @lower_builtin(python_operator, types.Any, _LanesType)
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return instruction(builder, *_as_vectors(context, builder, signature, arguments))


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
    operator.ge: _comparison(">="),
}.items():
    _overload_operator(_operator, _instruction)

signed_shift = _lanewise(ir.IRBuilder.ashr)
unsigned_min = _lanewise(
    lambda builder, a, b: builder.select(builder.icmp_unsigned("<", a, b), a, b)
)


def _rotate_right(builder: Any, values: Any, places: Any) -> Any:
    """Emit a rotation of each lane's bits to the right, by `places`."""
    kind = ir.FunctionType(VECTOR, [VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fshr.v{LANES}i32")
    return builder.call(function, [values, values, places])


rotate_right = _lanewise(_rotate_right)


@intrinsic
def lane_bits(_: Any, condition: Any) -> Any:
    """Return a number whose bit k says whether lane k of `condition` is not zero."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask = builder.icmp_signed("!=", arguments[0], VECTOR(None))
        return builder.zext(builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(lanes_type), build


@intrinsic
def where(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes` in the lanes where `condition` is not zero, and `no` in the others."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        mask, *choices = _as_vectors(context, builder, signature, arguments)
        return builder.select(builder.icmp_signed("!=", mask, VECTOR(None)), *choices)

    return lanes_type(condition, yes, no), build


@intrinsic
def lane_numbers(_: Any) -> Any:
    """Return the lanes 0, 1, 2 and so on."""
    return lanes_type(), lambda *_: VECTOR(list(range(LANES)))


def _reduction(name: str) -> Any:
    """Make a function that reduces lanes to one int64, by the LLVM intrinsic `name`."""

    @intrinsic
    def function(_: Any, values: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            number = values.vector.element
            kind, whole_name = ir.FunctionType(number, [values.vector]), f"{name}.v{LANES}{number}"
            reduce = cgutils.get_or_insert_function(builder.module, kind, whole_name)
            return builder.sext(builder.call(reduce, arguments), ir.IntType(64))

        return types.int64(values), build

    return function


lane_sum, lane_min = _reduction("llvm.vector.reduce.add"), _reduction("llvm.vector.reduce.smin")


@intrinsic
def quotients(_: Any, factor: Any, count: Any) -> Any:
    """Return `factor / count` as doubles, in the lane order that `rounded_product` expects."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count = builder.fsub(_add_2_to_52(builder, arguments[1]), _DOUBLES(2.0**52))
        return builder.fdiv(_broadcast(builder, arguments[0]), count)

    return _doubles_type(types.float64, lanes_type), build


@intrinsic
def rounded_product(_: Any, total: Any, quotient: Any) -> Any:
    """Return `rint(total * quotient)` as 32-bit lanes. `total` may have 32 or 64 bits."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        factor = builder.fmul(_as_doubles(builder, arguments[0]), arguments[1])
        # Adding 1.5 * 2**52 leaves the nearest integer in the low word, with no slow conversion.
        raised = builder.fadd(factor, _DOUBLES(1.5 * 2.0**52))
        words = builder.bitcast(raised, ir.VectorType(VECTOR.element, 2 * LANES))
        return shuffle(builder, words, words, [2 * _UNZIPPED.index(k) for k in range(LANES)])

    return lanes_type(total, _doubles_type), build


def _add_2_to_52(builder: Any, values: Any) -> Any:
    """Emit the doubles `2**52 + value` for unsigned 32-bit lanes, in the order `_UNZIPPED`.

    A shuffle that puts the right exponent above each lane is faster than a conversion.
    """
    order = [k + at for k in _UNZIPPED for at in (0, LANES)]
    return builder.bitcast(shuffle(builder, values, VECTOR(0x43300000), order), _DOUBLES)


def _as_doubles(builder: Any, values: Any) -> Any:
    """Emit the conversion of signed 32-bit or 64-bit lanes to doubles, in the order `_UNZIPPED`."""
    if values.type == VECTOR:
        raised = _add_2_to_52(builder, builder.xor(values, VECTOR(-(2**31))))
        return builder.fsub(raised, _DOUBLES(2.0**52 + 2.0**31))
    values = shuffle(builder, values, values, _UNZIPPED)
    high = builder.xor(builder.lshr(values, _WIDE(32)), _WIDE(0x45300000_80000000))
    low = builder.or_(builder.and_(values, _WIDE(0xFFFFFFFF)), _WIDE(0x43300000_00000000))
    high, low = builder.bitcast(high, _DOUBLES), builder.bitcast(low, _DOUBLES)
    return builder.fadd(builder.fsub(high, _DOUBLES(2.0**84 + 2.0**63 + 2.0**52)), low)


def shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    """Emit a vector of the elements of `left` and then `right` that have the indices `order`."""
    return builder.shuffle_vector(left, right, ir.VectorType(VECTOR.element, len(order))(order))


@intrinsic
def opaque(_: Any, value: Any) -> Any:
    """Return the same integer, but hide from the optimiser how it was computed.

    LLVM would otherwise turn a mask back into a branch, which the CPU mispredicts. This costs no
    instruction.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", arguments, side_effect=False)

    return types.int64(types.int64), build


@intrinsic
def select(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """Return `yes if condition else no` by a conditional move, and never by a branch."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.int64(types.boolean, types.int64, types.int64), build


@intrinsic
def trailing_zeros(_: Any, value: Any) -> Any:
    """Return the position of the lowest bit that is set, or 64 if `value` is 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(0))

    return types.int64(types.int64), build
