"""Between our `Graph` and those of NetworkX and SciPy."""

import numbers
from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from scipy import sparse

from opdyn._errors import InputError
from opdyn._model.graph import Graph
from opdyn._model.limits import MAX_AGENTS, MAX_LINKS


def graph_from(given: Any) -> Graph:
    """Agents follow the order of the graph's nodes. Row i of a matrix is whom agent i hears."""
    names = None
    if isinstance(given, nx.Graph):
        names, directed = _names(list(given)), given.is_directed()
        try:
            nodes = list(given) if names else range(len(given))
            matrix = nx.to_scipy_sparse_array(given, nodes, dtype=float, format="csr")
        except (nx.NetworkXError, TypeError, ValueError) as error:
            raise InputError(f"the graph needs nodes, and numbers as weights ({error})") from None
    elif sparse.issparse(given) and given.ndim == 2 and given.shape[0] == given.shape[1] > 0:
        matrix = sparse.csr_array(given, dtype=float)
        directed = (matrix != matrix.T).nnz > 0
    else:
        raise InputError(
            f"this {type(given).__name__} is not a network; "
            "give a kind, a file, a NetworkX graph or a square SciPy sparse matrix"
        )
    entries = matrix.tocoo()
    entries.sum_duplicates()
    if matrix.shape[0] > MAX_AGENTS or entries.nnz > MAX_LINKS * (2 - directed):
        raise InputError(f"is over the limit of {MAX_AGENTS:,} nodes or {MAX_LINKS:,} links")
    if not (np.isfinite(entries.data) & (entries.data >= 0)).all():
        raise InputError("has a weight that is negative or not finite; mend or remove that link")
    links = np.column_stack([entries.row, entries.col])
    return Graph.tidy(matrix.shape[0], links, entries.data, directed, names)


def to_networkx(graph: Graph, attributes: Mapping[str, np.ndarray]) -> Any:
    names = graph.names or range(graph.nodes)
    made = nx.DiGraph() if graph.directed else nx.Graph()
    rows = zip(*(values.tolist() for values in attributes.values()), strict=True)
    made.add_nodes_from(
        (name, dict(zip(attributes, row, strict=True)))
        for name, row in zip(names, rows, strict=True)
    )
    ends = [(names[one], names[other]) for one, other in graph.links.tolist()]
    made.add_edges_from(ends)
    if graph.weights is not None:
        nx.set_edge_attributes(made, dict(zip(ends, graph.weights.tolist(), strict=True)), "weight")
    return made


def _names(nodes: list[Any]) -> tuple[Any, ...] | None:
    """None if they are the numbers from 0, in any order: those keep their meaning."""
    names = tuple(map(_storable, nodes))
    return None if set(names) == set(range(len(names))) else names


def _storable(name: Any) -> Any:
    if isinstance(name, tuple):
        return tuple(map(_storable, name))
    if isinstance(name, numbers.Real):
        return int(name) if isinstance(name, numbers.Integral) else float(name)
    return str(name)
