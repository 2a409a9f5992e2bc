"""The `rng` of a compiled rule: one counter, which lives in a register."""

import math
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload_method, register_model
from numpy import uint64

from opdyn._kernel.jit import hot
from opdyn._kernel.streams import word

METHODS = ("random", "normal", "integers")
_WORD = ir.IntType(64)
_INLINE = {"jit_options": {"forceinline": True, "error_model": "numpy"}}


class _RngType(types.Type):
    pass


rng_type = _RngType("rng")
register_model(_RngType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD.as_pointer())
)


@intrinsic
def new_rng(_: Any, key: Any) -> Any:
    """It lasts until the function that asks for it returns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return rng_type(types.uint64), build


@hot
def key_for(rule_key: uint64, step: int, agent: int) -> uint64:
    """Agents and draws advance the counter by two unrelated odd numbers, so one mix serves both."""
    return word(rule_key, step) + uint64(agent) * uint64(0x9E3779B97F4A7C15)


@intrinsic
def _count(_: Any, rng: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        counter = builder.add(builder.load(arguments[0]), _WORD(0x5851F42D4C957F2D))
        builder.store(counter, arguments[0])
        return counter

    return types.uint64(rng_type), build


# Numba compares the signatures of each pair of functions, so they have no annotations.
@overload_method(_RngType, "random", **_INLINE)
def _random(rng):  # type: ignore[no-untyped-def]
    return lambda rng: types.int64(word(_count(rng), 0) >> uint64(11)) * 2.0**-53


@overload_method(_RngType, "integers", **_INLINE)
def _integers(rng, low, high=None):  # type: ignore[no-untyped-def]
    if isinstance(high, types.Number):
        return lambda rng, low, high=None: int(low) + int(rng.random() * (high - low))
    return lambda rng, low, high=None: int(rng.random() * low)


@overload_method(_RngType, "normal", **_INLINE)
def _normal(rng, loc=0.0, scale=1.0):  # type: ignore[no-untyped-def]
    return lambda rng, loc=0.0, scale=1.0: loc + scale * _polar_method(rng)


@hot
def _polar_method(rng: Any) -> float:
    while True:
        u, v = 2 * rng.random() - 1, 2 * rng.random() - 1
        square = u * u + v * v
        if 0 < square < 1:
            return u * math.sqrt(-2 * logarithm(square) / square)


@hot
def logarithm(value: float) -> float:
    """From + - * / alone, since the last digit of the system's differs between machines."""
    fraction, power = math.frexp(value)
    z = (fraction - math.sqrt(0.5)) / (fraction + math.sqrt(0.5))
    series = 0.0
    for odd in range(21, 0, -2):
        series = series * z * z + 1 / odd
    return 2 * z * series + (power - 0.5) * 0.6931471805599453
