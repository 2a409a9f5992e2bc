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
    store,
    unsigned_min,
    where,
)
from opdyn._kernel.leftovers import Leftovers, list_marked, mark, mark_everyone
from opdyn._kernel.listening import pulled_in_lanes
from opdyn._kernel.records import fetch_ahead, gather_pairs, store_pairs
from opdyn._spec.ticks import DIAL

_SECTOR = DIAL // 8
_MOST_AGENTS = 9  # on a site; the differences of more might not add up in 32 bits
_AHEAD, _RING = 4 * LANES, 8 * LANES  # entries are made so far ahead of their use, in a ring


class Tallies(NamedTuple):
    """Working space, all int64. `of_site` is zero between steps."""

    of_site: np.ndarray
    entries: np.ndarray


def make_tallies(sites: int) -> Tallies:
    return Tallies(padded_zeros(sites, np.int64), padded_zeros(_RING, np.int64))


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
        mark_everyone(leftovers)
    for site in range(len(tallies.of_site)):
        tallies.of_site[site] = 0
    return list_marked(leftovers, usual=0)


@loop
def _add_up(crowd: Crowd, tallies: Tallies) -> None:
    """Making entries is vector work and adding them is not, so in one loop the two overlap."""
    (of_site, entries), site = tallies, crowd.site
    for i in range(0, _AHEAD, LANES):
        _make_entries(crowd.ticks, i, entries)
    whole = len(site) // LANES * LANES
    for i in range(0, whole, LANES):
        fetch_ahead(of_site, 1, site, i)
        _make_entries(crowd.ticks, i + _AHEAD, entries)
        for k in range(LANES):  # a fixed count, so that LLVM unrolls it
            of_site[site[uint64(i + k)]] += entries[uint64((i & _RING - 1) + k)]
    for i in range(whole, len(site)):
        of_site[site[i]] += entries[i & _RING - 1]


@hot
def _make_entries(opinions: np.ndarray, i: int, entries: np.ndarray) -> None:
    ticks = load(opinions, i)
    store_pairs(entries, i & _RING - 1, ticks & (_SECTOR - 1), 1 << _counter_at(ticks))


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
    """Three registers are under way at once, since each stage waits long for the one before."""
    ticks, site = crowd.ticks, crowd.site
    total, heard, left = _read(gather_pairs(of_site, site, 0), load(ticks, 0))
    tally = gather_pairs(of_site, site, LANES)
    for i in range(0, len(site), LANES):
        fetch_ahead(of_site, 1, site, i)
        mark(leftovers, i, left)
        store(ticks, i, pulled_in_lanes(load(ticks, i), total, heard, world.convergence))
        total, heard, left = _read(tally, load(ticks, i + LANES))
        tally = gather_pairs(of_site, site, i + 2 * LANES)


@hot
def _read(tally: tuple[Lanes, Lanes], own: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The sum of differences, the number heard, and who is left over, for whom the sum is 0."""
    offsets, counters = tally
    heard = _sum_of_counters(counters)
    # From the lowest bits up: the sector below the agent's own, its own, and the one above.
    around = rotate_right(counters, _counter_at(own) - 4)
    below, above = around & 15, around >> 8
    total = offsets - heard * (own & (_SECTOR - 1)) + (above - below) * _SECTOR
    left = (unsigned_min(around & ~0x0FF, around & ~0xFF0) != 0) | (heard > _MOST_AGENTS)
    return where(left, 0, total), heard, left


@hot
def _counter_at(ticks: Lanes) -> Lanes:
    """The lowest bit of the counter of an opinion's sector: 4 * (ticks // _SECTOR)."""
    return (ticks >> 25) & 28


@hot
def _sum_of_counters(counters: Lanes) -> Lanes:
    """The product adds them all up in its top four bits."""
    return (counters * 0x11111111) >> 28
