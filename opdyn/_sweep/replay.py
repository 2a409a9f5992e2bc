"""Computing a stored run again."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from opdyn._errors import InputError, RunError
from opdyn._rules.file import read_rules
from opdyn._rules.frozen import FrozenRule
from opdyn._run.run import run_point
from opdyn._spec.outcome import OUTCOME_FIELDS, encode_outcome
from opdyn._spec.point import Point, Result
from opdyn._spec.record import Record
from opdyn._spec.rules import freeze
from opdyn._spec.stop import Stop
from opdyn._store.rows import DONE
from opdyn._store.schema import to_state
from opdyn._store.store import Store
from opdyn._store.view import View, point_name


def find_run(store: Store, run: str) -> np.void:
    """By its name, or by its row in an export, counted from 0."""
    view = View(store)
    name, _, replicate = run.strip().lower().rpartition("-")
    if replicate.isdecimal() and name:
        keys = [cell.key for cell in store.catalogue.grid.cells if point_name(cell.key) == name]
        numbered = view.keys["replicate"] == min(int(replicate), 2**31 - 1)
        for row in view.take(numbered & np.isin(view.keys["point"], keys)):
            return row
    elif run.strip().isdecimal() and int(run) < len(view.layout.entries):
        return view.take(view.layout.entries[[int(run)]])[0]
    raise InputError(f"{store.path}: has no run {run}; `opdyn export` lists them in the column run")


def point_of(store: Store, row: np.void, rules: Iterable[FrozenRule] = ()) -> Point:
    """`rules` are those of the user's that may run. Their other measures are left out."""
    catalogue, shared = store.catalogue, store.catalogue.shared
    at_hand = {rule.name: rule for rule in rules}
    runnable = {}
    for name, stored in catalogue.rules.items():
        if name in at_hand and at_hand[name].digest != stored.digest:
            raise InputError(
                f"{stored.kind} {name} is not the one that made these runs; "
                "change it back, or use --stored-rules"
            )
        if name in at_hand or not stored.digest:
            runnable[name] = replace(at_hand.get(name, stored), parameters=stored.parameters)

    cell = next(cell for cell in catalogue.grid.cells if cell.key == row["point"])
    stop, record = shared.stop, shared.record
    if isinstance(stop.until, FrozenRule):
        stop = Stop(until=runnable.get(stop.until.name, stop.until), max_steps=stop.max_steps)
    if row["status"] == DONE:  # the limit may have changed since
        stop = stop.with_limit(int(row["steps"]))
    if record:
        kept = tuple(runnable[rule.name] for rule in record.observables if rule.name in runnable)
        record = Record(observables=kept, steps=record.steps) if kept else None
    measures = tuple(runnable[name] for name in catalogue.schema.measures if name in runnable)
    model = store.model(cell, runnable.values())
    return replace(shared, model=model, stop=stop, record=record, measures=measures)


def rules_in(path: Path, store: Store) -> list[FrozenRule]:
    return [freeze(rule) for rule in read_rules(path) if rule._name in store.catalogue.rules]


def stored_rules(store: Store) -> list[FrozenRule]:
    """For a user who has asked to run them."""
    return [replace(rule, may_run=True) for rule in store.catalogue.rules.values()]


def replay(store: Store, row: np.void, rules: Iterable[FrozenRule] = ()) -> Result:
    """Raises unless every bit of the result is as stored."""
    if row["status"] != DONE:
        raise RunError(f"that run failed with {store.error(row)}; its sweep will try it again")
    store.values(row)
    result = run_point(point_of(store, row, rules), int(row["replicate"]))
    if not _is_as_stored(store, row, result):
        raise RunError(
            f"{store.path}: the run came out differently from the stored one; "
            f"it was made with opdyn {store.catalogue.history[0]['opdyn']}, so try that release"
        )
    return result


def repeats(store: Store, row: np.void, rules: Iterable[FrozenRule] = ()) -> bool:
    return _is_as_stored(store, row, run_point(point_of(store, row, rules), int(row["replicate"])))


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
    return close and outcome == encode_outcome(result) and to_state(values) == result.state
