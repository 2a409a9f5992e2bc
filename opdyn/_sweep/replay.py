"""Computing a run again and comparing it bit for bit: for `opdyn replay`, and for a sweep's checks.

A difference is traced to the user's rule that causes it, where there is one.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opdyn._errors import InputError, RuleError, RunError
from opdyn._model.point import Ending, Point, Result
from opdyn._model.verdict import ENDINGS, Verdict, distinct_verdicts
from opdyn._rules.frozen import FrozenRule
from opdyn._rules.plain import Impure
from opdyn._simulation.run import measure, run_point
from opdyn._simulation.starts import as_end_of_run
from opdyn._store.rows import DONE, has_state, state_crc, state_to_values, values_to_state
from opdyn._store.store import Store, stored_point
from opdyn._store.view import View, point_name
from opdyn._sweep.batch import OutOfTime, TimeLimit, with_steps


class Fingerprint(NamedTuple):
    """All that a store knows of a run, with a checksum in the place of its final state."""

    state: int
    steps: int
    verdict: Verdict
    stopped_by: Ending
    series: Mapping[str, np.ndarray]
    measures: Mapping[str, float | np.ndarray]

    @classmethod
    def of_result(cls, result: Result) -> "Fingerprint":
        """Take the fingerprint of a run that was just computed."""
        state = state_crc(state_to_values(result.state))
        end = result.steps, result.verdict, result.stopped_by
        return cls(state, *end, result.series, result.measures)

    @classmethod
    def of_row(cls, store: Store, row: np.void) -> "Fingerprint":
        """Read the fingerprint of a stored run. Raise RunError if its values are damaged."""
        series, measures = store.metadata.schema.as_in_result(store.samples(row))
        (verdict,), _ = distinct_verdicts(np.array([row]))
        end = int(row["steps"]), verdict, ENDINGS[row["ending"]]
        return cls(store.state_crc(row), *end, series, measures)

    @property
    def end(self) -> str:
        """The run's label, stop and last step, in words."""
        return f"{self.verdict.label}, by {self.stopped_by} at step {self.steps:,}"

    def unlike_measures(self, other: "Fingerprint") -> set[str]:
        """Return the names of the series and measures in both runs that differ beyond rounding."""
        # Measures pass through the maths library, whose last digit differs between machines.
        return {
            name
            for ours, theirs in ((self.series, other.series), (self.measures, other.measures))
            for name in ours.keys() & theirs.keys()
            if np.shape(ours[name]) != np.shape(theirs[name])
            or not np.allclose(ours[name], theirs[name], 1e-9, 1e-12, equal_nan=True)
        }


class Replay(NamedTuple):
    """A stored run, computed again. `remarks` say what today's opdyn would report otherwise."""

    point: Point
    result: Result
    remarks: list[str]


def find_run(store: Store, run: str) -> np.void:
    """Return the row of a run that is given by its name, or by its row in an export, from 0."""
    view = View(store)
    name, _, replicate = run.strip().lower().rpartition("-")
    if replicate.isdecimal() and name:
        number = np.array([min(int(replicate), 2**31 - 1)])
        for key in (key for key in store.metadata.cells if point_name(key) == name):
            if (entry := view.index.find(key, number)) >= 0:
                return view.index.take(entry)[0]
    elif run.strip().isdecimal() and int(run) < len(view.layout.entries):
        return view.index.take(view.layout.entries[[int(run)]])[0]
    raise InputError(f"{store.path}: has no run {run}; `opdyn export` lists them in the column run")


def stored_rules(store: Store) -> list[FrozenRule]:
    """Return the rules whose code a store keeps, allowed to run. Call it only if the user asks."""
    return [replace(rule, may_run=True) for rule in store.metadata.rules.values()]


def replay_run(store: Store, row: np.void, rules: Iterable[FrozenRule] = ()) -> Replay:
    """Compute a stored run up to its stored step, and return it with its stored label and stop.

    Raise RunError unless the state, and all that the user's `rules` gave, are as stored. opdyn's
    own labels, stops and measures may have been corrected since, which earns a remark.
    """
    if row["status"] != DONE:
        raise RunError(f"that run failed with {store.error(row)}; its sweep will try it again")
    point, replicate, stored = _stored_run(store, row, rules)
    release = f"opdyn {store.metadata.history[0]['opdyn']}"
    cure = f"try {release}, with the files and packages with which it was made"
    try:
        result, todays_end = _run_to_stored_step(point, replicate, stored.steps)
    except (InputError, RuleError) as error:
        if not all(rule.is_runnable for rule in point.rules):
            raise  # it says how to allow them
        raise RunError(f"{store.path}: cannot compute the run again; {cure}:\n{error}") from None
    now = Fingerprint.of_result(result)
    difference = _blame(point, replicate, stored, now)
    if difference or now.state != stored.state:
        cause = f", as {difference}" if difference else ""
        raise RunError(
            f"{store.path}: the run came out differently from the stored one{cause}; {cure}"
        )
    changes = [f"this run is {todays_end}"] if todays_end != stored.end else []
    changes += [f"{name} has other values" for name in sorted(now.unlike_measures(stored))]
    remarks = [f"today {change}, since opdyn has changed after {release}" for change in changes]
    measures = {name: stored.measures.get(name, value) for name, value in result.measures.items()}
    as_stored = replace(
        result, verdict=stored.verdict, stopped_by=stored.stopped_by, measures=measures
    )
    return Replay(point, as_stored, remarks)


def _run_to_stored_step(point: Point, replicate: int, steps: int) -> tuple[Result, str]:
    """Return a run after `steps`, and describe how today's stopping rule would end it.

    That can take two computations. A run with a stop of the user's is returned where that ends it.
    """
    try:
        result = run_point(point, replicate)
    except InputError as error:
        if _own_stop(point):
            raise
        return run_point(with_steps(point, steps), replicate), f"refused ({error})"
    todays_end = Fingerprint.of_result(result).end
    if result.steps != steps and not _own_stop(point):
        result = run_point(with_steps(point, steps), replicate)
    return result, todays_end


def repeats(store: Store, row: np.void, rules: Iterable[FrozenRule] = ()) -> bool:
    """Say whether today's code gives a stored run's state, label, stop, series and measures."""
    point, replicate, stored = _stored_run(store, row, rules)
    now = Fingerprint.of_result(run_point(point, replicate))
    return (now.state, now.end) == (stored.state, stored.end) and not now.unlike_measures(stored)


def difference_from_store(store: Store, row: np.void, rules: Iterable[FrozenRule]) -> str | None:
    """Say which of the user's `rules` no longer gives a stored run, or return None.

    opdyn's own stop and measures are left out. If only final measures are the user's, a stored
    state spares the simulation. Raise InputError for a rule that could never repeat its runs.
    """
    point, replicate, stored = _stored_run(store, row, rules)
    point = replace(_cut_short(point, stored.steps), measures=tuple(_users(point.measures)))
    try:
        if has_state(row) and not _users(replace(point, measures=()).rules):
            state = as_end_of_run(
                values_to_state(store.values(row)), point, replicate, stored.steps
            )
            now = stored._replace(measures=measure(point.measures, point.model, state))
        else:
            now = Fingerprint.of_result(run_point(point, replicate))
        return _blame(point, replicate, stored, now)
    except RuleError as error:
        if is_impure(error):
            raise InputError(f"{error}; then use a new store") from None
        return f"now {error}"


def difference_from_itself(point: Point, replicate: int, seconds: float) -> str | None:
    """Compute a run twice, cut to about `seconds`, and say which rule makes the two differ."""
    # A short run may end before the first recorded step.
    point = replace(point, measures=tuple(_own_measures(point)))
    time_limit = TimeLimit(seconds)
    try:
        first = run_point(point, replicate, time_limit)
    except OutOfTime:
        first = run_point(_cut_short(point, time_limit.step), replicate)
    second = run_point(_cut_short(point, first.steps), replicate)
    return _blame(point, replicate, Fingerprint.of_result(first), Fingerprint.of_result(second))


def is_impure(error: Exception) -> bool:
    """Say whether a rule failed because it read a file, kept data or drew unseeded numbers."""
    return isinstance(error.__context__, Impure)


def _blame(point: Point, replicate: int, before: Fingerprint, now: Fingerprint) -> str | None:
    """Say which of the user's rules makes two computations of one run differ.

    It may compute the run again to find out. None means no difference, or none from those rules.
    """
    ends_alike = (now.steps, now.stopped_by) == (before.steps, before.stopped_by)
    if (stop := _own_stop(point)) and not ends_alike:
        now = Fingerprint.of_result(run_point(with_steps(point, before.steps), replicate))
        if now.state == before.state:
            return f"stop {stop.name} ends it at another step"
    if now.state != before.state:
        rules = _users(point.model.parts.rules)
        if len(rules) > 1 and point.model.start and _start_varies(point, replicate):
            rules = [point.model.start]
        return f"{_names(rules)} gives another final state" if rules else None
    unlike = now.unlike_measures(before)
    rules = [rule for rule in _own_measures(point) if {rule.name, f"average_{rule.name}"} & unlike]
    return f"{_names(rules)} gives another value" if rules else None


def _start_varies(point: Point, replicate: int) -> bool:
    """Draw a run's first state twice, and say whether the two differ."""
    at_start = replace(with_steps(point, 0), record=None, measures=())
    return run_point(at_start, replicate).state != run_point(at_start, replicate).state


def _stored_run(
    store: Store, row: np.void, rules: Iterable[FrozenRule]
) -> tuple[Point, int, Fingerprint]:
    """Return a stored run's point, in a form that can be run, its replicate and its fingerprint.

    A run that gave up gets the step limit of that time, which may have been raised since. So does
    one with a stop of the user's, which may no longer end the run at all.
    """
    point, stored = stored_point(store, int(row["point"]), rules), Fingerprint.of_row(store, row)
    if stored.stopped_by == "limit" or _own_stop(point):
        point = replace(point, stop=point.stop.with_limit(stored.steps))
    return point, int(row["replicate"]), stored


def _cut_short(point: Point, steps: int) -> Point:
    """Return a point whose runs take this many steps, unless a stop of the user's ends them."""
    if _own_stop(point):
        return replace(point, stop=point.stop.with_limit(steps))
    return with_steps(point, steps)


def _own_stop(point: Point) -> FrozenRule | None:
    """Return the user's rule that ends a point's runs, if there is one."""
    return point.stop.until if isinstance(point.stop.until, FrozenRule) else None


def _own_measures(point: Point) -> list[FrozenRule]:
    """Return the user's measures that a point takes at its end, records or averages."""
    return _users(rule for rule in point.rules if rule.kind == "measure")


def _users(rules: Iterable[FrozenRule]) -> list[FrozenRule]:
    """Return the rules that are not built in, each once."""
    return list({rule.name: rule for rule in rules if rule.digest}.values())


def _names(rules: list[FrozenRule]) -> str:
    """Name rules for a message, like "start corner or influence repel"."""
    return " or ".join(f"{rule.kind} {rule.name}" for rule in rules)
