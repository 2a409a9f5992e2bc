"""Who stands where: a chain of agents for each site."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy import uint32, uint64

from opdyn._engine.part import NOBODY, Code, Run
from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.jit import compiled_in_place, inline, noinline


class Sites(NamedTuple):
    """`ones` begins with the agents who are followed in their chain. The rest is room for pairs."""

    first: np.ndarray
    following: np.ndarray
    listed_at: np.ndarray
    ones: np.ndarray
    others: np.ndarray
    followed: np.ndarray  # one number: how many those are


def make_sites(crowd: AgentArrays, world: KernelParameters) -> Sites:
    agents = len(crowd.site)
    first = np.full(world.width * world.height, NOBODY, np.int32)
    pairs = (np.zeros(size, uint32) for size in (2 * agents, 2 * agents, 1))
    sites = Sites(first, np.zeros(agents, np.int32), crowd.site.copy(), *pairs)
    _chain_at_the_start(crowd, sites)
    return sites


@functools.cache
def each_pair(meet: Code) -> Code:
    """Calls `meet(run, data, i, j)` once for any two on a site, as `chain_everyone` left them."""

    @noinline
    def through_pairs(run: Run, sites: Sites, data: Any) -> None:
        """Those one apart in their chain, then two apart, and so on: no branch to miss."""
        start, end, reached = uint64(0), uint64(sites.followed[0]), sites.ones
        room = end
        while start < end:
            waiting = room
            for k in range(start, end):
                i, j = sites.ones[k], uint32(sites.following[reached[k]])
                meet(run, data, i, j)
                sites.ones[waiting], sites.others[waiting] = i, j
                waiting += uint64(sites.following[j] != NOBODY)
            start, end, reached = room, waiting, sites.others

    return through_pairs


@noinline
def chain_everyone(run: Run, sites: Sites, step: int) -> None:
    """After all have moved."""
    _chain(run.crowd, sites)


@inline
def chain_again(run: Run, sites: Sites, step: int, agent: int) -> None:
    """After one has moved."""
    i = np.int64(agent)
    old, new = sites.listed_at[i], run.crowd.site[i]
    if sites.first[old] == i:
        sites.first[old] = sites.following[i]
    else:
        before = sites.first[old]
        while sites.following[before] != i:
            before = sites.following[before]
        sites.following[before] = sites.following[i]
    sites.following[i], sites.first[new], sites.listed_at[i] = sites.first[new], i, new


@compiled_in_place
def _chain_at_the_start(crowd: AgentArrays, sites: Sites) -> None:
    _chain(crowd, sites)


@inline
def _chain(crowd: AgentArrays, sites: Sites) -> None:
    if len(sites.first) <= 4 * len(crowd.site):
        for k in range(len(sites.first)):
            sites.first[k] = NOBODY
    else:  # mostly empty: wipe only the sites in use
        for here in sites.listed_at:
            sites.first[here] = NOBODY
    for i in range(len(crowd.site)):  # a loop of its own, so that it is vectors
        sites.listed_at[i] = crowd.site[i]
    count = uint64(0)
    for i in range(len(crowd.site)):
        here = crowd.site[i]
        j = sites.following[i] = sites.first[here]
        sites.first[here] = sites.ones[count] = i
        count += uint64(j != NOBODY)
    sites.followed[0] = count
