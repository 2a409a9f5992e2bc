"""Which parts a model is made of, and what each costs.

`compose.py` builds the parts that are chosen here, and the planner adds up their costs. This
module needs no Numba, so that planning a sweep does not wait for it.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from opdyn._model.model import Model

_Tuned = Literal["tuned_sites", "tuned_radius", "tuned_everyone", "tuned_network", "tuned_walk"]
_Schedule = Literal["shared_sites", "any_space", "sequential", "pairwise", "by_link"]
Kind = _Tuned | _Schedule | Literal["rewiring", "noise", "action", "moves"]
_MOST_SITES_AN_AGENT = 32  # for the tuned radius, which goes through all sites in each step


class Sketch(NamedTuple):
    """A part, before it is built. Its costs are for one agent's turn."""

    kind: Kind
    nanoseconds: float  # as a rule, on the machine of docs/speed.md
    most_work: float = 1  # meetings or moves, even if all agents crowd together
    setting: Any = None  # its chance, its number of moves, or its rule's name


class Outline(NamedTuple):
    hearing: Sketch
    actions: tuple[Sketch, ...]
    moves: tuple[Sketch, ...]
    turns: int  # in a step

    @property
    def seconds_a_step(self) -> float:
        return 1e-9 * self.turns * sum(part.nanoseconds for part in self._parts)

    @property
    def most_work(self) -> int:
        """In a step."""
        return math.ceil(self.turns * sum(part.most_work for part in self._parts))

    @property
    def is_the_papers(self) -> bool:
        """Its rule on shared sites, one move of its walk, and nothing else."""
        kinds = [part.kind for part in self._parts]
        return kinds == ["tuned_sites", "tuned_walk"] and self.moves[0].setting == 1

    @property
    def _parts(self) -> tuple[Sketch, ...]:
        return self.hearing, *self.actions, *self.moves


def outline(model: Model, is_plain: bool, has_ties: bool) -> Outline:
    """`is_plain`: the paper's influence, among alike agents and with no weights."""
    if not model._is_synchronous:
        hearing, turns = _in_turns(model), 1
    else:
        tuned = _tuned(model) if is_plain and not has_ties else None
        hearing, turns = tuned or _all_at_once(model), model.n_agents
    return Outline(hearing, tuple(_actions(model, has_ties)), tuple(_moves(model)), turns)


def likely_outline(model: Model) -> Outline:
    """Before there is a start, which can bring its own thresholds and links."""
    is_plain = not (model.influence or model._has_unlike_agents)
    return outline(model, is_plain, bool(model.acquaintances and model.acquaintances.degree))


def _tuned(model: Model) -> Sketch | None:
    if model._space == "complete":
        return Sketch("tuned_everyone", 6, 20)
    if model._space == "network":
        return Sketch("tuned_network", 3 + 0.7 * _others(model), 1 + _others(model))
    if not model.radius:
        return Sketch("tuned_sites", min(2 + model.density, 8) + 0.2 / model.density**0.5, 40)
    if model.sites > _MOST_SITES_AN_AGENT * model.n_agents:
        return None
    rows = min(2 * model.radius + 1, model.height)
    return Sketch("tuned_radius", 5 + 3 * rows + 0.3 * _others(model), rows + model.n_agents)


def _all_at_once(model: Model) -> Sketch:
    if model._has_walkers and not model.radius:
        return Sketch("shared_sites", 2.5 + 2.5 * _others(model), model.n_agents)
    return Sketch("any_space", 4 + _search(model) + _hearing(model), _most_others(model))


def _in_turns(model: Model) -> Sketch:
    if model.schedule == "sequential":
        return Sketch("sequential", 15 + _search(model) + _hearing(model), _most_others(model))
    kind: Kind = "by_link" if model.schedule == "pairwise_by_link" else "pairwise"
    if model._has_walkers:
        return Sketch(kind, 20 + _search(model), _most_others(model))
    return Sketch(kind if model._space == "network" else "pairwise", 8, 10)


def _actions(model: Model, has_ties: bool) -> Iterator[Sketch]:
    slowness = 1 if model._is_synchronous else 4  # one agent at a time is no vector code
    if model.acquaintances and model.acquaintances.rewiring and has_ties:
        chance, degree = model.acquaintances.rewiring, model.acquaintances.degree
        looking = 12 * model.density + 5 * degree
        yield Sketch("rewiring", 3 + chance * looking, model.n_agents, chance)
    if model.noise:
        yield Sketch("noise", slowness * 0.7 + 10 * model.noise, setting=model.noise)
    for rule in model.actions:
        yield Sketch("action", slowness * 3, setting=rule.name)


def _moves(model: Model) -> Iterator[Sketch]:
    mobility = model.mobility if model._has_walkers else 0
    if model._is_synchronous and model._space == "lattice" and not model.movement and mobility >= 1:
        yield Sketch("tuned_walk", 0.35 * int(mobility), mobility, int(mobility))
        mobility %= 1
    if mobility:
        yield Sketch("moves", 5 + 10 * mobility, 1 + mobility, mobility)


def _hearing(model: Model) -> float:
    return _others(model) * (2.5 if model.influence else 1)


def _search(model: Model) -> float:
    """For a walker's others, site by site."""
    return _sites_in_reach(model) * (3 + 10 * min(model.density, 1) + model.density)


def _others(model: Model) -> float:
    """How many an agent usually meets."""
    if model._space == "complete":
        return model.n_agents - 1
    if model.network:
        return 2 * model.network.link_count(model.n_agents) / model.n_agents
    known = model.acquaintances.degree if model.acquaintances else 0
    return _sites_in_reach(model) * model.density + known


def _most_others(model: Model) -> float:
    on_average = model._space == "network" and model._is_synchronous
    return 1 + _others(model) if on_average else model.n_agents + _sites_in_reach(model)


def _sites_in_reach(model: Model) -> int:
    return min(model.sites, 1 + 2 * model.radius * (model.radius + 1)) * model._has_walkers
