"""From a model and a start to the step of one run.

A step is the update of opinions, then rewiring, noise and the actions in their order, and then
movement. `costs.py` plans which of these stages a model needs, and this module builds them. `Step`
has all that is about places and links. Its two subclasses hold and change the opinions.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numba
import numpy as np

from opdyn._engine import actions, consensus, links, movement, schedules, spaces, tuned, turns
from opdyn._engine.acquaintances import (
    EdgeLists,
    among_acquainted_walkers,
    make_edge_lists,
    rewiring,
)
from opdyn._engine.agents import agent_view, make_columns, to_agent_arrays, to_kernel_parameters
from opdyn._engine.compiling import CompiledRule, code_of, compiled_rule
from opdyn._engine.costs import Method, StepPlan, plan_step
from opdyn._engine.float_state import (
    FloatState,
    explain_range,
    layout_of,
    make_float_state,
    written_columns,
)
from opdyn._engine.handles import Layout
from opdyn._engine.interaction import (
    by_bounded_confidence,
    by_influence,
    updating_one,
    updating_pair,
)
from opdyn._engine.stages import KernelState, Stage, for_everyone, for_one, in_order
from opdyn._engine.streams import Streams
from opdyn._engine.world import view_of
from opdyn._kernel.walk import resume_walk
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.schedules import OneAtATime
from opdyn._model.spaces import Complete, OnNetwork, Space, Walkers
from opdyn._model.state import State
from opdyn._rules.frozen import FrozenRule


class Carryover(NamedTuple):
    """What a run must remember besides its `State`, to go on with the very same bits."""

    random_bits: np.ndarray | None = None  # of the tuned walk, which draws once for several moves
    site_order: np.ndarray | None = None  # a walker picks its partner by its place in a list
    edges: EdgeLists | None = None  # and the list goes on with its acquaintances


def build_step(
    model: Model,
    start: State,
    graph: Graph | None,
    streams: Streams,
    first_step: int = 0,
    carryover: Carryover | None = None,
) -> "Step":
    """Build the step of one run.

    `graph` is the network that the agents sit on or walk over. A run that goes on from an earlier
    one gives the number of its `first_step`, and that run's `carryover` if it is known.
    """
    kind = FixedPointStep if model.parts.is_fixed_point else FloatStep
    return kind(model, start, graph, streams, first_step, carryover or Carryover())


class Step(ABC):
    """The step of one run: the `stage` that takes it, and the `state` that it changes."""

    state: KernelState | FloatState

    def __init__(
        self,
        model: Model,
        start: State,
        graph: Graph | None,
        streams: Streams,
        first_step: int,
        carryover: Carryover,
    ) -> None:
        self.agents, self.params = to_agent_arrays(model, start), to_kernel_parameters(model)
        self._model, self._parts, self._start = model, model.parts, start
        self._graph, self._key = graph, streams.key
        self._edges = _edge_lists(model.parts.space, start)
        self.plan = self._make_plan()
        needs_sites = model.parts.space.has_walkers and not self.plan.method.is_tuned
        self._sites = spaces.make_site_lists(self.agents, self.params) if needs_sites else None
        if first_step:
            self._resume(first_step, carryover)
        self.state = self._make_state()
        is_synchronous = model.parts.schedule.is_synchronous
        self.stage = self._synchronous_step() if is_synchronous else self._step_of_one_turn()

    def changed_columns(self) -> dict[str, np.ndarray]:
        """Copy by name all of a `State` that steps can change, in the order of agents' numbers."""
        row = np.empty_like(self.agents.number)
        row[self.agents.number] = np.arange(len(row))
        columns = self._changed_values(row)
        if self._parts.space.has_walkers:
            columns |= {"x": self.agents.x[row], "y": self.agents.y[row]}
        if self._edges:
            columns["links"] = Graph.tidy(len(row), self._edges.links()).links
        return columns

    def carryover(self) -> Carryover:
        """Copy what a later run needs to go on from the present state with the same bits."""
        agents, random_bits = self.agents, None
        if self.plan.tuned_moves:
            random_bits = np.empty_like(agents.random_bits)
            random_bits[agents.number] = agents.random_bits
        if not (self._sites and self._order_matters):
            return Carryover(random_bits)
        edges = EdgeLists(*map(np.copy, self._edges)) if self._edges else None
        return Carryover(random_bits, self._sites.following.copy(), edges)

    @abstractmethod
    def end(self, goal: object) -> Stage:
        """Return the test that ends the compiled loop at the goal `consensus` or `frozen`.

        For any other goal, it never holds.
        """

    @abstractmethod
    def opinions(self) -> np.ndarray:
        """Return the present opinions, in any order."""

    @abstractmethod
    def _changed_values(self, row: np.ndarray) -> dict[str, np.ndarray]:
        """Copy the opinions, and what else rules change. `row` has each agent's index in arrays."""

    @abstractmethod
    def _make_plan(self) -> StepPlan:
        """Choose the stages of the step."""

    @abstractmethod
    def _make_state(self) -> KernelState | FloatState:
        """Copy the start into the arrays that the stages work on."""

    @abstractmethod
    def _compiled(self, rule: FrozenRule) -> CompiledRule:
        """Return one of the model's rules, with its view of the agents."""

    @abstractmethod
    def _synchronous_update(self) -> Stage:
        """Build the stage that updates all opinions at once."""

    @abstractmethod
    def _one_update(self, afterwards: Stage) -> Stage:
        """Build a step in which one agent or one pair updates, and then gets `afterwards`."""

    @abstractmethod
    def _own_changes(self) -> Iterator[Stage]:
        """Build the turns of noise and of the action rules."""

    @property
    def _order_matters(self) -> bool:
        """Whether bits depend on the order in which a walker's others are listed."""
        return self._parts.schedule.in_pairs or not self._parts.is_fixed_point

    def _resume(self, first_step: int, carryover: Carryover) -> None:
        """Restore the walk's random bits and the order of lists, to begin at a step after 0."""
        agents, moves = self.agents, first_step * self.plan.tuned_moves
        if moves and carryover.random_bits is not None:
            agents.random_bits[:] = carryover.random_bits
        elif moves:
            resume_walk(agents, self.params, self._key("walk"), moves)
        if not (self._sites and self._order_matters):
            return
        if carryover.site_order is not None:
            spaces.restore_site_order(self._sites, carryover.site_order)
        edges, earlier = self._edges, carryover.edges
        if edges and earlier and len(edges.target) == len(earlier.target):
            self._edges = EdgeLists(*map(np.copy, earlier))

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

    def _step_of_one_turn(self) -> Stage:
        """Build a step in which one agent or one pair updates, acts and moves."""
        later = list(self._actions())
        if self.plan.other_moves and self._sites:
            later += [self._moving(), spaces.relisting_one(self._sites)]
        return self._one_update(in_order(*map(for_one, later)))

    def _neighbourhood(self) -> spaces.Neighbourhood:
        """Build the compiled form of the model's space, which says who meets whom."""
        match space := self._parts.space:
            case Complete():
                return spaces.among_everyone(len(self._start))
            case OnNetwork() if self._graph and self._parts.rewires:
                return links.on_changing_network(self._graph, self._parts.schedule.needs_links)
            case OnNetwork() if self._graph:
                return spaces.on_network(self._graph)
            case Walkers() if self._sites:
                nearby = spaces.make_nearby(self._sites, self.params, space.radius)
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
        yield from self._own_changes()

    def _moving(self) -> Stage:
        """Build the turn in which an agent makes the moves that the tuned walk does not."""
        if rule := self._parts.movement:
            move, purpose = movement.by_rule(rule.name, self._compiled(rule)), f"rule {rule.name}"
        elif self._graph:
            move, purpose = movement.along_links(self._graph), "moves"
        else:
            move, purpose = movement.to_next_site(), "moves"
        return movement.moving(move, self.plan.other_moves, self._key(purpose))

    def _mentions(self, *names: str) -> bool:
        """Tell whether any compiled rule, or a helper of one, uses one of these names."""
        rules = self._parts.compiled_rules
        return any(code_of(rule).mentions(name) for rule in rules for name in names)


class FixedPointStep(Step):
    """The step of a model whose opinions are ticks, by a tuned kernel wherever one serves."""

    state: KernelState

    def end(self, goal: object) -> Stage:
        """Return the test that ends the compiled loop, if the goal is `consensus`."""
        opinion = self.agents.ticks[:, np.newaxis]
        return consensus.at_consensus(opinion) if goal == "consensus" else consensus.never()

    def opinions(self) -> np.ndarray:
        """Return the present opinions, in any order."""
        return self.agents.ticks / self.params.scale

    def _changed_values(self, row: np.ndarray) -> dict[str, np.ndarray]:
        """Copy the opinions. One that has not moved keeps the digits that ticks cannot hold."""
        ticks, first = self.agents.ticks[row], self._start.opinion
        unmoved = ticks == self._parts.opinions.to_ticks(first)
        return {"opinion": np.where(unmoved, first, ticks / self.params.scale)}

    @property
    def _nodes(self) -> Graph | None:
        """The network whose nodes the agents are, if any."""
        return self._graph if self._parts.space.agents_are_nodes else None

    def _make_plan(self) -> StepPlan:
        """Choose the interaction, and then the stages that it allows."""
        nodes, counts = self._nodes, self._mentions("met", "heard")
        if rule := self._parts.influence:
            self._interaction = by_influence(rule.name, self._compiled(rule), nodes, counts)
        else:
            alike = self._parts.population.are_alike(self._start.arrays())
            self._interaction = by_bounded_confidence(nodes, counts, alike)
        degree = spaces.neighbour_lists(nodes).highest_degree if nodes else 0
        return plan_step(self._model, self._interaction.is_plain, self._edges is not None, degree)

    def _make_state(self) -> KernelState:
        """Return the agents' arrays, with the columns that rules and general stages read."""
        needed = bool(self._parts.compiled_rules) or not self.plan.method.is_tuned
        columns = make_columns(self._model, self._start, self._nodes, needed)
        return KernelState(self.agents, self.params, columns)

    def _compiled(self, rule: FrozenRule) -> CompiledRule:
        """Return one of the model's rules, which sees agents as named tuples."""
        traits, scale = tuple(self._start.traits), self.params.scale
        return compiled_rule(rule, agent_view(traits, scale, rule.kind != "influence"), scale)

    def _synchronous_update(self) -> Stage:
        """Build the stage that updates all opinions at once, by the planned method."""
        match self.plan.method, self._parts.space:
            case Method.TUNED_SITES, _:
                return tuned.on_shared_sites(self.state, self.plan.tuned_moves > 0)
            case Method.TUNED_RADIUS, Walkers(radius=radius):
                return tuned.within_radius(self.state, radius)
            case Method.TUNED_EVERYONE, _:
                return tuned.among_everyone(self.state)
            case Method.TUNED_NETWORK, _ if self._graph:
                return tuned.on_network(self.state, spaces.neighbour_lists(self._graph))
            case Method.SORTED_SUMS, _:
                add_up = tuned.summing_among_everyone(self.state)
                return in_order(add_up, schedules.applying_all(self._interaction))
            case Method.SYNCHRONOUS_BY_PAIRS, Walkers(radius=radius) if self._sites:
                nearby = spaces.make_nearby(self._sites, self.params, radius)
                return schedules.synchronous_by_pairs(nearby, self._edges, self._interaction)
            case Method.SYNCHRONOUS, _:
                return schedules.synchronous(self._neighbourhood(), self._interaction)
        raise NotImplementedError(f"{self.plan.method} cannot update all agents at once")

    def _one_update(self, afterwards: Stage) -> Stage:
        """Build a step in which one agent or one pair updates, and then gets `afterwards`."""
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

    def _own_changes(self) -> Iterator[Stage]:
        """Build the turns of noise and of the action rules."""
        if self.plan.noise:
            yield actions.noise(self.plan.noise, self._key("noise"))
        for rule in self._parts.actions:
            yield actions.by_rule(rule.name, self._compiled(rule), self._key(f"rule {rule.name}"))


class FloatStep(Step):
    """The step of a model with an update rule, or with real or vector opinions."""

    state: FloatState

    def end(self, goal: object) -> Stage:
        """Return the test that ends the compiled loop, if the goal is `consensus` or `frozen`."""
        by_links = goal == "frozen" and self._parts.space.stays_put
        is_wanted = goal in ("consensus", "frozen")
        return consensus.at_agreement(self.opinions(), self._space.find, is_wanted, by_links)

    def opinions(self) -> np.ndarray:
        """Return the present opinions."""
        return self.state.opinion[: len(self._start)]

    def explain_range(self) -> str:
        """Say which agent has which value that it cannot have, after `OutOfRange` was raised."""
        return explain_range(self._parts, self.state)

    def _changed_values(self, row: np.ndarray) -> dict[str, np.ndarray]:
        """Copy the opinions, and whichever columns and links the update rule can change."""
        columns = written_columns(self._parts, self.state, slice(len(row)))
        columns["opinion"] = self._parts.opinions.conformed(columns["opinion"])
        if isinstance(self._space.data, links.Adjacency):
            columns["links"] = self._space.data.links()
        return columns

    def _make_plan(self) -> StepPlan:
        """Choose the stages of the step, of which none is a tuned kernel."""
        return plan_step(self._model, is_plain=False, has_edges=self._edges is not None)

    def _make_state(self) -> FloatState:
        """Copy the start into new arrays, and note their layout."""
        self._space = self._neighbourhood()
        state = make_float_state(self._model, self._start, self.agents, self.params, self._space)
        self._layout = layout_of(self._parts, numba.typeof(state), self._space)
        return state

    @property
    def _layout_of_meetings(self) -> Layout:
        """The layout in which the update or the influence sees the world."""
        parts = self._parts
        searches_again = parts.space.has_walkers and self._mentions("neighbours", "degree")
        return self._layout._replace(
            copies_lists=parts.rewires or searches_again,
            copies_vectors=parts.update is not None and "opinion" in parts.update.changes,
            is_synchronous=parts.schedule.is_synchronous,
            is_writable=parts.update is not None,
        )

    def _compiled(self, rule: FrozenRule) -> CompiledRule:
        """Return one of the model's rules, which sees agents through handles."""
        if rule.kind in ("update", "influence"):
            return compiled_rule(rule, view_of(self._layout_of_meetings))
        counted = ("met",) if self._parts.update else ("met", "heard")
        layout = self._layout._replace(copies_vectors=rule.kind == "action", counted=counted)
        return compiled_rule(rule, view_of(layout))

    def _meeting(self, mutual: bool = False) -> turns.Meeting:
        """Build what happens when an agent meets its others: the update, or else the influence."""
        if rule := self._parts.update:
            key = self._key(f"rule {rule.name}")
            return turns.by_update(rule.name, self._compiled(rule), key, self._mentions("met"))
        if rule := self._parts.influence:
            return turns.by_influence(rule.name, self._compiled(rule), mutual)
        return turns.by_bounded_confidence(mutual)

    def _synchronous_update(self) -> Stage:
        """Build the stage in which all agents have their turns at once."""
        return turns.with_everyone_at_once(self._meeting(), self._layout_of_meetings)

    def _one_update(self, afterwards: Stage) -> Stage:
        """Build a step of one turn. Under an update rule, only the agent itself acts and moves."""
        space, layout, key = self._space, self._layout_of_meetings, self._key("walk")
        match self.plan.method, self._parts.schedule:
            case Method.ONE_AGENT, OneAtATime() as schedule:
                turn = turns.with_all_others(self._meeting(), layout)
                return schedules.one_at_a_time(schedule, turn, afterwards, key)
            case Method.AGENT_AND_NEIGHBOUR, _:
                draw = schedules.drawing_neighbours(space)
            case Method.RANDOM_LINK, _ if self._parts.rewires:
                draw = Stage(links.draw_link_end, space.data)
            case Method.RANDOM_LINK, _ if self._graph:
                draw = schedules.drawing_links(self._graph, space, either_way=space.mutual)
            case _:
                raise NotImplementedError(f"{self.plan.method} cannot give a single turn")
        mutual = space.mutual and not self._parts.update
        meet = turns.with_one_other(self._meeting(mutual), layout)
        return schedules.in_pairs(draw, meet, afterwards, mutual, key)

    def _own_changes(self) -> Iterator[Stage]:
        """Build the turns of noise and of the action rules."""
        if self.plan.noise:
            yield turns.noise(self.plan.noise, self._layout, self._key("noise"))
        for rule in self._parts.actions:
            yield turns.by_action(rule.name, self._compiled(rule), self._key(f"rule {rule.name}"))


def _edge_lists(space: Space, start: State) -> EdgeLists | None:
    """Return the start's acquaintances as edge lists, or None if there will never be any."""
    settings = space.acquaintances if isinstance(space, Walkers) else None
    pairs = np.zeros((0, 2)) if start.links is None else start.links
    if settings is None or not (len(pairs) or settings.rewiring * settings.degree):
        return None
    return make_edge_lists(len(start), pairs, settings.degree * len(start) // 2)
