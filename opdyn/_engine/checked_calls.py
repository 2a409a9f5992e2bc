"""The calls that stand in a compiled rule for Python's operators and built-in functions.

`python_semantics` puts them into a rule before its types are known. Once they are, each call
chooses its function from `checked_operations`, or leaves the operation to Numba, or refuses the
rule. A call knows its place in the rule, so that a run that fails can quote the line.
"""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, errors
from numba.core.imputils import impl_ret_borrowed
from numba.core.utils import OPERATORS_TO_BUILTINS
from numba.extending import intrinsic

from opdyn._engine import checked_operations as checked
from opdyn._engine.checked_operations import REAL, SEQUENCE, WHOLE, WIDE, wide
from opdyn._errors import RuleError

REFUSED = "opdyn refuses this: "  # marks our own words among Numba's
CHANGES_A_CONSTANT = (
    "it changes a constant, so one run would affect the next; change a copy "
    "(or in an update rule, write me.opinion[k] = ... in full)"
)

_BITWISE = (operator.and_, operator.or_, operator.xor)
ON_INTS = (*_BITWISE, operator.invert, operator.lshift, operator.rshift)  # and on nothing else
_POWERS = (operator.pow, pow, np.power)

# The functions that `checked_call` takes the place of.
REPLACED = {key[0] for key in checked.CHECKED} | {*checked.KEEP_WIDE, *ON_INTS}


def refusal(cause: str, place: Any = None) -> Exception:
    """Make the error that stops a rule from compiling, for a cause that its author will read."""
    return errors.TypingError(REFUSED + cause, loc=place)


def checked_call(operation: Any, failure: str, in_place: Any = None) -> Any:
    """Make a function for compiled code that does `operation` as Python would, or fails the run.

    `failure` is the run's message, with `{}` for the fault. `in_place` is the operator for arrays
    and lists in a statement such as `a += b`.
    """

    @intrinsic(prefer_literal=True)
    def call(typing: Any, *operands: Any) -> Any:
        if in_place and isinstance(operands[0], types.Array) and not operands[0].mutable:
            raise refusal(CHANGES_A_CONSTANT)
        given = [_widened(one, operation, operands) for one in operands]
        kind = _kind(given)
        function = _checked_function(operation, kind, given, operands)
        is_checked = function is not None
        is_scalar = kind in (WHOLE, WIDE, REAL)
        function = function or (operation if is_scalar else in_place or operation)
        given = [types.float64 if one == wide else one for one in given]
        callee, inner = _resolve(typing, function, given, operation)
        result = inner.return_type[0] if is_checked else inner.return_type
        is_wide = kind == WIDE or (kind == WHOLE and operation in _POWERS)
        if is_wide and operation in checked.KEEP_WIDE and result == types.float64:
            result = wide

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = cgutils.unpack_tuple(builder, arguments[0], len(operands))
            values = [
                context.cast(builder, *one) for one in zip(values, operands, given, strict=True)
            ]
            value = _emit_call(context, builder, callee, inner, values, given)
            if not is_checked:
                return value
            _emit_raise(context, builder, builder.extract_value(value, 1), checked.FAULTS, failure)
            return builder.extract_value(value, 0)

        return result(types.StarArgTuple.from_types(operands)), build

    return call


def as_int(failure: str) -> Any:
    """Make a function for compiled code that turns a wide number into an int, or fails the run.

    Any other value passes through it unchanged.
    """

    @intrinsic(prefer_literal=True)
    def convert(typing: Any, value: Any) -> Any:
        if value != wide:
            return value(value), _emit_cast
        function = checked.CHECKED[operator.index, WIDE, 1]
        callee, inner = _resolve(typing, function, [types.float64], operator.index)

        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pair = _emit_call(context, builder, callee, inner, arguments, [types.float64])
            _emit_raise(context, builder, builder.extract_value(pair, 1), checked.FAULTS, failure)
            return builder.extract_value(pair, 0)

        return types.int64(value), build

    return convert


@intrinsic(prefer_literal=True)
def as_float(_: Any, value: Any) -> Any:
    """Turn a wide number, or each in a tuple, into a float. Any other value stays as it is."""
    return _without_wide(value)(value), _emit_cast


@intrinsic
def as_wide(_: Any, value: Any) -> Any:
    """Turn a float that stands for a large whole number into a wide number."""
    return wide(types.float64), _emit_cast


def fail_unless(fault: str, failure: str) -> Any:
    """Make a function for compiled code that fails the run with `fault` unless given True."""

    @intrinsic
    def require(_: Any, condition: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            _emit_raise(context, builder, arguments[0], {False: fault}, failure)

        return types.none(types.boolean), build

    return require


def _widened(operand: Any, operation: Any, operands: tuple[Any, ...]) -> Any:
    """Return the type in which an operand is computed: for a number, one of 64 bits.

    Refuses `~` of a bool, and operators on types such as float32 or int8. Such an integer may still
    be compared, or combined with a float64.
    """
    if isinstance(operand, types.Optional) and operation not in (operator.eq, operator.ne):
        operand = operand.type  # converting None raises TypeError, as Python does
    operand = types.unliteral(operand) if isinstance(operand, types.IntegerLiteral) else operand
    element = operand.dtype if isinstance(operand, types.Array) else operand
    if _is_small(element) and operation in OPERATORS_TO_BUILTINS:
        is_widened = operation in checked.COMPARISONS or types.float64 in operands
        if not (isinstance(element, types.Integer) and is_widened):
            raise refusal(
                f"arithmetic on {element} differs from NumPy's; use float() or int() first"
            )
    if isinstance(operand, types.Boolean):
        if operation is operator.invert:
            raise refusal("~ of True is -2 in Python, but False in NumPy; write not")
        return types.boolean if operation in (*_BITWISE, *checked.COMPARISONS) else types.int64
    if isinstance(operand, types.Integer):
        return wide if operand == types.uint64 else types.int64
    return types.float64 if isinstance(operand, types.Float) else operand


def _is_small(kind: Any) -> bool:
    """Say whether a type is one of NumPy's numbers that Python itself lacks, such as float32."""
    pythons = (types.int64, types.float64, types.complex128)
    return isinstance(kind, types.Number) and types.unliteral(kind) not in pythons


def _kind(operands: list[Any]) -> str | None:
    """Return the kind of operands under which to look in `CHECKED`, or None for any other kind."""
    if operands and {*operands} <= {types.int64, types.float64, wide}:
        return REAL if types.float64 in operands else WIDE if wide in operands else WHOLE
    is_flat = operands and getattr(operands[0], "ndim", 1) == 1
    element = getattr(operands[0], "dtype", None) if is_flat else None
    return SEQUENCE if isinstance(element, types.Integer) else None


def _checked_function(
    operation: Any, kind: str | None, given: list[Any], operands: tuple[Any, ...]
) -> Any:
    """Return the function of `checked_operations` for these operands, or None to use Numba's.

    Refuses a power of whole numbers in which either operand is an array.
    """
    if operation in checked.COMPARISONS and {*given} == {types.float64}:
        return None  # no whole number has been rounded
    if operation in _POWERS and len(operands) == 2:
        if kind == WHOLE and getattr(operands[1], "literal_value", None) == 2:
            return checked.square
        elements = [getattr(one, "dtype", one) for one in given]
        if kind != WHOLE and all(isinstance(one, types.Integer) for one in elements):
            raise refusal("a power of an array of whole numbers may be wrong; make it of floats")
    return checked.CHECKED.get((operation, kind, len(given)))


def _resolve(typing: Any, function: Any, operands: list[Any], operation: Any) -> tuple[Any, Any]:
    """Return Numba's type of a function, and its signature for these operands, or refuse them."""
    try:
        callee = typing.resolve_value_type(function)
        signature = typing.resolve_function_type(callee, tuple(operands), {})
    except (errors.TypingError, ValueError):
        signature = None
    if signature is None:
        name = OPERATORS_TO_BUILTINS.get(operation, operation.__name__)
        raise refusal(f"{name} cannot be applied to these values; give it numbers")
    return callee, signature


def _without_wide(kind: Any) -> Any:
    """Return a type with float in place of each wide number."""
    if type(kind) in (types.Tuple, types.UniTuple):
        return types.BaseTuple.from_types([_without_wide(one) for one in kind])
    return types.float64 if kind == wide else kind


def _emit_cast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Generate the code of an intrinsic that converts its one argument to its return type."""
    value = context.cast(builder, arguments[0], signature.args[0], signature.return_type)
    return impl_ret_borrowed(context, builder, signature.return_type, value)


def _emit_call(
    context: Any, builder: Any, callee: Any, signature: Any, values: Any, kinds: list[Any]
) -> Any:
    """Generate a call of a function that `_resolve` found, with values of these types."""
    if signature.args and isinstance(signature.args[0], types.StarArgTuple | types.StarArgUniTuple):
        packed = types.BaseTuple.from_types(kinds)  # as for `max(a, b)`
        values, kinds = [context.make_tuple(builder, packed, values)], [packed]
    values = [
        context.cast(builder, *one) for one in zip(values, kinds, signature.args, strict=False)
    ]
    values += [context.get_constant_null(omitted) for omitted in signature.args[len(values) :]]
    return context.get_function(callee, signature)(builder, values)


def _emit_raise(
    context: Any, builder: Any, fault: Any, faults: dict[Any, str], failure: str
) -> None:
    """Generate code that raises a RuleError if the value `fault` is one of the keys of `faults`."""
    for number, text in faults.items():
        with builder.if_then(builder.icmp_signed("==", fault, fault.type(number)), likely=False):
            context.call_conv.return_user_exc(builder, RuleError, (failure.replace("{}", text, 1),))
