"""The opinion rule on crowded sites whose agents nearly agree: all go toward the site's mean.

One of a site's opinions is its sample. If the others are within half the reach of it, all hear
all. From the lowest bit up, a site's sum holds their offsets from the sample, their number, and
the number of those who are too far from it. So an agent joins it with one addition.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import hot, loop
from opdyn._kernel.lanes import LANES, load, padded_zeros, store, where, widened
from opdyn._kernel.leftovers import Leftovers, list_marked, mark, mark_everyone
from opdyn._kernel.listening import pulled_in_lanes
from opdyn._kernel.records import gather, gather_pairs, store_pairs
from opdyn._model.ticks import DIAL

_NUMBER_AT, _FAR_AT = 8, 19  # bits of a sum's high word
_MOST_AGENTS = (1 << _FAR_AT - _NUMBER_AT) - 1
_BLOCK = 512  # agents whose entries are made at a time, so that these stay in the cache


class Means(NamedTuple):
    """Working space. `sums` is zero between steps."""

    samples: np.ndarray
    sums: np.ndarray
    offsets: np.ndarray
    entries: np.ndarray


def make_means(agents: int, sites: int) -> Means:
    sums, entries = padded_zeros(sites, np.int64), padded_zeros(_BLOCK, np.int64)
    return Means(padded_zeros(sites), sums, padded_zeros(agents), entries)


@hot
def pull_to_means(crowd: Crowd, world: World, means: Means, leftovers: Leftovers) -> int:
    """Update everyone whose site nearly agrees. List the others, and count them."""
    _add_up(crowd, world.reach // 2, means)
    counted = 0
    for total in means.sums:
        counted += total >> 32 + _NUMBER_AT & _MOST_AGENTS
    if counted == len(crowd.site):
        _listen(crowd, world.convergence, means, leftovers)
    else:  # some site has too many to count
        mark_everyone(leftovers)
    for site in range(len(means.sums)):
        means.sums[site] = 0
    return list_marked(leftovers, usual=0)


@loop
def _add_up(crowd: Crowd, half: int, means: Means) -> None:
    for i in range(len(crowd.site)):
        means.samples[crowd.site[i]] = crowd.ticks[i]
    for start in range(0, len(crowd.site), _BLOCK):
        site = crowd.site[start : start + _BLOCK]
        for i in range(0, len(site), LANES):
            lowest = gather(means.samples, site, i) - half
            offset = (load(crowd.ticks, start + i) - lowest) & (DIAL - 1)
            far = offset > 2 * half
            store(means.offsets, start + i, offset)
            store_pairs(means.entries, i, where(far, 0, offset), far << _FAR_AT | 1 << _NUMBER_AT)
        for i in range(len(site)):
            means.sums[site[i]] += means.entries[uint64(i)]


@loop
def _listen(crowd: Crowd, convergence: float, means: Means, leftovers: Leftovers) -> None:
    for i in range(0, len(crowd.site), LANES):
        own, (low, high) = load(crowd.ticks, i), gather_pairs(means.sums, crowd.site, i)
        heard, left = high >> _NUMBER_AT & _MOST_AGENTS, high >> _FAR_AT
        offsets = widened(high & (1 << _NUMBER_AT) - 1) << 32 | widened(low)
        total = offsets - widened(heard) * widened(load(means.offsets, i))
        store(
            crowd.ticks, i, pulled_in_lanes(own, total & widened(left != 0) - 1, heard, convergence)
        )
        mark(leftovers, i, left)
