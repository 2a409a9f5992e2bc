"""What the loops work on: the agents and their world, in machine numbers. Opinions are ticks."""

from typing import NamedTuple

import numpy as np

from opdyn._kernel.jit import hot
from opdyn._model.ticks import DIAL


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
    scale: int  # ticks from opinion 0 to opinion 1
    threshold: float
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
