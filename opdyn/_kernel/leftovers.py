"""The agents whose sites a fast way of pulling opinions cannot handle."""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy import uint64

from opdyn._kernel.jit import hot
from opdyn._kernel.lanes import LANE_BITS, LANES, Lanes, lane_bits


class Leftovers(NamedTuple):
    marks: np.ndarray  # a bit for each agent and for two registers more, in whole 64-bit words
    listed: np.ndarray  # with room for one more


def make_leftovers(agents: int) -> Leftovers:
    marks = np.zeros((agents + 2 * LANES + 63) // 64, uint64).view(LANE_BITS)
    return Leftovers(marks, np.zeros(agents + 1, np.uint32))


@hot
def mark(leftovers: Leftovers, i: int, left: Lanes) -> None:
    """Note which of the agents from i on are left over. A branch here would stall the vectors."""
    leftovers.marks[uint64(i) // uint64(LANES)] = lane_bits(left)


@hot
def mark_everyone(leftovers: Leftovers) -> None:
    for k in range(len(leftovers.marks)):
        leftovers.marks[k] = -1


@hot
def list_marked(leftovers: Leftovers, usual: int) -> int:
    """Returns their number. 64 agents seldom have more than `usual` marks."""
    words, count = leftovers.marks.view(np.int64), 0
    for at in range(len(words)):
        bits = words[at]
        for _ in range(usual):  # whether set or not: a wasted write is cheaper than a branch
            bits, count = _list_lowest(leftovers.listed, 64 * at, bits, count)
        while bits:
            bits, count = _list_lowest(leftovers.listed, 64 * at, bits, count)
    return count


@hot
def _list_lowest(listed: np.ndarray, first: int, bits: int, count: int) -> tuple[int, int]:
    listed[uint64(count)] = agent = first + trailing_zeros(bits)
    is_padding = agent >= len(listed) - 1
    return bits & (bits - 1), count + ((bits != 0) & (not is_padding))
