"""Who meets whom: everyone, neighbours on a network, or walkers who stand near each other.

Each family of spaces in `opdyn._model.spaces` becomes a `Neighbourhood`, which is all that a
schedule needs to know of it. Walkers are found through `SiteLists`, a linked list for each site.
"""

import functools
import weakref
from typing import NamedTuple, Protocol

import numpy as np
from numpy import int32, int64, uint32, uint64

from opdyn._engine.stages import NOBODY, Compiled, Integer, KernelState, Stage, read_only
from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.jit import compiled, compiled_in_place, inline, noinline
from opdyn._model.graph import Graph


class HasNeighbours(Protocol):
    """The data of any neighbourhood."""

    @property
    def neighbours(self) -> np.ndarray:
        """Agents' numbers, among which those that one agent meets stand side by side."""


class HasWeights(Protocol):
    """The data of links that have weights."""

    @property
    def weights(self) -> np.ndarray:
        """The weight of each link."""


@inline
def unit_weight(data: object, k: int) -> int:
    """Return 1, the weight of every link where links have no weights."""
    return 1


@inline
def link_weight(data: HasWeights, k: int) -> float:
    """Return the weight of link `k`."""
    return data.weights[uint32(k)]


class Neighbourhood(NamedTuple):
    """A space, in the form that schedules use.

    `find(state, data, i)` returns the range of `data.neighbours` that holds those whom i meets.
    """

    find: Compiled
    data: HasNeighbours
    order: np.ndarray  # the order in which it is quickest to go through all agents
    weight_of: Compiled = unit_weight  # (data, k) gives the weight of the link to neighbour k
    mutual: bool = True  # if not, only the first agent of a pair hears the other
    pick: Compiled | None = None  # (state, data, i, 32 random bits) gives a k without `find`


# Everyone meets everyone


class _Everyone(NamedTuple):
    """All agents' numbers, twice over, so that any agent's others stand side by side."""

    neighbours: np.ndarray


def among_everyone(n_agents: int) -> Neighbourhood:
    """Return the neighbourhood in which every agent meets all the others."""
    numbers = read_only(np.arange(n_agents, dtype=uint32))
    data = _Everyone(read_only(np.tile(numbers, 2)))
    return Neighbourhood(_find_all_others, data, numbers, pick=_pick_any_other)


@inline
def _find_all_others(state: KernelState, data: _Everyone, i: int) -> tuple[int, int]:
    """Return the range of `data.neighbours` that holds every agent but i."""
    return i + 1, i + len(state.agents.ticks)


@inline
def _pick_any_other(state: KernelState, data: _Everyone, i: int, bits: uint64) -> int64:
    """Choose any agent but i by 32 random bits, or NOBODY if i is alone."""
    others = len(state.agents.ticks) - 1
    j = int64(bits * uint64(others) >> uint64(32))
    return j + (j >= i) if others else int64(NOBODY)


# Agents on the nodes of a network


class NeighbourLists(NamedTuple):
    """A network in compressed sparse rows: node i hears `neighbours[starts[i] : starts[i + 1]]`."""

    starts: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray  # empty if all are 1
    by_degree: np.ndarray  # the nodes; the CPU predicts loops of one length that follow each other

    @property
    def highest_degree(self) -> int:
        """The largest number of neighbours that any node has."""
        hub = int(self.by_degree[-1])
        return int(self.starts[hub + 1] - self.starts[hub])


_lists_by_graph = weakref.WeakKeyDictionary[Graph, NeighbourLists]()


def on_network(graph: Graph) -> Neighbourhood:
    """Return the neighbourhood in which agent i stays on node i, and meets its neighbours."""
    lists = neighbour_lists(graph)
    weight_of = unit_weight if graph.weights is None else link_weight
    return Neighbourhood(_find_linked, lists, lists.by_degree, weight_of, not graph.directed)


def neighbour_lists(graph: Graph) -> NeighbourLists:
    """Return a graph's neighbour lists, which all runs on that graph share."""
    if graph not in _lists_by_graph:
        weights = np.zeros(0) if graph.weights is None else graph.weights
        rows = _sort_links_by_node(graph.nodes, graph.links, weights, graph.directed)
        starts, neighbours, weights = map(read_only, rows)
        by_degree = read_only(np.argsort(np.diff(starts), kind="stable").astype(uint32))
        _lists_by_graph[graph] = NeighbourLists(starts, neighbours, weights, by_degree)
    return _lists_by_graph[graph]


@inline
def _find_linked(state: KernelState, lists: NeighbourLists, i: int) -> tuple[int64, int64]:
    """Return the range of `lists.neighbours` that holds the neighbours of node i."""
    return int64(lists.starts[uint32(i)]), int64(lists.starts[uint32(i + 1)])


@compiled
def _sort_links_by_node(
    nodes: int, links: np.ndarray, weights: np.ndarray, directed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the starts, neighbours and weights of `NeighbourLists`, by a counting sort."""
    ends = 1 if directed else 2
    starts = np.zeros(nodes + 2, uint32)
    for k in range(len(links)):
        for end in range(ends):
            starts[links[k, end] + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    neighbours, sorted_weights = np.empty(ends * len(links), uint32), np.empty(ends * len(weights))
    for k in range(len(links)):
        for end in range(ends):
            place = starts[links[k, end] + 1]
            starts[links[k, end] + 1], neighbours[place] = place + 1, links[k, 1 - end]
            if len(weights):
                sorted_weights[place] = weights[k]
    return starts[:-1], neighbours, sorted_weights


# Walkers: who stands where


class SiteLists(NamedTuple):
    """A linked list of the agents on each site, and working space to go through their pairs."""

    first: np.ndarray  # each site's first agent, or NOBODY; then NOBODY, for beyond the walls
    following: np.ndarray  # the next agent on each agent's site, or NOBODY
    listed_at: np.ndarray  # the site in whose list each agent is
    ones: np.ndarray  # the agents that have a next one; then room for one agent of each pair
    others: np.ndarray  # room for the other agent of each pair
    n_followed: np.ndarray  # one number: how many agents have a next one


def make_site_lists(agents: AgentArrays, params: KernelParameters) -> SiteLists:
    """List the agents by the sites on which they stand."""
    n_agents = len(agents.site)
    sites = SiteLists(
        first=np.full(params.width * params.height + 1, NOBODY, np.int32),
        following=np.zeros(n_agents, np.int32),
        listed_at=agents.site.copy(),
        ones=np.zeros(2 * n_agents, uint32),
        others=np.zeros(2 * n_agents, uint32),
        n_followed=np.zeros(1, uint32),
    )
    _fill_site_lists_from_python(agents, sites)
    return sites


def restore_site_order(sites: SiteLists, following: np.ndarray) -> None:
    """Put each site's agents in the order that `following` had for the same places earlier."""
    is_first = np.ones(len(following), bool)
    is_first[following[following != NOBODY]] = False
    sites.first[sites.listed_at[is_first]] = np.flatnonzero(is_first)
    sites.following[:] = following


def relisting_everyone(sites: SiteLists) -> Stage:
    """Return the stage of a step that rebuilds the site lists, after all agents have moved."""
    return Stage(_relist_everyone, sites)


def relisting_one(sites: SiteLists) -> Stage:
    """Return the stage of a turn that puts an agent in the list of the site it has moved to."""
    return Stage(_relist_one, sites)


@functools.cache
def compile_site_pairs(visit: Compiled) -> Compiled:
    """Compile a loop that calls `visit(state, data, i, j)` once for any two agents on a site.

    The loop takes `(state, sites, data)`, and needs lists that were rebuilt for everyone. It visits
    those who are one apart in their list, then two apart, and so on. That leaves no branch for the
    CPU to mispredict.
    """

    @noinline
    def site_pairs(state: KernelState, sites: SiteLists, data: object) -> None:
        start, end, reached = uint64(0), uint64(sites.n_followed[0]), sites.ones
        room = end
        while start < end:
            waiting = room
            for k in range(start, end):
                i, j = sites.ones[k], uint32(sites.following[reached[k]])
                visit(state, data, i, j)
                sites.ones[waiting], sites.others[waiting] = i, j
                waiting += uint64(sites.following[j] != NOBODY)
            start, end, reached = room, waiting, sites.others

    return site_pairs


@noinline
def _relist_everyone(state: KernelState, sites: SiteLists, step: int) -> None:
    """Rebuild the site lists, as a stage of a step."""
    _fill_site_lists(state.agents, sites)


@inline
def _relist_one(state: KernelState, sites: SiteLists, step: int, agent: Integer) -> None:
    """Take an agent out of its old site's list, and put it first in that of its present site.

    It does not update `ones` and `n_followed`, which `compile_site_pairs` needs.
    """
    i = int64(agent)
    old, new = sites.listed_at[i], state.agents.site[i]
    if sites.first[old] == i:
        sites.first[old] = sites.following[i]
    else:
        before = sites.first[old]
        while sites.following[before] != i:
            before = sites.following[before]
        sites.following[before] = sites.following[i]
    sites.following[i], sites.first[new], sites.listed_at[i] = sites.first[new], i, new


@compiled_in_place
def _fill_site_lists_from_python(agents: AgentArrays, sites: SiteLists) -> None:
    """Put each agent in the list of its site. Python calls this once, before the first step."""
    _fill_site_lists(agents, sites)


@inline
def _fill_site_lists(agents: AgentArrays, sites: SiteLists) -> None:
    """Rebuild the list of each site, and record in `ones` the agents that have a next one."""
    if len(sites.first) <= 4 * len(agents.site) + 1:
        for k in range(len(sites.first)):
            sites.first[k] = NOBODY
    else:  # mostly empty: clear only the sites in use
        for here in sites.listed_at:
            sites.first[here] = NOBODY
    for i in range(len(agents.site)):  # a loop of its own, so that it is vector code
        sites.listed_at[i] = agents.site[i]
    count = uint64(0)
    for i in range(len(agents.site)):
        here = agents.site[i]
        j = sites.following[i] = sites.first[here]
        sites.first[here] = sites.ones[count] = i
        count += uint64(j != NOBODY)
    sites.n_followed[0] = count


# Walkers: who is near whom


class Nearby(NamedTuple):
    """What it takes to find the walkers within `radius` moves of one."""

    neighbours: np.ndarray  # filled anew for each agent
    sites: SiteLists
    offsets: np.ndarray  # (dx, dy) to each site in reach, row by row
    radius: int


def make_nearby(sites: SiteLists, params: KernelParameters, radius: int) -> Nearby:
    """Prepare the search for walkers within a radius. It sees no site twice on a small torus."""

    def offsets_along(size: int) -> np.ndarray:
        back, ahead = ((size - 1) // 2, size // 2) if params.torus else (size, size)
        return np.arange(-min(back, radius), min(ahead, radius) + 1)

    box = np.meshgrid(offsets_along(params.width), offsets_along(params.height))
    offsets = np.stack(box, -1).reshape(-1, 2)
    in_reach = read_only(offsets[abs(offsets).sum(1) <= radius])
    return Nearby(np.zeros(len(sites.following) + 1, uint32), sites, in_reach, radius)


def among_walkers(nearby: Nearby) -> Neighbourhood:
    """Return the neighbourhood in which walkers meet those nearby: at radius 0, on their site."""
    order = read_only(np.arange(len(nearby.sites.following), dtype=uint32))
    return Neighbourhood(find_nearby, nearby, order)


@inline
def find_nearby(state: KernelState, nearby: Nearby, i: int) -> tuple[int, int]:
    """List the others within agent i's radius in `nearby.neighbours`, and return their range."""
    agents, params, count = state.agents, state.params, 0
    for k in range(len(nearby.offsets)):
        x, y = agents.x[i] + nearby.offsets[k, 0], agents.y[i] + nearby.offsets[k, 1]
        if params.torus:
            x += params.width * ((x < 0) - int64(x >= params.width))
            y += params.height * ((y < 0) - int64(y >= params.height))
        elif not (0 <= x < params.width and 0 <= y < params.height):
            continue
        j = nearby.sites.first[uint32(y * params.width + x)]
        while j != NOBODY:
            nearby.neighbours[uint32(count)] = j
            j, count = nearby.sites.following[uint32(j)], count + (j != i)
    return 0, count


@functools.cache
def compile_nearby_pairs(visit: Compiled) -> Compiled:
    """Compile a loop that calls `visit(state, data, i, j)` once for two agents on nearby sites.

    The loop takes `(state, nearby, data)`. Of two opposite offsets it takes one, so on a torus none
    may be its own opposite. For each, it pairs all agents with the first agent on that site, then
    with the second, and so on. That leaves no branch for the CPU to mispredict.
    """

    @noinline
    def nearby_pairs(state: KernelState, nearby: Nearby, data: object) -> None:
        sites, room = nearby.sites, uint64(len(state.agents.site))
        for offset in range(len(nearby.offsets) // 2 + 1, len(nearby.offsets)):
            _find_sites_at(
                state, nearby.offsets[offset, 0], nearby.offsets[offset, 1], sites.others
            )
            end = room
            for i in range(room):
                j = sites.first[sites.others[i]]
                sites.ones[end], sites.others[end] = i, j
                end += uint64(j != NOBODY)
            while end > room:
                waiting = room
                for k in range(room, end):
                    one, other = sites.ones[k], sites.others[k]
                    visit(state, data, one, other)
                    j = sites.following[other]
                    sites.ones[waiting], sites.others[waiting] = one, j
                    waiting += uint64(j != NOBODY)
                end = waiting

    return nearby_pairs


@inline
def _find_sites_at(state: KernelState, dx: int, dy: int, found: np.ndarray) -> None:
    """Store the site at an offset from each agent's. Beyond a wall, it is the number of sites."""
    agents, width, height = state.agents, int32(state.params.width), int32(state.params.height)
    wrap_x, wrap_y = int32(width * state.params.torus), int32(height * state.params.torus)
    for i in range(len(agents.site)):
        x, y = int32(agents.x[i] + dx), int32(agents.y[i] + dy)
        x = int32(x + wrap_x) if x < 0 else int32(x - wrap_x) if x >= width else x
        y = int32(y + wrap_y) if y < 0 else int32(y - wrap_y) if y >= height else y
        is_inside = (uint32(x) < uint32(width)) & (uint32(y) < uint32(height))
        found[i] = y * width + x if is_inside else width * height


@inline
def moves_between(agents: AgentArrays, params: KernelParameters, i: int, j: int) -> int:
    """Return the number of moves between the sites of two agents: their Manhattan distance."""
    dx, dy = abs(agents.x[i] - agents.x[j]), abs(agents.y[i] - agents.y[j])
    if params.torus:
        dx, dy = min(dx, params.width - dx), min(dy, params.height - dy)
    return int(dx + dy)
