"""The paper's opinion update, in which agents hear those on their own site.

`update_shared_sites` chooses at each step among ways that all give the same bits. Packed sums are
the fastest, but serve only sites that nearly agree. The way for small sites, which is in this file,
serves any site of up to four agents. What either leaves over goes to `sorting.py`.

At density 1, 98% of the agents are on small sites. Each agent pushes its opinion into the four
32-bit slots of its site, and then reads all four. That takes the same few instructions however many
agents are there, so no branch is mispredicted and the sums are vector code. From the top bit down,
a slot holds _TAKEN, _OVERFLOWED, and the 30 bits of an opinion. When a fifth agent pushes an
opinion out, the first slot is marked as overflowed.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint32, uint64

from opdyn._kernel.arrays import AgentArrays, KernelParameters, updated_opinions
from opdyn._kernel.gather import fetch_ahead, gather_fours, push_word
from opdyn._kernel.jit import inline, noinline, shared
from opdyn._kernel.packed_sums import (
    Leftovers,
    MeanSums,
    SectorSums,
    can_use_sectors,
    list_marked,
    make_leftovers,
    make_mean_sums,
    make_sector_sums,
    mark_leftovers,
    update_by_means,
    update_by_sectors,
)
from opdyn._kernel.simd import LANES, Lanes, load, padded_zeros, store, where
from opdyn._kernel.sorting import SiteSort, make_site_sort, update_any_sites
from opdyn._model.opinions import FIXED_ONE

_SLOTS = 4
_TAKEN, _OVERFLOWED = -(1 << 31), 1 << 30
_MAX_DENSITY_FOR_SECTORS = 3  # above it, too many sites are too full for their counters
_MAX_DENSITY_FOR_SLOTS = 5  # above it, nearly every agent would be left over
_SORT_ABOVE_SITES = 4096  # below it, all sites stay in the fastest cache anyway
_MOST_ON_SMALL_LATTICE = 4096  # agents; even all on one site can then be compared in pairs
_SORT_EVERY = 256  # steps; an agent strays about ten sites in that time
_STRIP = 64  # sites across; so narrow that the rows around an agent fit in the fastest cache


class SmallSites(NamedTuple):
    """Working space for the update on sites of up to four agents."""

    slots: np.ndarray  # four for each site; zero between steps
    total: np.ndarray  # each agent's sum of differences
    heard: np.ndarray


def make_small_sites(n_agents: int, n_sites: int) -> SmallSites:
    """Allocate the working space of `update_small_sites`."""
    return SmallSites(
        padded_zeros(_SLOTS * n_sites), padded_zeros(n_agents), padded_zeros(n_agents)
    )


@inline
def update_small_sites(
    agents: AgentArrays, params: KernelParameters, small_sites: SmallSites, leftovers: Leftovers
) -> int:
    """Update the agents of sites with up to four. List the other agents, and count them."""
    _fill_slots(agents, small_sites.slots, small_sites.total)
    _sum_slots(agents, params, small_sites, leftovers)
    _apply_sums(agents.ticks, params.convergence, small_sites)
    _clear_remaining_slots(agents, small_sites.slots)
    return list_marked(leftovers, expected=4)


@noinline
def _fill_slots(agents: AgentArrays, slots: np.ndarray, entries: np.ndarray) -> None:
    """Push each agent's opinion into the slots of its site. `entries` is working space."""
    site = agents.site
    for i in range(0, len(site), LANES):
        store(entries, i, load(agents.ticks, i) | _TAKEN)
    whole = len(site) // LANES * LANES
    for i in range(0, whole, LANES):
        fetch_ahead(slots, _SLOTS, site, i)
        for k in range(LANES):  # a fixed count, so that LLVM unrolls it
            push_word(slots, site[uint64(i + k)], entries, i + k)
    for i in range(whole, len(site)):
        push_word(slots, site[i], entries, i)


@noinline
def _sum_slots(
    agents: AgentArrays, params: KernelParameters, small_sites: SmallSites, leftovers: Leftovers
) -> None:
    """Store each agent's `total` and `heard`, or mark it as left over if its site has over four."""
    for i in range(0, len(agents.ticks), LANES):
        fetch_ahead(small_sites.slots, _SLOTS, agents.site, i)
        own, entries = load(agents.ticks, i), gather_fours(small_sites.slots, agents.site, i)
        total, heard = _difference_if_heard(entries[0], own, params.reach)
        for k in range(1, _SLOTS):
            delta, near = _difference_if_heard(entries[k], own, params.reach)
            total, heard = total + delta, heard + near
        overflowed = entries[0] & _OVERFLOWED
        store(small_sites.total, i, where(overflowed, 0, total))
        store(small_sites.heard, i, where(overflowed, 1, heard))
        mark_leftovers(leftovers, i, overflowed)


@inline
def _difference_if_heard(slot: Lanes, own: Lanes, reach: int) -> tuple[Lanes, Lanes]:
    """Return a slot's difference from `own` and 1, or two zeros if it is empty or out of reach."""
    # Counted from the lowest opinion in reach, with _TAKEN as the sign, one comparison tests both.
    above = (slot + ((reach - own) & (FIXED_ONE - 1))) & ~_OVERFLOWED
    near = above < _TAKEN + 2 * reach + 1
    return where(near, above - (_TAKEN + reach), 0), near


@inline
def _apply_sums(ticks: np.ndarray, convergence: float, small_sites: SmallSites) -> None:
    """Add `convergence * total / heard` to each opinion, and clear one site's slots an agent.

    This is a loop of its own, because a CPU overlaps the rounds of short loops better.
    """
    for i in range(0, len(ticks), LANES):
        own, total, heard = load(ticks, i), load(small_sites.total, i), load(small_sites.heard, i)
        store(ticks, i, updated_opinions(own, total, heard, convergence))
        # Clearing is free here, while the CPU waits for the division.
        if _SLOTS * i < len(small_sites.slots):
            for k in range(_SLOTS):
                store(small_sites.slots, _SLOTS * i + k * LANES, own & 0)


@inline
def _clear_remaining_slots(agents: AgentArrays, slots: np.ndarray) -> None:
    """Clear the slots that `_apply_sums` did not reach, where there are more sites than agents."""
    if len(slots) <= 4 * _SLOTS * len(agents.site):
        for k in range(_SLOTS * len(agents.site), len(slots)):
            slots[uint64(k)] = 0
    else:  # mostly empty: clear only the sites in use
        for site in agents.site:
            for k in range(_SLOTS):
                slots[uint64(_SLOTS * site + k)] = 0


class SharedSites(NamedTuple):
    """The working space of all the ways to update opinions on shared sites."""

    sectors: SectorSums
    means: MeanSums
    small_sites: SmallSites
    leftovers: Leftovers
    sort: SiteSort
    everyone: np.ndarray
    retry_at: np.ndarray  # one number: the step at which to try packed sums again


def make_shared_sites(n_agents: int, n_sites: int) -> SharedSites:
    """Allocate the working space of `update_shared_sites`."""
    is_crowded = n_agents > _MAX_DENSITY_FOR_SECTORS * n_sites
    return SharedSites(
        make_sector_sums(n_sites),
        make_mean_sums(n_agents * is_crowded, n_sites * is_crowded),
        make_small_sites(n_agents, n_sites),
        make_leftovers(n_agents),
        make_site_sort(n_agents, n_sites),
        np.arange(n_agents, dtype=np.uint32),
        np.array([16]),  # at a random start, no site agrees
    )


@shared
def update_shared_sites(
    agents: AgentArrays, params: KernelParameters, work: SharedSites, step: int
) -> None:
    """Update all opinions from those on the same site, by the way that is fastest just now.

    Every 256 steps it reorders the agents, if there are over 4096 sites and fewer than 64 sites an
    agent.
    """
    n_agents, n_sites = len(agents.site), params.width * params.height
    if step % _SORT_EVERY == 0 and _SORT_ABOVE_SITES < n_sites < 64 * n_agents:
        _sort_by_place(agents, params, work.sort)
    if len(work.means.sums) and step >= work.retry_at[0]:
        left = update_by_means(agents, params, work.means, work.leftovers)
        _pause_packed_sums_if(left > n_agents / 2, work.retry_at, step)
        members = work.leftovers.listed[:left]
    elif n_agents <= _MAX_DENSITY_FOR_SLOTS * n_sites:
        members = work.leftovers.listed[: _update_sparse_sites(agents, params, work, step)]
    else:
        members = work.everyone
    if len(members):
        update_any_sites(agents, params, members, work.sort, work.sort.prefix)


def is_small_and_sparse(n_agents: int, n_sites: int) -> bool:
    """Say whether `update_small_lattice` is as fast as `update_shared_sites`, if agents mix."""
    most = min(_MAX_DENSITY_FOR_SECTORS * n_sites, _MOST_ON_SMALL_LATTICE)
    return n_agents <= most and n_sites <= _SORT_ABOVE_SITES


@shared
def update_small_lattice(
    agents: AgentArrays, params: KernelParameters, work: SharedSites, step: int
) -> None:
    """Do as `update_shared_sites`, without its ways for crowds, which are slow to compile."""
    left = _update_sparse_sites(agents, params, work, step)
    if left:
        update_any_sites(agents, params, work.leftovers.listed[:left], work.sort, None)


@inline
def _update_sparse_sites(
    agents: AgentArrays, params: KernelParameters, work: SharedSites, step: int
) -> int:
    """Update most agents by sector sums or by slots. List the other agents, and count them."""
    if step < work.retry_at[0] or not can_use_sectors(agents, params):
        return update_small_sites(agents, params, work.small_sites, work.leftovers)
    left = update_by_sectors(agents, params, work.sectors, work.leftovers)
    n_agents = len(agents.site)
    density = n_agents / (params.width * params.height)
    _pause_packed_sums_if(left > (1 + density * density) / 64 * n_agents, work.retry_at, step)
    return left


@inline
def _pause_packed_sums_if(too_many_left: bool, retry_at: np.ndarray, step: int) -> None:
    """Put off the next use of packed sums, if they left so many over that other ways are faster."""
    if too_many_left:
        retry_at[0] = step + min(step // 4, 4096)


@inline
def _sort_by_place(agents: AgentArrays, params: KernelParameters, sort: SiteSort) -> None:
    """Reorder the agents so that neighbours on the lattice are neighbours in memory.

    This is a counting sort, strip by strip and within a strip row by row. No result depends on the
    order.
    """
    n_agents, place, spare = len(agents.site), sort.place, sort.old
    ends = sort.ends[: -(-params.width // _STRIP) * params.height]
    for i in range(n_agents):
        place[i] = agents.x[i] // _STRIP * params.height + agents.y[i]
        ends[place[i]] += 1
    start = uint32(0)
    for row in range(len(ends)):
        ends[row], start = start, uint32(start + ends[row])
    for i in range(n_agents):
        row = place[i]
        place[i], ends[row] = ends[row], ends[row] + 1
    for row in range(len(ends)):
        ends[row] = 0
    site = agents.site.view(np.int32)
    for column in (agents.x, agents.y, agents.ticks, agents.number, agents.random_bits, site):
        for i in range(n_agents):
            spare[place[i]] = column[i]
        for i in range(n_agents):
            column[i] = spare[i]
