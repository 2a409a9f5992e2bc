"""The opinion rule on sites of any occupancy: put each site's agents side by side, then sum."""

from typing import NamedTuple

import numpy as np
from numpy import int32, uint32

from opdyn._kernel.crowd import Crowd, World, difference, pulled
from opdyn._kernel.jit import hot
from opdyn._kernel.lanes import LANES, load, padded_zeros, rounded_share, signed_shift, store, where
from opdyn._spec.ticks import DIAL


class SiteSort(NamedTuple):
    """Working space, all uint32. `ends` has a place for each site, and is zero between uses."""

    ends: np.ndarray
    sites: np.ndarray  # those in use
    place: np.ndarray  # of each member, in `old` and `new`
    old: np.ndarray
    new: np.ndarray


def make_site_sort(agents: int, sites: int) -> SiteSort:
    sizes = (sites, agents + 1, agents, agents, agents)
    return SiteSort(*(padded_zeros(size, uint32) for size in sizes))


@hot
def pull_sorted(crowd: Crowd, world: World, members: np.ndarray, sort: SiteSort) -> None:
    """Update `members`, which lists whole sites' worth of agents."""
    start = uint32(0)
    for site in sort.sites[: _group_by_site(crowd, members, sort)]:
        end, sort.ends[site] = sort.ends[site], 0
        old, new = sort.old[start:end], sort.new[start:end]
        if len(old) <= LANES and (len(old) - 1) * world.reach < 2**31:
            _pull_a_few(old, new, world)
        else:
            _pull_many(old, new, world)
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
def _pull_a_few(old: np.ndarray, new: np.ndarray, world: World) -> None:
    """An agent to a lane. The spare lanes write past `new`, where later sites overwrite them."""
    own = load(old, 0)
    total = heard = own & 0
    for other in old:
        delta = signed_shift((other - own) << 2, 2)
        near = (delta <= world.reach) & (delta > -world.reach - 1)
        total, heard = total + where(near, delta, 0), heard + near
    store(new, 0, (own + rounded_share(total, world.convergence, heard)) & (DIAL - 1))


@hot
def _pull_many(old: np.ndarray, new: np.ndarray, world: World) -> None:
    size, first = len(old), old[0]
    low, high, total = int32(0), int32(0), np.int64(0)
    for k in range(size):
        offset = int32(difference(old[k], first))
        low, high, total = min(low, offset), max(high, offset), total + offset
    if high - low <= world.reach:
        # All hear all, so one sum serves them: a crowd does not cost its square.
        for k in range(size):
            own_total = total - size * difference(old[k], first)
            new[k] = pulled(old[k], own_total, size, world.convergence)
        return
    for k in range(size):
        total, heard = np.int64(0), 0
        for j in range(size):
            delta = difference(old[j], old[k])
            near = abs(delta) <= world.reach
            total, heard = total + delta * near, heard + near
        new[k] = pulled(old[k], total, heard, world.convergence)
