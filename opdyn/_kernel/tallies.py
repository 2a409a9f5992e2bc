"""The opinion rule where a site's agents nearly agree, as on a smooth sheet: one sum serves all.

The dial is cut into eight sectors. A site's tally is one 64-bit number, so that an agent joins
it with one addition. Its high word counts the agents in each sector, four bits to a counter. Its
low word adds up their offsets within their sectors. If they fill no more than two neighbouring
sectors, all hear all, and the tally gives each one's exact sum of differences.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from opdyn._kernel.branchless import opaque
from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import hot
from opdyn._kernel.lanes import (
    LANES,
    Lanes,
    lane_numbers,
    lane_sum,
    load,
    padded_zeros,
    quotients,
    rotate_right,
    store,
    unsigned_min,
    where,
)
from opdyn._kernel.leftovers import Leftovers, list_marked, mark, mark_everyone
from opdyn._kernel.listening import pulled_by_share
from opdyn._kernel.records import fetch_ahead, gather_pairs, high_words, store_pairs
from opdyn._model.ticks import DIAL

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
    if _agents_counted(tallies.of_site) == len(crowd.site):
        _listen(crowd, world.convergence, tallies.of_site, leftovers)
    else:  # a counter may have overflowed into the next, so no tally can be trusted
        mark_everyone(leftovers)
    _wipe(tallies.of_site)
    return list_marked(leftovers, usual=0)


@hot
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


@hot
def _agents_counted(of_site: np.ndarray) -> int:
    """All of them, unless some site has over 15."""
    counted = lane_numbers() & 0
    for i in range(0, len(of_site), LANES):
        counted = counted + _sum_of_counters(high_words(of_site, i))
    return lane_sum(counted)


@hot
def _wipe(of_site: np.ndarray) -> None:
    """A plain loop would become `memset`, which is slower for a table so small."""
    words, zeros = of_site.view(np.int32), lane_numbers() & opaque(0)
    for i in range(0, len(words), LANES):
        store(words, i, zeros)


@hot
def _listen(crowd: Crowd, convergence: float, of_site: np.ndarray, leftovers: Leftovers) -> None:
    """Four registers are under way at once, since each stage waits long for the one before."""
    ticks, site = crowd.ticks, crowd.site
    total, heard = _read(gather_pairs(of_site, site, 0), ticks, 0, leftovers)
    share = quotients(convergence, heard)
    next_total, heard = _read(gather_pairs(of_site, site, LANES), ticks, LANES, leftovers)
    tally = gather_pairs(of_site, site, 2 * LANES)
    for i in range(0, len(site), LANES):
        fetch_ahead(of_site, 1, site, i)
        store(ticks, i, pulled_by_share(load(ticks, i), total, share))
        total, share = next_total, quotients(convergence, heard)
        next_total, heard = _read(tally, ticks, i + 2 * LANES, leftovers)
        tally = gather_pairs(of_site, site, i + 3 * LANES)


@hot
def _read(
    tally: tuple[Lanes, Lanes], ticks: np.ndarray, i: int, leftovers: Leftovers
) -> tuple[Lanes, Lanes]:
    """The sum of differences, which is 0 for those left over, and the number heard."""
    (offsets, counters), own = tally, load(ticks, i)
    heard = _sum_of_counters(counters)
    # The counter of the agent's own sector is now the lowest, and that of the one below the top.
    around = rotate_right(counters, _counter_at(own))
    total = offsets - heard * (own & (_SECTOR - 1)) + ((around >> 4) - (around >> 28)) * _SECTOR
    too_wide = unsigned_min(around & ~0xFF, around & 0x0FFFFFF0)
    too_many = (heard + 15 - _MOST_AGENTS) & 16
    left = too_wide | too_many
    mark(leftovers, i, left)
    return where(left, 0, total), heard


@hot
def _counter_at(ticks: Lanes) -> Lanes:
    """The lowest bit of the counter of an opinion's sector: 4 * (ticks // _SECTOR)."""
    return (ticks >> 25) & 28


@hot
def _sum_of_counters(counters: Lanes) -> Lanes:
    """The product adds them all up in its top four bits."""
    return (counters * 0x11111111) >> 28
