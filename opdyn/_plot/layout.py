"""Places on the page for the nodes of a network. The same network always gets the same ones."""

import networkx
import numpy as np
import scipy.sparse

_MAX_RELAXED = 300  # nodes; springs cost the square of their number
_PIVOTS = 40


def node_places(nodes: int, links: np.ndarray) -> np.ndarray:
    """Each connected part gets a square in proportion to its size, the largest first."""
    entries = np.ones(len(links)), tuple(links.T)
    graph = scipy.sparse.csr_array(entries, shape=(nodes, nodes))
    graph = (graph + graph.T).sign()
    _, part = scipy.sparse.csgraph.connected_components(graph, directed=False)
    parts = np.split(np.argsort(part, kind="stable"), np.cumsum(np.bincount(part))[:-1])
    parts.sort(key=len, reverse=True)
    places, page_width = np.zeros((nodes, 2)), 1.25 * np.sqrt(nodes)
    x = top = shelf = 0.0
    for members in parts:
        side = np.sqrt(len(members))
        if x and x + side > page_width:
            x, top, shelf = 0.0, top - shelf, 0.0
        centre = np.array([x + side / 2, top - side / 2])
        places[members] = centre + 0.45 * (side - 0.5) * _within_part(graph, members)
        x, shelf = x + side, max(shelf, side)
    return places


def _within_part(graph: scipy.sparse.csr_array, members: np.ndarray) -> np.ndarray:
    """From -1 to 1."""
    if len(members) <= 3:
        turns = np.exp(2j * np.pi * np.arange(len(members)) / len(members)) * (len(members) > 1)
        return np.column_stack([turns.real, turns.imag])
    graph = graph[members][:, members]
    places = _by_distances(graph)
    # Nodes with the same neighbours would hide each other.
    places += np.random.default_rng(0).normal(0, 0.01 * places.std(), places.shape)
    if 8 < len(members) <= _MAX_RELAXED:
        start = dict(enumerate(places / abs(places).max()))
        relaxed = networkx.kamada_kawai_layout(networkx.from_scipy_sparse_array(graph), pos=start)
        places = np.array([relaxed[node] for node in start])
    places -= (places.max(axis=0) + places.min(axis=0)) / 2
    return places / abs(places).max()


def _by_distances(graph: scipy.sparse.csr_array) -> np.ndarray:
    """Pivot MDS (Brandes and Pich): the main axes of the distances to a few nodes."""
    nodes = graph.shape[0]
    pivots = np.random.default_rng(0).permutation(nodes)[:_PIVOTS]
    squares = scipy.sparse.csgraph.dijkstra(graph, indices=pivots, unweighted=True).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, spreads, _ = np.linalg.svd(squares, full_matrices=False)
    places = directions[:, :2] * np.sqrt(spreads[:2])
    return places * np.where(places[pivots[0]] < 0, -1, 1)  # an axis's sign is arbitrary
