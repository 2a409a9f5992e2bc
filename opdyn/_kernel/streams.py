"""Counter-based random numbers: each draw is a function of a key and a position.

No generator keeps a state, so a draw does not depend on which other draws were made before it.
Stored runs pin every bit of these functions.
"""

from typing import Any

import numpy as np
from numpy import uint64

from opdyn._kernel.jit import compiled, inline
from opdyn._kernel.simd import Lanes, narrowed, widened


@inline
def random_word(key: uint64, position: int) -> uint64:
    """Return the 64 random bits at `position` of the SplitMix64 generator seeded with `key`."""
    return _split_mix(key, uint64(position))  # type: ignore[no-any-return]


@inline
def leading_bits(key: uint64, positions: Lanes) -> Lanes:
    """Return the top 31 bits of `random_word` for each lane's position."""
    return narrowed(_split_mix(key, widened(positions)) >> 33)


@inline
def _split_mix(key: uint64, position: Any) -> Any:
    """Compute SplitMix64's output, for one position or for 64-bit lanes of positions."""
    z = key + uint64(0x9E3779B97F4A7C15) + position * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@inline
def uniform(key: uint64, position: int) -> float:
    """Return the number in [0, 1) at `position` of the stream `key`."""
    return float(random_word(key, position) >> uint64(11)) * 2.0**-53


@compiled
def uniforms(key: uint64, count: int) -> np.ndarray:
    """Return the first `count` numbers in [0, 1) of the stream `key`."""
    values = np.empty(count)
    for position in range(count):
        values[position] = uniform(key, position)
    return values


@inline
def agent_bits(step_word: uint64, numbers: Lanes) -> Lanes:
    """Return 32 random bits for each lane's agent, given the random word of one step.

    This is MurmurHash3's finaliser, keyed twice by the step's word. It keeps to 32 bits, so that
    one instruction serves many agents.
    """
    z = numbers * 0x9E3779B1 + step_word
    z = (z ^ (z >> 16)) * 0x85EBCA6B + (step_word >> uint64(32))
    return (z ^ (z >> 13)) * 0xC2B2AE35
