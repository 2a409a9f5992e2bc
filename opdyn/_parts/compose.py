"""From a model to its parts. A step is influence, then the actions in order, then movement."""

import functools

import numpy as np

from opdyn._engine.part import Part, Run, for_everyone, for_one, in_order
from opdyn._engine.rules import compiled_rule
from opdyn._parts import actions, influence, movement, synchronous, tuned, turns
from opdyn._parts.acquaintances import Ties, acquainted, make_ties, rewiring
from opdyn._parts.hearing import Hearing
from opdyn._parts.noise import noise
from opdyn._parts.population import are_alike, make_people
from opdyn._parts.randomness import Streams
from opdyn._parts.spaces.everyone import everyone
from opdyn._parts.spaces.network import network
from opdyn._parts.spaces.space import Space
from opdyn._parts.spaces.walkers import Sites, chain_again, chain_everyone, walkers
from opdyn._parts.world import to_crowd, to_world
from opdyn._rules.built_in import MIXING
from opdyn._spec.graph import Graph
from opdyn._spec.model import Model
from opdyn._spec.state import State


class Composition:
    """`step` is the part that takes a whole step of `run`."""

    def __init__(self, model: Model, start: State, graph: Graph | None, streams: Streams) -> None:
        """`graph` is the one that agents stand on, or roam."""
        self._model, self._graph, self._key = model, graph, streams.key
        self._crowd, self._world = to_crowd(model, start), to_world(model)
        self._agents, self._alike = len(start), are_alike(self._world, start)
        seen = tuple(start.traits), self._world.scale
        self._rules = {rule.name: compiled_rule(rule, *seen) for rule in model._compiled_rules}
        self.ties = _ties(model, start)
        self._hearing = self._influence()
        self._tuned = self._tuned_hearing()

        step = self._all_at_once() if model._is_synchronous else self._in_turns()
        self.step = step._replace(proves=step.proves and self._alike)
        people = make_people(self._world, start, needed=bool(self._rules) or not self._tuned)
        self.run = Run(self._crowd, self._world, people)

    @property
    def is_the_papers(self) -> bool:
        model = self._model
        walks = model._space == "lattice" and model.mobility == 1
        return bool(self._tuned) and walks and not (self._rules or model.noise)

    @property
    def most_meetings(self) -> int:
        """A bound on the work of a step, which a crowd on one site can reach."""
        model, graph = self._model, self._graph
        own = 1 + int(model.mobility) + min(model.sites, 4 * model.radius**2)
        if not model._is_synchronous:
            return 10 + own + (0 if model._is_deffuant else self._agents)
        if model._space == "network" and graph:
            return self._agents + 2 * len(graph.links)
        linear = self._tuned and model._space == "complete"
        return self._agents * (own + (10 if linear else self._agents))

    def _all_at_once(self) -> Part:
        model, sites = self._model, self._world.width * self._world.height
        if self._tuned:
            hear = self._tuned
        elif self._meets_on_sites:
            hear = synchronous.on_shared_sites(self._agents, sites, self._hearing)
        else:
            hear = synchronous.in_any_space(self._space, self._hearing)

        mobility, parts = model.mobility, [hear, *map(for_everyone, self._actions())]
        if model._space == "lattice" and not model.movement and mobility >= 1:
            parts.append(movement.all_walk(int(mobility), self._key("walk")))
            mobility %= 1
        parts += map(for_everyone, self._moves(mobility))
        if self._model._has_walkers and not self._meets_on_sites:
            parts.append(Part(chain_everyone, self._sites))
        return in_order(*parts)

    def _in_turns(self) -> Part:
        moves = self._moves(self._model.mobility)
        moves += [Part(chain_again, self._sites)] if moves else []
        afterwards = in_order(*map(for_one, self._actions() + moves))
        given = (self._space, self._hearing, afterwards, self._key("walk"))
        if self._model.schedule == "sequential":
            return turns.sequential(*given)
        if self._model.schedule == "pairwise_by_link" and self._graph:
            return turns.by_link(self._graph, *given)
        return turns.pairwise(*given)

    @functools.cached_property
    def _space(self) -> Space:
        if not self._model._has_walkers:
            return network(self._graph) if self._graph else everyone(self._agents)
        return acquainted(self._walkers, self.ties) if self.ties else self._walkers

    def _influence(self) -> Hearing:
        counts = any(rule.counts for rule in self._rules.values())
        if rule := self._model.influence:
            fault = f"influence {rule.name} returned NaN, infinity or a negative weight"
            return Hearing(influence.by_rule(self._rules[rule.name]), fault, counts)
        weighted = self._model.network and self._graph and self._graph.weights is not None
        fault = "the weights of an agent's links are too large to add up" if weighted else ""
        is_plain = self._alike and not (weighted or counts)
        return Hearing(influence.bounded_confidence(), fault, counts, is_plain)

    def _actions(self) -> list[Part]:
        model, parts = self._model, []
        if model.acquaintances and self.ties:
            key = self._key("rewiring")
            parts.append(rewiring(model.acquaintances, self.ties, self._sites, key))
        if model.noise:
            parts.append(noise(model.noise, self._key("noise")))
        for name in (rule.name for rule in model.actions):
            parts.append(actions.by_rule(name, self._rules[name], self._key(f"rule {name}")))
        return parts

    def _moves(self, mobility: float) -> list[Part]:
        if not (self._model._has_walkers and mobility):
            return []
        if rule := self._model.movement:
            move = movement.by_rule(rule.name, self._rules[rule.name], rule.name in MIXING)
        else:
            move = movement.along_links(self._graph) if self._graph else movement.the_walk()
        return [
            movement.moving(move, mobility, self._key(f"rule {rule.name}" if rule else "moves"))
        ]

    def _tuned_hearing(self) -> Part | None:
        model, scene = self._model, (self._crowd, self._world)
        if not (self._hearing.is_plain and model._is_synchronous):
            return None
        if model._space == "complete":
            return tuned.among_everyone(*scene)
        if model._space == "network":
            return tuned.on_a_network(*scene, self._space.others.data)
        return tuned.on_shared_sites(*scene) if self._meets_on_sites else None

    @property
    def _meets_on_sites(self) -> bool:
        return self._model._has_walkers and not (self._model.radius or self.ties)

    @functools.cached_property
    def _walkers(self) -> Space:
        return walkers(self._crowd, self._world, self._model.radius)

    @property
    def _sites(self) -> Sites:
        return self._walkers.others.data.sites


def _ties(model: Model, start: State) -> Ties | None:
    """None also at the neutral setting, which leaves the run to the tuned kernel."""
    settings, links = model.acquaintances, np.zeros((0, 2)) if start.links is None else start.links
    if settings is None or not (len(links) or settings.rewiring * settings.degree):
        return None
    return make_ties(settings, len(start), links)
