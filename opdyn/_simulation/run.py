"""One run: `opdyn.run` and its relatives, and `run_point`, which they share with sweeps."""

import bisect
import functools
import logging
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from opdyn._errors import InputError
from opdyn._files.states import read_state
from opdyn._measures.built_in import check_measures
from opdyn._measures.classifier import classify_state
from opdyn._model.fields import Spec
from opdyn._model.identity import digest, feature_names
from opdyn._model.idle_settings import notices_for_run
from opdyn._model.model import Model, Seed, for_start, with_agents
from opdyn._model.point import (
    Average,
    Measures,
    Point,
    Record,
    Result,
    Stop,
    check_one_start,
    check_point,
)
from opdyn._model.state import State, in_order_of
from opdyn._model.verdict import Verdict
from opdyn._rules.frozen import FrozenRule
from opdyn._rules.rule import Rule
from opdyn._simulation.simulation import Simulation
from opdyn._simulation.stopping import check_stop, run_to_stop

if TYPE_CHECKING:
    from pandas import DataFrame

StateLike: TypeAlias = "State | str | os.PathLike[str] | DataFrame"

Value: TypeAlias = float | np.ndarray  # of a measure
_notify_once = functools.cache(logging.getLogger(__name__).warning)  # runs come in loops


def run(
    model: Model,
    seed: int | None = None,
    replicate: int | None = None,
    *,
    initial: "StateLike | None" = None,
    steps: int | None = None,
    until: str | Rule | None = None,
    max_steps: int | None = None,
    rounds: int | None = None,
    tolerance: float | None = None,
    record: Mapping[str, Any] | None = None,
    measure: Sequence[str | Rule] = (),
    average: Mapping[str, Any] | None = None,
) -> Result:
    """Run a model once, until its class is known.

    The result is the same, bit for bit, as that replicate of a sweep with that seed.

    Parameters
    ----------
    model : Model
    seed, replicate : int, optional
        Together they choose the random numbers. Both default to 0. But from the `initial` state
        of an earlier run they default to that run's, which then goes on where it stopped. From
        any other `initial` state, the default seed is made from that state.
    initial : State, path or pandas.DataFrame, optional
        The state to start from, in place of a random one.
    steps : int, optional
        Take exactly this many steps.
    until : str or stop rule, optional
        ``decided``, ``settled``, ``changed``, ``converged``, ``consensus``, ``frozen``, or your own
        rule. The default is ``decided``, which for an update rule is that rule's own end.
    max_steps : int, optional
        Give up at this step, undecided. Under ``until="changed"`` the class is then as it stands.
    rounds : int, optional
        Take exactly this many Monte Carlo steps, in which each agent has one turn on average.
    tolerance : float, optional
        With ``until="converged"``, how wide a cluster may still be. The default is 0.0001.
    record : dict, optional
        The ``observables`` to measure along the way, and the ``steps`` at which to do so.
    measure : list, optional
        Measures of the final state, by name or as rules.
    average : dict, optional
        The ``observables`` to average over time, after a ``burn_in`` of so many rounds, with a
        sample ``every`` so many rounds.

    Returns
    -------
    Result

    Examples
    --------
    >>> import opdyn
    >>> model = opdyn.Model(width=20, height=3, lattice="rectangle", opinions="line")
    >>> result = opdyn.run(model, seed=1)
    >>> result.verdict.label, result.stopped_by
    ('flat 1', 'proof')
    """
    goal: Any = until
    stop = Stop(until=goal, steps=steps, rounds=rounds, max_steps=max_steps, tolerance=tolerance)
    point, replicate = single_run(model, seed, replicate, initial, stop, record, measure, average)
    for notice in notices_for_run(point):
        _notify_once(notice)
    return _finish(Simulation(point, replicate), point, resumable=True)


class LiveRun:
    """A run that goes on when asked. However its steps are cut up, it equals one long `run`.

    Parameters
    ----------
    model, seed, replicate, initial
        As for `run`.

    Examples
    --------
    >>> import opdyn
    >>> model = opdyn.Model(width=20, height=3)
    >>> live = opdyn.LiveRun(model, seed=1)
    >>> while live.step < 20:
    ...     state = live.advance(5)
    >>> state == opdyn.run(model, seed=1, steps=20).state
    True
    """

    def __init__(
        self,
        model: Model,
        seed: int | None = None,
        replicate: int | None = None,
        *,
        initial: "StateLike | None" = None,
    ) -> None:
        self._simulation = Simulation(*single_run(model, seed, replicate, initial, Stop(steps=0)))

    @property
    def step(self) -> int:
        """The number of steps taken so far."""
        return self._simulation.step

    @property
    def state(self) -> State:
        """The state at the present step."""
        return self._simulation.state(resumable=True)

    def advance(self, steps: int = 1) -> State:
        """Take more steps.

        Parameters
        ----------
        steps : int, default 1

        Returns
        -------
        State
            The state after them.

        Examples
        --------
        >>> import opdyn
        >>> live = opdyn.LiveRun(opdyn.Model(width=20, height=3))
        >>> len(live.advance(10)), live.step
        (60, 10)
        """
        self._simulation.advance_to(self.step + Stop(steps=steps).limit(self._simulation.model))
        return self.state

    def __repr__(self) -> str:
        return f"<LiveRun at step {self.step:,} of {self._simulation.model!r}>"


def advance(model: Model, state: StateLike, steps: int, seed: int | None = None) -> State:
    """Return the state that a model leads to, some steps after a given one.

    Parameters
    ----------
    model : Model
    state : State, path or pandas.DataFrame
    steps : int
    seed : int, optional
        With none, or with the seed that led to `state`, its run goes on where it stopped. For a
        state that you made or changed yourself, the default seed is made from that state.

    Returns
    -------
    State

    Examples
    --------
    >>> import opdyn
    >>> model = opdyn.Model(width=20, height=3)
    >>> state = opdyn.run(model, steps=5).state
    >>> opdyn.advance(model, state, steps=10) == opdyn.run(model, steps=15).state
    True
    """
    point, replicate = _point_and_replicate(model, seed, None, state, Stop(steps=steps))
    simulation = Simulation(point, replicate)
    simulation.advance_to(point.stop.limit(point.model))
    return simulation.state(resumable=True)


def classify(model: Model, state: StateLike) -> Verdict:
    """Return the class of a state as it stands. Unlike `run`, do not wait to see that it lasts.

    Parameters
    ----------
    model : Model
    state : State, path or pandas.DataFrame

    Returns
    -------
    Verdict

    Examples
    --------
    >>> import opdyn
    >>> model = opdyn.Model(network="complete", threshold=0.2)
    >>> opdyn.classify(model, opdyn.State(opinion=[0.1, 0.15, 0.8, 0.8])).label
    'flat 2'
    """
    state, nodes = read_state(state, model, needs_places=True), model.parts.own_nodes
    model.parts.check_fits(state)
    if nodes:
        state = in_order_of(nodes, state)
        with_agents(model, len(state))  # which refuses a state of another size
    return classify_state(model, state)


class _RunRequest(Spec):
    """The arguments of a single run that are checked like the keys of a sweep file."""

    seed: Seed | None
    replicate: Seed | None
    record: Record | None = None
    measure: Measures = ()
    average: Average | None = None


def single_run(
    model: Model,
    seed: int | None,
    replicate: int | None,
    initial: "StateLike | None",
    stop: Stop,
    record: Any = None,
    measure: Any = (),
    average: Any = None,
) -> tuple[Point, int]:
    """Check the arguments of a single run, and return its point and its replicate.

    Unlike `_point_and_replicate`, refuse an `initial` state beside the model's own start.
    """
    taken = record, measure, average
    point, replicate = _point_and_replicate(model, seed, replicate, initial, stop, *taken)
    check_one_start(point)
    return point, replicate


def _point_and_replicate(
    model: Model,
    seed: int | None,
    replicate: int | None,
    initial: "StateLike | None",
    stop: Stop,
    record: Any = None,
    measure: Any = (),
    average: Any = None,
) -> tuple[Point, int]:
    """Build and check a single run's point, in which `initial` replaces the model's own start.

    The seed and the replicate default to 0, or to those of the run that `initial` came from. For
    any other `initial`, the default seed is a hash of it.
    """
    request = _RunRequest(
        seed=seed, replicate=replicate, record=record, measure=measure, average=average
    )
    seed, replicate = request.seed, request.replicate
    if initial is not None:
        initial = read_state(initial, model)
        model, position = for_start(with_agents(model, len(initial)), initial), initial._position
        has_lost_first = initial.first_opinion is None and initial._is_from(model._key)
        if has_lost_first and any(r.reads_first_opinions for r in model.parts.compiled_rules):
            raise InputError(
                "this state has lost its first opinions, which a start rule of yours made; "
                "open its store with open_results(store, rules=...)"
            )
        if position and seed in (None, position.seed):
            seed, replicate = position.seed, position.replicate if replicate is None else replicate
        elif seed is None:  # or else a loop that edits its state would repeat its draws
            seed = digest(initial._digest())
    taken = request.record, request.measure, request.average
    point = Point(model, seed or 0, stop, initial, None, *taken)
    check_point(point)
    check_measures(point.all_measures, model)
    return point, replicate or 0


def run_point(
    point: Point, replicate: int, on_progress: Callable[[int], None] | None = None
) -> Result:
    """Run one replicate of a point to its stop. `on_progress` is told the step now and then."""
    simulation = Simulation(point, replicate)
    simulation.on_progress = on_progress
    return _finish(simulation, point)


def _finish(simulation: Simulation, point: Point, resumable: bool = False) -> Result:
    """Advance a new simulation to its stop, and take the point's series, averages and measures."""
    model, record, average = point.model, point.record, point.average
    recorded = _sample(simulation, point.observables, record.steps if record else ())
    if average:
        steps = average.sampled_steps(model, point.stop.limit(model))
        sampled = _sample(simulation, average.observables, steps)
    verdict, ending = run_to_stop(simulation, point.stop)
    state, last = simulation.state(resumable), simulation.step
    measures, series = measure(point.measures, model, state), {}
    if record:
        taken = recorded.up_to(last, len(record.steps))
        series = {"step": np.array(record.steps), **taken}
    if average:
        for name, values in zip(average.names, sampled.up_to(last).values(), strict=True):
            measures[name] = _plain(values.mean(axis=0)) if len(values) else math.nan
    rounds = last / model.parts.steps_per_round
    return Result(state, verdict, last, ending, series, measures, rounds, point)


class _Samples(NamedTuple):
    """The values of some measures at those of the `steps` that a run has reached."""

    rules: tuple[FrozenRule, ...]
    steps: Sequence[int]
    taken: list[dict[str, Value]]

    def up_to(self, last: int, length: int = 0) -> dict[str, np.ndarray]:
        """Stack each measure's values up to step `last`, and pad them with NaN to `length`.

        A run may have looked beyond its last step, and then gone back.
        """
        kept, stacked = self.taken[: bisect.bisect_right(self.steps, last)], {}
        for rule in self.rules:
            values = [one[rule.name] for one in kept]
            if len(shapes := set(map(np.shape, values))) > 1:
                raise rule.fault("returned arrays of different lengths in one run; keep to one")
            padding = [np.full(shapes.pop() if shapes else (), np.nan)] * (length - len(values))
            stacked[rule.name] = np.array(values + padding)
        return stacked


def _sample(
    simulation: Simulation, rules: tuple[FrozenRule, ...], steps: Sequence[int]
) -> _Samples:
    """Have a simulation take measures at these steps, and return the samples that it will fill."""
    taken: list[dict[str, Value]] = []
    model = simulation.model
    simulation.watch(steps, lambda: taken.append(measure(rules, model, simulation.state())))
    return _Samples(rules, steps, taken)


def measure(rules: Iterable[FrozenRule], model: Model, state: State) -> dict[str, Value]:
    """Apply measures to a state, and return by name each one's number or array of floats."""
    values = {}
    for rule in rules:
        value = rule(model, state)
        entries = value if isinstance(value, list | tuple) else [value]
        if isinstance(value, np.ndarray):
            is_valid = value.ndim <= 1 and value.size > 0 and value.dtype.kind in "biuf"
        else:
            is_valid = all(isinstance(one, numbers.Real | np.bool_) for one in entries or [None])
        if not is_valid:
            cure = "return one number, or an array of one dimension"
            raise rule.fault(f"returned a {type(value).__name__}; {cure}")
        values[rule.name] = _plain(value)
    return values


def _plain(value: Any) -> Value:
    """Convert a number to a float, and a sequence of numbers to a new array of floats."""
    return np.array(value, float) if np.ndim(value) else float(value)


def check_runnable(points: Iterable[Point]) -> None:
    """Compile the step, once for each kind of point with compiled rules or `until: converged`.

    So errors come before any run, and workers find the code cached. `until: converged` is refused
    where no proof can end a run.
    """
    kinds: dict[object, Point] = {}
    for point in points:
        parts = point.model.parts
        if parts.compiled_rules or not parts.is_fixed_point or point.stop.until == "converged":
            types = (type(value) for rule in parts.rules for value in rule.parameters.values())
            kinds.setdefault((feature_names(point.model), *types), point)
    for point in kinds.values():
        # A start that goes wrong should fail its own run, and not the sweep.
        model = point.model.model_copy(update={"start": None})
        simulation = Simulation(replace(point, model=model), 0)
        check_stop(simulation, point.stop)
        simulation.compile()
