"""From the user's own network to a `Graph`, in the same way for files and for Python objects.

`NetworkFile` holds the keys that say how to take it. A file's reader, `from_networkx` or
`from_matrix` gives a `RawNetwork`, and `build_graph` numbers its nodes and merges its links.
"""

import logging
import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator
from pydantic.json_schema import SkipJsonSchema

from opdyn._errors import InputError
from opdyn._model.fields import AnyCase, FieldError, Spec, Whole
from opdyn._model.graph import Graph, NodeName, link_codes, links_from_codes, number_or_nan
from opdyn._model.limits import MAX_AGENTS, MAX_LINKS

_log = logging.getLogger(__name__)

Format = Literal["table", "graphml", "gexf", "gml", "pajek", "dimacs", "json", "mtx", "npy", "npz"]
TABLE_KEYS = ("layout", "header", "columns")
_WEIGHT_ATTRIBUTES = ("weight", "Weight", "value")
_ROUNDING = 0.02  # by how much printed shares, like 0.33, may miss a sum of 1


def _column_names(given: Any) -> tuple[str, ...]:
    """Check the key `columns`, and return its entries as text."""
    names = tuple(str(name).strip() for name in given) if isinstance(given, list | tuple) else ()
    if len(names) not in (2, 3) or len(set(names)) < len(names):
        raise ValueError("list the columns of the two ends, and then any weight's, like [2, 3]")
    return names


_Columns = Annotated[
    tuple[str, ...], BeforeValidator(_column_names, json_schema_input_type=list[str | int])
]


class NetworkFile(Spec):
    """Your own network, with the keys that say how to read it. Most files need none of them."""

    file: Path | None = None
    graph: SkipJsonSchema[Any] = None
    """In Python, a NetworkX graph or a matrix, in place of a file."""
    format: Annotated[Format, AnyCase] | None = None
    """The file's format. By default, as its first line or its suffix says, and else a table."""
    encoding: str | None = None
    """The encoding of a text file that is not Unicode, like cp1252."""
    directed: bool | None = None
    """Whether a link from i to j means only that i hears j. By default, as the file states."""
    weighted: bool | None = None
    """Whether links have weights. By default, as the file states."""
    repeats: Annotated[Literal["sum", "first"], AnyCase] | None = None
    """Whether a link that repeats has the sum of its weights, or the first of them."""
    layout: Annotated[Literal["links", "neighbours", "matrix"], AnyCase] | None = None
    """What a row of a table holds: a link, a node and its neighbours, or a row of a matrix."""
    header: bool | None = None
    """Whether a table's first row holds names or counts, and no link."""
    columns: _Columns | None = None
    """Those of a link's two ends, and then of its weight: by name, or counted from 1."""
    counted_from: Annotated[Whole, Field(ge=0, le=1)] | None = None
    """The number by which the file calls agent 0."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        """Refuse both or neither of a file and a graph, and a file's keys beside a graph."""
        if (self.file is None) == (self.graph is None):
            raise FieldError(("file",), "name one file, or in Python give a graph in its place")
        for key in ("format", "encoding", *TABLE_KEYS):
            if self.file is None and getattr(self, key) is not None:
                raise FieldError((key,), "has no effect on a graph or a matrix; remove it")
        return self

    @classmethod
    def of(cls, given: Any) -> Self:
        """Make the keys from a path, a graph, a matrix, or a mapping that holds one of those."""
        if isinstance(given, cls):
            return given
        if isinstance(given, Mapping) and not is_graph_object(given):
            return cls(**{str(name): value for name, value in given.items()})
        return cls(file=Path(given)) if isinstance(given, str | os.PathLike) else cls(graph=given)

    def with_defaults(self, **stated: Any) -> Self:
        """Return a copy in which the keys that the user left open have what the file states."""
        return self.model_copy(update=stated | {k: v for k, v in self if v is not None})


def is_graph_object(given: Any) -> bool:
    """Tell whether a value is a NetworkX graph or a SciPy matrix, without importing either."""
    return hasattr(given, "adjacency") or hasattr(given, "tocoo")


def _pairs_or_network(given: Any) -> Any:
    """Validate a sweep's key `links`: pairs of agents stay, and all else becomes `NetworkFile`.

    A 2 x 2 array counts as two pairs, and a larger square one as a matrix.
    """
    is_array = isinstance(given, np.ndarray | list | tuple) and len(given)
    if is_array and np.ndim(given[0]) == 1 and not len(given) == len(given[0]) > 2:
        return given
    if isinstance(given, np.ndarray | Mapping | NetworkFile) or is_graph_object(given):
        return NetworkFile.of(given)
    return NetworkFile(file=given)


NetworkSource = Annotated[
    Any, PlainValidator(_pairs_or_network, json_schema_input_type=Path | NetworkFile)
]


@dataclass
class RawNetwork:
    """A network as its source gives it, with any loops and repeated links."""

    names: Sequence[NodeName]  # distinct; those that are no numbers become agents in this order
    ends: np.ndarray  # pairs of positions in `names`
    weights: np.ndarray | None = None
    directed: bool | None = None  # None if the source does not say
    nodes: int = 0  # if the source says, since `names` may lack the nodes without a link
    node_data: Sequence[dict[str, Any]] = ()  # each node's attributes, if the source has any
    link_data: Sequence[dict[str, Any]] = ()
    graph_data: Mapping[str, Any] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)  # for the user, on how it was read

    def set_directions(self, one_way: np.ndarray) -> None:
        """Let the links marked in `one_way` go one way, and all others both ways."""
        self.directed = bool(one_way.any())
        back = ~one_way & self.directed & (self.ends[:, 0] != self.ends[:, 1])
        self.ends = np.concatenate([self.ends, self.ends[back, ::-1]])
        if self.weights is not None:
            self.weights = np.append(self.weights, self.weights[back])

    def name_by_labels(self) -> None:
        """Make the attribute `name`, or else `label`, the nodes' names if each has its own."""
        for key in ("name", "label"):
            labels = {str(data[key]) for data in self.node_data if data.get(key) is not None}
            if len(labels) == len(self.names):
                self.names = node_names([str(data.pop(key)) for data in self.node_data])
                return


def check_size(nodes: int = 0, links: int = 0) -> None:
    """Refuse a network with more nodes or links than the limits allow."""
    if nodes > MAX_AGENTS or links > MAX_LINKS:
        limit = f"{MAX_AGENTS:,} nodes or {MAX_LINKS:,} links"
        raise InputError(f"is over the limit of {limit}; use a smaller network")


def convert_graph(keys: NetworkFile, agents: int | None = None) -> Graph:
    """Turn the NetworkX graph or matrix under the key `graph` into a `Graph`; log any remarks."""
    if isinstance(given := keys.graph, np.ndarray) or hasattr(given, "tocoo"):
        return build_graph(from_matrix(given), keys, agents)
    if not is_graph_object(given):
        cure = "give a kind, a file, a NetworkX graph, or a square NumPy or SciPy matrix"
        raise InputError(f"this {type(given).__name__} is not a network; {cure}")
    graph = build_graph(from_networkx(given), keys, agents)
    return replace(graph, names_are_text=all(isinstance(node, str) for node in given))


def from_networkx(graph: Any) -> RawNetwork:
    """Take the nodes, links and attributes of a NetworkX graph of any class.

    Weights come from the attribute `weight`, `Weight` or `value`. A link without one has 1.
    """
    position, links = {node: k for k, node in enumerate(graph)}, list(graph.edges(data=True))
    ends = np.array([(position[one], position[other]) for one, other, _ in links], np.int32)
    raw = RawNetwork(node_names(graph), ends.reshape(-1, 2), directed=graph.is_directed())
    raw.node_data, raw.graph_data = list(graph.nodes.values()), graph.graph
    raw.link_data = link_data = [dict(data) for *_, data in links]
    if key := next((k for k in _WEIGHT_ATTRIBUTES if any(k in data for data in link_data)), None):
        stated = (data.pop(key, None) for data in link_data)
        raw.weights = np.array([1.0 if given is None else number_or_nan(given) for given in stated])
    return raw


def from_matrix(matrix: Any) -> RawNetwork:
    """Take the links of a dense or sparse matrix, in which row i lists those whom node i hears."""
    from scipy.sparse import find  # slow to import

    if matrix.shape != 2 * matrix.shape[:1] or not matrix.shape or matrix.dtype.kind not in "biuf":
        found = f"{' x '.join(map(str, matrix.shape))} matrix of {matrix.dtype.name}"
        raise InputError(
            f"is a {found}; give a square one of real numbers, or pairs in a text file"
        )
    check_size(nodes=matrix.shape[0])
    rows, columns, weights = find(matrix.astype(float))  # which adds up repeated entries
    raw = RawNetwork(range(matrix.shape[0]), np.column_stack([rows, columns]), weights, True)
    if (rows < columns).any() != (rows > columns).any():
        raw.remarks.append("if it is half of a symmetric matrix, set directed: false")
    return raw


def node_names(nodes: Iterable[Any]) -> list[NodeName]:
    """Return names that JSON can hold. Digits count as numbers, unless 7 and 007 would merge."""
    given = list(map(_jsonable, nodes))
    names = [int(n) if isinstance(n, str) and re.fullmatch("[0-9]{1,39}", n) else n for n in given]
    return names if len(set(names)) == len(names) else given


def _by_attribute(
    records: Sequence[Mapping[str, Any]], keys: np.ndarray, order: np.ndarray
) -> dict[str, list[Any]]:
    """Turn records, one for each of `keys`, into a list of values for each attribute.

    Each list has an entry for every key in `order`, which is None where there is no value.
    """
    by_key = dict(zip(keys.tolist(), records, strict=True))
    records = [by_key.get(key, {}) for key in order.tolist()]
    names = dict.fromkeys(name for record in records for name in record)
    return {str(name): [_jsonable(record.get(name)) for record in records] for name in names}


def _jsonable(value: Any) -> Any:
    """Copy a name or an attribute into types that JSON can hold. Unknown types become text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {str(name): _jsonable(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple | set):
        return (tuple if isinstance(value, tuple) else list)(map(_jsonable, value))
    return float(value) if isinstance(value, numbers.Real) else str(value)


def build_graph(
    raw: RawNetwork, keys: NetworkFile, agents: int | None = None, file: Path | None = None
) -> Graph:
    """Number the nodes, merge repeated links and take loops for own weights, as the keys say.

    Without `agents` there is one for each node. What was read from a `file` is always logged, and
    what was read from an object only if there are remarks on it.
    """
    if not raw.names:
        raise InputError("has no nodes; give a network with at least one")
    if keys.directed and raw.directed is False:
        raise InputError("says that it is undirected; remove directed")
    check_size(links=len(raw.ends) // (2 if raw.directed else 1))
    nodes, agent_of = _number_nodes(raw, keys, agents)
    names = None
    if list(raw.names) != agent_of.tolist():
        named = dict(zip(agent_of.tolist(), raw.names, strict=True))
        names = tuple(named.get(k, f"agent {k}") for k in range(nodes))
    weights, ends = _checked_weights(raw, keys.weighted), agent_of[raw.ends]
    graph = Graph(nodes, ends, weights, bool(raw.directed or keys.directed), names)
    graph = _merge_repeats(graph, keys.repeats, raw.remarks)
    if graph.directed and not keys.directed:
        graph = _drop_needless_direction(graph, keys, raw.remarks)
    graph = _take_loops(graph, raw.remarks)
    check_size(links=len(graph.links))
    if file or raw.remarks:
        kind = "directed " * graph.directed + "weighted " * (graph.weights is not None)
        read = f"read {max(len(raw.names), raw.nodes):,} nodes and {len(graph.links):,} {kind}links"
        _log.warning("; ".join([f"{file or 'the graph'}: {read}", *raw.remarks]))
    of_nodes = _by_attribute(raw.node_data, agent_of, np.arange(nodes)) if raw.node_data else {}
    codes = (link_codes(nodes, a, b, graph.directed) for a, b in (ends.T, graph.links.T))
    of_links = _by_attribute(raw.link_data, *codes) if any(raw.link_data) else {}
    of_graph = _jsonable(raw.graph_data)
    return replace(graph, attributes=of_nodes, link_attributes=of_links, graph_attributes=of_graph)


def _number_nodes(raw: RawNetwork, keys: NetworkFile, agents: int | None) -> tuple[int, np.ndarray]:
    """Return the number of agents, and the agent that each of the network's nodes becomes.

    Numbers that fit the agents stay, less 1 if they count from 1, and else are renumbered in order.
    Other names take the agents that are left. A remark on this may be added to `raw.remarks`.
    """
    is_number = np.array([isinstance(name, int) and name >= 0 for name in raw.names])
    given = np.fromiter(raw.names, object)[is_number]
    lowest, highest, first = min(given, default=0), max(given, default=-1), keys.counted_from
    needed = max(len(raw.names), raw.nodes)
    check_size(nodes := agents or max(needed, 0 if first is None else highest + 1 - first))
    if needed > nodes:
        raise InputError(f"has {needed:,} nodes, but there are {nodes:,} agents; raise n_agents")
    first = int(lowest > 0 and highest == nodes) if first is None else first
    if not len(given) or first <= lowest <= highest < first + nodes:
        numbered, remark = given - first, "its nodes count from 1, so node 1 is agent 0" * first
        if lowest - first == 1 and keys.counted_from is None and is_number.all():
            remark = "agent 0 has no link; if it counts from 1, set counted_from: 1"
    elif keys.counted_from is None:
        numbered = given.argsort().argsort()
        remark = f"renumbered nodes {lowest} to {highest} from 0, in order"
    else:
        raise InputError(
            f"has nodes {lowest} to {highest}, which are not among {nodes:,} agents counted "
            f"from {first}; remove counted_from, or raise n_agents"
        )
    agent_of = np.empty(len(raw.names), np.int32)
    agent_of[is_number] = numbered
    agent_of[~is_number] = np.delete(np.arange(nodes), agent_of[is_number])[: (~is_number).sum()]
    if remark and (keys.file or (np.diff(agent_of) < 0).any()):  # else a graph's order is kept
        raw.remarks.append(remark)
    return nodes, agent_of


def _checked_weights(raw: RawNetwork, weighted: bool | None) -> np.ndarray:
    """Return the weights, which are all 1 if there are none or `weighted` is false.

    A negative, infinite or NaN weight is refused, and so is `weighted: true` without weights.
    """
    if raw.weights is None and weighted:
        raise InputError("has no weights; give its links some, or remove weighted")
    if raw.weights is None or weighted is False:
        return np.broadcast_to(1.0, len(raw.ends))
    if not (valid := (raw.weights >= 0) & (raw.weights < np.inf)).all():
        k = valid.argmin()
        one, other = (raw.names[end] for end in raw.ends[k])
        raise InputError(
            f"the link from {one!r:.30} to {other!r:.30} has weight {raw.weights[k]:g}, which is "
            "negative or no number; mend or remove such links, or set weighted: false"
        )
    return raw.weights


def _merge_repeats(graph: Graph, repeats: str | None, remarks: list[str]) -> Graph:
    """Sort the links, and keep each once. Loops stay, but other links of weight 0 are dropped.

    A link that repeats with different weights is refused, unless `repeats` says what to do. What
    was dropped or added up is appended to `remarks`.
    """
    (one, other), weights = graph.links.T, np.asarray(graph.weights)
    codes = link_codes(graph.nodes, one, other, graph.directed)
    order = codes.argsort(kind="stable")
    if (is_void := (weights == 0) & (one != other)).any():
        remarks.append(f"dropped links of weight 0: {is_void.sum():,}")
        order = order[~is_void[order]]
    codes, weights = codes[order], weights[order]
    is_first = np.diff(codes, prepend=-1) != 0
    if not repeats and (differs := ~is_first[1:] & (weights[1:] != weights[:-1])).any():
        k = differs.argmax()
        one, other = ((graph.names or range(graph.nodes))[end] for end in graph.links[order[k]])
        raise InputError(
            f"the link between {one!r:.30} and {other!r:.30} repeats with the weights "
            f"{weights[k]:g} and {weights[k + 1]:g}; set repeats: sum or repeats: first"
            + ("" if graph.directed else ", or directed: true if links have a direction")
        )
    if repeated := len(codes) - is_first.sum():
        done = "added up" if repeats == "sum" else "dropped"
        remarks.append(f"{done} links that repeat another: {repeated:,}")
    weights = np.bincount(is_first.cumsum() - 1, weights) if repeats == "sum" else weights[is_first]
    return replace(graph, links=links_from_codes(graph.nodes, codes[is_first]), weights=weights)


def _drop_needless_direction(graph: Graph, keys: NetworkFile, remarks: list[str]) -> Graph:
    """Return a directed graph as undirected if all its links go both ways with equal weights.

    Otherwise do so only under `directed: false`, and append that to `remarks`.
    """
    back = _merge_repeats(replace(graph, links=graph.links[:, ::-1]), None, [])
    if np.array_equal(graph.links, back.links) and np.all(graph.weights == back.weights):
        return _merge_repeats(replace(graph, directed=False), "first", [])
    if keys.directed is None:
        return graph
    remarks.append("ignored the direction of its links")
    return _merge_repeats(replace(graph, directed=False), keys.repeats, [])


def _take_loops(graph: Graph, remarks: list[str]) -> Graph:
    """Return the graph with its loops turned into `own_weights`, and count them in `remarks`.

    A node without a loop has the own weight 1. But where each node's weights add up to 1, as in a
    DeGroot matrix, they leave it 0. Weights that are all 1 become None.
    """
    (one, other), weights = graph.links.T, np.asarray(graph.weights)
    is_loop = one == other
    sums = np.bincount(one, weights, graph.nodes)
    sums = sums + np.bincount(other, weights * ~(is_loop | graph.directed), graph.nodes)
    are_shares = np.allclose(sums[sums > 0], 1, atol=_ROUNDING) and (is_loop | (weights != 1)).any()
    own = np.where(are_shares & (sums > 0), 0.0, 1.0)
    own[one[is_loop]] = weights[is_loop]
    of_links, own_weights = (None if (w == 1).all() else w for w in (weights[~is_loop], own))
    if is_loop.any():
        done = "dropped" if own_weights is None else "took as own weights the"
        remarks.append(f"{done} links from a node to itself: {is_loop.sum():,}")
    return replace(graph, links=graph.links[~is_loop], weights=of_links, own_weights=own_weights)
