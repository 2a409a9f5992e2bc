"""The state of the agents, and the one schema of what an agent has.

`State`, a rule's view of an agent, a store's arrays, exports, state files and the names that a
trait may not take all follow from `COLUMNS`.
"""

import copy
import hashlib
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opdyn._errors import InputError
from opdyn._model.graph import Graph, NodeName, lists_to_tuples

if TYPE_CHECKING:
    import networkx
    from numpy.typing import ArrayLike

    from opdyn._model.model import Model


class Column(NamedTuple):
    """One thing that each agent has. Rules can read them all."""

    name: str
    dtype: str
    meaning: str
    stored_as: str | None = None  # its array in a store; None if it is no part of a final state
    bounds: tuple[float, float] = (-np.inf, np.inf)
    writable: bool = False  # whether an update rule may assign it
    has_opinion_shape: bool = False  # else it is one number, whatever an opinion is
    after_influence: bool = False  # so only actions and movement can read it
    aliases: tuple[str, ...] = ()  # the paper's letters, and other spellings in state files


_SITES = (0, 2**31 - 1)
_OWN = "agent_"  # in a store, it sets an agent's own value apart from the model's

COLUMNS = {
    column.name: column
    for column in (
        Column("x", "int32", "place along x", "x", _SITES),
        Column("y", "int32", "place along y", "y", _SITES),
        Column(
            *("opinion", "float64", "opinion", "opinion"),
            writable=True,
            has_opinion_shape=True,
            aliases=("opinions", "phi"),
        ),
        Column(
            *("threshold", "float64", "own threshold", f"{_OWN}threshold", (0, np.inf)),
            writable=True,
            aliases=("d",),
        ),
        Column(
            *("convergence", "float64", "own convergence", f"{_OWN}convergence", (0, 1)),
            writable=True,
            aliases=("g",),
        ),
        Column("first_opinion", "float64", "first opinion", has_opinion_shape=True),
        Column("number", "int32", "position among the agents, from 0", aliases=("n",)),
        Column("met", "int32", "others met in this step", after_influence=True),
        Column("heard", "int32", "others heard in this step", after_influence=True),
    )
}
STORED_COLUMNS = {name: column for name, column in COLUMNS.items() if column.stored_as}

# What a state, a state file, a named share or a rule's view of an agent has beside the columns.
_OTHER_MEMBERS = ("links", "acquaintances", "share", "lattice")
RESERVED_NAMES = frozenset(
    [*COLUMNS, *(alias for column in COLUMNS.values() for alias in column.aliases), *_OTHER_MEMBERS]
)


def trait_column(name: str) -> Column:
    """Return the column of one of the user's traits."""
    return Column(name, "float64", f"the trait {name}", _OWN + name, writable=True)


def stored_columns(traits: Iterable[str]) -> dict[str, Column]:
    """Return by name the columns that a final state with these traits can have."""
    return STORED_COLUMNS | {name: trait_column(name) for name in traits}


class AgentError(InputError):
    """A bad value for one agent, from whose number a file reader can find the line."""

    def __init__(self, agent: int, problem: str) -> None:
        super().__init__(agent, problem)
        self.agent, self.problem = agent, problem

    def __str__(self) -> str:
        return f"agent {self.agent}: {self.problem}"


class RunPosition(NamedTuple):
    """The run that a state came from and how far it had got, so that another can go on there."""

    key: int  # of its model
    seed: int
    replicate: int
    step: int
    carryover: Any = None  # the engine's working data, for going on with exactly the same bits


class NetworkDraw(NamedTuple):
    """How a state's random network was drawn, from which it can be drawn again."""

    settings: dict[str, Any]
    key: int


_UNSET: Any = None


@dataclass(frozen=True, eq=False)
class State:
    """The agents at one moment: an entry for each, in read-only NumPy arrays.

    Parameters
    ----------
    x, y : array_like of int, optional
        Sites, counted from 0. They are None on a network. A start without them gets random ones.
    opinion : array_like of float
        A number for each agent, or for vector opinions a row. In the states of a discrete model's
        runs they are integers.
    threshold, convergence : array_like of float, optional
        Each agent's own value, in place of the model's.
    links : array_like of int, optional
        Pairs of acquaintances, or the links of a network that changes, by the agents' numbers.
    traits : dict of array_like, optional
        Each agent's values of the model's traits.
    first_opinion : array_like of float, optional
        The opinions that agents began with, if those are not their present ones.
    names : sequence, optional
        The agents' names. On a network of your own, they say which node each agent is.

    Examples
    --------
    >>> import opdyn
    >>> state = opdyn.State(x=[0, 0, 5], y=[0, 0, 2], opinion=[0.1, 0.3, 0.9])
    >>> opdyn.advance(opdyn.Model(), state, steps=1).opinion.round(3)
    array([0.2, 0.2, 0.9])
    """

    x: np.ndarray = _UNSET
    y: np.ndarray = _UNSET
    opinion: np.ndarray = _UNSET
    threshold: np.ndarray | None = None
    convergence: np.ndarray | None = None
    links: np.ndarray | None = None
    traits: Mapping[str, np.ndarray] = field(default_factory=dict)
    first_opinion: np.ndarray | None = field(default=None, kw_only=True)
    names: tuple[NodeName, ...] | None = field(default=None, kw_only=True)
    _network: Graph | None = field(default=None, kw_only=True)
    _network_draw: NetworkDraw | None = field(default=None, kw_only=True)
    # It is no argument, so a copy that `dataclasses.replace` has changed belongs to no run.
    _position: RunPosition | None = field(default=None, init=False)
    _model: "Model | None" = field(default=None, init=False)  # of that run

    if TYPE_CHECKING:  # it takes lists too, though it holds arrays

        def __init__(
            self,
            x: ArrayLike | None = None,
            y: ArrayLike | None = None,
            opinion: ArrayLike = ...,
            threshold: ArrayLike | None = None,
            convergence: ArrayLike | None = None,
            links: ArrayLike | None = None,
            traits: Mapping[str, ArrayLike] = ...,
            *,
            first_opinion: ArrayLike | None = None,
            names: Sequence[Hashable] | None = None,
            _network: Graph | None = None,
            _network_draw: NetworkDraw | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        if self.opinion is None:
            raise InputError("a state needs opinions; write State(opinion=...)")
        if self.x is None and self.y is not None:
            raise InputError("a state with y needs x too; give both, or neither")
        for name in RESERVED_NAMES.intersection(self.traits):
            raise InputError(f"traits: agents already have {name}; use another name")
        columns = {name: _as_numbers(name, values) for name, values in self._columns().items()}
        n_agents = _count_agents(columns)
        if "x" in columns:
            columns.setdefault("y", np.zeros(n_agents))
        checked = {name: _checked(name, values) for name, values in columns.items()}
        self._set(
            traits={name: checked.pop(name) for name in sorted(self.traits)},
            links=None if self.links is None else _tidy_links(self.links, n_agents),
            names=None if self.names is None else _checked_names(self.names, n_agents),
            **checked,
        )

    def __len__(self) -> int:
        return len(self.opinion)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self._digest() == other._digest()

    def __hash__(self) -> int:
        return hash(self._digest())

    def __repr__(self) -> str:
        links = self._network.links if self._network else self.links
        linked = "" if links is None else f" and {len(links):,} links"
        names = ", ".join(name for name in self.arrays() if name != "links")
        span = f"{self.opinion.min():.4g} to {self.opinion.max():.4g}"
        return f"<State of {len(self):,} agents{linked}: {names}; opinions from {span}>"

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the arrays that this state has, by name.

        Returns
        -------
        dict of numpy.ndarray
            Any of ``x``, ``y``, ``opinion``, ``threshold``, ``convergence`` and ``links``, and
            then the traits.

        Examples
        --------
        >>> import opdyn
        >>> opdyn.State(opinion=[0.1, 0.3], traits={"age": [20, 60]}).arrays()
        {'opinion': array([0.1, 0.3]), 'age': array([20., 60.])}
        """
        present = ((name, getattr(self, name)) for name in (*STORED_COLUMNS, "links"))
        return {name: array for name, array in present if array is not None} | dict(self.traits)

    def to_networkx(self) -> "networkx.Graph":
        """Return the agents' network, or their acquaintances, as a NetworkX graph.

        Returns
        -------
        networkx.Graph
            A node for each agent, with its name, its opinion and its other values. A network of
            your own keeps its attributes.

        Examples
        --------
        >>> import networkx, opdyn
        >>> model = opdyn.Model(network=networkx.karate_club_graph())
        >>> sorted(opdyn.run(model, steps=10).state.to_networkx().nodes[0])
        ['club', 'opinion']
        """
        columns = self.arrays()
        links = columns.pop("links", np.zeros((0, 2), np.int32))
        graph = self._network or Graph(len(self), links)
        return (graph if graph.names else replace(graph, names=self.names)).to_networkx(columns)

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, Any]) -> "State":
        """Build a state from arrays by name, as `arrays` gives them."""
        own = {name: arrays[name] for name in (*COLUMNS, "links") if name in arrays}
        return cls(**own, traits={name: arrays[name] for name in arrays.keys() - own.keys()})

    def _columns(self) -> dict[str, np.ndarray]:
        """Return by name every array that has an entry for each agent."""
        columns = self.arrays()
        columns.pop("links", None)
        first = {} if self.first_opinion is None else {"first_opinion": self.first_opinion}
        return columns | first

    def _is_from(self, key: int) -> bool:
        """Tell whether a run of the model with this key led to this very state."""
        return self._position is not None and self._position.key == key

    def _with(self, **sound: Any) -> "State":
        """Return a changed copy without checks, which is far quicker. New arrays turn read-only."""
        changed = copy.copy(self)
        changed._set(**sound)
        return changed

    def _set(self, **members: Any) -> None:
        """Assign members of a state that is still being made, and make its arrays read-only."""
        for name, value in members.items():
            object.__setattr__(self, name, value)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def _digest(self) -> str:
        """Return a hash of `arrays`. Stores hold it, so it never changes."""
        arrays = self.arrays() | {"opinion": self.opinion.astype(np.float64, copy=False)}
        parts = [name.encode() + array.tobytes() for name, array in arrays.items()]
        parts += [str(count).encode() for count in self.opinion.shape[1:]]
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def require_of_agents(valid: np.ndarray, name: str, values: np.ndarray, demand: str) -> None:
    """Raise an `AgentError` for the first agent whose value of the column `name` is not valid."""
    if not valid.all():
        place = np.unravel_index(np.argmin(valid), valid.shape)
        raise AgentError(int(place[0]), f"{name} is {values[place]:g}, but it must be {demand}")


def with_links(graph: Graph, links: np.ndarray) -> Graph:
    """Return a plain graph's nodes with other links, which must be as `Graph.tidy` gives them."""
    return replace(graph, links=links, link_attributes={})


def in_order_of(graph: Graph, state: State) -> State:
    """Return the state with its agents in the order of the graph's nodes, matched by name.

    Names are compared as text, and one without a match is refused. A state without names is taken
    to be in that order already. A reordered state no longer belongs to a run.
    """
    if state.names is None or state.names is graph.names:
        return state
    nodes = graph.names or range(graph.nodes)
    unplaced = {str(name): row for row, name in enumerate(state.names)}
    order = np.array([unplaced.pop(str(node), -1) for node in nodes])
    for agent in np.flatnonzero(order < 0).tolist():
        # A file of links cannot name those who have none.
        if nodes[agent] != f"agent {agent}" or not unplaced:
            stranger = f"has {next(iter(unplaced))!r:.30} but " if unplaced else ""
            raise InputError(
                f"the state {stranger}lacks the network's node {nodes[agent]!r:.30}; spell the "
                "names alike in both, or remove the state's names to take its rows in order"
            )
        order[agent] = unplaced.pop(next(iter(unplaced)))
    if unplaced:
        raise InputError(
            f"the state has {next(iter(unplaced))!r:.30}, who is no node of the network; "
            f"remove that row, or set n_agents: {len(state)} if some agents have no link"
        )
    if (order == np.arange(len(state))).all():
        return state
    arrays = {name: values[order] for name, values in state._columns().items()}
    if state.links is not None:
        arrays["links"] = np.argsort(order)[state.links]
    return State._from_arrays(arrays)._with(names=tuple(state.names[row] for row in order))


def start_as_json(start: State) -> dict[str, Any]:
    """Return a sweep's initial state as JSON for a store, without its network and carryover."""
    # No trait's name begins with an underscore.
    beside = {"_names": start.names, "_network_draw": start._network_draw}
    beside["_position"] = start._position and start._position._replace(carryover=None)
    arrays = {name: array.tolist() for name, array in (start.arrays() | start._columns()).items()}
    return arrays | {name: list(value) for name, value in beside.items() if value}


def start_from_json(data: Mapping[str, Any]) -> State:
    """Rebuild a sweep's initial state from the result of `start_as_json`."""
    draw, position = data.get("_network_draw"), data.get("_position")
    return State._from_arrays({k: v for k, v in data.items() if not k.startswith("_")})._with(
        names=lists_to_tuples(data.get("_names")),
        _network_draw=draw and NetworkDraw(*draw),
        _position=position and RunPosition(*position),
    )


def start_digest(start: State) -> str:
    """Return a hash of all in a sweep's initial state that its runs depend on."""
    first = None if start.first_opinion is None else start.first_opinion.tobytes()
    position = start._position and (start._position.replicate, start._position.step)
    beside = [part for part in (first, position, start._network_draw) if part]
    if not beside:
        return start._digest()
    return hashlib.sha256(repr([start._digest(), *beside]).encode()).hexdigest()[:16]


def _as_numbers(name: str, values: Any) -> np.ndarray:
    """Copy the values into an array of floats, or refuse them under this name."""
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name}: give an array of numbers") from None


def _count_agents(columns: Mapping[str, np.ndarray]) -> int:
    """Return the number of agents. Refuse columns without one number, or one opinion, for each."""
    shapes, opinion = {name: values.shape for name, values in columns.items()}, columns["opinion"]
    is_opinion = {name: name in COLUMNS and COLUMNS[name].has_opinion_shape for name in columns}
    wanted = {name: opinion.shape if is_opinion[name] else opinion.shape[:1] for name in columns}
    if shapes != wanted or opinion.ndim not in (1, 2) or not opinion.size:
        raise InputError(f"a state needs one value an agent in each array, not shapes {shapes}")
    return len(opinion)


def _checked(name: str, values: np.ndarray) -> np.ndarray:
    """Check one column against the schema, and return it read-only in its own type."""
    column = COLUMNS.get(name) or trait_column(name)
    low, high = column.bounds
    valid = (values >= low) & (values <= high) & np.isfinite(values)
    if column.dtype == "int32":
        valid &= values == np.floor(values)
        demand = "a whole number, counted from 0"
    elif np.isfinite(high):
        demand = f"between {low} and {high}"
    else:
        demand = "a finite number" + f", {low} or more" * bool(np.isfinite(low))
    require_of_agents(valid, name, values, demand)
    values = values.astype(column.dtype, copy=False)
    values.flags.writeable = False
    return values


def _checked_names(names: Sequence[Any], n_agents: int) -> tuple[NodeName, ...]:
    """Return one name for each agent as plain Python values, and refuse a name that repeats."""
    plain = tuple(name.item() if isinstance(name, np.generic) else name for name in names)
    if len(plain) != n_agents:
        raise InputError(f"names: there are {len(plain)} for {n_agents} agents; give one each")
    first_with: dict[NodeName, int] = {}
    for agent, name in enumerate(plain):
        if first_with.setdefault(name, agent) != agent:
            raise AgentError(agent, f"the name {name!r:.40} is given twice; keep one, or rename it")
    return plain


def _tidy_links(given: Any, n_agents: int) -> np.ndarray:
    """Check pairs of agents, and return each link once, lower number first, in order."""
    links = _as_numbers("links", given)
    if links.size and (links.ndim != 2 or links.shape[1] != 2):
        raise InputError("links: give one pair of agent numbers for each link")
    links = links.reshape(-1, 2)
    known = ((links >= 0) & (links < n_agents) & (links == np.floor(links))).all(axis=1)
    if not (valid := known & (links[:, 0] != links[:, 1])).all():
        one, other = links[np.argmin(valid)]
        raise InputError(
            f"links: {one:g}, {other:g} must be two different agents, from 0 to {n_agents - 1}"
        )
    return Graph.tidy(n_agents, links.astype(np.int32)).links
