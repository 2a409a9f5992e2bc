"""From a model to its parts. A step is influence, then the actions in order, then movement."""

import functools

import numpy as np

from opdyn._engine.part import Part, Run, for_everyone, for_one, in_order
from opdyn._engine.rules import compiled_rule
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._parts import actions, influence, movement, synchronous, tuned, turns
from opdyn._parts.acquaintances import acquainted, rewiring
from opdyn._parts.hearing import Hearing
from opdyn._parts.noise import noise
from opdyn._parts.outline import Sketch, outline
from opdyn._parts.population import are_alike, make_people
from opdyn._parts.randomness import Streams
from opdyn._parts.spaces.everyone import everyone
from opdyn._parts.spaces.network import network
from opdyn._parts.spaces.sites import Sites, chain_again, chain_everyone, make_sites
from opdyn._parts.spaces.space import Space
from opdyn._parts.spaces.walkers import walkers
from opdyn._parts.ties import Ties, make_ties
from opdyn._parts.world import to_crowd, to_world
from opdyn._rules.built_in import MIXING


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
        self.outline = outline(model, self._hearing.is_plain, self.ties is not None)

        step = self._all_at_once() if model._is_synchronous else self._in_turns()
        self.step = step._replace(proves=step.proves and self._alike)
        people = make_people(self._world, start, bool(self._rules) or not self._tuned)
        self.run = Run(self._crowd, self._world, people)

    def _all_at_once(self) -> Part:
        if self._tuned:
            hear = self._tuned
        elif self.outline.hearing.kind == "shared_sites":
            hear = synchronous.on_shared_sites(self._sites, self._hearing, self.ties)
        else:
            hear = synchronous.in_any_space(self._space, self._hearing)
        parts = [hear, *map(for_everyone, self._alone())]
        if self._model._has_walkers and not self._tuned:
            parts.append(Part(chain_everyone, self._sites))
        return in_order(*parts)

    def _in_turns(self) -> Part:
        parts = self._alone() + ([Part(chain_again, self._sites)] if self.outline.moves else [])
        given = (self._space, self._hearing, in_order(*map(for_one, parts)), self._key("walk"))
        if self.outline.hearing.kind == "sequential":
            return turns.sequential(*given)
        if self.outline.hearing.kind == "by_link" and self._graph:
            return turns.by_link(self._graph, *given)
        return turns.pairwise(*given)

    @functools.cached_property
    def _tuned(self) -> Part | None:
        scene = self._crowd, self._world
        match self.outline.hearing.kind:
            case "tuned_sites":
                return tuned.on_shared_sites(*scene)
            case "tuned_radius":
                return tuned.within_radius(*scene, self._model.radius)
            case "tuned_everyone":
                return tuned.among_everyone(*scene)
            case "tuned_network":
                return tuned.on_a_network(*scene, self._space.others.data)
        return None

    def _alone(self) -> list[Part]:
        """What an agent does by itself, once it has listened."""
        return [self._build(part) for part in (*self.outline.actions, *self.outline.moves)]

    def _build(self, part: Sketch) -> Part:
        match part.kind:
            case "rewiring":
                assert self.ties
                return rewiring(part.setting, self.ties, self._sites, self._key("rewiring"))
            case "noise":
                return noise(part.setting, self._key("noise"))
            case "action":
                name = part.setting
                return actions.by_rule(name, self._rules[name], self._key(f"rule {name}"))
            case "tuned_walk":
                return movement.all_walk(part.setting, self._key("walk"))
        return self._moving(part.setting)

    @functools.cached_property
    def _space(self) -> Space:
        if not self._model._has_walkers:
            return network(self._graph) if self._graph else everyone(self._agents)
        space = walkers(self._sites, self._world, self._model.radius)
        return acquainted(space, self.ties) if self.ties else space

    def _influence(self) -> Hearing:
        counts = any(rule.counts for rule in self._rules.values())
        if rule := self._model.influence:
            fault = f"influence {rule.name} returned NaN, infinity or a negative weight"
            return Hearing(influence.by_rule(self._rules[rule.name]), fault, counts)
        weighted = self._model.network and self._graph and self._graph.weights is not None
        fault = "the weights of an agent's links are too large to add up" if weighted else ""
        is_plain = self._alike and not (weighted or counts)
        return Hearing(influence.bounded_confidence(), fault, counts, is_plain)

    def _moving(self, mobility: float) -> Part:
        if rule := self._model.movement:
            move = movement.by_rule(rule.name, self._rules[rule.name], rule.name in MIXING)
        else:
            move = movement.along_links(self._graph) if self._graph else movement.the_walk()
        return movement.moving(move, mobility, self._key(f"rule {rule.name}" if rule else "moves"))

    @functools.cached_property
    def _sites(self) -> Sites:
        return make_sites(self._crowd, self._world)


def _ties(model: Model, start: State) -> Ties | None:
    """None also at the neutral setting, which leaves the run to the tuned kernel."""
    settings, links = model.acquaintances, np.zeros((0, 2)) if start.links is None else start.links
    if settings is None or not (len(links) or settings.rewiring * settings.degree):
        return None
    return make_ties(len(start), links, settings.degree * len(start) // 2)
