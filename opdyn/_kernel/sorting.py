"""The opinion rule on sites of any occupancy: put each site's agents side by side, then sum."""

from typing import NamedTuple

import numpy as np
from numpy import uint32

from opdyn._kernel.camps import pull_in_camps
from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import hot, loop
from opdyn._kernel.lanes import LANES, load, padded_zeros, store
from opdyn._kernel.listening import differences, hear, nothing_heard, pulled_in_lanes
from opdyn._kernel.ranks import Ranks, make_ranks, pull_in_order

_FEWEST_IN_CAMPS = 3 * LANES  # on a site
_MOST_IN_PAIRS = 24 * LANES  # to put more in order is cheaper than to compare them all


class SiteSort(NamedTuple):
    """Working space. `ends` has a place for each site, and is zero between uses."""

    ends: np.ndarray
    sites: np.ndarray  # those in use
    place: np.ndarray  # of each member, in `old` and `new`
    old: np.ndarray
    new: np.ndarray
    ranks: Ranks


def make_site_sort(agents: int, sites: int) -> SiteSort:
    ends, used, place = (padded_zeros(size, uint32) for size in (sites, agents + 1, agents))
    old, new = padded_zeros(agents), padded_zeros(agents)
    return SiteSort(ends, used, place, old, new, make_ranks(agents))


@loop
def pull_sorted(crowd: Crowd, world: World, members: np.ndarray, sort: SiteSort) -> None:
    """Update `members`, which lists whole sites' worth of agents."""
    start = uint32(0)
    for site in sort.sites[: _group_by_site(crowd, members, sort)]:
        end, sort.ends[site] = sort.ends[site], 0
        old, new = sort.old[start:end], sort.new[start:end]
        if len(old) < _FEWEST_IN_CAMPS or not pull_in_camps(old, new, world):
            if len(old) <= _MOST_IN_PAIRS:
                _pull_in_pairs(old, new, world)
            else:
                _pull_by_rank(old, new, world, sort.ranks)
        start = end
    for k in range(len(members)):
        crowd.ticks[members[k]] = sort.new[sort.place[k]]


@hot
def _group_by_site(crowd: Crowd, members: np.ndarray, sort: SiteSort) -> int:
    """A counting sort over the sites in use. Returns their number; `ends` says where each ends."""
    ends, used = sort.ends, uint32(0)
    for i in members:
        site = crowd.site[i]
        before = ends[site]
        ends[site], sort.sites[used] = before + 1, site
        used = uint32(used + (before == 0))
    start = uint32(0)
    for site in sort.sites[:used]:
        ends[site], start = start, uint32(start + ends[site])
    for k in range(len(members)):
        site, ticks = crowd.site[members[k]], crowd.ticks[members[k]]
        place = ends[site]
        ends[site], sort.place[k], sort.old[place] = place + 1, place, ticks
    return used  # type: ignore[return-value]


@hot
def _pull_in_pairs(old: np.ndarray, new: np.ndarray, world: World) -> None:
    """An agent to a lane. The spare lanes write past `new`, where later sites overwrite them."""
    for i in range(0, len(old), LANES):
        own = load(old, i)
        sums = nothing_heard(own)
        for k in range(len(old)):
            sums = hear(sums, old[k], own, world.reach)
        total = differences(sums, world.reach)
        store(new, i, pulled_in_lanes(own, total, sums[2], world.convergence))


@hot
def _pull_by_rank(old: np.ndarray, new: np.ndarray, world: World, ranks: Ranks) -> None:
    for k in range(len(new)):
        new[k] = k
    pull_in_order(old, new, world, ranks)
    spare = ranks.unrolled
    for k in range(len(new)):
        spare[uint32(new[k])] = old[k]
    for k in range(len(new)):
        new[k] = spare[k]
