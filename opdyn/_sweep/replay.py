"""Computing a stored run again."""

from dataclasses import replace

import numpy as np

from opdyn._errors import InputError, RunError
from opdyn._run.run import run_and_record
from opdyn._spec.point import Point, Result
from opdyn._spec.stop import Stop
from opdyn._store.rows import DONE, Packer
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


def point_of(store: Store, row: np.void) -> Point:
    point = store.catalogue.point(
        next(c for c in store.catalogue.grid.cells if c.key == row["point"])
    )
    if point.stop.steps is None and row["status"] == DONE:  # the limit may have changed since
        return replace(point, stop=Stop(until=point.stop.until, max_steps=int(row["steps"])))
    return point


def replay(store: Store, row: np.void) -> Result:
    """Raises unless every bit of the result is as stored."""
    if row["status"] != DONE:
        raise RunError(f"that run failed with {store.error(row)}; its sweep will try it again")
    store.values(row)
    result, same = _recompute(store, row)
    if not same:
        raise RunError(
            f"{store.path}: the run came out differently from the stored one; "
            f"it was made with opdyn {store.catalogue.history[0]['opdyn']}, so try that release"
        )
    return result


def repeats(store: Store, row: np.void) -> bool:
    return _recompute(store, row)[1]


def _recompute(store: Store, row: np.void) -> tuple[Result, bool]:
    result, samples = run_and_record(point_of(store, row), int(row["replicate"]))
    packer = Packer()
    # Recorded values pass through the maths library, whose last digit differs between machines.
    stored = store.values(row).get("samples")
    close = samples is None or np.allclose(samples.ravel(), stored, 1e-9, 1e-12, True)  # type: ignore[arg-type]
    packer.add(int(row["point"]), int(row["replicate"]), result, stored)
    compared = [name for name in row.dtype.names or () if not name.startswith("first_")]
    return result, close and packer.pack().rows[compared].tolist() == [row[compared].item()]
