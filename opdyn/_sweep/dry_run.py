"""`opdyn sweep --dry-run`: the time and disk space that a sweep needs, from a few trial runs."""

import dataclasses
import itertools
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opdyn._errors import InputError, RuleError
from opdyn._model.point import Piece, Point, Result
from opdyn._model.study import Study
from opdyn._simulation.run import run_point
from opdyn._store.arrays import compressed_size
from opdyn._store.rows import state_to_values
from opdyn._sweep.batch import OutOfTime, Stopwatch, TimeLimit, with_steps
from opdyn._sweep.cost import expected_bytes, expected_seconds, expected_steps
from opdyn._sweep.sweep import plan_ahead

_ALL_TRIALS_SECONDS, _ONE_TRIAL_SECONDS = 4.0, 1.5
_MOST_ROUNDS = 30
_MOST_WARM_UPS = 2  # of a point; a rule that compiles in every run has that as part of its cost
_MOST_STEP_SECONDS = 0.5  # a point with slower steps is not tried
_START_SECONDS = 3.0
_USUAL_COMPRESSION = 0.35
_BYTES_A_ROW = 20  # on the disk


@dataclass(frozen=True)
class DryRun:
    """What a sweep would compute, and what that should cost."""

    points: int
    stored: int  # runs
    runs: int  # to compute
    seconds: int
    core_seconds: int
    bytes: int

    def as_json(self) -> dict[str, int]:
        """Return the fields as the command prints them under --json."""
        return dataclasses.asdict(self)


class _TrialRun(NamedTuple):
    """The time of one run, measured or extrapolated, and its result unless it was cut short."""

    seconds: float
    result: Result | None


def dry_run(study: Study, path: Path | None, workers: int) -> DryRun:
    """Find the runs that the store at `path` lacks (all, if None), and estimate their cost.

    Some points are run and timed, and the guesses for the others are corrected by the same factor.
    Nothing is written.
    """
    plan = plan_ahead(study, path)
    pieces, keeps_states = plan.first_round, study.keeps_states
    trials = _try_out(pieces)
    tried = [piece for piece in pieces if piece.point.key in trials]
    slowness = {p.key: _mean_seconds(trials[p.key]) / expected_seconds(p) for p, _ in tried}
    compression = {p.key: ratio for p, _ in tried if (ratio := _compression(p, trials[p.key]))}
    weights = [_work(piece) for piece in tried]
    usual_slowness = np.average(list(slowness.values()), weights=weights) if tried else 1
    usual_compression = np.median(list(compression.values()) or [_USUAL_COMPRESSION])

    seconds = sum(_work(piece) * slowness.get(piece.point.key, usual_slowness) for piece in pieces)
    size = sum(
        len(runs) * expected_bytes(p, keeps_states) * compression.get(p.key, usual_compression)
        for p, runs in pieces
    )
    return DryRun(
        points=len(study.points),
        stored=plan.progress()["runs"],
        runs=plan.missing,
        seconds=round(_START_SECONDS + seconds / min(workers, plan.missing)) if pieces else 0,
        core_seconds=round(seconds),
        bytes=round(size),
    )


def _try_out(pieces: list[Piece]) -> dict[int, list[_TrialRun]]:
    """Time one run of each point in turn, for about `_ALL_TRIALS_SECONDS`. Return them by key.

    A run that loaded code is repeated. Points whose first step would be too long are left out.
    """
    trials, spent = defaultdict[int, list[_TrialRun]](list), 0.0
    points = _in_order_of_work(pieces)
    points = [p for p in points if expected_seconds(with_steps(p, 1)) < _MOST_STEP_SECONDS]
    for replicate, point in itertools.product(range(_MOST_ROUNDS), points):
        for warm_ups_left in range(_MOST_WARM_UPS, -1, -1):
            stopwatch, began = Stopwatch(), time.perf_counter()
            trial = _time_run(point, replicate)
            if stopwatch.lap() is not None or not warm_ups_left:
                break  # no code was loaded, so this is the time of the run itself
        if trial:
            trials[point.key].append(trial)
        spent += time.perf_counter() - began
        if spent > _ALL_TRIALS_SECONDS:
            break
    return trials


def _time_run(point: Point, replicate: int) -> _TrialRun | None:
    """Time one run, or extrapolate after `_ONE_TRIAL_SECONDS`. Return None if it fails."""
    began, time_limit = time.perf_counter(), TimeLimit(_ONE_TRIAL_SECONDS)
    try:
        result = run_point(point, replicate, time_limit)
    except (InputError, RuleError):
        return None  # the sweep itself will report it
    except OutOfTime:
        # A run that has outlived its guess is taken to be half done.
        steps = min(max(expected_steps(point), 2 * time_limit.step), point.stop.limit(point.model))
        rest = (steps - time_limit.step) * time_limit.seconds_a_step
        return _TrialRun(time.perf_counter() - began + rest, None)
    return _TrialRun(time.perf_counter() - began, result)


def _in_order_of_work(pieces: list[Piece]) -> list[Point]:
    """Return all points in a fixed random order, in which those with more work tend to be first."""
    waits = np.random.default_rng(0).exponential(size=len(pieces)) / list(map(_work, pieces))
    return [pieces[k].point for k in np.argsort(waits)]


def _work(piece: Piece) -> float:
    """Return the guessed seconds for all runs of a piece."""
    return len(piece.replicates) * expected_seconds(piece.point)


def _mean_seconds(trials: list[_TrialRun]) -> float:
    """Return the mean time of these trial runs."""
    return sum(trial.seconds for trial in trials) / len(trials)


def _compression(point: Point, trials: list[_TrialRun]) -> float | None:
    """Return a run's size on the disk over its guessed size in memory, if any trial finished."""
    results = [trial.result for trial in trials if trial.result]
    if not results:
        return None
    values = [state_to_values(result.state) | dict(result.series) for result in results]
    size = sum(
        compressed_size(np.concatenate([v[name] for v in values], None)) for name in values[0]
    )
    return (size / len(results) + _BYTES_A_ROW) / expected_bytes(point)
