"""What the loops work on: the agents and the world, in machine numbers.

An opinion is a whole number of ticks on a dial of 2**30. The circle is the whole dial, so it
wraps for free. The line is less than half of it, so it never wraps, and needs no code of its own.
Sums of ticks are exact, so no result depends on the order of agents or on the vector width.
"""

from typing import NamedTuple

import numpy as np

from opdyn._kernel.jit import hot

DIAL = 1 << 30
LINE = 500_000_000


class Crowd(NamedTuple):
    """The agents, in any order, as padded int32 arrays. `agent` holds each one's number."""

    x: np.ndarray
    y: np.ndarray
    ticks: np.ndarray
    agent: np.ndarray
    dice: np.ndarray  # random bits for the next few moves
    site: np.ndarray  # y * width + x, unsigned: Numba then skips the test for a negative index


class World(NamedTuple):
    width: int
    height: int
    torus: bool
    reach: int  # the threshold, in ticks
    convergence: float


@hot
def difference(other: int, own: int) -> int:
    """The shorter way round the dial from `own` to `other`."""
    return np.int32((other - own) << 2) >> 2  # type: ignore[return-value]


@hot
def pulled(own: int, total: int | np.int64, heard: int, convergence: float) -> int:
    """An opinion after hearing `heard` opinions, whose differences from it add up to `total`."""
    return (own + np.int64(np.rint(total * (convergence / heard)))) & (DIAL - 1)  # type: ignore[return-value]
