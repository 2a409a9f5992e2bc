"""The one reader of networks. It says what it read, and what it dropped or renumbered."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._errors import InputError
from opdyn._files.archives import read_bytes
from opdyn._files.decoding import decoded
from opdyn._files.link_tables import read_link_table, split_link_table
from opdyn._files.network_formats import read_known_format
from opdyn._files.nodes import NamedLinks, number_nodes
from opdyn._model.graph import Graph
from opdyn._model.limits import MAX_LINKS, MAX_TABLE_FILE_BYTES
from opdyn._model.network_file import NetworkFile

_log = logging.getLogger(__name__)


def read_network(path: Path, *, agents: int | None = None, **hints: Any) -> Graph:
    """`hints` are the keys of `NetworkFile`. Without `agents`, the file gives their number."""
    keys = NetworkFile(file=path, **hints)
    name, data = read_bytes(path, MAX_TABLE_FILE_BYTES)
    try:
        if found := read_known_format(data):
            for key in {"layout", "header", "columns"} & keys.hints.keys():
                raise InputError(f"is not a table, so {key} has no effect; remove it")
        else:
            text = decoded(data)
            del data
            table = split_link_table(text)
            del text
            found = read_link_table(*table, NetworkFile(file=Path(name), **hints), agents)
            del table
        graph, remarks = to_graph(found, keys, agents)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    kind = "directed " * graph.directed + "weighted " * (graph.weights is not None)
    read = f"read {len(found.names):,} nodes and {len(graph.links):,} {kind}links"
    _log.warning("; ".join([f"{path}: {read}", *remarks]))
    return graph


def to_graph(found: NamedLinks, keys: NetworkFile, agents: int | None) -> tuple[Graph, list[str]]:
    """Also returns what the user should be told."""
    if not found.names:
        raise InputError("has no nodes; check that it was saved whole")
    if len(found.ends) > MAX_LINKS:
        raise InputError(f"is over the limit of {MAX_LINKS:,} links; use a smaller network")
    numbering = number_nodes(found, agents, keys.counted_from)
    ends, remarks = numbering.agents[found.ends], found.remarks + numbering.remarks
    weights = _weights(found, keys.weighted, remarks)
    stated = bool(found.directed)
    if keys.directed and found.directed is False:
        raise InputError("says that it is undirected; remove directed")
    directed = stated if keys.directed is None else keys.directed
    graph = Graph.tidy(numbering.nodes, ends, weights, directed or stated, numbering.names)
    loop = ends[:, 0] == ends[:, 1]
    void = 0 if weights is None else int(((weights == 0) & ~loop).sum())
    dropped = {"from a node to itself": int(loop.sum()), "of weight 0": void}
    dropped["that repeat another"] = len(ends) - sum(dropped.values()) - len(graph.links)
    remarks += [f"dropped links {which}: {n:,}" for which, n in dropped.items() if n]
    if graph.directed and not keys.directed:
        if _is_mutual(graph):
            remarks.append("each link is given both ways, and counts once")
        elif directed:
            return graph, remarks
        else:
            remarks.append("ignored the direction of its links")
        graph = Graph.tidy(graph.nodes, graph.links, graph.weights, False, graph.names)
    return graph, remarks


def _weights(found: NamedLinks, weighted: bool | None, remarks: list[str]) -> np.ndarray | None:
    weights = found.weights
    if weights is None:
        if weighted:
            raise InputError("has no weights; add them as a third column, or remove weighted")
    elif weighted is False:
        remarks += ["ignored its weights"] * bool((weights != 1).any())
        return None
    else:
        for k in np.flatnonzero(~((weights >= 0) & (weights < np.inf)))[:1]:
            one, other = (found.names[end] for end in found.ends[k])
            raise InputError(
                f"the link from {one!r:.30} to {other!r:.30} has weight {weights[k]:g}; "
                "give a number of 0 or more, or set weighted: false"
            )
    return weights


def _is_mutual(graph: Graph) -> bool:
    back = Graph.tidy(graph.nodes, graph.links[:, ::-1], graph.weights, True)
    same_weights = graph.weights is None or np.array_equal(graph.weights, back.weights)  # type: ignore[arg-type]
    return np.array_equal(graph.links, back.links) and same_weights
