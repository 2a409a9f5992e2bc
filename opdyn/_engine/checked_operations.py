"""Python's arithmetic, for compiled rules.

Numba's operators wrap, or give 0 or NaN, where Python's raise or give a larger number. Each
function here does one operation for one kind of operands, and returns `(value, fault)`. The fault
is 0, or a key of `FAULTS`, with which the run then fails. An operation with no function here is
left to Numba. LLVM drops the checks that cannot fail, such as that of a constant divisor.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_cast, models, register_model

from opdyn._kernel.jit import inline, internal

ZERO_DIVISION, TOO_LARGE, OUT_OF_RANGE, NO_REAL_RESULT, NOT_WHOLE, NEGATIVE = range(1, 7)
FAULTS = {
    ZERO_DIVISION: "ZeroDivisionError: division by zero",
    TOO_LARGE: "OverflowError: a whole number is too large to be exact in compiled code",
    OUT_OF_RANGE: "OverflowError: the result is out of range",
    NO_REAL_RESULT: "ValueError: math domain error, as the result is not a real number",
    NOT_WHOLE: "ValueError: the value has no whole number to stand for it",
    NEGATIVE: "ValueError: a shift or a NumPy integer's exponent is negative",
}

_LOWEST = -(2**63)
_EXACT = 2**53  # a float holds every whole number below this
_POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])  # those that a float holds exactly


class WideType(types.Type):
    """Numba's type for a power of whole numbers, or a constant beyond 64 bits.

    In Python `a ** b` may be a fraction, or a whole number of any size, so it is held as a float.
    Its own type lets it still serve as an index, and fail the run where lost digits would show.
    """

    def can_convert_to(self, context: Any, other: Any) -> Any:
        """Tell Numba that a wide number may stand wherever a float may."""
        return Conversion.safe if other == types.float64 else None

    def unify(self, context: Any, other: Any) -> Any:
        """Return the type of a variable that holds now a wide number, and now an `other`."""
        if isinstance(other, types.Integer | types.Boolean):
            return self
        return other if other == types.float64 else None


wide = WideType("power")
register_model(WideType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, manager[types.float64].be_type)
)


@lower_cast(WideType, types.Number)
@lower_cast(types.Number, WideType)
@lower_cast(types.Boolean, WideType)
def _cast_as_float(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    """Convert to or from a wide number, which has the bits of a float."""
    source, target = (types.float64 if kind == wide else kind for kind in (source, target))
    return context.cast(builder, value, source, target)


# The kinds of operands: all ints; ints and a wide number; some float; a sequence of ints.
WHOLE, WIDE, REAL, SEQUENCE = "whole", "wide", "real", "sequence"

# By (operation, kind of operands, number of operands). Wide operands arrive as floats.
CHECKED: dict[tuple[Any, str | None, int], Any] = {}

# What these make of wide numbers may be whole in Python, so it is wide too.
KEEP_WIDE = (
    *(operator.add, operator.sub, operator.mul, operator.floordiv, operator.mod, operator.pow),
    *(operator.neg, operator.pos, abs, min, max, pow, round),
)


def _does(operations: list[Any], *kinds: str) -> Callable[[Any], Any]:
    """Make a decorator that compiles a function and enters it in `CHECKED` under these keys."""

    def register(function: Any) -> Any:
        compiled = internal(function) if SEQUENCE in kinds else inline(function)
        count = function.__code__.co_argcount
        CHECKED.update({(one, kind, count): compiled for one in operations for kind in kinds})
        return compiled

    return register


def _with_overflow(instruction: str) -> Any:
    """Make a function of two ints from an LLVM instruction that reports overflow."""

    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pair = getattr(builder, instruction)(*arguments)
            value, overflowed = (builder.extract_value(pair, k) for k in range(2))
            fault = builder.select(overflowed, value.type(TOO_LARGE), value.type(0))
            return context.make_tuple(builder, signature.return_type, [value, fault])

        return types.UniTuple(types.int64, 2)(types.int64, types.int64), build

    return operation


CHECKED[operator.add, WHOLE, 2] = _add = _with_overflow("sadd_with_overflow")
CHECKED[operator.sub, WHOLE, 2] = _with_overflow("ssub_with_overflow")
CHECKED[operator.mul, WHOLE, 2] = _multiply = _with_overflow("smul_with_overflow")


@_does([operator.neg], WHOLE)
def _negate(a: int) -> tuple[int, int]:
    """Negate an int, and fail for the one whose negative has no 64-bit form."""
    return -a, TOO_LARGE * (a == _LOWEST)


@_does([abs], WHOLE)
def _absolute(a: int) -> tuple[int, int]:
    """Take an int's absolute value, and fail for the one that has no 64-bit form."""
    return abs(a), TOO_LARGE * (a == _LOWEST)


@_does([sum], SEQUENCE)
def _sum(values: Any) -> tuple[int, int]:
    """Add up a sequence of ints, and fail if a partial sum overflows."""
    total = fault = 0
    for value in values:
        total, overflow = _add(total, value)
        fault |= overflow
    return total, fault


@_does([sum], SEQUENCE)
def _sum_from(values: Any, start: Any) -> tuple[Any, int]:
    """Add a sequence of ints to `start`, and fail if the sum overflows."""
    total, fault = _sum(values)
    return start + total, fault | TOO_LARGE * (abs(float(start) + total) >= 2.0**63)


@_does([operator.add], WIDE)
def _add_wide(a: float, b: float) -> tuple[float, int]:
    """Add. Fail if the sum is infinite, or below 1/1024 of a term of 2**53 or more in size.

    After such a cancellation, the term's rounded digits would show.
    """
    largest, total = max(abs(float(a)), abs(float(b))), float(a) + b
    is_lost = (largest >= _EXACT) & (abs(total) < largest / 1024)
    return total, TOO_LARGE * (is_lost | math.isinf(total))


@_does([operator.sub], WIDE)
def _subtract_wide(a: float, b: float) -> tuple[float, int]:
    """Subtract, and fail where `_add_wide(a, -b)` would: on overflow or cancellation."""
    return _add_wide(a, -float(b))


@_does([operator.mul], WIDE)
def _multiply_wide(a: float, b: float) -> tuple[float, int]:
    """Multiply, and fail if the product is too large even for a float."""
    return a * b, TOO_LARGE * math.isinf(a * b)


@_does([operator.truediv], WHOLE, WIDE, REAL)
def _divide(a: float, b: float) -> tuple[float, int]:
    """Divide, and fail if the divisor is zero."""
    return a / b, ZERO_DIVISION * (b == 0)


@_does([operator.floordiv], WHOLE)
def _floor_divide(a: int, b: int) -> tuple[int, int]:
    """Divide ints and round down. Fail if the divisor is zero, or the quotient overflows."""
    return a // b, ZERO_DIVISION * (b == 0) + TOO_LARGE * ((a == _LOWEST) & (b == -1))


@_does([operator.mod], WHOLE)
def _remainder(a: int, b: int) -> tuple[int, int]:
    """Return `a % b` for ints, and fail if `b` is zero."""
    return a % b, ZERO_DIVISION * (b == 0)


@_does([divmod], WHOLE)
def _quotient_and_remainder(a: int, b: int) -> tuple[tuple[int, int], int]:
    """Return `divmod(a, b)` for ints, and fail where `a // b` would."""
    quotient, fault = _floor_divide(a, b)
    return (quotient, a % b), fault


def _check_float_division(operation: Any) -> None:
    """Enter `//`, `%` or `divmod` of floats in `CHECKED`.

    It fails if `b` is zero, or if `abs(a)` is 2**53 or more, since it needs every digit of `a`.
    """

    @_does([operation], WIDE, REAL)
    def divide(a: float, b: float) -> tuple[Any, int]:
        return operation(a, b), ZERO_DIVISION if b == 0 else TOO_LARGE * _may_be_rounded(a)


def _check_comparison(operation: Any) -> None:
    """Enter a comparison in `CHECKED`, which fails if its sides are equal and may be rounded.

    That is from a size of 2**53 on, where different whole numbers can be the same float.
    """

    @_does([operation], WIDE, REAL)
    def compare(a: float, b: float) -> tuple[bool, int]:
        return operation(a, b), TOO_LARGE * (_may_be_rounded(a) & _may_be_rounded(b) & (a == b))


@inline
def _may_be_rounded(value: float) -> bool:
    """Say whether a number's size is 2**53 or more, where a float may lack whole digits."""
    return (value >= _EXACT) | (value <= -_EXACT)


@_does([operator.pow, pow], WHOLE, WIDE, REAL)
def _power(a: float, b: float) -> tuple[float, int]:
    """Raise to a power as a float. Fail where Python raises, or gives a complex number."""
    value = float(a) ** b
    fault = ZERO_DIVISION if a == 0 else NO_REAL_RESULT if math.isnan(value) else OUT_OF_RANGE
    return value, fault * (math.isfinite(a) & math.isfinite(b) & (not math.isfinite(value)))


@inline
def square(a: int, two: int) -> tuple[int, int]:
    """Return `a ** 2` as an int, which unlike other powers it always is. Fail if it overflows."""
    return _multiply(a, a)


@_does([np.power], WHOLE)
def _numpy_power(a: int, b: int) -> tuple[int, int]:
    """Return `np.power` of ints, and fail for a negative exponent, as NumPy does."""
    return np.power(a, b), NEGATIVE * (b < 0)


@_does([operator.lshift], WHOLE)
def _shift_left(a: int, count: int) -> tuple[int, int]:
    """Return `a << count`, and fail if the count is negative or bits are lost."""
    places = min(max(count, 0), 63)
    is_lost = ((a << places) >> places != a) | ((count > 63) & (a != 0))
    return a << places, NEGATIVE if count < 0 else TOO_LARGE * is_lost


@_does([operator.rshift], WHOLE)
def _shift_right(a: int, count: int) -> tuple[int, int]:
    """Return `a >> count`, also beyond 63 places, and fail if the count is negative."""
    return a >> min(max(count, 0), 63), NEGATIVE * (count < 0)


@_does([int, np.int64, round, math.floor, math.ceil, math.trunc], WHOLE)
def _unchanged(a: int) -> tuple[int, int]:
    """Return an int as it is. Numba would round it by way of a float."""
    return a, 0


@_does([float], WHOLE, WIDE, REAL)
def _to_float(a: float) -> tuple[float, int]:
    """Convert to a 64-bit float. Numba's `float` would leave a float32 as it is."""
    return np.float64(a), 0


@_does([operator.index], WIDE)
def _to_index(a: float) -> tuple[int, int]:
    """Convert a wide number to the int that it stands for, and fail if there is none."""
    whole = 0 if _may_be_rounded(a) else int(a)
    return whole, TOO_LARGE if _may_be_rounded(a) else NOT_WHOLE * (whole != a)


def _check_conversion(operation: Any, kind: str, limit: float) -> None:
    """Enter in `CHECKED` a conversion to int, which fails for NaN or a size of `limit` or more."""

    @_does([operation], kind)
    def convert(a: float) -> tuple[int, int]:
        fits = abs(a) < limit
        return operation(a if fits else 0.0), 0 if fits else NOT_WHOLE if a != a else TOO_LARGE


@_does([round], WIDE, REAL)
def _round_to(a: float, digits: int) -> tuple[float, int]:
    """Round to decimal digits by the float's exact value, so that 0.15 gives 0.1 as in Python.

    Fail if `digits` is outside -22 to 22.
    """
    if not -len(_POWERS_OF_TEN) < digits < len(_POWERS_OF_TEN):
        return 0.0, OUT_OF_RANGE
    unit = _POWERS_OF_TEN[abs(digits)]
    scaled = a * unit if digits >= 0 else a / unit
    if not abs(scaled) < _EXACT / 2:
        return float(a), 0
    error = _multiply_add(a, unit, -scaled) if digits >= 0 else _multiply_add(-scaled, unit, a)
    whole = np.rint(scaled)
    if abs(scaled - whole) == 0.5 and error != 0:  # scaling made a tie where there was none
        whole = scaled + math.copysign(0.5, error)
    return (whole / unit if digits >= 0 else whole * unit), 0


@_does([round], WHOLE)
def _round_whole_to(a: int, digits: int) -> tuple[int, int]:
    """Round an int to tens, hundreds and so on if `digits` is negative, or else leave it.

    Rounding fails if `abs(a)` is 2**53 or more, or `digits` is below -22.
    """
    if digits >= 0:
        return a, 0
    if _may_be_rounded(a):
        return 0, TOO_LARGE
    value, fault = _round_to(float(a), digits)
    return int(value), fault


@intrinsic
def _multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """Return `a * b + c` with a single rounding, which is the same on every CPU."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(*[types.float64] * 3), build


@inline
def _math_fault(value: float, a: float, b: float) -> int:
    """Return the fault for which Python's `math` would refuse to give `value` for `a` and `b`."""
    if math.isnan(value):
        return NO_REAL_RESULT * (not (math.isnan(a) | math.isnan(b)))
    return OUT_OF_RANGE * (math.isinf(value) & math.isfinite(a) & math.isfinite(b))


def _check_math(function: Any) -> None:
    """Enter a function of `math` in `CHECKED`, for one operand and for two."""

    @_does([function], WHOLE, WIDE, REAL)
    def of_one(a: float) -> tuple[float, int]:
        value = function(a)
        return value, _math_fault(value, a, a)

    @_does([function], WHOLE, WIDE, REAL)
    def of_two(a: float, b: float) -> tuple[float, int]:
        value = function(a, b)
        return value, _math_fault(value, a, b)


@internal
def _any(values: Any) -> bool:
    """Return Python's `any` of a list, a tuple or an array."""
    return len([1 for value in values if value]) > 0


@internal
def _all(values: Any) -> bool:
    """Return Python's `all` of a list, a tuple or an array."""
    return len([1 for value in values if not value]) == 0


LACKING = {any: _any, all: _all}  # Python's built-in functions that Numba does not have
COMPARISONS = (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne)
_PARTIAL_FUNCTIONS = (
    *(math.exp, math.exp2, math.expm1, math.log, math.log2, math.log10, math.log1p),
    *(math.sqrt, math.pow, math.hypot, math.ldexp, math.gamma, math.lgamma),
    *(math.sin, math.cos, math.tan, math.asin, math.acos),
    *(math.sinh, math.cosh, math.acosh, math.atanh),
)

_operation: Any
for _operation in (operator.floordiv, operator.mod, divmod):
    _check_float_division(_operation)
for _operation in COMPARISONS:
    _check_comparison(_operation)
for _operation in (int, np.int64, round, math.floor, math.ceil, math.trunc):
    _check_conversion(_operation, REAL, 2.0**63)
    _check_conversion(_operation, WIDE, float(_EXACT))
for _operation in _PARTIAL_FUNCTIONS:
    _check_math(_operation)
