"""The time and disk space that a plan needs, from a few seconds of trial runs."""

import itertools
import time
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from opdyn._errors import InputError, RuleError
from opdyn._model.point import Piece, Point, Result
from opdyn._model.stop import Stop
from opdyn._plan.cost import expected_bytes, expected_seconds, expected_steps
from opdyn._plan.plan import Plan
from opdyn._simulation.run import run_point
from opdyn._store.arrays import packed_size
from opdyn._store.schema import to_values

_ALL_TRIALS_SECONDS, _ONE_TRIAL_SECONDS = 4.0, 1.5
_MOST_ROUNDS = 30
_MOST_STEP_SECONDS = 0.5  # a point with slower steps is not tried
_START_SECONDS = 3.0
_USUAL_PACKING = 0.35


class _Trial(NamedTuple):
    seconds: float
    result: Result | None  # None if it was cut short


class _OutOfTime(Exception):
    """Carries the step that a run has reached."""


def estimate(plan: Plan, workers: int) -> dict[str, Any]:
    """Points that have been tried speak for themselves, and correct the guesses for the rest."""
    pieces = list(plan.queue.pieces)
    trials = _try_out(pieces)
    tried = [piece for piece in pieces if piece.point.key in trials]
    slowness = {p.key: _mean_seconds(trials[p.key]) / expected_seconds(p) for p, _ in tried}
    packing = {p.key: ratio for p, _ in tried if (ratio := _packing(p, trials[p.key]))}
    weights = [_work(piece) for piece in tried]
    usual_slowness = np.average(list(slowness.values()), weights=weights) if tried else 1
    usual_packing = np.median(list(packing.values()) or [_USUAL_PACKING])

    seconds = sum(_work(piece) * slowness.get(piece.point.key, usual_slowness) for piece in pieces)
    size = sum(
        len(runs) * expected_bytes(p, plan.study.keeps_states) * packing.get(p.key, usual_packing)
        for p, runs in pieces
    )
    wall = _START_SECONDS + seconds / min(workers, plan.missing) if pieces else 0
    return {"seconds": round(wall), "core_seconds": round(seconds), "bytes": round(size)}


def _try_out(pieces: list[Piece]) -> dict[int, list[_Trial]]:
    """A run of each point, round after round, until the time is up."""
    trials, compiled, spent = defaultdict[int, list[_Trial]](list), set[object](), 0.0
    points = [p for p in _dear_ones_early(pieces) if _step_seconds(p) < _MOST_STEP_SECONDS]
    for replicate, point in itertools.product(range(_MOST_ROUNDS), points):
        began = time.perf_counter()
        try:
            if point.model._part_names not in compiled:
                compiled.add(point.model._part_names)
                _compile(point)
                began = time.perf_counter()
            trial = _trial(point, replicate)
            trials[point.key].append(trial)
        except (InputError, RuleError):
            pass  # the sweep itself will report it
        spent += time.perf_counter() - began
        if spent > _ALL_TRIALS_SECONDS:
            break
    return trials


def _dear_ones_early(pieces: list[Piece]) -> list[Point]:
    """Drawn in proportion to their work, so that the first few stand for the whole."""
    waits = np.random.default_rng(0).exponential(size=len(pieces)) / list(map(_work, pieces))
    return [pieces[k].point for k in np.argsort(waits)]


def _compile(point: Point) -> None:
    run_point(replace(point, stop=Stop(steps=1), record=None), 0)


def _trial(point: Point, replicate: int) -> _Trial:
    began = time.perf_counter()

    def watch_the_clock(step: int) -> None:
        if time.perf_counter() - began > _ONE_TRIAL_SECONDS:
            raise _OutOfTime(step)

    try:
        result = run_point(point, replicate, watch_the_clock)
    except _OutOfTime as cut:
        (step,) = cut.args
        # A run that has outlived its guess is taken to be half done.
        steps = min(max(expected_steps(point), 2 * step), point.stop.limit(point.model))
        return _Trial((time.perf_counter() - began) * steps / step, None)
    return _Trial(time.perf_counter() - began, result)


def _work(piece: Piece) -> float:
    return len(piece.replicates) * expected_seconds(piece.point)


def _step_seconds(point: Point) -> float:
    return expected_seconds(replace(point, stop=Stop(steps=1), record=None))


def _mean_seconds(trials: list[_Trial]) -> float:
    return sum(trial.seconds for trial in trials) / len(trials)


def _packing(point: Point, trials: list[_Trial]) -> float | None:
    """The size on the disk, over that expected in memory."""
    results = [trial.result for trial in trials if trial.result]
    if not results:
        return None
    values = [to_values(result.state) | dict(result.series) for result in results]
    size = sum(packed_size(np.concatenate([v[name] for v in values])) for name in values[0])
    return (size / len(results) + 20) / expected_bytes(point)
