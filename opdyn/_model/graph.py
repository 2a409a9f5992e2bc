"""`Graph`: a network as arrays, with its nodes' names and attributes, and its digest."""

import functools
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from opdyn._errors import InputError

if TYPE_CHECKING:
    import networkx

NodeName = str | int | float | tuple["NodeName", ...]
# For each attribute's name, a JSON value for every node or link: None where one lacks it.
Attributes = Mapping[str, Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Graph:
    """A network whose nodes count from 0. `tidy` makes one from links in any order.

    The last four fields describe the network without changing any run, so the digest omits them.
    """

    nodes: int
    links: np.ndarray  # int32 pairs, each once and in order; undirected ones lower node first
    weights: np.ndarray | None = None  # positive; None if all are 1
    directed: bool = False  # then a link from i to j means that i hears j
    names: tuple[NodeName, ...] | None = None  # None if nodes are called by their numbers
    own_weights: np.ndarray | None = None  # of each node's own opinion, from 0; None if all are 1
    start: Mapping[str, np.ndarray] = field(default_factory=dict)  # see `with_start`
    attributes: Attributes = field(default_factory=dict)  # of the nodes
    link_attributes: Attributes = field(default_factory=dict)
    graph_attributes: Mapping[str, Any] = field(default_factory=dict)
    names_are_text: bool = False  # whether the user's graph calls node 7 "7"

    @classmethod
    def tidy(cls, nodes: int, links: np.ndarray) -> "Graph":
        """Make an undirected, unweighted graph of these links: sorted, each once, without loops."""
        one, other = np.asarray(links).reshape(-1, 2).T
        codes = link_codes(nodes, one, other, directed=False)[one != other]
        codes.sort()
        return cls(nodes, links_from_codes(nodes, codes[np.diff(codes, prepend=-1) != 0]))

    @functools.cached_property
    def is_connected(self) -> bool:
        """Whether links lead from every node to every other."""
        from scipy import sparse  # slow to import, and seldom needed

        entries = np.ones(len(self.links), bool), tuple(self.links.T)
        matrix = sparse.coo_array(entries, shape=(self.nodes, self.nodes))
        return sparse.csgraph.connected_components(matrix, self.directed, "strong")[0] == 1

    @functools.cached_property
    def digest(self) -> str:
        """A hash of all that runs depend on. Stored runs are found by it, so never change it."""
        digest = hashlib.sha256(json.dumps([self.nodes, self.directed, self.names]).encode())
        parts = [("", self.links), ("", self.weights), ("own weights", self.own_weights)]
        for label, array in [*parts, *self.start.items()]:
            if array is not None:
                digest.update(label.encode())
                digest.update(np.ascontiguousarray(array).ravel().data)
        return digest.hexdigest()[:16]

    def with_start(self, names: Iterable[str]) -> "Graph":
        """Return this network with those of the named node attributes that it has as its `start`.

        Runs take the agents' first values from `start`. Letter case does not matter. The same names
        give the same object, so that a sweep's points share it. An attribute that is not a number
        at every node is refused.
        """
        spellings = {name.lower(): name for name in self.attributes}
        found = tuple(sorted({name for name in names if name.lower() in spellings}))
        if found == tuple(self.start):
            return self
        if found not in self._graphs_by_start:
            start = {name: self._numeric_attribute(spellings[name.lower()]) for name in found}
            self._graphs_by_start[found] = replace(self, start=start)
        return self._graphs_by_start[found]

    @functools.cached_property
    def _graphs_by_start(self) -> dict[tuple[str, ...], "Graph"]:
        """The graphs that `with_start` has made, by the names in their start."""
        return {}

    def _numeric_attribute(self, name: str) -> np.ndarray:
        """Return a node attribute as an array, or refuse the first node without a number in it."""
        values = np.array([number_or_nan(value) for value in self.attributes[name]])
        if not (finite := np.isfinite(values)).all():
            k = int(finite.argmin())
            value, node = self.attributes[name][k], self.names[k] if self.names else k
            problem = f"has no {name}" if value is None else f"has the {name} {value!r:.40}"
            raise InputError(
                f"node {node!r:.40} {problem}; give every node a number as its {name}, "
                "or rename that attribute"
            )
        values.flags.writeable = False
        return values

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Return the fields as arrays for `np.savez`, but of `start` only its names.

        The array `facts` holds JSON.
        """
        arrays = {name: getattr(self, name) for name in _ARRAY_FIELDS}
        facts = {name: getattr(self, name) for name in _JSON_FIELDS} | {"start": list(self.start)}
        arrays["facts"] = np.array(json.dumps(facts).encode())
        return {name: array for name, array in arrays.items() if array is not None}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Graph":
        """Rebuild a graph from the result of `to_arrays`, which may lack the optional fields."""
        facts = json.loads(arrays["facts"].item())
        start, facts["names"] = facts.pop("start", ()), lists_to_tuples(facts["names"])
        facts |= {name: arrays[name] for name in _ARRAY_FIELDS if name in arrays}
        return cls(**facts).with_start(start)

    def to_networkx(self, columns: Mapping[str, np.ndarray]) -> "networkx.Graph":
        """Build a NetworkX graph with the names and attributes, and `columns` as more attributes.

        An own weight other than 1 becomes a loop.
        """
        import networkx  # slow to import

        names: Sequence[NodeName] = self.names or range(self.nodes)
        names = [str(name) for name in names] if self.names_are_text else names
        made = networkx.DiGraph() if self.directed else networkx.Graph()
        made.graph.update(self.graph_attributes)
        of_nodes = {**self.attributes, **{name: array.tolist() for name, array in columns.items()}}
        made.add_nodes_from((name, _attributes_at(of_nodes, k)) for k, name in enumerate(names))
        of_links = dict(self.link_attributes)
        if self.weights is not None:
            of_links["weight"] = self.weights.tolist()
        made.add_edges_from(
            (names[one], names[other], _attributes_at(of_links, k))
            for k, (one, other) in enumerate(self.links.tolist())
        )
        if self.own_weights is not None:
            loops = zip(names, names, self.own_weights.tolist(), strict=True)
            made.add_weighted_edges_from(loop for loop in loops if loop[2] != 1)
        return made


_ARRAY_FIELDS = ("links", "weights", "own_weights")
_JSON_FIELDS = (
    *("nodes", "directed", "names", "names_are_text"),
    *("attributes", "link_attributes", "graph_attributes"),
)


def link_codes(nodes: int, one: np.ndarray, other: np.ndarray, directed: bool) -> np.ndarray:
    """Encode each link as one integer, such that equal links have equal codes."""
    if not directed:
        one, other = np.minimum(one, other), np.maximum(one, other)
    return one.astype(np.int64) * nodes + other


def links_from_codes(nodes: int, codes: np.ndarray) -> np.ndarray:
    """Decode the integers of `link_codes` into int32 pairs of nodes."""
    pairs = np.empty((len(codes), 2), np.int32)
    pairs[:, 0], pairs[:, 1] = codes // nodes, codes % nodes
    return pairs


def number_or_nan(value: Any) -> float:
    """Convert a value to a float, or to NaN if it is no number."""
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _attributes_at(attributes: Attributes, k: int) -> dict[str, Any]:
    """Return the attributes that node or link number `k` has."""
    return {name: values[k] for name, values in attributes.items() if values[k] is not None}


def lists_to_tuples(value: Any) -> Any:
    """Turn nested lists back into the tuples that they were before JSON."""
    return tuple(map(lists_to_tuples, value)) if isinstance(value, list) else value
