"""From the names or numbers that a file gives its nodes, to the numbers of agents."""

import re
from dataclasses import dataclass, field

import numpy as np

from opdyn._errors import InputError
from opdyn._model.limits import MAX_AGENTS

Name = str | int


@dataclass
class NamedLinks:
    """A network as its file gives it."""

    names: list[Name]  # distinct; words in the order in which they should become agents
    ends: np.ndarray  # pairs of positions in `names`
    weights: np.ndarray | None = None
    directed: bool | None = None  # None if the file does not say
    nodes: int = 0  # if the file says
    remarks: list[str] = field(default_factory=list)  # on how it was read


@dataclass(frozen=True)
class Numbering:
    nodes: int
    agents: np.ndarray  # for each name
    names: tuple[Name, ...] | None  # for each agent, unless they are its number
    remarks: list[str]


def as_name(label: object) -> Name:
    text = str(label)
    return int(text) if text.isascii() and text.isdecimal() and len(text) < 40 else text


def in_natural_order(name: Name) -> list[str | int]:
    """A key by which node9 comes before node10."""
    parts = re.split(r"([0-9]{1,40})", str(name))
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


def number_nodes(found: NamedLinks, agents: int | None, counted_from: int | None) -> Numbering:
    """Numbers that fit the agents keep their meaning. Words take the agents that are left."""
    names = found.names
    numbered = np.array([isinstance(name, int) for name in names], bool)
    numbers = [name for name in names if isinstance(name, int)]
    lowest, highest = min(numbers, default=0), max(numbers, default=-1)
    implied = 0 if counted_from is None else highest + 1 - counted_from
    nodes = agents or max(len(names), found.nodes, implied)
    if max(len(names), found.nodes) > nodes:
        raise InputError(
            f"has {max(len(names), found.nodes):,} nodes, but there are {nodes:,} agents; "
            "raise n_agents"
        )
    if nodes > MAX_AGENTS:
        raise InputError(f"is over the limit of {MAX_AGENTS:,} nodes; use a smaller network")
    first = int(lowest > 0 and highest == nodes) if counted_from is None else counted_from
    agent, remarks = np.empty(len(names), np.int32), []
    if not numbers or (first <= lowest and highest - first < nodes):
        agent[numbered] = np.array(numbers) - first
        if first:
            remarks.append("its nodes count from 1, so node 1 is agent 0")
        elif lowest == 1 and counted_from is None and numbered.all():
            remarks.append("agent 0 has no link; if the file counts from 1, set counted_from: 1")
    elif counted_from is None:
        agent[numbered] = np.argsort(
            np.argsort(np.array(numbers, object if highest >> 63 else int))
        )
        remarks.append(f"renumbered nodes {lowest} to {highest} from 0, in order and without gaps")
    else:
        raise InputError(
            f"has nodes {lowest} to {highest}, which are not among {nodes:,} agents counted "
            f"from {counted_from}; remove counted_from, or raise n_agents"
        )
    if words := [name for name in names if isinstance(name, str)]:
        free = np.ones(nodes, bool)
        free[agent[numbered]] = False
        agent[~numbered] = np.flatnonzero(free)[: len(words)]
        shown = zip(words[:3], agent[~numbered], strict=False)
        examples = ", ".join(f"{word!r:.30} is agent {k}" for word, k in shown)
        remarks.append(f"numbered the named nodes: {examples}{', ...' * (len(words) > 3)}")
    return Numbering(nodes, agent, _by_agent(names, agent.tolist(), nodes), remarks)


def _by_agent(names: list[Name], agents: list[int], nodes: int) -> tuple[Name, ...] | None:
    if names == agents:
        return None
    named = dict(zip(agents, names, strict=True))
    return tuple(named.get(k, f"agent {k}") for k in range(nodes))
