"""Drawing networks. NetworkX's generators are slower than a run, and change between versions."""

import math

import numpy as np
from numpy import uint64

from opdyn._kernel.jit import compiled, inline
from opdyn._kernel.streams import uniform
from opdyn._model.graph import Graph
from opdyn._model.network import DrawnNetwork


def draw_network(network: DrawnNetwork, nodes: int, key: uint64) -> Graph:
    count, half = network.link_count(nodes), int(network.degree or 0) // 2
    if network.kind == "complete":  # to roam
        links = np.column_stack(np.triu_indices(nodes, 1))
    elif network.kind == "grid":
        width = network.width or math.isqrt(nodes)
        links = _grid(width, nodes // width, bool(network.periodic), diagonals=network.degree == 8)
    elif network.kind == "scale_free":
        links = _barabasi_albert(nodes, half, key)
    elif network.kind == "small_world":
        links = _watts_strogatz(nodes, half, network.shortcuts or 0.0, key)
    else:  # a random network is one block
        between = round((network.mixing or 0) * count)
        links = _blocks(nodes, network.blocks or 1, count - between, between, key)
    return Graph.tidy(nodes, links)


def _grid(width: int, height: int, periodic: bool, diagonals: bool) -> np.ndarray:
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
    """From a star, each new node links to `each` others, chosen in proportion to their degrees."""
    ends, chosen_by = np.empty(2 * each * (nodes - each), np.int32), np.zeros(nodes, np.int32)
    for leaf in range(each):
        ends[2 * leaf], ends[2 * leaf + 1] = 0, leaf + 1
    filled, draws = 2 * each, 0
    for node in range(each + 1, nodes):
        older = filled
        while filled < older + 2 * each:
            other, draws = ends[_below(older, key, draws)], draws + 1
            if chosen_by[other] != node:
                chosen_by[other], ends[filled], ends[filled + 1] = node, node, other
                filled += 2
    return ends


@compiled
def _watts_strogatz(nodes: int, each: int, shortcuts: float, key: uint64) -> np.ndarray:
    """On a ring, each node links to the next `each`. Then some links get a new far end."""
    links, degree = np.empty((nodes * each, 2), np.int32), np.full(nodes, 2 * each)
    present, draws = set(), len(links)
    for k in range(len(links)):
        links[k, 0], links[k, 1] = k % nodes, (k + 1 + k // nodes) % nodes
        present.add(_code(links[k, 0], links[k, 1]))
    for k in range(len(links)):
        one, old = links[k, 0], links[k, 1]
        if uniform(key, k) >= shortcuts or degree[one] == nodes - 1:
            continue
        new = one
        while new == one or _code(one, new) in present:
            new, draws = _below(nodes, key, draws), draws + 1
        present.discard(_code(one, old))
        present.add(_code(one, new))
        links[k, 1], degree[old], degree[new] = new, degree[old] - 1, degree[new] + 1
    return links


@compiled
def _blocks(nodes: int, blocks: int, inside: int, between: int, key: uint64) -> np.ndarray:
    """So many different links inside blocks, and so many between. A block's nodes are adjacent."""
    links, present, draws = np.empty((inside + between, 2), np.int32), {np.int64(0)}, 0
    for k in range(len(links)):
        while True:
            one = _below(nodes, key, draws)
            block = one * blocks // nodes
            first, last = -(-block * nodes // blocks), -(-(block + 1) * nodes // blocks)
            if k < inside:
                other = first + _below(last - first, key, draws + 1)
            else:
                other = (last + _below(nodes - last + first, key, draws + 1)) % nodes
            draws += 2
            if one != other and _code(one, other) not in present:
                break
        present.add(_code(one, other))
        links[k, 0], links[k, 1] = one, other
    return links


@inline
def _below(count: int, key: uint64, position: int) -> int:
    return int(uniform(key, position) * count)


@inline
def _code(one: int, other: int) -> np.int64:
    """A number for a link. Numba's sets hash integers to themselves, so it is scrambled."""
    return ((np.int64(min(one, other)) << 32) + max(one, other)) * 0x5851F42D4C957F2D
