"""Drawing random networks, and the links that acquaintances start with.

NetworkX's generators are slower than a run, and may give other graphs in another version. Stored
runs keep only the key from which their network was drawn, so every draw here must keep its bits.
"""

import math

import numpy as np
from numpy import uint64

from opdyn._engine.streams import Streams
from opdyn._kernel.jit import compiled, inline
from opdyn._kernel.streams import uniform
from opdyn._model.graph import Graph
from opdyn._model.network import DrawnNetwork
from opdyn._model.population import Acquaintances

_SWAPS_A_LINK = 10  # tried, after which a link is still in its first place with a chance of e**-20


def draw_network(network: DrawnNetwork, nodes: int, key: uint64) -> Graph:
    """Draw a network of the given kind with so many nodes, from the random stream `key`."""
    count, half_degree = network.link_count(nodes), int(network.degree or 0) // 2
    match network.kind:
        case "complete":  # only to walk over: agents who all meet need no links
            links = np.column_stack(np.triu_indices(nodes, 1))
        case "grid":
            width = network.width or math.isqrt(nodes)
            links = _grid(width, nodes // width, bool(network.periodic), network.degree == 8)
        case "scale_free":
            links = _barabasi_albert(nodes, half_degree, key)
        case "regular":
            links = _swap_ends(_ring(nodes, nodes * half_degree), key)
        case "small_world":
            ring = _ring(nodes, nodes * half_degree)
            links = _watts_strogatz(ring, nodes, network.shortcuts or 0.0, key)
        case "random" | "blocks":  # a random network is one block
            between = round((network.mixing or 0) * count)
            links = _stochastic_blocks(nodes, network.blocks or 1, count - between, between, key)
        case _:
            raise NotImplementedError(f"there is no way to draw a network of kind {network.kind}")
    return Graph.tidy(nodes, links)


def draw_acquaintances(settings: Acquaintances, n_agents: int, streams: Streams) -> np.ndarray:
    """Draw the pairs of agents who know each other at step 0: none, random ones, or a small world.

    Unlike in `draw_network`, links are drawn independently, so a pair may come twice.
    """
    count = n_agents * settings.degree // 2
    match settings.start:
        case "empty":
            return np.zeros((0, 2), np.int32)
        case "random":
            one = streams.integers("link starts", count, n_agents)
            return np.column_stack([one, _random_others(one, n_agents, streams)])
        case "small_world":
            one, along_ring = _ring(n_agents, count).T
            is_shortcut = streams.uniform("shortcuts", count) < settings.shortcuts
            other = np.where(is_shortcut, _random_others(one, n_agents, streams), along_ring)
            return np.column_stack([one, other])
    raise NotImplementedError(f"there is no way to draw acquaintances of kind {settings.start}")


def _random_others(agents: np.ndarray, n_agents: int, streams: Streams) -> np.ndarray:
    """Draw for each of these agents any other agent."""
    return (agents + 1 + streams.integers("link ends", len(agents), n_agents - 1)) % n_agents


def _ring(nodes: int, count: int) -> np.ndarray:
    """Return `count` links round a ring: first to each node's next, then to its second next."""
    laps, one = np.divmod(np.arange(count, dtype=np.int32), nodes)
    return np.column_stack([one, (one + 1 + laps) % nodes])


def _grid(width: int, height: int, periodic: bool, diagonals: bool) -> np.ndarray:
    """Return the links of a square lattice, where a node has 4 neighbours, or 8 with diagonals."""
    node = np.arange(width * height)
    y, x = np.divmod(node, width)
    links = []
    for dx, dy in ((1, 0), (0, 1), (1, 1), (-1, 1))[: 4 if diagonals else 2]:
        u, v = x + dx, y + dy
        kept = periodic | ((u >= 0) & (u < width) & (v < height))
        links.append(np.column_stack([node, v % height * width + u % width])[kept])
    return np.concatenate(links)


@compiled
def _barabasi_albert(nodes: int, each: int, key: uint64) -> np.ndarray:
    """Draw a scale-free network by preferential attachment. Return its links' ends in a row.

    It grows from a star. Each new node links to `each` older ones, which are chosen in proportion
    to their degrees.
    """
    ends, chosen_by = np.empty(2 * each * (nodes - each), np.int32), np.zeros(nodes, np.int32)
    for leaf in range(each):
        ends[2 * leaf], ends[2 * leaf + 1] = 0, leaf + 1
    filled, draws = 2 * each, 0
    for node in range(each + 1, nodes):
        older = filled
        while filled < older + 2 * each:
            other, draws = ends[_random_below(older, key, draws)], draws + 1
            if chosen_by[other] != node:
                chosen_by[other], ends[filled], ends[filled + 1] = node, node, other
                filled += 2
    return ends


@compiled
def _watts_strogatz(links: np.ndarray, nodes: int, shortcuts: float, key: uint64) -> np.ndarray:
    """Give each of a ring's `links` a new far end with the chance `shortcuts`, in place.

    No loop or double link arises. Returns the same array.
    """
    degree = np.full(nodes, 2 * len(links) // nodes)
    present, draws = set(), len(links)
    for k in range(len(links)):
        present.add(_link_code(links[k, 0], links[k, 1]))
    for k in range(len(links)):
        one, old = links[k, 0], links[k, 1]
        if uniform(key, k) >= shortcuts or degree[one] == nodes - 1:
            continue
        new = one
        while new == one or _link_code(one, new) in present:
            new, draws = _random_below(nodes, key, draws), draws + 1
        present.discard(_link_code(one, old))
        present.add(_link_code(one, new))
        links[k, 1], degree[old], degree[new] = new, degree[old] - 1, degree[new] + 1
    return links


@compiled
def _swap_ends(links: np.ndarray, key: uint64) -> np.ndarray:
    """Shuffle `links` in place by swapping the ends of random pairs, which keeps every degree.

    No loop or double link arises. Returns the same array.
    """
    present = set()
    for k in range(len(links)):
        present.add(_link_code(links[k, 0], links[k, 1]))
    for draw in range(0, 2 * _SWAPS_A_LINK * len(links), 2):
        one = _random_below(len(links), key, draw)
        other, end = divmod(_random_below(2 * len(links), key, draw + 1), 2)
        a, b, c, d = links[one, 0], links[one, 1], links[other, end], links[other, 1 - end]
        if a == d or b == c or _link_code(a, d) in present or _link_code(b, c) in present:
            continue
        for i, j, k in ((a, b, d), (c, d, b)):
            present.discard(_link_code(i, j))
            present.add(_link_code(i, k))
        links[one, 1], links[other, 1 - end] = d, b
    return links


@compiled
def _stochastic_blocks(
    nodes: int, blocks: int, inside: int, between: int, key: uint64
) -> np.ndarray:
    """Draw `inside` different links within blocks of nodes, and `between` across blocks.

    The blocks' sizes differ by at most one, and the nodes of a block have consecutive numbers.
    """
    links, present, draws = np.empty((inside + between, 2), np.int32), {np.int64(0)}, 0
    for k in range(len(links)):
        while True:
            one = _random_below(nodes, key, draws)
            block = one * blocks // nodes
            first, last = -(-block * nodes // blocks), -(-(block + 1) * nodes // blocks)
            if k < inside:
                other = first + _random_below(last - first, key, draws + 1)
            else:
                other = (last + _random_below(nodes - last + first, key, draws + 1)) % nodes
            draws += 2
            if one != other and _link_code(one, other) not in present:
                break
        present.add(_link_code(one, other))
        links[k, 0], links[k, 1] = one, other
    return links


@inline
def _random_below(count: int, key: uint64, position: int) -> int:
    """Return the whole number below `count` at `position` of the random stream `key`."""
    return int(uniform(key, position) * count)


@inline
def _link_code(one: int, other: int) -> np.int64:
    """Return a number that names a link. It is scrambled, as Numba's sets hash no integer."""
    return ((np.int64(min(one, other)) << 32) + max(one, other)) * 0x5851F42D4C957F2D
