"""Computing a stored run again."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from opdyn._errors import InputError, RunError
from opdyn._model.outcome import OUTCOME_FIELDS, encode_outcome
from opdyn._model.point import Point, Result
from opdyn._rules.frozen import FrozenRule
from opdyn._simulation.run import run_point
from opdyn._store.points import point_of
from opdyn._store.rows import DONE, state_crc
from opdyn._store.schema import to_values
from opdyn._store.store import Store
from opdyn._store.view import View, point_name


def find_run(store: Store, run: str) -> np.void:
    """By its name, or by its row in an export, counted from 0."""
    view = View(store)
    name, _, replicate = run.strip().lower().rpartition("-")
    if replicate.isdecimal() and name:
        number = np.array([min(int(replicate), 2**31 - 1)])
        for key in (key for key in store.catalogue.cells if point_name(key) == name):
            if (entry := view.index.find(key, number)) >= 0:
                return view.index.take(entry)[0]
    elif run.strip().isdecimal() and int(run) < len(view.layout.entries):
        return view.index.take(view.layout.entries[[int(run)]])[0]
    raise InputError(f"{store.path}: has no run {run}; `opdyn export` lists them in the column run")


def point_to_replay(store: Store, row: np.void, rules: Iterable[FrozenRule] = ()) -> Point:
    """The limit may have changed since the run was made."""
    point = point_of(store, int(row["point"]), rules)
    return replace(point, stop=point.stop.with_limit(int(row["steps"])))


def stored_rules(store: Store) -> list[FrozenRule]:
    """For a user who has asked to run them."""
    return [replace(rule, may_run=True) for rule in store.catalogue.rules.values()]


def replay(store: Store, row: np.void, rules: Iterable[FrozenRule] = ()) -> Result:
    """Raises unless every bit of the result is as stored."""
    if row["status"] != DONE:
        raise RunError(f"that run failed with {store.error(row)}; its sweep will try it again")
    store.values(row)
    result = run_point(point_to_replay(store, row, rules), int(row["replicate"]))
    if not _is_as_stored(store, row, result):
        raise RunError(
            f"{store.path}: the run came out differently from the stored one; "
            f"it was made with opdyn {store.catalogue.history[0]['opdyn']}, so try that release"
        )
    return result


def repeats(store: Store, row: np.void, rules: Iterable[FrozenRule] = ()) -> bool:
    return _is_as_stored(
        store, row, run_point(point_to_replay(store, row, rules), int(row["replicate"]))
    )


def _is_as_stored(store: Store, row: np.void, result: Result) -> bool:
    values, record = store.values(row), store.catalogue.shared.record
    series, measures = store.catalogue.schema.unpack(int(row["columns"]), values)
    names = [rule.name for rule in record.observables] if record else []
    recorded = dict(zip(names, np.array_split(series, len(names) or 1), strict=False))
    # Measures pass through the maths library, whose last digit differs between machines.
    close = all(
        np.allclose(now[name], then[name], 1e-9, 1e-12, equal_nan=True)
        for now, then in ((result.series, recorded), (result.measures, measures))
        for name in now.keys() & then.keys()
    )
    outcome = row[[name for name, _ in OUTCOME_FIELDS]].item()
    same_state = store.state_crc(row) == state_crc(to_values(result.state))
    return close and same_state and outcome == encode_outcome(result)
