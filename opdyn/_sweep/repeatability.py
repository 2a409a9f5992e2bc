"""The checks that keep unlike runs out of one store, by computing a few runs again.

A rule's digest covers its code, but not all that it can reach: the environment, a file that a
library opens for it, or random numbers from elsewhere. So a sweep with the user's rules repeats
stored runs, and computes new ones twice. Likewise, a changed opdyn must still give the stored runs.

This module chooses the runs. `replay.py` computes them, and is imported late, as it needs Numba.
"""

import functools
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from opdyn._digests import dynamics_digest
from opdyn._errors import InputError
from opdyn._model.identity import feature_names
from opdyn._model.point import Piece, Point
from opdyn._model.study import Study
from opdyn._rules.frozen import FrozenRule
from opdyn._store.log import Index
from opdyn._store.metadata import parts_of
from opdyn._store.store import Store, missing_rules, stored_point
from opdyn._store.view import run_name
from opdyn._sweep.batch import Runs, Stopwatch, Task, with_steps
from opdyn._sweep.cost import expected_bytes, expected_seconds
from opdyn._sweep.dispatch import Crash, Dispatcher, Finished, Workload
from opdyn._sweep.plan import BatchQueue

_CANDIDATES_A_POINT = 1000  # the stored runs among which to choose
_RUNS_FOR_NEW_CODE = 3  # of each set of parts
# For each set of the user's rules, one stored run is always repeated, and more if they are quick.
_POINTS_TO_REPEAT, _SECONDS_TO_REPEAT = 32, 1.0
_POINTS_TO_TRY, _SECONDS_TO_TRY = 8, 0.4  # for each set too; the points share the time
_REPLICATES_TO_TRY = 3  # if the first ones fail

_PURE = (
    "draw random numbers only from the rng that a rule is given, "
    "and keep nothing from one call to the next"
)


def check_stored_runs(study: Study, store: Store, index: Index) -> None:
    """Repeat a few stored runs that the user's rules made. Raise InputError if one differs."""
    rules = _rules_as_stored(study.rules, store)
    if not any(rule.digest for rule in rules) or not index.finished_points:
        return
    from opdyn._sweep.replay import difference_from_store

    keys = (key for key in store.metadata.cells if key in index.finished_points)
    points = (study.points.get(key) or stored_point(store, key, rules) for key in keys)
    groups = _by_rules(point for point in points if not missing_rules(point))
    for group in groups:
        stopwatch, seconds_left = Stopwatch(), _SECONDS_TO_REPEAT / len(groups)
        for number, (point, row) in enumerate(_runs_to_repeat(index, group)):
            if number and expected_seconds(with_steps(point, int(row["steps"]))) > seconds_left:
                continue
            if difference := difference_from_store(store, row, rules):
                raise InputError(
                    f"the stored run {run_name(row)} does not repeat: {difference}. If a file or a "
                    "package that the rule uses has changed, change it back, or use a new store. "
                    f"Otherwise {_PURE}; then use a new store"
                )
            seconds_left -= stopwatch.lap() or 0
            if seconds_left < 0:
                break


def _runs_to_repeat(index: Index, points: list[Point]) -> Iterator[tuple[Point, np.void]]:
    """Yield the stored run of median length at some points, then their longest and shortest."""
    extremes = []
    for point in _spread(points, _POINTS_TO_REPEAT):
        rows = _finished_rows(index, point.key)
        rows = rows[rows["columns"] == rows["columns"].max()]  # those with the latest measures
        rows = rows[np.argsort(rows["steps"], kind="stable")]
        median, *others = dict.fromkeys([len(rows) // 2, len(rows) - 1, 0])
        yield point, rows[median]
        extremes += [(point, rows[position]) for position in others]
    yield from extremes


def check_new_runs(study: Study, points: Iterable[Point], dispatcher: Dispatcher) -> None:
    """Compute a short run twice at a few points with the user's rules. Raise InputError if unlike.

    Workers do it, so that a rule which crashes in some runs costs only those runs.
    """
    chosen = []
    for group in _by_rules(points):
        cheapest, *others = _spread(group, _POINTS_TO_TRY)
        quick = (p for p in others if expected_seconds(with_steps(p, 1)) < _SECONDS_TO_TRY)
        chosen += [cheapest, *quick]
    if chosen:
        dispatcher.run(_Trials(chosen, study.part.start if study.part else 0), study.graphs)


class _Trials(Workload[list[str | None]]):
    """One run at each of some points, to be computed twice."""

    title = "checking that the rules repeat"
    bisects_crashes = False  # the sweep itself will find and name such a run

    def __init__(self, points: list[Point], replicate: int) -> None:
        self._seconds = _SECONDS_TO_TRY / min(len(points), _POINTS_TO_TRY)
        self.queue = BatchQueue(
            (Piece(point, np.array([replicate])) for point in points),
            lambda point: 2 * min(expected_seconds(point), self._seconds),
            lambda point: expected_bytes(point, with_state=False),
        )

    def task(self, pieces: list[Piece]) -> Task[list[str | None]]:
        """Return the task that computes each run of a batch twice."""
        return functools.partial(_try_runs, self._seconds)

    def accept(self, finished: list[Finished[list[str | None]]], crashes: list[Crash]) -> None:
        """Raise InputError for a run that did not repeat, or had an impure rule. Ignore crashes."""
        if refusals := [refusal for batch in finished for refusal in batch.value if refusal]:
            raise InputError(refusals[0])


def _try_runs(seconds: float, runs: Runs) -> list[str | None]:
    """Try out each run on a worker, and return any reasons to refuse their rules."""
    return [_try_run(point, replicate, seconds) for point, replicate in runs]


def _try_run(point: Point, replicate: int, seconds: float) -> str | None:
    """Compute a run twice, cut to about `seconds`, and return any reason to refuse its rules.

    If the run fails, the next replicates stand in for it. The sweep will store it with its error.
    """
    from opdyn._sweep.replay import difference_from_itself, is_impure

    for stand_in in range(replicate, replicate + _REPLICATES_TO_TRY):
        try:
            difference = difference_from_itself(point, stand_in, seconds)
        except Exception as error:
            if is_impure(error):
                return str(error)
            continue
        if difference:
            return f"a run does not repeat when it is computed twice: {difference}; {_PURE}"
        break
    return None


def check_code(
    store: Store, index: Index, rules: Iterable[FrozenRule], used: Collection[str] | None = None
) -> dict[str, str]:
    """If opdyn's code has changed, repeat a few cheap stored runs. Raise InputError if one differs.

    It checks the paper's model and each set of parts with one of `used` (all, if None), where they
    can run with `rules`. Return, for each stored set, the digest of the last code that is known to
    give its runs, or an empty dict if the code is unchanged or no run has finished.
    """
    before, now = store.metadata.checked, dynamics_digest()
    if set(before.values()) == {now} or not index.finished_points:
        return {}
    from opdyn._sweep.replay import repeats

    rules = _rules_as_stored(rules, store)
    at_hand, until = {rule.name for rule in rules}, store.metadata.shared.stop.until
    own_stop = [until] if isinstance(until, FrozenRule) else []
    candidates, checked = defaultdict(list), {}
    for key, cell in store.metadata.cells.items():
        model = store.model(cell)
        parts, names = parts_of(model), feature_names(model)
        checked[parts] = before.get(parts, "")
        can_run = {rule.name for rule in (*model.parts.rules, *own_stop) if rule.digest} <= at_hand
        if checked[parts] != now and can_run and (used is None or not names or names & set(used)):
            rows = _finished_rows(index, key)
            candidates[parts].append((rows, rows["steps"] * float(model.n_agents)))
    for parts, found in candidates.items():
        rows, costs = map(np.concatenate, zip(*found, strict=True))
        cheaper_half = rows[np.argsort(costs, kind="stable")][: len(rows) // 2 + 1]
        for row in cheaper_half[:: len(rows) // (2 * _RUNS_FOR_NEW_CODE) + 1]:
            if not repeats(store, row, rules):
                raise InputError(
                    f"this code no longer repeats the stored runs of {parts}; use a new store"
                )
        checked[parts] = now
    return checked


def _rules_as_stored(rules: Iterable[FrozenRule], store: Store) -> list[FrozenRule]:
    """Return the rules that the store has with the same code. The others made none of its runs."""
    stored = store.metadata.rules
    return [r for r in rules if r.name in stored and stored[r.name].digest == r.digest]


def _by_rules(points: Iterable[Point]) -> list[list[Point]]:
    """Group points by the user's rules that they use, cheapest first. Drop those that use none."""
    groups = defaultdict[frozenset[str], list[Point]](list)
    for point in points:
        if names := frozenset(rule.name for rule in point.rules if rule.digest):
            groups[names].append(point)
    return [sorted(group, key=expected_seconds) for group in groups.values()]


def _finished_rows(index: Index, key: int) -> np.ndarray:
    """Return the rows of a point's first finished runs, at most `_CANDIDATES_A_POINT`."""
    span = index.span(key)
    finished = span.start + np.flatnonzero(~index.failed[span])
    return index.take(finished[:_CANDIDATES_A_POINT])


def _spread(points: list[Point], count: int) -> list[Point]:
    """Return at most `count` evenly spaced points, with the first and the last among them."""
    positions = np.linspace(0, len(points) - 1, min(count, len(points)))
    return [points[round(position)] for position in positions]
