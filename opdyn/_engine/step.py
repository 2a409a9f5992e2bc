"""From a model and a start to the step of one run.

A step is the update of opinions, then rewiring, noise and the actions in their order, and then
movement. `costs.py` plans which of these stages a model needs, and this module builds them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from opdyn._engine import actions, movement, schedules, spaces, tuned
from opdyn._engine.acquaintances import (
    EdgeLists,
    among_acquainted_walkers,
    make_edge_lists,
    rewiring,
)
from opdyn._engine.agents import make_columns, to_agent_arrays, to_kernel_parameters
from opdyn._engine.compiling import compiled_rule
from opdyn._engine.costs import Method, plan_step
from opdyn._engine.interaction import (
    Interaction,
    by_bounded_confidence,
    by_influence,
    updating_one,
    updating_pair,
)
from opdyn._engine.stages import KernelState, Stage, for_everyone, for_one, in_order
from opdyn._engine.streams import Streams
from opdyn._kernel.walk import resume_walk
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.schedules import OneAtATime
from opdyn._model.spaces import Complete, OnNetwork, Space, Walkers
from opdyn._model.state import State


class Carryover(NamedTuple):
    """What a run must remember besides its `State`, to go on with the very same bits."""

    random_bits: np.ndarray | None  # of the tuned walk, which draws once for several moves
    site_order: np.ndarray | None  # a walker picks its partner by its place in a list
    edges: EdgeLists | None  # and the list goes on with its acquaintances


class Step:
    """The step of one run: the `stage` that takes it, and the `state` that it changes.

    `graph` is the network that the agents sit on or walk over. A run that goes on from an earlier
    one gives the number of its `first_step`, and that run's `carryover` if it is known.
    """

    def __init__(
        self,
        model: Model,
        start: State,
        graph: Graph | None,
        streams: Streams,
        first_step: int = 0,
        carryover: Carryover | None = None,
    ) -> None:
        space = model.parts.space
        agents, params = to_agent_arrays(model, start), to_kernel_parameters(model)
        self._parts, self._graph, self._key = model.parts, graph, streams.key
        self._rules = {
            rule.name: compiled_rule(rule, tuple(start.traits), params.scale)
            for rule in model.parts.compiled_rules
        }
        self._edges = _edge_lists(space, start)

        nodes = graph if space.agents_are_nodes else None
        alike = model.parts.population.are_alike(start.arrays())
        self._interaction = self._choose_interaction(nodes, alike)
        degree = spaces.neighbour_lists(nodes).highest_degree if nodes else 0
        self.plan = plan_step(model, self._interaction.is_plain, self._edges is not None, degree)

        is_tuned = self.plan.method.is_tuned
        columns = make_columns(model, start, nodes, needed=bool(self._rules) or not is_tuned)
        self.state = KernelState(agents, params, columns)
        needs_sites = space.has_walkers and not is_tuned
        self._sites = spaces.make_site_lists(agents, params) if needs_sites else None
        if first_step:
            self._resume(first_step, carryover or Carryover(None, None, None))
        is_synchronous = model.parts.schedule.is_synchronous
        self.stage = self._synchronous_step() if is_synchronous else self._step_of_one_turn()

    def links(self) -> np.ndarray | None:
        """Return the pairs of acquaintances as they are now, or None if there are never any."""
        return self._edges.links() if self._edges else None

    def carryover(self) -> Carryover:
        """Copy what a later run needs to go on from the present state with the same bits."""
        agents, random_bits = self.state.agents, None
        if self.plan.tuned_moves:
            random_bits = np.empty_like(agents.random_bits)
            random_bits[agents.number] = agents.random_bits
        if not (self._sites and self._parts.schedule.in_pairs):
            return Carryover(random_bits, None, None)
        edges = EdgeLists(*map(np.copy, self._edges)) if self._edges else None
        return Carryover(random_bits, self._sites.following.copy(), edges)

    def _resume(self, first_step: int, carryover: Carryover) -> None:
        """Restore the walk's random bits and the order of lists, to begin at a step after 0."""
        agents, params, _ = self.state
        if self.plan.tuned_moves and carryover.random_bits is not None:
            agents.random_bits[:] = carryover.random_bits
        elif self.plan.tuned_moves:
            resume_walk(agents, params, self._key("walk"), first_step * self.plan.tuned_moves)
        if not (self._sites and self._parts.schedule.in_pairs):
            return
        if carryover.site_order is not None:
            spaces.restore_site_order(self._sites, carryover.site_order)
        edges, earlier = self._edges, carryover.edges
        if edges and earlier and len(edges.target) == len(earlier.target):
            self._edges = EdgeLists(*map(np.copy, earlier))

    def _choose_interaction(self, nodes: Graph | None, alike: bool) -> Interaction:
        """Return the model's influence rule as an interaction, or else bounded confidence."""
        counts = any(rule.counts for rule in self._rules.values())
        if rule := self._parts.influence:
            return by_influence(rule.name, self._rules[rule.name], nodes, counts)
        return by_bounded_confidence(nodes, counts, alike)

    def _synchronous_step(self) -> Stage:
        """Build a step in which all agents update, then all act, and then all move."""
        stages = [self._synchronous_update(), *map(for_everyone, self._actions())]
        if self.plan.tuned_moves:
            stages.append(movement.tuned_walk(self.plan.tuned_moves, self._key("walk")))
        if self.plan.other_moves:
            stages.append(for_everyone(self._moving()))
        if self._sites:
            stages.append(spaces.relisting_everyone(self._sites))
        return in_order(*stages)

    def _synchronous_update(self) -> Stage:
        """Build the stage that updates all opinions at once, by the planned method."""
        match self.plan.method, self._parts.space:
            case Method.TUNED_SITES, _:
                return tuned.on_shared_sites(self.state)
            case Method.TUNED_RADIUS, Walkers(radius=radius):
                return tuned.within_radius(self.state, radius)
            case Method.TUNED_EVERYONE, _:
                return tuned.among_everyone(self.state)
            case Method.TUNED_NETWORK, _ if self._graph:
                return tuned.on_network(self.state, spaces.neighbour_lists(self._graph))
            case Method.SYNCHRONOUS_ON_SITES, _ if self._sites:
                return schedules.synchronous_on_sites(self._sites, self._edges, self._interaction)
            case Method.SYNCHRONOUS, _:
                return schedules.synchronous(self._neighbourhood(), self._interaction)
        raise NotImplementedError(f"{self.plan.method} cannot update all agents at once")

    def _step_of_one_turn(self) -> Stage:
        """Build a step in which one agent or one pair updates, acts and moves."""
        later = list(self._actions())
        if self.plan.other_moves and self._sites:
            later += [self._moving(), spaces.relisting_one(self._sites)]
        afterwards = in_order(*map(for_one, later))
        space, interaction, key = self._neighbourhood(), self._interaction, self._key("walk")
        match self.plan.method, self._parts.schedule:
            case Method.ONE_AGENT, OneAtATime() as schedule:
                update = updating_one(space, interaction)
                return schedules.one_at_a_time(schedule, update, afterwards, key)
            case Method.AGENT_AND_NEIGHBOUR, _:
                draw = schedules.drawing_neighbours(space)
            case Method.RANDOM_LINK, _ if self._graph:
                draw = schedules.drawing_links(self._graph, space)
            case _:
                raise NotImplementedError(f"{self.plan.method} cannot give a single turn")
        is_symmetric = interaction.is_plain and space.mutual
        meet = tuned.updating_pair() if is_symmetric else updating_pair(interaction, space.mutual)
        return schedules.in_pairs(draw, meet, afterwards, space.mutual, key)

    def _neighbourhood(self) -> spaces.Neighbourhood:
        """Build the compiled form of the model's space, which says who meets whom."""
        match space := self._parts.space:
            case Complete():
                return spaces.among_everyone(len(self.state.agents.ticks))
            case OnNetwork() if self._graph:
                return spaces.on_network(self._graph)
            case Walkers() if self._sites:
                nearby = spaces.make_nearby(self._sites, self.state.params, space.radius)
                if self._edges:
                    return among_acquainted_walkers(nearby, self._edges)
                return spaces.among_walkers(nearby)
        raise NotImplementedError(
            f"the engine cannot tell who meets whom in the space {space.name}"
        )

    def _actions(self) -> Iterator[Stage]:
        """Build the turns between an update and the moves: rewiring, noise, action rules."""
        if self.plan.rewiring:
            assert self._edges and self._sites
            yield rewiring(self.plan.rewiring, self._edges, self._sites, self._key("rewiring"))
        if self.plan.noise:
            yield actions.noise(self.plan.noise, self._key("noise"))
        for name in self.plan.actions:
            yield actions.by_rule(name, self._rules[name], self._key(f"rule {name}"))

    def _moving(self) -> Stage:
        """Build the turn in which an agent makes the moves that the tuned walk does not."""
        if rule := self._parts.movement:
            move, purpose = movement.by_rule(rule.name, self._rules[rule.name]), f"rule {rule.name}"
        elif self._graph:
            move, purpose = movement.along_links(self._graph), "moves"
        else:
            move, purpose = movement.to_next_site(), "moves"
        return movement.moving(move, self.plan.other_moves, self._key(purpose))


def _edge_lists(space: Space, start: State) -> EdgeLists | None:
    """Return the start's acquaintances as edge lists, or None if there will never be any."""
    settings = space.acquaintances if isinstance(space, Walkers) else None
    links = np.zeros((0, 2)) if start.links is None else start.links
    if settings is None or not (len(links) or settings.rewiring * settings.degree):
        return None
    return make_edge_lists(len(start), links, settings.degree * len(start) // 2)
