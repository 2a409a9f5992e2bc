"""The `rng` of a compiled rule: a counter and an agent's number, which live in registers.

A draw is a hash of the two, so it depends on no other agent's draws, nor on their order. An
update rule's turn is no vector code, so its `rng` is a quicker kind, which needs only the counter.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload_method, register_model
from numpy import uint32, uint64

from opdyn._kernel.jit import INLINE, inline
from opdyn._kernel.streams import random_word, uniform

RNG_METHODS = ("random", "normal", "integers", "choice", "sample")
_WORD = ir.IntType(64)


class RngType(types.Type):
    """Numba's type for `rng`: a pointer to the counter and the agent's number."""


rng_type, turn_rng_type = RngType("rng"), RngType("rng of a turn")
register_model(RngType)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.ArrayType(_WORD, 2).as_pointer())
)


def _constructor(kind: RngType) -> Any:
    """Make the function `(word, agent)` for an `rng` that lasts until its caller returns."""

    @intrinsic
    def new(_: Any, word: Any, agent: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return cgutils.alloca_once_value(builder, cgutils.pack_array(builder, arguments))

        return kind(types.uint64, types.int64), build

    return new


new_rng, new_turn_rng = _constructor(rng_type), _constructor(turn_rng_type)


@intrinsic
def _advance(_: Any, rng: Any) -> Any:
    """Move an `rng`'s counter on, and return the counter and the agent's number."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        state = builder.load(arguments[0])
        counter = builder.add(builder.extract_value(state, 0), _WORD(0x5851F42D4C957F2D))
        builder.store(state := builder.insert_value(state, counter, 0), arguments[0])
        return state

    return types.UniTuple(types.uint64, 2)(rng), build


@inline
def random_index(rng: Any, length: int) -> Any:
    """Draw a position in a sequence of 1 to 2**32 entries. Unlike `rng.integers`, check nothing."""
    counter, agent = _advance(rng)
    return np.int64((random_word(counter, agent) >> uint64(32)) * uint64(length) >> uint64(32))


@inline
def _uniform(counter: uint64, agent: uint64) -> float:
    """Hash a counter and an agent's number to a uniform number from 0 up to 1.

    All agents share the 64-bit work, so that a loop over them becomes vector code. Each gets 32
    bits of its own, and the shared ones below them keep tiny chances fair.
    """
    shared = random_word(counter, 0)
    z = uint32(uint32(agent) * uint32(0x9E3779B1) + uint32(shared))
    z = uint32(uint32(z ^ z >> uint32(16)) * uint32(0x85EBCA6B) + uint32(shared >> uint64(32)))
    own = np.int32(uint32(z ^ z >> uint32(13)) * uint32(0xC2B2AE35))  # as in `agent_bits`
    return (own + (2.0**31 + np.int64(random_word(counter, 1) >> uint64(44)) * 2.0**-20)) * 2.0**-32


# Numba compares the signatures of each pair of functions, so they have no annotations.
@overload_method(RngType, "random", jit_options=INLINE)
def _random(rng):  # type: ignore[no-untyped-def]
    """Give compiled code `rng.random()`, a uniform number from 0 up to 1."""
    if rng == turn_rng_type:
        return lambda rng: uniform(_advance(rng)[0], 0)
    return lambda rng: _uniform(*_advance(rng))


@overload_method(RngType, "integers", jit_options=INLINE)
def _integers(rng, low, high=None):  # type: ignore[no-untyped-def]
    """Give compiled code `rng.integers(n)` and `rng.integers(low, high)`, as NumPy has them."""
    if isinstance(high, types.Number):
        return lambda rng, low, high=None: int(low + _below(rng, high - low))
    return lambda rng, low, high=None: _below(rng, low)


@inline
def _below(rng: Any, count: int) -> Any:
    """Draw a whole number from 0 to `count - 1`. Raise ValueError unless 1 <= count < 2**63 - 1."""
    if not 1 <= count < 2**63 - 1:
        raise ValueError("rng.integers has no number to choose from, or too many")
    # `min` changes no draw. It shows LLVM the range, so that a rule's sums need no overflow check.
    drawn = rng.random() * count
    if count < 2**31:  # AVX2 converts vectors of floats only to 32-bit ints
        return np.int64(min(uint32(np.int32(drawn)), uint32(count)))
    return np.int64(min(uint64(int(drawn)), uint64(count)))


@overload_method(RngType, "normal", jit_options=INLINE)
def _normal(rng, loc=0.0, scale=1.0):  # type: ignore[no-untyped-def]
    """Give compiled code `rng.normal(loc, scale)`, as NumPy has it."""

    def normal(rng, loc=0.0, scale=1.0):  # type: ignore[no-untyped-def]
        if scale < 0:
            raise ValueError("rng.normal has a negative scale")
        return loc + scale * _standard_normal(rng)

    return normal


@inline
def _standard_normal(rng: Any) -> float:
    """Draw from the standard normal distribution, by Marsaglia's polar method."""
    while True:
        u, v = 2 * rng.random() - 1, 2 * rng.random() - 1
        square = u * u + v * v
        if 0 < square < 1:
            return u * math.sqrt(-2 * logarithm(square) / square)


@inline
def logarithm(value: float) -> float:
    """Return the natural logarithm of a positive, finite number, which is not checked.

    It uses + - * / alone, as the system's logarithm differs between machines.
    """
    fraction, power = math.frexp(value)
    z = (fraction - math.sqrt(0.5)) / (fraction + math.sqrt(0.5))
    series = 0.0
    for odd in range(21, 0, -2):
        series = series * z * z + 1 / odd
    return 2 * z * series + (power - 0.5) * 0.6931471805599453
