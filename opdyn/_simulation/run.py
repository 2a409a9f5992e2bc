"""Run one replicate of one point."""

import numbers
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from opdyn._model.model import Model
from opdyn._model.point import Point, Result
from opdyn._model.state import State
from opdyn._rules.frozen import FrozenRule
from opdyn._simulation.simulation import Simulation
from opdyn._simulation.stopping import check_stop, run_to_stop


def run_point(
    point: Point, replicate: int, on_progress: Callable[[int], None] | None = None
) -> Result:
    simulation, model, record = Simulation(point, replicate), point.model, point.record
    simulation.on_progress = on_progress
    steps, rules = (record.steps, record.observables) if record else ((), ())
    taken: dict[int, dict[str, float]] = {}
    simulation.watch(steps, lambda step, state: taken.update({step: measure(rules, model, state)}))
    verdict, ending = run_to_stop(simulation, point.stop)

    state, last = simulation.state(), simulation.step
    series = {
        rule.name: np.array([taken[s][rule.name] if s <= last else np.nan for s in steps])
        for rule in rules
    }
    series = {"step": np.array(steps), **series} if record else {}
    return Result(state, verdict, last, ending, series, measure(point.measures, model, state))


def measure(rules: Iterable[FrozenRule], model: Model, state: State) -> dict[str, float]:
    values = {}
    for rule in rules:
        value = rule(model, state)
        value = value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value
        if not isinstance(value, numbers.Real | np.bool_):
            raise rule.fault(f"returned a {type(value).__name__}; return one number")
        values[rule.name] = float(value)
    return values


def check_runnable(points: Iterable[Point]) -> None:
    """Compile the user's rules now: errors come before any run, and workers find the code ready."""
    kinds: dict[object, Point] = {}
    for point in points:
        if point.model._compiled_rules or point.stop.until == "converged":
            types = (type(v) for rule in point.model._rules for v in rule.parameters.values())
            kinds.setdefault((point.model._part_names, *types), point)
    for point in kinds.values():
        # A start that goes wrong should fail its own run, and not the sweep.
        simulation = Simulation(
            replace(point, model=point.model.model_copy(update={"start": None})), 0
        )
        check_stop(simulation, point.stop)
        simulation.compile()
