"""Places on the page for the nodes of a network, and for the walkers on them."""

import math

import numpy as np
import scipy  # which imports its slow parts only on first use

from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.network import DrawnNetwork

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_MAX_SPRING_NODES = 300  # springs cost the square of their number
_PIVOTS = 40


def walker_offsets(node: np.ndarray) -> np.ndarray:
    """Return each walker's offset from its `node`, on a spiral so that none hides another."""
    order = np.argsort(node, kind="stable")
    rank = np.empty(len(node))
    rank[order] = np.arange(len(node)) - np.searchsorted(node[order], node[order])
    spacing = 0.2 / np.sqrt(max(1, len(node) / len(np.unique(node))))
    offsets = spacing * np.sqrt(rank) * np.exp(1j * _GOLDEN_ANGLE * rank)
    return np.column_stack([offsets.real, offsets.imag])


def grid_of_nodes(model: Model) -> tuple[int, int] | None:
    """Return the width and height of a network of the kind `grid`, or None for any other space.

    Its nodes are numbered row by row. A grid whose links can move counts as another space.
    """
    space = model.parts.space
    if not isinstance(space.network, DrawnNetwork) or space.network.kind != "grid":
        return None
    width = space.network.width or math.isqrt(space.nodes)
    return None if model.parts.rewires else (width, space.nodes // width)


def node_places(model: Model, graph: Graph) -> np.ndarray:
    """Return a place on the page for each node of a model's network: on its grid, if it is one."""
    if grid := grid_of_nodes(model):
        return np.column_stack(np.divmod(np.arange(graph.nodes), grid[0])[::-1]).astype(float)
    return network_layout(graph.nodes, graph.links)


def network_layout(nodes: int, links: np.ndarray) -> np.ndarray:
    """Return a place on the page for each node, always the same for the same network.

    Each connected component gets a square in proportion to its size, in rows, the largest first.
    """
    entries = np.ones(len(links)), tuple(links.T)
    matrix = scipy.sparse.csr_array(entries, shape=(nodes, nodes))
    matrix = (matrix + matrix.T).sign()
    _, component = scipy.sparse.csgraph.connected_components(matrix, directed=False)
    ends = np.cumsum(np.bincount(component))[:-1]
    components = np.split(np.argsort(component, kind="stable"), ends)
    places, page_width = np.zeros((nodes, 2)), 1.25 * np.sqrt(nodes)
    x = top = row_height = 0.0
    for members in sorted(components, key=len, reverse=True):
        side = np.sqrt(len(members))
        if x and x + side > page_width:
            x, top, row_height = 0.0, top - row_height, 0.0
        centre = np.array([x + side / 2, top - side / 2])
        places[members] = centre + 0.45 * (side - 0.5) * _component_layout(matrix, members)
        x, row_height = x + side, max(row_height, side)
    return places


def _component_layout(matrix: "scipy.sparse.csr_array", members: np.ndarray) -> np.ndarray:
    """Return places from -1 to 1 for the members of one connected component."""
    if len(members) <= 3:
        turns = np.exp(2j * np.pi * np.arange(len(members)) / len(members)) * (len(members) > 1)
        return np.column_stack([turns.real, turns.imag])
    matrix = matrix[members][:, members]
    places = _pivot_mds(matrix)
    # Nodes with the same neighbours would hide each other.
    places += np.random.default_rng(0).normal(0, 0.01 * places.std(), places.shape)
    if 8 < len(members) <= _MAX_SPRING_NODES:
        import networkx  # slow to import

        start = dict(enumerate(places / abs(places).max()))
        relaxed = networkx.kamada_kawai_layout(networkx.from_scipy_sparse_array(matrix), pos=start)
        places = np.array([relaxed[node] for node in start])
    places -= (places.max(axis=0) + places.min(axis=0)) / 2
    return places / abs(places).max()


def _pivot_mds(matrix: "scipy.sparse.csr_array") -> np.ndarray:
    """Place nodes on the two main axes of their distances to a few nodes (Brandes and Pich)."""
    pivots = np.random.default_rng(0).permutation(matrix.shape[0])[:_PIVOTS]
    squares = scipy.sparse.csgraph.dijkstra(matrix, indices=pivots, unweighted=True).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, spreads, _ = np.linalg.svd(squares, full_matrices=False)
    places = directions[:, :2] * np.sqrt(spreads[:2])
    return places * np.where(places[pivots[0]] < 0, -1, 1)  # an axis's sign is arbitrary
