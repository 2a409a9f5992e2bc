"""Counter-based random numbers: each draw is a function of a key and a position."""

from typing import Any

import numpy as np
from numpy import uint64

from opdyn._kernel.jit import compiled, hot
from opdyn._kernel.lanes import Lanes, narrowed, widened


@hot
def word(key: uint64, position: int) -> uint64:
    """The SplitMix64 generator seeded with `key`, read at any `position`."""
    return _split_mix(key, uint64(position))  # type: ignore[no-any-return]


@hot
def leading_bits(key: uint64, positions: Lanes) -> Lanes:
    """The top 31 bits of the word at each position."""
    return narrowed(_split_mix(key, widened(positions)) >> 33)


@hot
def _split_mix(key: uint64, position: Any) -> Any:
    z = key + uint64(0x9E3779B97F4A7C15) + position * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@hot
def uniform(key: uint64, position: int) -> float:
    """A number in [0, 1)."""
    return float(word(key, position) >> uint64(11)) * 2.0**-53


@compiled
def uniforms(key: uint64, count: int) -> np.ndarray:
    """The first `count` numbers of a stream."""
    values = np.empty(count)
    for position in range(count):
        values[position] = uniform(key, position)
    return values


@hot
def agent_words(step_word: uint64, agents: Lanes) -> Lanes:
    """32 random bits for each agent at one step.

    MurmurHash3's finaliser, keyed twice by the step's word. It keeps to 32 bits
    so that one instruction serves many agents.
    """
    z = agents * 0x9E3779B1 + step_word
    z = (z ^ (z >> 16)) * 0x85EBCA6B + (step_word >> uint64(32))
    return (z ^ (z >> 13)) * 0xC2B2AE35
