"""The networks that a model can name: everyone, a kind to draw, or the user's own."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from opdyn._errors import InputError, suggestion
from opdyn._model.fields import AnyCase, FieldError, Real, Spec, Whole, keyword
from opdyn._model.graph import Graph
from opdyn._model.limits import MAX_AGENTS, MAX_LINKS, MAX_SEED
from opdyn._model.network_input import NetworkFile, convert_graph, is_graph_object
from opdyn._model.population import Probability
from opdyn._model.scope import current_scope

# Each kind's parameters, with their defaults.
KINDS: dict[str, dict[str, Any]] = {
    "complete": {},
    "random": {"degree": 10.0, "draw": None},
    "regular": {"degree": 10.0, "draw": None},
    "small_world": {"degree": 10.0, "shortcuts": 0.1, "draw": None},
    "scale_free": {"degree": 10.0, "draw": None},
    "blocks": {"degree": 10.0, "blocks": 2, "mixing": 0.1, "draw": None},
    "grid": {"degree": 4.0, "width": None, "height": None, "periodic": True},
}
_Side = Annotated[Whole, Field(ge=1, le=MAX_AGENTS)]


class DrawnNetwork(Spec):
    """A network that opdyn makes, afresh for each replicate unless `draw` fixes one."""

    kind: Annotated[Literal[*KINDS], AnyCase]  # type: ignore[valid-type]
    degree: Annotated[Real, Field(ge=0)] | None = None
    """The mean number of neighbours: even for regular, small_world and scale_free, and 4 or 8 on
    a grid."""
    shortcuts: Probability | None = None
    """The share of a small world's links that are led to a random node."""
    blocks: _Side | None = None
    """The number of communities, all of one size."""
    mixing: Probability | None = None
    """The share of links that join two communities."""
    width: _Side | None = None
    height: _Side | None = None
    periodic: bool | None = None
    """Whether a grid wraps round."""
    nodes: _Side | None = None
    """The default is one for each agent, or 1,000 for roam."""
    draw: Annotated[Whole, Field(ge=0, le=MAX_SEED)] | None = None
    """A number that fixes one network for all replicates."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        """Fill in the defaults of the kind, and refuse parameters that it cannot take."""
        defaults = KINDS[self.kind]
        if unused := self.model_dump(exclude_none=True).keys() - {"kind", "nodes", *defaults}:
            raise FieldError((min(unused),), f"has no effect on the kind {self.kind}; remove it")
        self._fill_in(**{k: v for k, v in defaults.items() if getattr(self, k) is None})
        must_be_even = self.kind in ("regular", "small_world", "scale_free")
        if must_be_even and (self._degree % 2 or not self._degree):
            raise FieldError(("degree",), f"must be even for {self.kind}, like 2, 4 or 10")
        if self.kind == "grid" and self.degree not in (4, 8):
            raise FieldError(("degree",), "must be 4 or 8 on a grid")
        if (self.width is None) != (self.height is None):
            raise ValueError("a grid needs both width and height, or neither for a square")
        return self

    @property
    def _degree(self) -> float:
        """The mean number of neighbours, or 0 for a kind without that parameter."""
        return self.degree or 0

    @property
    def size(self) -> int | None:
        """The number of nodes, or None if the parameters leave it open."""
        return self.width * self.height if self.width and self.height else self.nodes

    def link_count(self, nodes: int) -> int:
        """Return about how many links a network of this kind has on so many nodes."""
        return round((nodes - 1 if self.kind == "complete" else self._degree) * nodes / 2)

    def check_size(self, nodes: int) -> None:
        """Refuse a number of nodes on which this network cannot be drawn, or is too large."""
        if self.link_count(nodes) > MAX_LINKS:
            raise InputError(f"has over {MAX_LINKS:,} links; lower its degree or its size")
        if self.kind == "grid" and not self.width and math.isqrt(nodes) ** 2 != nodes:
            raise InputError(f"{nodes} nodes make no square; give the grid's width and height")
        if self.kind != "grid" and self._degree > nodes - 1:
            raise FieldError(("degree",), f"must be below the {nodes} nodes; lower it")
        if self.blocks and self.mixing is not None:
            size, larger = divmod(nodes, self.blocks)
            inside = self.blocks * math.comb(size, 2) + larger * size
            between = round(self.mixing * self.link_count(nodes))
            if self.blocks > nodes or self.link_count(nodes) - between > inside:
                raise FieldError(("blocks",), "are too small for their links; use fewer")
            if between > math.comb(nodes, 2) - inside:
                raise FieldError(("mixing",), "asks for too many links between blocks; lower it")

    def as_json(self) -> Any:
        """Return the kind and its parameters, as a store keeps them."""
        return self.model_dump(exclude_none=True)

    def __repr__(self) -> str:
        return repr(self.as_json())


@dataclass(frozen=True)
class GivenNetwork:
    """The user's own network, known by its digest. `graph` is None if a dataset only names it."""

    name: str = field(compare=False)
    digest: str
    nodes: int
    links: int
    directed: bool
    graph: Graph | None = field(default=None, repr=False, compare=False)
    kind = "given"

    @classmethod
    def of(cls, graph: Graph, name: str) -> Self:
        """Describe a graph under this name, or under its digest if the name is empty."""
        name = name or f"network {graph.digest[:6]}"
        return cls(name, graph.digest, graph.nodes, len(graph.links), graph.directed, graph)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return self.nodes

    def link_count(self, nodes: int) -> int:
        """Return the number of links, which for a given network does not depend on `nodes`."""
        return self.links

    def as_json(self) -> Any:
        """Return the name, digest and counts, which a store keeps in place of the graph."""
        return {"kind": self.kind} | {k: v for k, v in vars(self).items() if k != "graph"}


Network = Annotated[
    DrawnNetwork | GivenNetwork,
    PlainValidator(
        lambda network: network, json_schema_input_type=str | DrawnNetwork | NetworkFile
    ),
    PlainSerializer(lambda network: network.as_json()),
]


def network_from(given: Any, agents: int | None) -> DrawnNetwork | GivenNetwork:
    """Make a network from a kind, its parameters, a file, a graph, a matrix or a stored digest.

    A file or an object is read once in a scope. `agents` is the number of agents if the model
    states it, since a file may omit unlinked ones.
    """
    scope = current_scope()
    if isinstance(given, DrawnNetwork | GivenNetwork):
        return given
    if isinstance(given, Graph):
        return GivenNetwork.of(given, "")
    if isinstance(given, str) and keyword(given).replace(" ", "_") in KINDS:
        return DrawnNetwork(kind=keyword(given).replace(" ", "_"))
    if isinstance(given, str) and given.isidentifier() and not (scope.folder / given).exists():
        cure = suggestion(given, KINDS)
        raise InputError(f"{given} is neither a kind of network nor a file; {cure}")
    if isinstance(given, Mapping) and not is_graph_object(given):  # one kind of matrix is a dict
        if given.get("kind") == GivenNetwork.kind and "digest" in given:
            stored = GivenNetwork(**{name: v for name, v in given.items() if name != "kind"})
            return replace(stored, graph=scope.stored_graph(stored.digest))
        if "kind" in given or not given.keys() & NetworkFile.model_fields.keys():
            return DrawnNetwork(**{str(name): value for name, value in given.items()})
    keys = NetworkFile.of(given)
    identity = (id(keys.graph), repr(keys.model_dump(exclude={"graph"})), keys.file and agents)
    return scope.once(keys, lambda: _load_network(keys, agents), key=identity)


def _load_network(keys: NetworkFile, agents: int | None) -> GivenNetwork:
    """Read the user's network from its file, or convert it from a Python object."""
    if keys.file is None:
        return GivenNetwork.of(convert_graph(keys), str(getattr(keys.graph, "name", "")))
    from opdyn._files.networks import read_network  # Arrow is slow to import

    path = current_scope().folder / os.path.expanduser(keys.file)
    return GivenNetwork.of(read_network(path, keys, agents), str(keys.file))
