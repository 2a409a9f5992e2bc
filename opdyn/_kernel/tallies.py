"""The opinion rule where a site's agents nearly agree, as on a smooth sheet: one sum serves all.

The dial is cut into eight sectors. A site's tally is one 64-bit number, so that an agent joins
it with one addition. Its high word counts the agents in each sector, four bits to a counter. Its
low word adds up their offsets within their sectors. If they fill no more than two neighbouring
sectors, all hear all, and the tally gives each one's exact sum of differences.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import hot, loop
from opdyn._kernel.lanes import (
    LANES,
    Lanes,
    load,
    padded_zeros,
    rotate_right,
    rounded_share,
    store,
    unsigned_min,
    where,
)
from opdyn._kernel.leftovers import Leftovers, list_marked, mark
from opdyn._kernel.records import fetch_ahead, gather_pairs, store_pairs
from opdyn._spec.ticks import DIAL

_SECTOR = DIAL // 8
_MOST_AGENTS = 9  # on a site; the differences of more might not add up in 32 bits
_BLOCK = 512  # agents whose entries are made at a time, so that these stay in the cache


class Tallies(NamedTuple):
    """Working space, all int64. `of_site` is zero between steps."""

    of_site: np.ndarray
    entries: np.ndarray


def make_tallies(sites: int) -> Tallies:
    return Tallies(padded_zeros(sites, np.int64), padded_zeros(_BLOCK, np.int64))


@hot
def can_tally(crowd: Crowd, world: World) -> bool:
    """Two sectors must lie within reach. Each step reads every tally, so few may be empty."""
    return world.reach >= 2 * _SECTOR and world.width * world.height <= 4 * len(crowd.site)


@hot
def pull_tallied(crowd: Crowd, world: World, tallies: Tallies, leftovers: Leftovers) -> int:
    """Update everyone whose site nearly agrees. List the others, and count them."""
    _add_up(crowd, tallies)
    if _agents_counted(tallies) == len(crowd.site):
        _listen(crowd, world, tallies.of_site, leftovers)
    else:  # a counter may have overflowed into the next, so no tally can be trusted
        for k in range(len(leftovers.marks)):
            leftovers.marks[k] = -1
    for site in range(len(tallies.of_site)):
        tallies.of_site[site] = 0
    return list_marked(leftovers, usual=0)


@loop
def _add_up(crowd: Crowd, tallies: Tallies) -> None:
    of_site, entries = tallies
    for start in range(0, len(crowd.site), _BLOCK):
        site = crowd.site[start : start + _BLOCK]
        for i in range(0, len(site), LANES):
            ticks = load(crowd.ticks, start + i)
            store_pairs(entries, i, ticks & (_SECTOR - 1), 1 << _counter_at(ticks))
        whole = len(site) // LANES * LANES
        for i in range(0, whole, LANES):
            fetch_ahead(of_site, 1, site, i)
            for k in range(LANES):  # a fixed count, so that LLVM unrolls it
                of_site[site[uint64(i + k)]] += entries[uint64(i + k)]
        for i in range(whole, len(site)):
            of_site[site[i]] += entries[i]


@loop
def _agents_counted(tallies: Tallies) -> int:
    """All of them, unless some site has over 15."""
    words, sums = tallies.of_site.view(np.int32), tallies.entries.view(np.int32)
    counted = _sum_of_counters(load(words, 0))
    for i in range(LANES, len(words), LANES):
        counted = counted + _sum_of_counters(load(words, i))
    store(sums, 0, counted)
    total = 0
    for high_word in range(1, LANES, 2):
        total += sums[high_word]
    return total


@loop
def _listen(crowd: Crowd, world: World, of_site: np.ndarray, leftovers: Leftovers) -> None:
    for i in range(0, len(crowd.site), LANES):
        fetch_ahead(of_site, 1, crowd.site, i)
        own = load(crowd.ticks, i)
        offsets, counters = gather_pairs(of_site, crowd.site, i)
        heard = _sum_of_counters(counters)
        # From the lowest bits up: the sector below the agent's own, its own, and the one above.
        around = rotate_right(counters, _counter_at(own) - 4)
        below, above = around & 15, around >> 8
        total = offsets - heard * (own & (_SECTOR - 1)) + (above - below) * _SECTOR
        left = unsigned_min(around & ~0x0FF, around & ~0xFF0) | (heard > _MOST_AGENTS)
        pulled = (own + rounded_share(total, world.convergence, heard)) & (DIAL - 1)
        store(crowd.ticks, i, where(left, own, pulled))
        mark(leftovers, i, left)


@hot
def _counter_at(ticks: Lanes) -> Lanes:
    """The lowest bit of the counter of an opinion's sector: 4 * (ticks // _SECTOR)."""
    return (ticks >> 25) & 28


@hot
def _sum_of_counters(counters: Lanes) -> Lanes:
    """The product adds them all up in its top four bits."""
    return (counters * 0x11111111) >> 28
