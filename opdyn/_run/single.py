"""Single runs, for Python programs."""

from typing import Literal

from opdyn._classify.reading import read
from opdyn._models.starts import begin
from opdyn._models.ticks import to_crowd, to_world
from opdyn._run.run import run_point
from opdyn._spec.fields import Spec
from opdyn._spec.model import Model, Seed
from opdyn._spec.point import Point, Result, check_start
from opdyn._spec.state import State, check_fits
from opdyn._spec.stop import Stop
from opdyn._spec.verdict import Verdict


class _Numbers(Spec):
    seed: Seed
    replicate: Seed


def run(
    model: Model,
    seed: int = 0,
    replicate: int = 0,
    *,
    initial: State | None = None,
    steps: int | None = None,
    until: Literal["decided", "settled", "changed"] | None = None,
    max_steps: int | None = None,
) -> Result:
    """One run: the same, bit for bit, as that replicate of a sweep with that seed.

    It stops when its class is `decided`, unless `until` is `settled` or `changed`,
    or `steps` fixes its length. At `max_steps` it gives up, undecided.
    """
    stop = Stop(until=until, steps=steps, max_steps=max_steps)
    return run_point(*single_run(model, seed, replicate, initial, stop))


def advance(model: Model, state: State, steps: int, seed: int = 0) -> State:
    """The state after `steps` steps. The walk depends on `seed`, so vary it from call to call."""
    stop = Stop(steps=steps)
    model = model._with_agents(len(state))
    check_fits(state, model)
    simulation = begin(Point(model, _Numbers(seed=seed, replicate=0).seed, stop, state), 0)
    simulation.advance_to(stop.limit(model))
    return simulation.state()


def classify(model: Model, state: State) -> Verdict:
    """The class of a state as it stands. Unlike `run`, it does not wait to see that it lasts."""
    check_fits(state, model)
    return read(model, to_crowd(model, state), to_world(model)).verdict


def single_run(
    model: Model, seed: int, replicate: int, initial: State | None, stop: Stop
) -> tuple[Point, int]:
    numbers = _Numbers(seed=seed, replicate=replicate)
    model = model._with_agents(len(initial)) if initial else model
    point = Point(model, numbers.seed, stop, initial)
    check_start(point)
    return point, numbers.replicate
