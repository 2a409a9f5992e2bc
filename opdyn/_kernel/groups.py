"""The opinion rule on sites of any occupancy: put each site's agents side by side, then sum."""

from typing import NamedTuple

import numpy as np
from numpy import int32, uint32

from opdyn._kernel.crowd import DIAL, Crowd, Rules, difference, pulled
from opdyn._kernel.jit import hot
from opdyn._kernel.lanes import LANES, load, padded_zeros, rounded_share, signed_shift, store, where


class Groups(NamedTuple):
    """Working space, all uint32. `ends` has a place for each site, and is zero between uses."""

    ends: np.ndarray
    sites: np.ndarray  # those in use
    place: np.ndarray  # of each member, in `old` and `new`
    old: np.ndarray
    new: np.ndarray


def make_groups(agents: int, sites: int) -> Groups:
    sizes = (sites, agents + 1, agents, agents, agents)
    return Groups(*(padded_zeros(size, uint32) for size in sizes))


@hot
def pull_in_groups(crowd: Crowd, rules: Rules, members: np.ndarray, groups: Groups) -> None:
    """Update `members`, which lists whole sites' worth of agents."""
    start = uint32(0)
    for site in groups.sites[: _group_by_site(crowd, members, groups)]:
        end, groups.ends[site] = groups.ends[site], 0
        old, new = groups.old[start:end], groups.new[start:end]
        if len(old) <= LANES and (len(old) - 1) * rules.reach < 2**31:
            _pull_a_few(old, new, rules)
        else:
            _pull_many(old, new, rules)
        start = end
    for k in range(len(members)):
        crowd.ticks[members[k]] = groups.new[groups.place[k]]


@hot
def _group_by_site(crowd: Crowd, members: np.ndarray, groups: Groups) -> int:
    """A counting sort over the sites in use. Returns their number; `ends` says where each ends."""
    ends, used = groups.ends, uint32(0)
    for i in members:
        site = crowd.site[i]
        before = ends[site]
        ends[site], groups.sites[used] = before + 1, site
        used = uint32(used + (before == 0))
    start = uint32(0)
    for site in groups.sites[:used]:
        ends[site], start = start, uint32(start + ends[site])
    for k in range(len(members)):
        site, ticks = crowd.site[members[k]], crowd.ticks[members[k]]
        place = ends[site]
        ends[site], groups.place[k], groups.old[place] = place + 1, place, ticks
    return used  # type: ignore[return-value]


@hot
def _pull_a_few(old: np.ndarray, new: np.ndarray, rules: Rules) -> None:
    """An agent to a lane. The spare lanes write past `new`, where later sites overwrite them."""
    own = load(old, 0)
    total = heard = own & 0
    for other in old:
        delta = signed_shift((other - own) << 2, 2)
        near = (delta <= rules.reach) & (delta > -rules.reach - 1)
        total, heard = total + where(near, delta, 0), heard + near
    store(new, 0, (own + rounded_share(total, rules.convergence, heard)) & (DIAL - 1))


@hot
def _pull_many(old: np.ndarray, new: np.ndarray, rules: Rules) -> None:
    size, first = len(old), old[0]
    low, high, total = int32(0), int32(0), np.int64(0)
    for k in range(size):
        offset = int32(difference(old[k], first))
        low, high, total = min(low, offset), max(high, offset), total + offset
    if high - low <= rules.reach:
        # All hear all, so one sum serves them: a crowd does not cost its square.
        for k in range(size):
            own_total = total - size * difference(old[k], first)
            new[k] = pulled(old[k], own_total, size, rules.convergence)
        return
    for k in range(size):
        total, heard = np.int64(0), 0
        for j in range(size):
            delta = difference(old[j], old[k])
            near = abs(delta) <= rules.reach
            total, heard = total + delta * near, heard + near
        new[k] = pulled(old[k], total, heard, rules.convergence)
