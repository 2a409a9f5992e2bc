"""Single runs, for Python programs."""

import functools
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from opdyn._classify.reading import verdict_of
from opdyn._model.fields import Spec
from opdyn._model.idle import review_run
from opdyn._model.model import Model, Seed
from opdyn._model.point import Point, Result, check_start
from opdyn._model.record import Measures, Record
from opdyn._model.state import State, check_fits
from opdyn._model.stop import Stop
from opdyn._model.verdict import Verdict
from opdyn._rules.rule import Rule
from opdyn._simulation.run import run_point
from opdyn._simulation.simulation import Simulation
from opdyn._simulation.uncounted import IN_GENERAL, uncounted

_say_once = functools.cache(logging.getLogger(__name__).warning)  # runs come in loops


class _Request(Spec):
    seed: Seed
    replicate: Seed
    record: Record | None = None
    measure: Measures = ()


def run(
    model: Model,
    seed: int = 0,
    replicate: int = 0,
    *,
    initial: State | None = None,
    steps: int | None = None,
    until: str | Rule | None = None,
    max_steps: int | None = None,
    tolerance: float | None = None,
    record: Mapping[str, Any] | None = None,
    measure: Sequence[str | Rule] = (),
) -> Result:
    """One run: the same, bit for bit, as that replicate of a sweep with that seed.

    It stops when its class is `decided`, unless `until` is `settled`, `changed`, `converged` or
    a stop rule, or `steps` fixes its length. At `max_steps` it gives up, undecided.
    `record` and `measure` are as in a sweep file.
    """
    stop = Stop(until=cast(Any, until), steps=steps, max_steps=max_steps, tolerance=tolerance)
    point, replicate = single_run(model, seed, replicate, initial, stop, record, measure)
    for notice in review_run(point):
        _say_once(notice)
    result = run_point(point, replicate)
    if uncounted(point.model, result.state, result.verdict):
        _say_once(IN_GENERAL)
    return replace(result, state=_walked(result.state, point.seed, replicate, result.steps))


class LiveRun:
    """A run that goes on when asked. However its steps are cut up, it equals one long `run`."""

    def __init__(
        self, model: Model, seed: int = 0, replicate: int = 0, *, initial: State | None = None
    ) -> None:
        point, replicate = single_run(model, seed, replicate, initial, Stop(steps=0))
        self._simulation, self._walk = Simulation(point, replicate), (point.seed, replicate)

    @property
    def step(self) -> int:
        return self._simulation.step

    @property
    def state(self) -> State:
        return _walked(self._simulation.state(), *self._walk, self.step)

    def advance(self, steps: int = 1) -> State:
        """Take so many more steps, and return the state then."""
        self._simulation.advance_to(self.step + Stop(steps=steps).limit(self._simulation.model))
        return self.state

    def __repr__(self) -> str:
        return f"<LiveRun at step {self.step:,} of {self._simulation.model!r}>"


def advance(model: Model, state: State, steps: int, seed: int = 0) -> State:
    """The state after `steps` steps, with the walk that `seed` gives. To go on, use `LiveRun`."""
    stop, walk = Stop(steps=steps), (_Request(seed=seed, replicate=0).seed, 0)
    if state._walk == walk:
        _say_once(
            "this state was reached with the same seed, so its agents will repeat their moves; "
            "use opdyn.LiveRun to go on with a run, or give another seed"
        )
    model = model._with_agents(len(state))
    check_fits(state, model)
    simulation = Simulation(Point(model, walk[0], stop, state), 0)
    simulation.advance_to(stop.limit(model))
    return _walked(simulation.state(), *walk, simulation.step)


def classify(model: Model, state: State) -> Verdict:
    """The class of a state as it stands. Unlike `run`, it does not wait to see that it lasts."""
    check_fits(state, model)
    return verdict_of(model, state)


def single_run(
    model: Model,
    seed: int,
    replicate: int,
    initial: State | None,
    stop: Stop,
    record: Any = None,
    measure: Any = (),
) -> tuple[Point, int]:
    request = _Request(seed=seed, replicate=replicate, record=record, measure=measure)
    model = model._with_agents(len(initial)) if initial else model
    point = Point(model, request.seed, stop, initial, None, request.record, request.measure)
    check_start(point)
    return point, request.replicate


def _walked(state: State, seed: int, replicate: int, steps: int) -> State:
    """It remembers its walk, so that `advance` can tell when that would be repeated."""
    return state._with(_walk=(seed, replicate)) if steps else state
