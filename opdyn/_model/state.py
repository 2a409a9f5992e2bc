"""Where the agents stand and what they think."""

import copy
import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from opdyn._errors import InputError
from opdyn._model.graph import Graph

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from opdyn._model.model import Model


class AgentError(InputError):
    """A bad value for one agent, from which a file reader can find the line."""

    def __init__(self, agent: int, problem: str) -> None:
        super().__init__(agent, problem)
        self.agent, self.problem = agent, problem

    def __str__(self) -> str:
        return f"agent {self.agent}: {self.problem}"


_ARRAYS = ("x", "y", "opinion", "threshold", "convergence", "links")
_UNSET: Any = None


@dataclass(frozen=True, eq=False)
class State:
    """One entry for each agent, in read-only NumPy arrays. Sites count from 0.

    `x` and `y` are None on a network. A start without them is given random places.
    `threshold` and `convergence` give agents their own values, and `traits` the model's traits.
    `links` holds pairs of acquaintances, by agent number.
    """

    x: np.ndarray = _UNSET
    y: np.ndarray = _UNSET
    opinion: np.ndarray = _UNSET
    threshold: np.ndarray | None = None
    convergence: np.ndarray | None = None
    links: np.ndarray | None = None
    traits: Mapping[str, np.ndarray] = field(default_factory=dict)
    _network: Graph | None = field(default=None, kw_only=True)
    _walk = None  # the seed and the replicate that led here, if known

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
            _network: Graph | None = None,
        ) -> None: ...

    def __post_init__(self) -> None:
        if self.opinion is None:
            raise InputError("a state needs opinions; write State(opinion=...)")
        if self.x is None and self.y is not None:
            raise InputError("a state with y needs x too; give both, or neither")
        arrays = {name: _numbers(name, values) for name, values in self.arrays().items()}
        links, agents = arrays.pop("links", None), arrays["opinion"].size
        shapes = {name: array.shape for name, array in arrays.items()}
        if set(shapes.values()) != {(agents,)} or not agents:
            raise InputError(f"a state needs one value an agent in each array, not shapes {shapes}")
        for name in ("x", "y") if "x" in arrays else ():
            sites = arrays.get(name, np.zeros(agents))
            valid = (sites >= 0) & (sites < 2**31) & (sites == np.floor(sites))
            _require(valid, name, sites, "a whole number, counted from 0")
            arrays[name] = sites.astype(np.int32)
        for name in ("opinion", "threshold", "convergence"):
            if (values := arrays.get(name)) is not None:
                _require((values >= 0) & (values <= 1), name, values, "between 0 and 1")
        for name in self.traits:
            _require(np.isfinite(arrays[name]), name, arrays[name], "a finite number")
        if links is not None:
            arrays["links"] = _tidy_links(links, agents)
        self.__dict__["traits"] = {name: arrays[name] for name in sorted(self.traits)}
        for name, array in arrays.items():
            array.flags.writeable = False
            if name in _ARRAYS:
                self.__dict__[name] = array

    def __len__(self) -> int:
        return len(self.opinion)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self._digest() == other._digest()

    def __hash__(self) -> int:
        return hash(self._digest())

    def __repr__(self) -> str:
        links = self._links()
        linked = "" if links is None else f" and {len(links):,} links"
        names = ", ".join(name for name in self.arrays() if name != "links")
        span = f"{self.opinion.min():.4g} to {self.opinion.max():.4g}"
        return f"<State of {len(self):,} agents{linked}: {names}; opinions from {span}>"

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that this state has, by name."""
        present = ((name, getattr(self, name)) for name in _ARRAYS)
        return {name: array for name, array in present if array is not None} | dict(self.traits)

    def to_networkx(self) -> Any:
        """The agents' network or acquaintances, with each one's name, opinion and other values."""
        from opdyn._model.foreign import to_networkx  # NetworkX is slow to import

        columns = self.arrays()
        links = columns.pop("links", np.zeros((0, 2), np.int32))
        return to_networkx(self._network or Graph(len(self), links), columns)

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, Any]) -> "State":
        """The inverse of `arrays`."""
        traits = {name: values for name, values in arrays.items() if name not in _ARRAYS}
        return cls(**{name: arrays[name] for name in _ARRAYS if name in arrays}, traits=traits)

    def _with(self, **sound: Any) -> "State":
        """Like `replace`, for values that need no checks, and so far quicker."""
        changed = copy.copy(self)
        changed.__dict__.update(sound)
        for value in sound.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        return changed

    def _links(self) -> np.ndarray | None:
        """Of its network, or of its acquaintances."""
        return self._network.links if self._network else self.links

    def _digest(self) -> str:
        parts = (name.encode() + array.tobytes() for name, array in self.arrays().items())
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def check_fits(state: State, model: "Model") -> None:
    if state.x is not None and model.roam:
        _require(state.x < model.sites, "x", state.x, f"a node of roam, 0 to {model.sites - 1}")
        _require(state.y == 0, "y", state.y, "0, since x is the node")
    elif state.x is not None and model._has_places:
        for name, sites, extent in (("x", state.x, "width"), ("y", state.y, "height")):
            size = getattr(model, extent)
            demand = f"0 to {size - 1} on a lattice of {extent} {size}; change it, or set {extent}"
            _require(sites < size, name, sites, demand)
    if state.threshold is not None:
        top = 0.5 if model.opinions == "circle" else np.inf
        valid = (state.threshold > 0) & (state.threshold < top)
        _require(valid, "threshold", state.threshold, "above 0, and below 0.5 on a circle")
    if state.links is not None and model.acquaintances is None:
        raise InputError("the agents have links; set acquaintances in the model, or remove them")
    for name in state.traits.keys() - model.traits.keys():
        raise InputError(f"the agents have the trait {name}; list it under the model's traits")


def _numbers(name: str, values: Any) -> np.ndarray:
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name}: give an array of numbers") from None


def _require(valid: np.ndarray, name: str, values: np.ndarray, demand: str) -> None:
    if not valid.all():
        agent = int(np.argmin(valid))
        raise AgentError(agent, f"{name} is {values[agent]:g}, but it must be {demand}")


def _tidy_links(links: np.ndarray, agents: int) -> np.ndarray:
    """Each link once, lower number first, in order."""
    if links.size and (links.ndim != 2 or links.shape[1] != 2):
        raise InputError("links: give one pair of agent numbers for each link")
    links = links.reshape(-1, 2)
    known = ((links >= 0) & (links < agents) & (links == np.floor(links))).all(axis=1)
    if not (valid := known & (links[:, 0] != links[:, 1])).all():
        one, other = links[np.argmin(valid)]
        raise InputError(
            f"links: {one:g}, {other:g} must be two different agents, from 0 to {agents - 1}"
        )
    return Graph.tidy(agents, links.astype(np.int32)).links
