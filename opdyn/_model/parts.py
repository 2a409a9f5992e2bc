"""A model as typed parts: its space, opinion space, schedule, population and rules.

Users write flat keys. `Parts.of` turns those into parts once, and refuses what does not go
together. All other code asks the parts, and never works out the kind of model from flat keys.
"""

import functools
import math
import re
from dataclasses import dataclass
from keyword import iskeyword
from typing import TYPE_CHECKING, Self

import numpy as np

from opdyn._errors import InputError, suggestion
from opdyn._model.fields import FieldError, under
from opdyn._model.graph import Graph
from opdyn._model.limits import MAX_COMPONENTS, MAX_STEPS
from opdyn._model.network import GivenNetwork
from opdyn._model.opinions import Opinions, OpinionSpace, as_opinions, opinion_space
from opdyn._model.population import Pick, Population, Share, stated_values
from opdyn._model.requirements import check_requirements
from opdyn._model.schedules import SCHEDULES, Pairwise, Schedule
from opdyn._model.spaces import Space, Walkers, space_of
from opdyn._model.state import RESERVED_NAMES, State, require_of_agents
from opdyn._rules.built_in import MIXING
from opdyn._rules.frozen import FrozenRule

if TYPE_CHECKING:
    from opdyn._model.model import Model


@dataclass(frozen=True)
class Parts:
    """The parts of one model, and the answers that depend on several of them."""

    space: Space
    opinions: OpinionSpace
    schedule: Schedule
    population: Population
    noise: float
    update: FrozenRule | None
    influence: FrozenRule | None  # with neither, it is the built-in `bounded_confidence`
    actions: tuple[FrozenRule, ...]
    movement: FrozenRule | None
    start: FrozenRule | None

    @classmethod
    def of(cls, model: "Model") -> Self:
        """Build the parts from a model's flat keys, and refuse keys that do not go together."""
        space = space_of(model)
        opinions, schedule = _opinions_of(model, space), _schedule_of(model, space)
        # Where agents' numbers mean nothing, the first ones are as good as a random sample.
        numbers_matter = space.numbers_matter or schedule.goes_by_number or model.start
        population = _population_of(model, space, opinions, "random" if numbers_matter else "first")
        rules = model.update, model.influence, model.actions, model.movement, model.start
        parts = cls(space, opinions, schedule, population, model.noise, *rules)
        if model.update:
            _check_update(model.update, parts)
        if model.initial_period is not None and (not parts.can_wind or opinions.dimensions):
            cure = "remove it, or use those"
            raise FieldError(("initial_period",), f"needs a torus and a circle; {cure}")
        if model.initial_period is not None and model.start:
            raise FieldError(("start",), "initial_period also sets the start; keep one of them")
        wobbles = any(action.name == "wobble" and not action.digest for action in model.actions)
        if wobbles and (opinions.dimensions or opinions.values):
            cure = "write an action of your own"
            raise FieldError(("actions",), f"wobble needs one continuous number; {cure}")
        if model.movement and not model.mobility:
            raise FieldError(("movement",), "has no effect at mobility 0; remove one of them")
        if len({action.name for action in model.actions}) < len(model.actions):
            raise FieldError(("actions",), "lists a rule twice; keep one, or copy and rename it")
        return parts

    @functools.cached_property
    def compiled_rules(self) -> tuple[FrozenRule, ...]:
        """The rules that run inside the compiled loop, in the order in which they act."""
        return tuple(filter(None, (self.update, self.influence, *self.actions, self.movement)))

    @functools.cached_property
    def rules(self) -> tuple[FrozenRule, ...]:
        """All rules of the model: the compiled ones, and then its start."""
        return (*self.compiled_rules, self.start) if self.start else self.compiled_rules

    @property
    def is_fixed_point(self) -> bool:
        """Whether opinions are ticks, as the tuned kernels, the proof and Ree's classes need."""
        return self.opinions.is_fixed_point

    @functools.cached_property
    def written(self) -> frozenset[str]:
        """The names of the agents' columns that the update rule can assign."""
        changes = ("opinion", *self.update.changes) if self.update else ()
        return frozenset({"opinion", *self.population.laws}.intersection(changes))

    @property
    def rewires(self) -> bool:
        """Whether the update rule can move the network's links."""
        return self.update is not None and "links" in self.update.changes

    @property
    def threshold(self) -> float:
        """The model's confidence bound, or the centre of its distribution."""
        return self.population.typical("threshold")

    @property
    def convergence(self) -> float:
        """The model's convergence, or the centre of its distribution."""
        return self.population.typical("convergence")

    @property
    def given_graph(self) -> Graph | None:
        """The user's own network that agents sit on or walk over, if the model holds one."""
        network = self.space.network
        return network.graph if isinstance(network, GivenNetwork) else None

    @property
    def own_nodes(self) -> Graph | None:
        """The user's own network, if the agents are its nodes and so have their names."""
        return self.given_graph if self.space.agents_are_nodes else None

    @property
    def can_wind(self) -> bool:
        """Whether opinions can wind round the space, as they do in the paper's periodic states."""
        return self.space.is_lattice and self.space.grid.torus and self.opinions.wraps

    @property
    def is_deffuant(self) -> bool:
        """Whether any two agents meet in a step, which is Deffuant's model."""
        return self.space.meets_everyone and self.schedule.in_pairs

    @property
    def reads_first_opinions(self) -> bool:
        """Whether a run depends on `first_opinion`, which its rules or named shares may use."""
        by_rule = any(rule.reads_first_opinions for rule in self.rules)
        return by_rule or self.population.is_set_by_share("opinion")

    @functools.cached_property
    def reach(self) -> int:
        """The model's threshold in ticks, which every run needs."""
        return int(self.opinions.to_reach(self.threshold))

    @property
    def only_averages(self) -> bool:
        """Whether nothing but bounded confidence changes opinions."""
        return not (self.update or self.influence or self.actions or self.noise)

    def can_prove(self, state: State | None = None, graph: Graph | None = None) -> bool:
        """Tell whether groups that are out of each other's reach must stay so, and converge.

        That holds if alike agents only ever average, and either all mix or all stay put. A `state`
        of the run can bring its own thresholds and links. `graph` is the run's network, if known.
        """
        movement, space, graph = self.movement, self.space, graph or self.given_graph
        only_averages = self.is_fixed_point and self.only_averages
        mixes = movement is None or (movement.name in MIXING and not movement.digest)
        columns = {**(graph.start if graph else {}), **(state.arrays() if state else {})}
        if not (only_averages and mixes and self.population.are_alike(columns)):
            return False
        if not isinstance(space, Walkers):
            # Agents who give their own opinions no weight can swap them for ever.
            return graph is None or graph.own_weights is None or bool(graph.own_weights.all())
        if not space.stays_put:
            # Walkers who never stay can be out of step for ever, as on a chessboard's colours.
            may_stay = graph is None or graph.own_weights is None or bool(graph.own_weights.any())
            return graph is None or (may_stay and graph.is_connected)
        known = space.acquaintances
        has_links = state is not None and state.links is not None and len(state.links) > 0
        return not (known and (has_links or known.degree))

    def check_fits(self, state: State) -> None:
        """Refuse a state with places, opinions, thresholds, links or traits that do not fit.

        The number of agents is not checked.
        """
        self.space.check_places(state)
        self.check_opinions(state.opinion)
        if state.first_opinion is not None:
            self.check_opinions(state.first_opinion, "first_opinion")
        if state.threshold is not None:
            valid = self.opinions.allows_threshold(state.threshold)
            require_of_agents(valid, "threshold", state.threshold, self.opinions.threshold_range)
        has_acquaintances = isinstance(self.space, Walkers) and self.space.acquaintances
        takes_links = self.update and self.space.agents_are_nodes and self.has_plain_links
        if state.links is not None and not (has_acquaintances or takes_links):
            cure = "set acquaintances in the model"
            if self.space.agents_are_nodes:
                cure = "give the model their network, as state.to_networkx()"
            raise InputError(f"the agents have links; {cure}, or remove them")
        if unknown := sorted(state.traits.keys() - self.population.laws.keys()):
            raise InputError(
                f"the agents have the trait {unknown[0]}; list it under the model's traits"
            )

    def check_opinions(self, opinion: np.ndarray, name: str = "opinion") -> None:
        """Refuse an array of opinions of the wrong shape, or with one outside the opinion space."""
        opinions = self.opinions
        if opinion.shape[1:] != opinions.shape:
            have = f"vectors of {opinion.shape[1]}" if opinion.ndim > 1 else "single numbers"
            raise InputError(
                f"the agents' opinions are {have}, but the model's opinions.dimensions is "
                f"{opinions.dimensions or 'not set'}; make them agree"
            )
        require_of_agents(opinions.contains(opinion), name, opinion, opinions.range_in_words)

    @property
    def has_plain_links(self) -> bool:
        """Whether the network, if there is one, has no direction and no weights."""
        graph = self.given_graph
        return graph is None or not (graph.directed or graph.weights is not None)

    @functools.cached_property
    def steps_per_round(self) -> int:
        """The steps in which each agent has one turn on average."""
        return self.schedule.steps_per_round(self.space.n_agents)

    @functools.cached_property
    def meeting_time(self) -> float:
        """The rounds in which an agent is pulled all the way to its company about 100 times."""
        return 100 / max(self.convergence * self.space.meeting_rate, 1 / MAX_STEPS)

    @functools.cached_property
    def horizon(self) -> int:
        """The first step at which a run that no proof can stop may end, if it has come to rest."""
        return self._in_steps(self.space.horizon(self.meeting_time))

    @functools.cached_property
    def limit(self) -> int:
        """The step at which a run gives up, unless `max_steps` says otherwise."""
        if self.update:  # voters on a square lattice agree after some N ln N rounds
            to_agree = self.space.n_agents * math.log(self.space.n_agents) / self.space.meeting_rate
            return self._in_steps(self.space.limit(self.meeting_time) + 20 * to_agree)
        if self.space.meets_everyone and not self.schedule.is_synchronous:
            return self._in_steps(20 * self.meeting_time / min(self.threshold or 1, 1))
        return self._in_steps(self.space.limit(self.meeting_time))

    def _in_steps(self, rounds: float) -> int:
        """Convert rounds to steps, rounded up and at most `MAX_STEPS`."""
        return math.ceil(round(min(self.steps_per_round * rounds, MAX_STEPS), 3))


def _opinions_of(model: "Model", space: Space) -> OpinionSpace:
    """Build a model's opinion space. What it does not state comes from its rule, or its space."""
    stated = as_opinions(model.opinions if "opinions" in model.model_fields_set else {})
    usual = Opinions(kind=space.default_opinions)
    if model.update and model.update.options.opinions is not None:
        with under("update", model.update.name, "opinions"):
            own = as_opinions(model.update.options.opinions)
        usual = own if own.kind or own.values else own.model_copy(update={"kind": usual.kind})
    opinions = opinion_space(stated, usual, model.update is not None)
    if space.n_agents * (opinions.dimensions or 1) > MAX_COMPONENTS:
        problem = f"gives over {MAX_COMPONENTS:,} numbers in all; lower it, or n_agents"
        raise FieldError(("opinions", "dimensions"), problem)
    return opinions


def _check_update(rule: FrozenRule, parts: Parts) -> None:
    """Refuse an update rule in a model where it makes no sense."""
    if parts.influence:
        raise FieldError(("influence",), "update is an agent's whole turn; keep one of them")
    check_requirements(rule, rule.options.requires or {}, parts.opinions)
    if not parts.rewires:
        return
    moves = f"update {rule.name} moves links"
    if not parts.space.agents_are_nodes:
        cure = "give a network that is not complete, like {kind: random, degree: 4}"
        raise FieldError(("network",), f"{moves}, and there are none to move; {cure}")
    if not parts.has_plain_links:
        cure = "add directed: false and weighted: false to the network"
        raise FieldError(("network",), f"{moves}, which can have no direction or weight; {cure}")
    if parts.schedule.is_synchronous:
        cure = "under synchronous a rule may change only me; use sequential"
        raise FieldError(("schedule",), f"{moves}, but {cure}")


def _schedule_of(model: "Model", space: Space) -> Schedule:
    """Build the schedule that a model's keys ask for, unless its space rules that out."""
    schedule = SCHEDULES[model.schedule]()
    if model.interaction == "deffuant" and not (schedule.is_synchronous or schedule.in_pairs):
        raise FieldError(("schedule",), "deffuant is pairwise; remove one of them")
    if space.meets_everyone and (schedule.in_pairs or model.interaction == "deffuant"):
        return Pairwise()  # a random link and a random agent's random neighbour are then the same
    if schedule.needs_links and not space.agents_are_nodes:
        raise FieldError(("schedule",), f"{schedule.name} needs a network; use pairwise")
    return schedule


def _population_of(model: "Model", space: Space, opinions: OpinionSpace, pick: Pick) -> Population:
    """Check a model's threshold, convergence, traits and shares, and build its `Population`.

    Shares of 0 are left out. `pick` is the default for those that state none.
    """
    for value in stated_values(model.threshold):
        _check_threshold(value, opinions, ("threshold",))
    for value in stated_values(model.convergence):
        if not 0 <= value <= 1 or model.convergence == 0:
            problem = f"{value:g} is out of range; it must be above 0, at most 1"
            raise FieldError(("convergence",), problem)
    for name in model.traits:
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,40}", name) or iskeyword(name):
            raise FieldError(("traits", name), "use a short name of small letters, digits and _")
        if name in RESERVED_NAMES:
            raise FieldError(("traits", name), "agents already have that; use another name")
    for name, share in model.population.items():
        _check_share(name, share, model, opinions)
        if share.pick == "hubs" and not (space.agents_are_nodes or model.acquaintances):
            cure = "give the agents a network, or remove it"
            raise FieldError(("population", name, "pick"), f"hubs needs links; {cure}")
    if sum(share.share for share in model.population.values()) > 1 + 1e-9:
        raise FieldError(("population",), "the shares add up to more than 1; lower them")
    laws = {"threshold": model.threshold, "convergence": model.convergence, **model.traits}
    shares = {name: share for name, share in model.population.items() if share.share}
    return Population(space.n_agents, laws, shares, pick, opinions)


def _check_share(name: str, share: Share, model: "Model", opinions: OpinionSpace) -> None:
    """Refuse a named share whose name, threshold or keys are not allowed.

    A name has up to 41 letters, digits, `_`, `-` and spaces. An extra key must be a model's trait.
    """
    if not re.fullmatch(r"\w[\w -]{0,40}", name):  # it may come to name an array's folder
        raise FieldError(("population", name), "use a short name of letters and digits")
    if share.opinion is not None and not opinions.contains(share.opinion):
        problem = f"{share.opinion:g} is not allowed; it must be {opinions.range_in_words}"
        raise FieldError(("population", name, "opinion"), problem)
    if share.threshold is not None:
        _check_threshold(share.threshold, opinions, ("population", name, "threshold"))
    known = {"opinion", "threshold", "convergence", *model.traits}
    if unknown := sorted(share.columns.keys() - known):
        cure = suggestion(unknown[0], [*Share.model_fields, *model.traits])
        raise FieldError(
            ("population", name, unknown[0]),
            f"unknown key; {cure} (a trait of your own needs its usual value under traits)",
        )


def _check_threshold(value: float, opinions: OpinionSpace, path: tuple[str, ...]) -> None:
    """Refuse a threshold that the opinion space does not allow."""
    if opinions.allows_threshold(value):
        return
    if 0 < value <= 1:
        raise FieldError(
            path,
            f"{value:g} is too large for opinions on a circle (it must be below 0.5); "
            "use opinions: line, or a smaller value",
        )
    raise FieldError(path, f"{value:g} is out of range; it must be {opinions.threshold_range}")
