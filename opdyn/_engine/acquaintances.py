"""Acquaintances: links between walkers, who then hear each other anywhere, and rewiring.

An agent who rewires looks for the stranger on its site whose opinion is closest to its own. While
the network has room, it links to that stranger. After that, it gives up its most distant
acquaintance for the stranger, if the stranger is closer. Ties go to the lowest agent number.
"""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from opdyn._engine.float_state import opinion_gap
from opdyn._engine.spaces import (
    Nearby,
    Neighbourhood,
    SiteLists,
    among_walkers,
    compile_site_pairs,
    find_nearby,
    moves_between,
)
from opdyn._engine.stages import NOBODY, Integer, KernelState, Stage
from opdyn._kernel.jit import compiled_in_place, inline, noinline
from opdyn._kernel.simd import select
from opdyn._kernel.streams import random_word, uniform

_NO_CANDIDATE = 1 << 62  # above every rank


# Links that can be added and moved in constant time


class EdgeLists(NamedTuple):
    """Undirected links, as a circular, doubly linked list of edges for each agent.

    Link k is the two directed edges 2k and 2k + 1. Each list also has a head, whose index comes
    after those of all edges. So a list is never empty, and an edge goes in or out with no branch.
    The newest edge comes first.
    """

    following: np.ndarray
    preceding: np.ndarray
    target: np.ndarray  # the agent that each edge leads to, with room for all future edges
    n_links: np.ndarray  # one number

    def links(self) -> np.ndarray:
        """Return the present links as pairs of agents, in no particular order."""
        return self.target[: 2 * self.n_links[0]].reshape(-1, 2).astype(np.int32)


def make_edge_lists(n_agents: int, links: np.ndarray, most_links: int) -> EdgeLists:
    """Return edge lists that hold `links`, and have room for `most_links` in all."""
    target = np.zeros(2 * max(len(links), most_links), uint32)
    itself = np.arange(len(target) + n_agents, dtype=uint32)
    edges = EdgeLists(itself, itself.copy(), target, np.array([0]))
    _add_links(edges, links)
    return edges


@compiled_in_place
def _add_links(edges: EdgeLists, links: np.ndarray) -> None:
    """Add a link for each pair of agents in `links`."""
    for k in range(len(links)):
        _add_link(edges, uint32(links[k, 0]), uint32(links[k, 1]))


@inline
def _has_room(edges: EdgeLists) -> bool:
    """Say whether another link can be added."""
    return 2 * edges.n_links[0] < len(edges.target)


@inline
def _list_head(edges: EdgeLists, i: Integer) -> uint32:
    """Return the index at which agent i's list of edges begins and ends."""
    return uint32(len(edges.target) + i)


@inline
def _add_link(edges: EdgeLists, i: Integer, j: Integer) -> None:
    """Link agents i and j. There must be room."""
    edge = uint32(2 * edges.n_links[0])
    _insert_edge(edges, edge, i, j)
    _insert_edge(edges, uint32(edge + 1), j, i)
    edges.n_links[0] += 1


@inline
def _move_link(edges: EdgeLists, edge: Integer, i: Integer, j: Integer) -> None:
    """Make the link of one of agent i's edges join i to j instead."""
    back = uint32(edge ^ 1)
    _remove_edge(edges, edge)
    _remove_edge(edges, back)
    _insert_edge(edges, edge, i, j)
    _insert_edge(edges, back, j, i)


@inline
def _insert_edge(edges: EdgeLists, edge: Integer, i: Integer, j: Integer) -> None:
    """Put an edge that leads to agent j first in agent i's list."""
    head = _list_head(edges, i)
    after = edges.following[head]
    edges.target[edge], edges.preceding[edge], edges.following[edge] = j, head, after
    edges.following[head] = edges.preceding[after] = edge


@inline
def _remove_edge(edges: EdgeLists, edge: Integer) -> None:
    """Take an edge out of the list that it is in."""
    before, after = edges.preceding[edge], edges.following[edge]
    edges.following[before], edges.preceding[after] = after, before


# Meeting acquaintances


class _NearbyOrKnown(NamedTuple):
    """What it takes to find the walkers near one, and its acquaintances."""

    neighbours: np.ndarray  # the same array as in `nearby`
    nearby: Nearby
    edges: EdgeLists


def among_acquainted_walkers(nearby: Nearby, edges: EdgeLists) -> Neighbourhood:
    """Return the neighbourhood in which walkers meet those nearby, and their acquaintances."""
    data = _NearbyOrKnown(nearby.neighbours, nearby, edges)
    return among_walkers(nearby)._replace(find=_find_nearby_or_known, data=data)


@inline
def _find_nearby_or_known(state: KernelState, data: _NearbyOrKnown, i: int) -> tuple[int, int]:
    """List those near agent i or linked to it in `data.neighbours`, and return their range."""
    edges, (_, count) = data.edges, find_nearby(state, data.nearby, i)
    edge = edges.following[_list_head(edges, i)]
    while edge != _list_head(edges, i):
        j = data.neighbours[uint32(count)] = edges.target[edge]
        # One who is nearby is listed already.
        count += moves_between(state.agents, state.params, i, j) > data.nearby.radius
        edge = edges.following[edge]
    return 0, count


# Rewiring


class _Rewiring(NamedTuple):
    """The data of rewiring."""

    edges: EdgeLists
    sites: SiteLists
    chance: float
    key: uint64
    best_rank: np.ndarray  # working space: the lowest rank among the others on each agent's site
    in_company: np.ndarray  # working space: the agents who are not alone


def rewiring(chance: float, edges: EdgeLists, sites: SiteLists, key: uint64) -> Stage:
    """Return the turn in which an agent, with this chance, looks for a new acquaintance."""
    n_agents = len(sites.following)
    best_rank, in_company = np.full(n_agents, _NO_CANDIDATE), np.zeros(n_agents, uint32)
    data = _Rewiring(edges, sites, chance, key, best_rank, in_company)
    return Stage(_rewire_one, data, for_all=_rewire_all)


@inline
def _rank(state: KernelState, i: Integer, j: Integer) -> int:
    """Return a key that orders agent i's candidates j by distance in opinion, then by number.

    The distance, as `opinion_gap` gives it, is in the high 32 bits, and j in the low ones.
    """
    return opinion_gap(state, i, j) << 32 | j


@inline
def _keep_best_ranks(state: KernelState, best_rank: np.ndarray, i: Integer, j: Integer) -> None:
    """Record each of two agents as the other's best candidate, if it is the best so far."""
    of_j = _rank(state, i, j)
    of_i = of_j - j + i
    best_rank[i] = select(of_j < best_rank[i], of_j, best_rank[i])
    best_rank[j] = select(of_i < best_rank[j], of_i, best_rank[j])


_find_best_ranks = compile_site_pairs(_keep_best_ranks)


@noinline
def _rewire_all(state: KernelState, data: _Rewiring, step: int) -> None:
    """Give each agent its turn to rewire, in order of number."""
    best_rank, count = data.best_rank, uint64(0)
    _find_best_ranks(state, data.sites, best_rank)
    # An agent who is alone has no candidate. Listing the others first spares a branch.
    for i in range(len(best_rank)):
        data.in_company[count] = i
        count += uint64(best_rank[i] != _NO_CANDIDATE)
    for k in range(count):
        agent = data.in_company[k]
        if _is_looking(data, step, agent):
            _rewire(state, data, agent, best_rank[agent])
        best_rank[agent] = _NO_CANDIDATE


@inline
def _rewire_one(state: KernelState, data: _Rewiring, step: int, agent: Integer) -> None:
    """Give one agent its turn to rewire."""
    if _is_looking(data, step, agent):
        i = uint32(agent)
        _rewire(state, data, i, _next_rank(-1, state, data.sites, i))


@inline
def _is_looking(data: _Rewiring, step: int, i: Integer) -> bool:
    """Draw whether agent i looks for a new acquaintance at this step."""
    return data.chance >= 1 or uniform(random_word(data.key, step), i) < data.chance


@inline
def _rewire(state: KernelState, data: _Rewiring, i: Integer, rank: int) -> None:
    """Link agent i to the stranger on its site whose opinion is closest, trying from `rank` on.

    If there is no room for a new link, i's link to its most distant acquaintance is moved to the
    stranger, but only if the stranger is strictly closer in opinion.
    """
    edges = data.edges
    while rank != _NO_CANDIDATE:
        candidate = uint32(rank)
        edge, distance, is_known = _scan_acquaintances(state, edges, i, candidate)
        if not _has_room(edges) and distance <= rank >> 32:
            break
        if not is_known:
            if _has_room(edges):
                _add_link(edges, i, candidate)
            else:
                _move_link(edges, edge, i, candidate)
            break
        rank = _next_rank(rank, state, data.sites, i)


@inline
def _next_rank(last: int, state: KernelState, sites: SiteLists, i: Integer) -> int:
    """Return the lowest rank above `last` among the others on agent i's site, or _NO_CANDIDATE."""
    lowest, j = _NO_CANDIDATE, sites.first[state.agents.site[i]]
    while j != NOBODY:
        rank = _rank(state, i, uint32(j))
        lowest = select((j != i) & (last < rank) & (rank < lowest), rank, lowest)
        j = sites.following[uint32(j)]
    return lowest


@inline
def _scan_acquaintances(
    state: KernelState, edges: EdgeLists, i: Integer, j: Integer
) -> tuple[uint32, int, bool]:
    """Return the edge to agent i's most distant acquaintance, that distance, and if i knows j.

    The distance is their `opinion_gap`. It is -1 if i has no acquaintance.
    """
    found, highest, is_known, edge = 0, -1, False, edges.following[_list_head(edges, i)]
    while edge != _list_head(edges, i):
        known = edges.target[edge]
        key = opinion_gap(state, i, known) << 32 | int64(uint32(~known))
        found = select(key > highest, int64(edge), found)
        highest = select(key > highest, key, highest)
        is_known, edge = is_known | (known == j), edges.following[edge]
    return uint32(found), highest >> 32, is_known
