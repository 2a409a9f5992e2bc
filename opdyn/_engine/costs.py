"""The plan of a step: which stages a model needs, whether a tuned kernel serves, and the cost.

This is the one place that chooses a method. `step.py` builds what is chosen here. The usual cost
lets a sweep be planned, and the bound on the work keeps Ctrl-C prompt. This module needs no Numba,
so that planning does not wait for it.
"""

import enum
import math
from collections.abc import Iterator
from typing import NamedTuple

from opdyn._model.model import Model
from opdyn._model.schedules import OneAtATime, Pairwise, PairwiseByLink, Synchronous
from opdyn._model.spaces import Complete, OnNetwork, Space, Walkers

_MOST_SITES_AN_AGENT = 32  # for the tuned radius, which goes through all sites in each step
_MOST_TUNED_DEGREE = 2**16 - 1  # the opinions that one lane of the tuned kernel can add up


class Method(enum.Enum):
    """A way to update opinions. A tuned one gives the same bits as the general one."""

    TUNED_SITES = enum.auto()
    TUNED_RADIUS = enum.auto()
    TUNED_EVERYONE = enum.auto()
    TUNED_NETWORK = enum.auto()
    SORTED_SUMS = enum.auto()
    SYNCHRONOUS_BY_PAIRS = enum.auto()
    SYNCHRONOUS = enum.auto()
    ONE_AGENT = enum.auto()
    AGENT_AND_NEIGHBOUR = enum.auto()
    RANDOM_LINK = enum.auto()

    @property
    def is_tuned(self) -> bool:
        """Whether one of the kernels in `opdyn._kernel` does the whole update."""
        return self.name.startswith("TUNED")


class StageCost(NamedTuple):
    """What a stage costs in one agent's turn."""

    nanoseconds: float  # as a rule, on the machine of docs/speed.md
    most_work: float = 1  # meetings or moves, even if all agents gather in one place


class StepPlan(NamedTuple):
    """The stages of a model's step, in their order, and what they cost."""

    method: Method
    rewiring: float  # the chance; 0 for no such stage, as in the next fields
    noise: float
    actions: int  # how many rules
    tuned_moves: int  # of the paper's walk, which all agents make at once
    other_moves: float  # the rest of the mobility
    turns: int  # in a step
    costs: tuple[StageCost, ...] = ()

    @property
    def seconds_a_step(self) -> float:
        """The time that a step usually takes."""
        return 1e-9 * self.turns * sum(cost.nanoseconds for cost in self.costs)

    @property
    def most_work(self) -> int:
        """An upper bound on the meetings and moves in a step."""
        return math.ceil(self.turns * sum(cost.most_work for cost in self.costs))

    @property
    def is_the_papers(self) -> bool:
        """Whether a step is the paper's rule on shared sites and one move of its walk, no more."""
        extras = self.rewiring or self.noise or self.actions or self.other_moves
        return self.method is Method.TUNED_SITES and self.tuned_moves == 1 and not extras


def plan_step(model: Model, is_plain: bool, has_edges: bool, highest_degree: int = 0) -> StepPlan:
    """Choose the stages of a model's step.

    `is_plain` says that the influence is bounded confidence, among alike agents and with no
    weights. `has_edges` says that the agents have acquaintances, or will get some.
    `highest_degree` is that of the network whose nodes the agents are.
    """
    space, schedule = model.parts.space, model.parts.schedule
    can_tune = is_plain and not has_edges and highest_degree <= _MOST_TUNED_DEGREE
    rewiring, mobility, tuned_moves = 0.0, 0.0, 0
    if isinstance(space, Walkers):
        mobility = space.mobility
        if space.acquaintances and has_edges:
            rewiring = space.acquaintances.rewiring
        if schedule.is_synchronous and not (space.network or model.parts.movement):
            tuned_moves = int(mobility)
    plan = StepPlan(
        method=_choose_method(model, can_tune, has_edges),
        rewiring=rewiring,
        noise=model.parts.noise,
        actions=len(model.parts.actions),
        tuned_moves=tuned_moves,
        other_moves=mobility - tuned_moves,
        turns=space.n_agents if schedule.is_synchronous else 1,
    )
    return plan._replace(costs=(_update_cost(model, plan.method), *_later_costs(model, plan)))


def likely_plan(model: Model) -> StepPlan:
    """Plan a model's step before there is a start, which can bring its own thresholds and links."""
    space = model.parts.space
    known = space.acquaintances if isinstance(space, Walkers) else None
    parts = model.parts
    is_plain = parts.is_fixed_point and not (parts.influence or parts.population.is_mixed)
    return plan_step(model, is_plain, has_edges=bool(known and known.degree))


def _choose_method(model: Model, can_tune: bool, has_edges: bool) -> Method:
    """Return the fastest way to update opinions in a model's space and schedule."""
    space, schedule = model.parts.space, model.parts.schedule
    match schedule, space:
        case Synchronous(), _ if not model.parts.is_fixed_point:
            return Method.SYNCHRONOUS
        case Synchronous(), Complete() if model.parts.influence:
            return Method.SYNCHRONOUS
        case Synchronous(), Complete():
            return Method.TUNED_EVERYONE if can_tune else Method.SORTED_SUMS
        case Synchronous(), OnNetwork():
            return Method.TUNED_NETWORK if can_tune else Method.SYNCHRONOUS
        case Synchronous(), Walkers(radius=0):
            return Method.TUNED_SITES if can_tune else Method.SYNCHRONOUS_BY_PAIRS
        case Synchronous(), Walkers(radius=radius, grid=(width, height, torus)):
            if can_tune and space.sites <= _MOST_SITES_AN_AGENT * space.n_agents:
                return Method.TUNED_RADIUS
            # Halfway round a torus, a site lies at two opposite offsets.
            sees_twice = torus and any(2 * radius >= n and n % 2 == 0 for n in (width, height))
            return Method.SYNCHRONOUS if sees_twice or has_edges else Method.SYNCHRONOUS_BY_PAIRS
        case OneAtATime(), Complete() | OnNetwork() | Walkers():
            return Method.ONE_AGENT
        case PairwiseByLink(), OnNetwork():
            return Method.RANDOM_LINK
        # Among everyone, a random link is a random agent with a random neighbour.
        case (PairwiseByLink(), Complete()) | (Pairwise(), Complete() | OnNetwork() | Walkers()):
            return Method.AGENT_AND_NEIGHBOUR
    raise NotImplementedError(
        f"the engine cannot run the schedule {schedule.name} in the space {space.name}"
    )


def _update_cost(model: Model, method: Method) -> StageCost:
    """Estimate what it costs to update one agent's opinion by this method."""
    space = model.parts.space
    others = space.mean_neighbours
    if model.parts.update:  # most ask only one or a few of their others
        others = min(others, 10)
    each = (2.5 if model.parts.influence else 1) * (model.parts.opinions.dimensions or 1)
    hearing = _search_nanoseconds(space) + others * each
    match method, space:
        case Method.TUNED_EVERYONE, _:
            return StageCost(6, 20)
        case Method.SORTED_SUMS, _:
            return StageCost(40, 100)
        case Method.TUNED_NETWORK, _:
            return StageCost(3 + 0.7 * others, 1 + others)
        case Method.TUNED_SITES, Walkers(density=density):
            return StageCost(min(2 + density, 8) + 0.2 / density**0.5, 40)
        case Method.TUNED_RADIUS, Walkers(radius=radius):
            rows = min(2 * radius + 1, space.grid.height)
            return StageCost(5 + 3 * rows + 0.3 * others, rows + space.n_agents)
        case Method.SYNCHRONOUS_BY_PAIRS, _:
            return StageCost(2.5 + 2.5 * others, _most_work_to_meet(space))
        case Method.SYNCHRONOUS, OnNetwork():
            return StageCost(4 + hearing, 1 + others)
        case Method.SYNCHRONOUS, _:
            return StageCost(4 + hearing, _most_work_to_meet(space))
        case Method.ONE_AGENT, _:
            return StageCost(15 + hearing, _most_work_to_meet(space))
        case Method.AGENT_AND_NEIGHBOUR, Walkers():
            return StageCost(20 + _search_nanoseconds(space), _most_work_to_meet(space))
        case Method.AGENT_AND_NEIGHBOUR | Method.RANDOM_LINK, _:
            return StageCost(8, 10)
    raise NotImplementedError(f"{method} has no cost in the space {space.name}")


def _later_costs(model: Model, plan: StepPlan) -> Iterator[StageCost]:
    """Estimate the cost of each stage that follows the update of opinions."""
    space = model.parts.space
    slowness = 1 if model.parts.schedule.is_synchronous else 4  # one turn is no vector code
    if plan.rewiring and isinstance(space, Walkers) and space.acquaintances:
        looking = 12 * space.density + 5 * space.acquaintances.degree
        yield StageCost(3 + plan.rewiring * looking, space.n_agents)
    if plan.noise:
        yield StageCost(slowness * 0.7 + 10 * plan.noise)
    for _ in range(plan.actions):
        yield StageCost(slowness * 3)
    if plan.tuned_moves:
        yield StageCost(0.35 * plan.tuned_moves, plan.tuned_moves + plan.other_moves)
    if plan.other_moves:
        yield StageCost(5 + 10 * plan.other_moves, 1 + plan.other_moves)


def _search_nanoseconds(space: Space) -> float:
    """Estimate the time to find one walker's neighbours, site by site. It is 0 in other spaces."""
    if not isinstance(space, Walkers):
        return 0
    return space.sites_in_reach * (3 + 10 * min(space.density, 1) + space.density)


def _most_work_to_meet(space: Space) -> float:
    """Return the most agents and sites that one agent may have to look at in a turn."""
    return space.n_agents + (space.sites_in_reach if isinstance(space, Walkers) else 0)
