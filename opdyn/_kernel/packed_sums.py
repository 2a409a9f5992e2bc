"""The opinion update on sites whose agents nearly agree, where one sum serves a whole site.

If all agents of a site hear each other, each needs only the site's sum of opinions and its number
of agents. Both are packed into one 64-bit number, together with what shows whether all do hear each
other, so an agent joins its site's sum with a single addition. There are two packings.

Sector sums are for sparse sites, as on a smooth sheet. The circle is cut into eight sectors. The
high word counts the agents in each sector, in four bits each. The low word adds up their offsets
within their sectors. All hear all if they fill no more than two neighbouring sectors.

Mean sums are for crowded sites. One of a site's opinions is its sample, and all hear all if they
are within half the reach of it. From the lowest bit up, the sum holds the offsets from the sample,
the number of agents, and the number of those who are too far from the sample.

Agents on other sites are listed as `Leftovers`, and `sorting.py` updates them.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from opdyn._kernel.arrays import AgentArrays, KernelParameters, updated_by_factor, updated_opinions
from opdyn._kernel.gather import fetch_ahead, gather, gather_pairs, high_words, store_pairs
from opdyn._kernel.jit import inline, noinline
from opdyn._kernel.simd import (
    LANE_BITS,
    LANES,
    Lanes,
    lane_bits,
    lane_numbers,
    lane_sum,
    load,
    opaque,
    padded_zeros,
    quotients,
    rotate_right,
    store,
    trailing_zeros,
    unsigned_min,
    where,
    widened,
)
from opdyn._model.opinions import FIXED_ONE

_SECTOR = FIXED_ONE // 8
_MOST_IN_SECTORS = 9  # on a site; the differences of more might not add up in 32 bits
_AHEAD, _RING = 4 * LANES, 8 * LANES  # entries are made so far ahead of their use, in a ring
_NUMBER_AT, _FAR_AT = 8, 19  # bits of a sum's high word
_MOST_IN_MEAN = (1 << _FAR_AT - _NUMBER_AT) - 1
_BLOCK = 512  # agents whose entries are made at a time, so that these stay in the cache


class Leftovers(NamedTuple):
    """The agents that a fast way could not update: first as a bit mask, then as a list."""

    marks: np.ndarray  # a bit for each agent and for two registers more, in whole 64-bit words
    listed: np.ndarray  # with room for one more


def make_leftovers(n_agents: int) -> Leftovers:
    """Allocate the mask and the list of leftovers."""
    marks = np.zeros((n_agents + 2 * LANES + 63) // 64, uint64).view(LANE_BITS)
    return Leftovers(marks, np.zeros(n_agents + 1, np.uint32))


@inline
def mark_leftovers(leftovers: Leftovers, i: int, is_left: Lanes) -> None:
    """Record which of the `LANES` agents from `i` on are left over, without a branch."""
    leftovers.marks[uint64(i) // uint64(LANES)] = lane_bits(is_left)


@inline
def mark_everyone(leftovers: Leftovers) -> None:
    """Record that all agents are left over."""
    for k in range(len(leftovers.marks)):
        leftovers.marks[k] = -1


@inline
def list_marked(leftovers: Leftovers, expected: int) -> int:
    """Fill `leftovers.listed` with the marked agents, and return their number.

    `expected` is a number of marks that 64 agents seldom exceed. It affects only the speed.
    """
    words, count = leftovers.marks.view(np.int64), 0
    for at in range(len(words)):
        bits = words[at]
        for _ in range(expected):  # whether set or not: a wasted write is cheaper than a branch
            bits, count = _list_lowest(leftovers.listed, 64 * at, bits, count)
        while bits:
            bits, count = _list_lowest(leftovers.listed, 64 * at, bits, count)
    return count


@inline
def _list_lowest(listed: np.ndarray, first: int, bits: int, count: int) -> tuple[int, int]:
    """List the agent of the lowest set bit, if any. Return the other bits and the new count."""
    listed[uint64(count)] = agent = first + trailing_zeros(bits)
    is_padding = agent >= len(listed) - 1
    return bits & (bits - 1), count + ((bits != 0) & (not is_padding))


class SectorSums(NamedTuple):
    """Working space for the update by sector sums. Both arrays are int64."""

    of_site: np.ndarray  # zero between steps
    entries: np.ndarray  # a ring buffer of what agents are about to add


def make_sector_sums(n_sites: int) -> SectorSums:
    """Allocate the working space of `update_by_sectors`."""
    return SectorSums(padded_zeros(n_sites, np.int64), padded_zeros(_RING, np.int64))


@inline
def can_use_sectors(agents: AgentArrays, params: KernelParameters) -> bool:
    """Say whether the reach spans two sectors, and there are at most four sites an agent.

    The first makes sector sums right. The second makes them quick, as each step reads every site.
    """
    return params.reach >= 2 * _SECTOR and params.width * params.height <= 4 * len(agents.site)


@inline
def update_by_sectors(
    agents: AgentArrays, params: KernelParameters, sectors: SectorSums, leftovers: Leftovers
) -> int:
    """Update the sites that have up to 9 agents, all within two neighbouring sectors.

    List the other agents in `leftovers`, and return their number. If any site has over 15 agents,
    all agents are left over.
    """
    _add_up_sectors(agents, sectors)
    if _agents_counted(sectors.of_site) == len(agents.site):
        _apply_sector_sums(agents, params.convergence, sectors.of_site, leftovers)
    else:  # a counter may have overflowed into the next, so no sum can be trusted
        mark_everyone(leftovers)
    _clear(sectors.of_site)
    return list_marked(leftovers, expected=0)


@inline
def _add_up_sectors(agents: AgentArrays, sectors: SectorSums) -> None:
    """Add each agent's packed entry to the sum of its site.

    Packing is vector work and adding is not, so in one loop the CPU overlaps the two.
    """
    (of_site, entries), site = sectors, agents.site
    for i in range(0, _AHEAD, LANES):
        _pack_entries(agents.ticks, i, entries)
    whole = len(site) // LANES * LANES
    for i in range(0, whole, LANES):
        fetch_ahead(of_site, 1, site, i)
        _pack_entries(agents.ticks, i + _AHEAD, entries)
        for k in range(LANES):  # a fixed count, so that LLVM unrolls it
            of_site[site[uint64(i + k)]] += entries[uint64((i & _RING - 1) + k)]
    for i in range(whole, len(site)):
        of_site[site[i]] += entries[i & _RING - 1]


@inline
def _pack_entries(opinions: np.ndarray, i: int, entries: np.ndarray) -> None:
    """Put in the ring buffer what each of the `LANES` agents from `i` on adds to its site's sum."""
    ticks = load(opinions, i)
    store_pairs(entries, i & _RING - 1, ticks & (_SECTOR - 1), 1 << _counter_at(ticks))


@inline
def _agents_counted(of_site: np.ndarray) -> int:
    """Return the total of all sites' counters, which is too low if a site has over 15 agents."""
    counted = lane_numbers() & 0
    for i in range(0, len(of_site), LANES):
        counted = counted + _sum_of_counters(high_words(of_site, i))
    return lane_sum(counted)


@inline
def _clear(of_site: np.ndarray) -> None:
    """Set all sums to zero. A plain loop would become `memset`, which is slower at this size."""
    words, zeros = of_site.view(np.int32), lane_numbers() & opaque(0)
    for i in range(0, len(words), LANES):
        store(words, i, zeros)


@inline
def _apply_sector_sums(
    agents: AgentArrays, convergence: float, of_site: np.ndarray, leftovers: Leftovers
) -> None:
    """Update each opinion from the sum of its site, or mark the agent as left over.

    The loop is a software pipeline. Four vectors of agents are under way at once, since each stage
    waits long for the one before.
    """
    ticks, site = agents.ticks, agents.site
    total, heard = _unpack_sectors(gather_pairs(of_site, site, 0), ticks, 0, leftovers)
    factor = quotients(convergence, heard)
    next_total, heard = _unpack_sectors(gather_pairs(of_site, site, LANES), ticks, LANES, leftovers)
    packed = gather_pairs(of_site, site, 2 * LANES)
    for i in range(0, len(site), LANES):
        fetch_ahead(of_site, 1, site, i)
        store(ticks, i, updated_by_factor(load(ticks, i), total, factor))
        total, factor = next_total, quotients(convergence, heard)
        next_total, heard = _unpack_sectors(packed, ticks, i + 2 * LANES, leftovers)
        packed = gather_pairs(of_site, site, i + 3 * LANES)


@inline
def _unpack_sectors(
    packed: tuple[Lanes, Lanes], ticks: np.ndarray, i: int, leftovers: Leftovers
) -> tuple[Lanes, Lanes]:
    """Return the sum of differences and the number heard, for the `LANES` agents from `i` on.

    Those whose site has over 9 agents, or does not fit in two neighbouring sectors, are marked as
    left over, and get a sum of 0.
    """
    (offsets, counters), own = packed, load(ticks, i)
    heard = _sum_of_counters(counters)
    # The counter of the agent's own sector is now the lowest, and that of the one below the top.
    around = rotate_right(counters, _counter_at(own))
    total = offsets - heard * (own & (_SECTOR - 1)) + ((around >> 4) - (around >> 28)) * _SECTOR
    too_wide = unsigned_min(around & ~0xFF, around & 0x0FFFFFF0)
    too_many = (heard + 15 - _MOST_IN_SECTORS) & 16
    left = too_wide | too_many
    mark_leftovers(leftovers, i, left)
    return where(left, 0, total), heard


@inline
def _counter_at(ticks: Lanes) -> Lanes:
    """Return the position of the counter of an opinion's sector: 4 * (ticks // _SECTOR)."""
    return (ticks >> 25) & 28


@inline
def _sum_of_counters(counters: Lanes) -> Lanes:
    """Add up a word's eight counters, modulo 16. The product has the sum in its top four bits."""
    return (counters * 0x11111111) >> 28


class MeanSums(NamedTuple):
    """Working space for the update by mean sums."""

    samples: np.ndarray  # one opinion of each site
    sums: np.ndarray  # of each site; zero between steps
    offsets: np.ndarray  # of each agent, from half the reach below its site's sample
    entries: np.ndarray  # what a block of agents is about to add


def make_mean_sums(n_agents: int, n_sites: int) -> MeanSums:
    """Allocate the working space of `update_by_means`."""
    sums, entries = padded_zeros(n_sites, np.int64), padded_zeros(_BLOCK, np.int64)
    return MeanSums(padded_zeros(n_sites), sums, padded_zeros(n_agents), entries)


@inline
def update_by_means(
    agents: AgentArrays, params: KernelParameters, means: MeanSums, leftovers: Leftovers
) -> int:
    """Update the sites whose opinions are all within half the reach of the site's sample.

    List the other agents in `leftovers`, and return their number. If any site has over 2047 agents,
    all agents are left over.
    """
    _add_up_offsets(agents, params.reach // 2, means)
    counted = 0
    for total in means.sums:
        counted += total >> 32 + _NUMBER_AT & _MOST_IN_MEAN
    if counted == len(agents.site):
        _apply_mean_sums(agents, params.convergence, means, leftovers)
    else:  # some site has too many to count
        mark_everyone(leftovers)
    for site in range(len(means.sums)):
        means.sums[site] = 0
    return list_marked(leftovers, expected=0)


@noinline
def _add_up_offsets(agents: AgentArrays, half: int, means: MeanSums) -> None:
    """Choose each site's sample, store each agent's offset, and add it, packed, to its site's sum.

    An agent more than `half` ticks from the sample adds no offset, and is counted as too far.
    """
    for i in range(len(agents.site)):
        means.samples[agents.site[i]] = agents.ticks[i]
    for start in range(0, len(agents.site), _BLOCK):
        site = agents.site[start : start + _BLOCK]
        for i in range(0, len(site), LANES):
            lowest = gather(means.samples, site, i) - half
            offset = (load(agents.ticks, start + i) - lowest) & (FIXED_ONE - 1)
            far = offset > 2 * half
            store(means.offsets, start + i, offset)
            store_pairs(means.entries, i, where(far, 0, offset), far << _FAR_AT | 1 << _NUMBER_AT)
        for i in range(len(site)):
            means.sums[site[i]] += means.entries[uint64(i)]


@noinline
def _apply_mean_sums(
    agents: AgentArrays, convergence: float, means: MeanSums, leftovers: Leftovers
) -> None:
    """Move each opinion toward the mean of its site, or mark the agent as left over."""
    for i in range(0, len(agents.site), LANES):
        own, (low, high) = load(agents.ticks, i), gather_pairs(means.sums, agents.site, i)
        heard, left = high >> _NUMBER_AT & _MOST_IN_MEAN, high >> _FAR_AT
        offsets = widened(high & (1 << _NUMBER_AT) - 1) << 32 | widened(low)
        total = offsets - widened(heard) * widened(load(means.offsets, i))
        total = total & widened(left != 0) - 1  # 0 for those who are left over
        store(agents.ticks, i, updated_opinions(own, total, heard, convergence))
        mark_leftovers(leftovers, i, left)
