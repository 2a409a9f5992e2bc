"""The opinion rule when everyone meets everyone, in linear time.

In order of opinion, those whom an agent hears stand side by side, so a running sum gives their
total. A step keeps that order, but for rounding and the wrap, so it is seldom sorted again.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint32

from opdyn._kernel.crowd import Crowd, World, pulled
from opdyn._kernel.jit import hot, in_place, loop
from opdyn._kernel.lanes import LANES, Lanes, load, padded_zeros, store, widened
from opdyn._kernel.listening import pulled_in_lanes
from opdyn._kernel.records import gather_pairs
from opdyn._model.ticks import DIAL

_DIGIT = 8  # bits that a pass of the sort looks at
_BLOCK = 512  # agents whose windows are found at a time, so that these stay in the cache


class Ranks(NamedTuple):
    """Working space."""

    unrolled: np.ndarray  # the opinions in order, and beyond each end those heard across the wrap
    sums: np.ndarray  # of the unrolled opinions before each place
    low: np.ndarray
    high: np.ndarray
    buckets: np.ndarray


def make_ranks(agents: int) -> Ranks:
    room, low, high = 2 * agents + 1, padded_zeros(_BLOCK), padded_zeros(_BLOCK)
    return Ranks(np.zeros(room, np.int32), np.zeros(room, int64), low, high, np.zeros(257, uint32))


@in_place
def pull_by_rank(crowd: Crowd, world: World, ranks: Ranks, step: int) -> None:
    pull_in_order(crowd.ticks, crowd.agent, world, ranks)


@loop
def pull_in_order(everyone: np.ndarray, agent: np.ndarray, world: World, ranks: Ranks) -> None:
    """Sort these opinions, and `agent` along with them. Then update them."""
    if not _nudge_into_order(everyone, agent):
        _sort(everyone, agent, ranks)
    _unroll(everyone, world.reach, ranks)
    below = within = 0
    for start in range(0, len(everyone), _BLOCK):
        ticks = everyone[start : start + _BLOCK]
        below = _count_up_to(ticks, -world.reach - 1, ranks.unrolled, below, ranks.low)
        within = _count_up_to(ticks, world.reach, ranks.unrolled, within, ranks.high)
        whole = len(ticks) // LANES * LANES
        for i in range(0, whole, LANES):
            own, many = load(ticks, i), load(ranks.high, i) - load(ranks.low, i)
            totals = _sums_at(ranks, ranks.high, i) - _sums_at(ranks, ranks.low, i)
            totals = totals - widened(many) * widened(own)
            store(ticks, i, pulled_in_lanes(own, totals, many, world.convergence))
        for i in range(whole, len(ticks)):  # what follows these may be another site's
            low, high = uint32(ranks.low[i]), uint32(ranks.high[i])
            heard = int(high) - int(low)
            total = ranks.sums[high] - ranks.sums[low] - heard * ticks[i]
            ticks[i] = pulled(ticks[i], total, heard, world.convergence)


@hot
def _sums_at(ranks: Ranks, places: np.ndarray, i: int) -> Lanes:
    low, high = gather_pairs(ranks.sums, places, i)
    return widened(high) << 32 | widened(low)


@hot
def _count_up_to(
    ticks: np.ndarray, offset: int, unrolled: np.ndarray, k: int, counts: np.ndarray
) -> int:
    """For each agent, the opinions up to its own plus `offset`. One pass serves a register."""
    for i in range(0, len(ticks), LANES):
        limits, highest = load(ticks, i) + offset, ticks[min(i + LANES, len(ticks)) - 1] + offset
        count = (limits & 0) + k
        while unrolled[uint32(k)] <= highest:
            count, k = count + (unrolled[uint32(k)] <= limits), k + 1
        store(counts, i, count)
    return k


@hot
def _unroll(ticks: np.ndarray, reach: int, ranks: Ranks) -> None:
    agents = tail = len(ticks)
    head = 0
    while tail and ticks[tail - 1] - DIAL >= ticks[0] - reach:
        tail -= 1
    while head < agents and ticks[head] + DIAL <= ticks[-1] + reach:
        head += 1
    k, total = uint32(0), int64(0)
    for part, shift in ((ticks[tail:], -DIAL), (ticks[:agents], 0), (ticks[:head], DIAL)):
        for opinion in part:
            ranks.unrolled[k], ranks.sums[k] = opinion + shift, total
            k, total = uint32(k + 1), total + opinion + shift
    ranks.unrolled[k], ranks.sums[k] = 2**31 - 1, total


@hot
def _nudge_into_order(ticks: np.ndarray, agent: np.ndarray) -> bool:
    """An insertion sort, which gives up where a full one would be quicker."""
    out_of_order = 0
    for i in range(len(ticks) - 1):
        out_of_order += ticks[i] > ticks[uint32(i + 1)]
    patience = 4 * len(ticks)
    for i in range(1, len(ticks) if out_of_order else 0):
        k = i
        while k and ticks[uint32(k - 1)] > ticks[uint32(k)]:
            ticks[k - 1], ticks[k], agent[k - 1], agent[k] = (
                ticks[k],
                ticks[k - 1],
                agent[k],
                agent[k - 1],
            )
            k, patience = k - 1, patience - 1
        if patience < 0:
            return False
    return True


@hot
def _sort(ticks: np.ndarray, agent: np.ndarray, ranks: Ranks) -> None:
    """By digits, from the lowest: there and back twice."""
    agents = len(ticks)
    spare_ticks, spare_agent = ranks.unrolled[:agents], ranks.unrolled[agents : 2 * agents]
    for shift in (0, 2 * _DIGIT):
        _deal(ticks, agent, spare_ticks, spare_agent, ranks.buckets, shift)
        _deal(spare_ticks, spare_agent, ticks, agent, ranks.buckets, shift + _DIGIT)


@loop
def _deal(
    ticks: np.ndarray,
    agent: np.ndarray,
    new_ticks: np.ndarray,
    new_agent: np.ndarray,
    starts: np.ndarray,
    shift: int,
) -> None:
    for digit in range(len(starts)):
        starts[digit] = 0
    for opinion in ticks:
        starts[uint32((opinion >> shift & 255) + 1)] += 1
    for digit in range(1, len(starts)):
        starts[digit] += starts[digit - 1]
    for i in range(len(ticks)):
        bucket = uint32(ticks[i] >> shift & 255)
        place = starts[bucket]
        starts[bucket], new_ticks[place], new_agent[place] = place + 1, ticks[i], agent[i]
