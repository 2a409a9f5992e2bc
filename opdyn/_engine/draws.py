"""The `rng` of a compiled rule: a counter and an agent's number, which live in registers."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload_method, register_model
from numpy import uint32, uint64

from opdyn._kernel.jit import hot
from opdyn._kernel.streams import word

METHODS = ("random", "normal", "integers")
_WORD = ir.IntType(64)
_INLINE = {"jit_options": {"forceinline": True, "error_model": "numpy"}}


class _RngType(types.Type):
    pass


rng_type = _RngType("rng")
register_model(_RngType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_WORD, 2).as_pointer())
)


@intrinsic
def new_rng(_: Any, step_word: Any, agent: Any) -> Any:
    """It lasts until the function that asks for it returns."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, cgutils.pack_array(builder, arguments))

    return rng_type(types.uint64, types.int64), build


@intrinsic
def _count(_: Any, rng: Any) -> Any:
    """The counter, one further than last time, and the agent."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state = builder.load(arguments[0])
        counter = builder.add(builder.extract_value(state, 0), _WORD(0x5851F42D4C957F2D))
        builder.store(state := builder.insert_value(state, counter, 0), arguments[0])
        return state

    return types.UniTuple(types.uint64, 2)(rng_type), build


@hot
def _fraction(counter: uint64, agent: uint64) -> float:
    """All agents share the 64-bit work, so that a loop over them becomes vector code.

    Each gets 32 bits of its own. The shared ones below them keep tiny chances fair.
    """
    shared = word(counter, 0)
    z = uint32(uint32(agent) * uint32(0x9E3779B1) + uint32(shared))
    z = uint32(uint32(z ^ z >> uint32(16)) * uint32(0x85EBCA6B) + uint32(shared >> uint64(32)))
    own = np.int32(uint32(z ^ z >> uint32(13)) * uint32(0xC2B2AE35))  # as in `agent_words`
    return (own + (2.0**31 + np.int64(word(counter, 1) >> uint64(44)) * 2.0**-20)) * 2.0**-32


# Numba compares the signatures of each pair of functions, so they have no annotations.
@overload_method(_RngType, "random", **_INLINE)
def _random(rng):  # type: ignore[no-untyped-def]
    return lambda rng: _fraction(*_count(rng))


@overload_method(_RngType, "integers", **_INLINE)
def _integers(rng, low, high=None):  # type: ignore[no-untyped-def]
    if isinstance(high, types.Number):
        return lambda rng, low, high=None: int(low + np.floor(rng.random() * (high - low)))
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
