"""Where the agents stand and what they think."""

import hashlib
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from opdyn._errors import InputError

if TYPE_CHECKING:
    from opdyn._spec.model import Model


class AgentError(InputError):
    """A bad value for one agent, from which a file reader can find the line."""

    def __init__(self, agent: int, problem: str) -> None:
        super().__init__(agent, problem)
        self.agent, self.problem = agent, problem

    def __str__(self) -> str:
        return f"agent {self.agent}: {self.problem}"


@dataclass(frozen=True, eq=False)
class State:
    """One entry for each agent, in read-only NumPy arrays. Sites count from 0.

    `threshold` and `convergence` give agents their own values.
    `links` holds pairs of acquaintances, by agent number.
    """

    x: np.ndarray
    y: np.ndarray
    opinion: np.ndarray
    threshold: np.ndarray | None = None
    convergence: np.ndarray | None = None
    links: np.ndarray | None = None

    def __post_init__(self) -> None:
        arrays = {name: _numbers(name, values) for name, values in self.arrays().items()}
        links = arrays.pop("links", None)
        shapes = {name: array.shape for name, array in arrays.items()}
        if set(shapes.values()) != {(arrays["x"].size,)} or not arrays["x"].size:
            raise InputError(f"a state needs one value an agent in each array, not shapes {shapes}")
        for name in ("x", "y"):
            sites = arrays[name]
            valid = (sites >= 0) & (sites < 2**31) & (sites == np.floor(sites))
            _require(valid, name, sites, "a whole number, counted from 0")
            arrays[name] = sites.astype(np.int32)
        for name in ("opinion", "threshold", "convergence"):
            if (values := arrays.get(name)) is not None:
                _require((values >= 0) & (values <= 1), name, values, "between 0 and 1")
        if links is not None:
            arrays["links"] = _tidy_links(links, arrays["x"].size)
        for name, array in arrays.items():
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def __len__(self) -> int:
        return len(self.x)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self._digest() == other._digest()

    def __hash__(self) -> int:
        return hash(self._digest())

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that this state has, by name."""
        present = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: array for name, array in present if array is not None}

    def _digest(self) -> str:
        parts = (name.encode() + array.tobytes() for name, array in self.arrays().items())
        return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def check_fits(state: State, model: "Model") -> None:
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
    if model.interaction == "deffuant" and len(state.arrays()) > 3:
        raise InputError("deffuant takes no variants; give a state with only x, y and opinion")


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
    return np.unique(np.sort(links.astype(np.int32), axis=1), axis=0)
