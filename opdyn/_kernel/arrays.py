"""The arrays that all compiled loops work on, and the arithmetic of one opinion update.

Opinions are fixed-point numbers, whose unit is called a tick. A circle has 2**30 ticks, so a mask
wraps an opinion round it, and a line is too short ever to wrap. Sums of ticks are exact, so no
result depends on the order of the agents or on the width of the CPU's vectors.

The update is that of the built-in rule `bounded_confidence`. An agent hears the opinions within its
reach, its own among them, and moves toward their mean:

    opinion += convergence * sum(other - opinion) / number heard

It stands here twice: for one agent, and for a vector with an agent in each lane.
"""

from typing import NamedTuple

import numpy as np

from opdyn._kernel.jit import inline
from opdyn._kernel.simd import Lanes, quotients, rounded_product, where, widened
from opdyn._model.opinions import FIXED_ONE

_LOW_BITS = 15  # of an opinion's 30
MOST_HEARD = (1 << 16) - 1  # in one `Sums`


class AgentArrays(NamedTuple):
    """The agents' places and opinions, as padded int32 arrays. A kernel may reorder the agents."""

    x: np.ndarray
    y: np.ndarray
    ticks: np.ndarray  # the opinion
    number: np.ndarray  # the agent's index in a `State`
    random_bits: np.ndarray  # for the next few moves of the walk
    site: np.ndarray  # y * width + x, unsigned: Numba then skips the test for a negative index


class KernelParameters(NamedTuple):
    """The numbers of a model that compiled code needs."""

    width: int
    height: int
    torus: bool
    scale: int  # ticks from opinion 0 to opinion 1
    threshold: float
    reach: int  # the threshold, in ticks
    convergence: float


@inline
def difference(other: int, own: int) -> int:
    """Return `other - own` in ticks, the shorter way round the circle."""
    return np.int32((other - own) << 2) >> 2  # type: ignore[return-value]


@inline
def updated_opinion(own: int, total: int | np.int64, heard: int, convergence: float) -> int:
    """Return `own + rint(total * convergence / heard)` in ticks, wrapped round the circle.

    `total` is the sum of the differences from `own`, and `heard` counts the agent itself.
    """
    return (own + np.int64(np.rint(total * (convergence / heard)))) & (FIXED_ONE - 1)  # type: ignore[return-value]


# A sum of opinions would not fit in a lane, so it is kept as three numbers: its low 32 bits, the
# sum of the opinions' high halves, and the number of opinions.
Sums = tuple[Lanes, Lanes, Lanes]


@inline
def empty_sums(own: Lanes) -> Sums:
    """Return the sums of agents who have heard nobody yet."""
    return own & 0, own & 0, own & 0


@inline
def add_if_in_reach(sums: Sums, other: Lanes, own: Lanes, reach: int, met: Lanes = 1) -> Sums:
    """Return the sums with the opinion `other` added in the lanes that `met` it within reach.

    Opinions are counted from the lowest one in reach, so that one comparison tests both sides.
    """
    above = (other - (own - reach)) & (FIXED_ONE - 1)
    near = (above < 2 * reach + 1) & met
    above = where(near, above, 0)
    return sums[0] + above, sums[1] + (above >> _LOW_BITS), sums[2] + near


@inline
def sum_of_differences(sums: Sums, reach: int) -> Lanes:
    """Return the sum of the heard opinions' differences from each agent's own, in 64-bit lanes."""
    wrapped, high, heard = sums
    total = (widened(high) << _LOW_BITS) + widened(wrapped - (high << _LOW_BITS))
    narrow_reach = reach & (FIXED_ONE - 1)  # the mask shows LLVM that it fits in 32 bits
    return total - widened(heard) * narrow_reach


@inline
def updated_opinions(own: Lanes, total: Lanes, heard: Lanes, convergence: float) -> Lanes:
    """Return each lane's `updated_opinion`."""
    return updated_by_factor(own, total, quotients(convergence, heard))


@inline
def updated_by_factor(own: Lanes, total: Lanes, factor: Lanes) -> Lanes:
    """Return `own + rint(total * factor)`, wrapped. The factor comes from `quotients`."""
    return (own + rounded_product(total, factor)) & (FIXED_ONE - 1)
