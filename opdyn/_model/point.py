"""A point of a sweep: a model, how its runs start and stop, and what is measured in them."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from opdyn._errors import InputError
from opdyn._model.axes import Range, listed
from opdyn._model.fields import FieldError, Real, Spec, Whole, keyword, under, whole
from opdyn._model.graph import Graph, NodeName
from opdyn._model.identity import NOT_RULE_NAMES, as_json, stored_parameters
from opdyn._model.limits import MAX_SAMPLES, MAX_STEPS
from opdyn._model.model import Model
from opdyn._model.rules import (
    EXACT_GOALS,
    PAPER_GOALS,
    Chosen,
    check_names,
    choose_all,
    goal_or_stop,
)
from opdyn._model.state import State, in_order_of, stored_columns
from opdyn._model.verdict import OUTCOME_MEANINGS, Ending, Verdict
from opdyn._rules.frozen import FrozenRule

_TOLERANCE = 1e-4
_ROUNDS = 1000  # the length of a run whose update rule states no end
_SHORT_NAMES = {"groups": ["n_groups"], "winding": ["winding_x", "winding_y"]}
# A measure becomes a variable of the dataset, a column of an export and a folder of the store.
_DATASET_NAMES = (
    *OUTCOME_MEANINGS,
    *("run", "point", "model", "case", "replicate", "seed", "step", "error", "log", "samples"),
    *("agent", "first_agent", "link", "link_from", "link_to", "n_links", "first_link"),
)

StepCount = Annotated[Whole, Field(ge=0, le=MAX_STEPS)]


_Until = Annotated[
    str | FrozenRule,
    PlainValidator(
        goal_or_stop,
        json_schema_input_type=Literal[*PAPER_GOALS, *EXACT_GOALS] | str | dict[str, Any],
    ),
    PlainSerializer(as_json),
]


class Stop(Spec):
    """How a run is asked to end. `_simulation/stopping.py` carries it out."""

    until: _Until | None = None
    """decided (the default, which for an update rule is its own end), settled, changed,
    converged, consensus, frozen, or a stop rule of your own."""
    steps: StepCount | None = None
    """Take exactly this many steps instead, and classify the state that they lead to."""
    rounds: StepCount | None = None
    """The same in Monte Carlo steps, in which each agent has one turn on average."""
    max_steps: StepCount | None = None
    """Give up here. The default grows with the lattice, and as density and convergence fall."""
    tolerance: Annotated[Real, Field(ge=0, le=1)] | None = None
    """With until: converged, how wide a cluster may still be. The default is 0.0001."""

    @model_validator(mode="after")
    def _has_one_way_to_stop(self) -> Self:
        """Refuse keys that ask for different ends, and fill in `until` and `tolerance`."""
        if self.steps is not None and self.rounds is not None:
            raise FieldError(("rounds",), "steps fixes a run's length too; keep one of them")
        if self.is_fixed and (self.until or self.max_steps is not None):
            name = "rounds" if self.steps is None else "steps"
            raise FieldError((name,), "fixes a run's length; remove it, or until and max_steps")
        if not self.is_fixed and self.until is None:
            self._fill_in(until="decided")
        if self.tolerance is not None and self.until != "converged":
            raise FieldError(("tolerance",), "has no effect without until: converged; add that")
        if self.tolerance is None and self.until == "converged":
            self._fill_in(tolerance=_TOLERANCE)
        return self

    @property
    def is_fixed(self) -> bool:
        """Whether it fixes the length of a run."""
        return self.steps is not None or self.rounds is not None

    def goal(self, model: Model) -> str | FrozenRule | int:
        """Return what ends a run of this model: a word, a stop rule, or a number of steps.

        For a model with an update rule, `decided` stands for that rule's own end. Where noise,
        actions or opposed zealots keep opinions moving, that is a fixed length.
        """
        parts, rounds = model.parts, self.rounds
        if self.until == "decided" and parts.update:
            is_restless = parts.noise or parts.actions or parts.population.has_opposed_zealots
            if parts.update.default_until and not is_restless:
                return parts.update.default_until
            rounds = parts.update.options.rounds or _ROUNDS
        if rounds is not None:
            return min(rounds * parts.steps_per_round, MAX_STEPS)
        return self.until or self.steps or 0

    def with_limit(self, max_steps: int) -> "Stop":
        """Return the same stop with another `max_steps`. A fixed length stays as it is."""
        if self.is_fixed:
            return self
        return Stop(until=self.until, max_steps=max_steps, tolerance=self.tolerance)

    def limit(self, model: Model) -> int:
        """Return the most steps that a run of this model takes."""
        if isinstance(length := self.goal(model), int):
            return length if self.max_steps is None else min(length, self.max_steps)
        return model.parts.limit if self.max_steps is None else self.max_steps


def _measures(given: Any) -> tuple[FrozenRule, ...]:
    """Validate a list of measures, and return each once, in order of name.

    `groups` stands for `n_groups`, and `winding` for `winding_x` and `winding_y`.
    """
    entries = given if isinstance(given, list | tuple) else [] if given is None else [given]
    rules: list[FrozenRule] = []
    for entry in entries:
        if isinstance(entry, str):
            names = (keyword(word).replace(" ", "_") for word in entry.split(","))
            entry = [full for name in names for full in _SHORT_NAMES.get(name, [name])]
        rules += choose_all(entry, "measure")
    check_names(rules, taken=(*_DATASET_NAMES, *_SHORT_NAMES))
    if len(set(rules)) > len({rule.name for rule in rules}):
        raise FieldError((), "lists a measure twice, with other parameters; keep one")
    return tuple(sorted(set(rules), key=lambda rule: rule.name))


Measures = Annotated[tuple[Chosen, ...], BeforeValidator(_measures)]


def _recorded_steps(given: Any) -> list[int]:
    """Validate a list or a range of steps, and return each once, in order."""
    return sorted({whole(step) for step in listed(given, whole_numbers=True)})


class Record(Spec):
    """Measures to take at chosen steps. Steps after a run's end are left as NaN."""

    observables: Annotated[Measures, Field(min_length=1)]
    steps: Annotated[
        tuple[StepCount, ...],
        Field(max_length=MAX_SAMPLES),
        BeforeValidator(_recorded_steps, json_schema_input_type=list[int] | Range),
    ]


class Average(Spec):
    """Measures to average over time. The mean of `NAME` is stored as `average_NAME`."""

    observables: Annotated[Measures, Field(min_length=1)]
    burn_in: StepCount = 0
    """The rounds to leave out at first, while a run forgets its start."""
    every: Annotated[StepCount, Field(ge=1)] = 1
    """The rounds between two samples."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the means, in the order of the observables."""
        return tuple(f"average_{rule.name}" for rule in self.observables)

    def sampled_steps(self, model: Model, last: int) -> range:
        """Return the steps up to `last` at which a run of this model is sampled."""
        a_round = model.parts.steps_per_round
        return range((self.burn_in + self.every) * a_round, last + 1, self.every * a_round)


@dataclass(frozen=True, eq=False)
class Point:
    """Everything that determines a run, but for its replicate number."""

    model: Model
    seed: int = 0
    stop: Stop = field(default_factory=Stop)
    initial: State | None = None
    links: np.ndarray | None = None  # with which acquaintances start
    record: Record | None = None
    measures: tuple[FrozenRule, ...] = ()
    average: Average | None = None
    link_names: tuple[NodeName, ...] | None = None  # of the nodes in the source of `links`

    @property
    def key(self) -> int:
        """Its name within a store, where all points share the other fields."""
        return self.model._key

    @property
    def observables(self) -> tuple[FrozenRule, ...]:
        """The measures that are recorded along the way."""
        return self.record.observables if self.record else ()

    @property
    def all_measures(self) -> tuple[FrozenRule, ...]:
        """The measures that are recorded, taken of the final state, or averaged."""
        averaged = self.average.observables if self.average else ()
        return (*self.observables, *self.measures, *averaged)

    @property
    def rules(self) -> tuple[FrozenRule, ...]:
        """All rules that a run calls: the model's, any stop, and the measures."""
        stop = (self.stop.until,) if isinstance(self.stop.until, FrozenRule) else ()
        return (*self.model.parts.rules, *stop, *self.all_measures)

    @property
    def reads_first_opinions(self) -> bool:
        """Whether its model, its stop or a measure uses the agents' first opinions."""
        by_rule = any(rule.reads_first_opinions for rule in self.rules)
        return by_rule or self.model.parts.reads_first_opinions

    @property
    def starts_by_rule(self) -> bool:
        """Whether a run begins by calling the model's start rule."""
        return self.model.start is not None and self.initial is None

    @functools.cached_property
    def ordered_initial(self) -> State | None:
        """The initial state, with each named agent on the network's node of that name."""
        graph = self.model.parts.own_nodes
        return in_order_of(graph, self.initial) if graph and self.initial else self.initial

    @property
    def agent_names(self) -> tuple[NodeName, ...] | None:
        """The names that the start gives the agents, or else the source of `links`."""
        if self.ordered_initial and self.ordered_initial.names:
            return self.ordered_initial.names
        return self.link_names if len(self.link_names or ()) == self.model.n_agents else None


class Piece(NamedTuple):
    """A point of a sweep, with the numbers of some of its replicates."""

    point: Point
    replicates: np.ndarray


@dataclass(frozen=True)
class Result:
    """The end of a run, as `run` returns it.

    Attributes
    ----------
    state : State
        The final state.
    verdict : Verdict
        Its class.
    steps : int
        The number of steps that the run took.
    stopped_by : str
        What ended it: ``proof``, ``winding``, ``settled``, ``converged``, ``consensus``,
        ``frozen``, ``change``, ``rule``, ``horizon`` or ``limit``.
    series : dict of numpy.ndarray
        The recorded values by name, with their ``step``.
    measures : dict of float or numpy.ndarray
        The measures of the final state, and any means over time as ``average_NAME``.
    rounds : float
        The steps in Monte Carlo steps, in which each agent has one turn on average.

    Examples
    --------
    >>> import opdyn
    >>> result = opdyn.run(opdyn.Model(network="complete", threshold=0.2), measure=["n_clusters"])
    >>> result.verdict.label, result.stopped_by, result.measures
    ('flat 2', 'proof', {'n_clusters': 2.0})
    """

    state: State
    verdict: Verdict
    steps: int
    stopped_by: Ending
    series: Mapping[str, np.ndarray] = field(default_factory=dict, compare=False)
    measures: Mapping[str, Any] = field(default_factory=dict, compare=False)
    rounds: float = field(default=math.nan, compare=False)
    _point: Point | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        lines = [f"<Result: {self.verdict.label}, by {self.stopped_by} at step {self.steps:,}"]
        lines.append(repr(self.state))
        for name, value in self.measures.items():
            shown = np.array2string(value, precision=4) if np.ndim(value) else f"{value:.6g}"
            lines.append(f"{name}: {shown}")
        lines += [f"series: {', '.join(self.series)}"] if self.series else []
        return "\n  ".join(lines) + ">"


def check_point(point: Point) -> None:
    """Refuse a point whose model, start, stop and measures do not go together.

    Also refuse a threshold and a convergence so small that every pull is lost to rounding.
    """
    model = point.model
    if point.initial:
        with under("initial"):
            model.parts.check_fits(point.initial)
            _check_links_belong(point.initial, model)
            assert point.ordered_initial  # which refuses names that are not the network's
    if point.stop.until == "changed" and not (point.initial or model.initial_period or model.start):
        cure = "set initial_period or initial"
        raise FieldError(("until",), f"changed needs a prepared start; {cure}")
    if point.stop.until == "changed" and not model.parts.is_fixed_point:
        cure = "use a stop rule of your own"
        raise FieldError(("until",), f"changed needs one of the paper's classes; {cure}")
    if point.stop.goal(model) == "frozen" and not model.update:
        raise FieldError(("until",), "frozen needs an update rule; use converged")
    if point.average and not point.average.sampled_steps(model, point.stop.limit(model)):
        raise FieldError(("average", "burn_in"), "runs end before their first sample; lower it")
    _check_measures_have_own_names(point)
    _check_pulls_count(point)
    check_start_agrees(model, point.ordered_initial, by_rule=point.starts_by_rule)


def check_one_start(point: Point) -> None:
    """Refuse an initial state beside a model's own start, unless that start has led to it."""
    if point.initial is None or point.initial._is_from(point.key):
        return
    for name in ("initial_draw", "initial_period", "start"):
        if getattr(point.model, name) is not None:
            raise FieldError(("initial",), f"{name} also sets the start; keep one of them")


def check_start_agrees(model: Model, start: State | None, by_rule: bool) -> None:
    """Refuse settings of a model that its start, or its network's attributes, would override.

    A state from this model's own run always passes. With `by_rule`, opinions are not compared.
    """
    if start and start._is_from(model._key):
        return
    population, graph = model.parts.population, model.parts.own_nodes
    given = {**(graph.start if graph else {}), **(start._columns() if start else {})}
    if by_rule:  # a named share's opinion replaces the one that a rule draws
        given = {name: given[name] for name in given.keys() - {"opinion", "first_opinion"}}
    if not given.keys() - {"x", "y"}:
        return
    # A trait needs a value under `traits` even where a file gives it, so only a run's can clash.
    stated = {"threshold", "convergence"} & model.model_fields_set
    stated |= {name for name in population.laws if population.is_set_by_share(name)}
    is_from_a_run = start is not None and start._position is not None
    stated = stated | model.traits.keys() if is_from_a_run else stated - model.traits.keys()
    stated -= model.parts.written if is_from_a_run else set()
    network = graph or (start._network if start else None)
    population.check_agrees(given, stated, audience_sizes(network, population.size))


def audience_sizes(graph: Graph | None, n_agents: int) -> np.ndarray:
    """Return how many others hear each agent: its degree if undirected, and 0 without a graph."""
    if graph is None:
        return np.zeros(n_agents, np.int64)
    heard = graph.links[:, 1] if graph.directed else graph.links.ravel()
    return np.bincount(heard, minlength=n_agents)


def _check_links_belong(start: State, model: Model) -> None:
    """Refuse the moved links of a run on another network, which would override the model's."""
    if start.links is None or start._model is None or not model.parts.space.agents_are_nodes:
        return
    if start._model._identity.get("network") != model._identity.get("network"):
        raise InputError(
            "its links come from another network, and would replace this model's; "
            "use that run's network, or a state without links"
        )


def _check_measures_have_own_names(point: Point) -> None:
    """Refuse a user's measure that is named like a parameter or like a column of the states."""
    measures = [rule for rule in point.all_measures if rule.digest]
    if not measures:
        return
    columns = [str(column.stored_as) for column in stored_columns(point.model.traits).values()]
    parameters = [*Model.model_fields.keys() & NOT_RULE_NAMES, *stored_parameters(point.model)]
    parameters += point.average.names if point.average else ()
    with under("measure"):
        check_names(measures, taken=(*columns, *parameters))


def _check_pulls_count(point: Point) -> None:
    """Refuse a threshold and a convergence so small that every pull is lost to rounding."""
    parts, scale = point.model.parts, point.model.parts.opinions.scale
    if not parts.is_fixed_point:
        return
    reach = scale / 2 if parts.influence else parts.opinions.to_reach(parts.threshold)
    if parts.convergence * reach > 1 or parts.population.is_mixed:
        return
    name = "threshold" if reach <= 1 else "convergence"
    raise FieldError(
        (name,),
        f"{getattr(point.model, name):g} is so small that a pair's pull is lost to rounding; "
        f"make threshold x convergence well above {1 / scale:.0e}",
    )
