"""One sweep: find what the store lacks, compute it, and publish the dataset."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._cluster.pools import OpenPool
from opdyn._digests import dynamics_digest
from opdyn._errors import InputError, RunError
from opdyn._plan.plan import Plan
from opdyn._spec.limits import MAX_RUNS
from opdyn._spec.study import Study
from opdyn._store.catalogue import Catalogue
from opdyn._store.damage import inspect
from opdyn._store.documents import is_store
from opdyn._store.publish import publish
from opdyn._store.rows import DONE, FAILED, ROW, latest
from opdyn._store.store import Store
from opdyn._store.writer import Writer, check_place, locked_store
from opdyn._sweep.dispatch import dispatch
from opdyn._sweep.interrupts import deferred_interrupts

_QUICK_TO_PUBLISH = 200_000  # rows; a larger store is left unpublished after Ctrl-C
_SPOT_CHECKS = 3


def run_sweep(study: Study, path: Path, open_pool: OpenPool) -> dict[str, Any]:
    """Returns the store's progress, the runs `computed` now, and the `errors` of failed ones."""
    wanted = Catalogue.of(study)
    with locked_store(path, wanted) as store:
        with _about(path):
            catalogue = _extended(store, wanted)
            inspection = inspect(store)
            stored = latest(inspection.rows)
            plan = Plan(study, stored)
            _check_same_dynamics(store, stored)
        writer = Writer(store, catalogue, inspection)
        del inspection, stored
        if plan.progress() != store.head["progress"]:
            writer.update_head(progress=plan.progress())
        try:
            if plan.missing:
                with deferred_interrupts() as check_interrupt, open_pool() as pool:
                    dispatch(plan, pool, writer, path.name, check_interrupt)
        except (KeyboardInterrupt, RunError):
            if store.head["rows"] < _QUICK_TO_PUBLISH:
                writer.update_head(published=publish(store))
            raise
        if store.head["published"] is None:
            writer.update_head(published=publish(store))
        errors = _errors(store, study) if plan.failed else []
    return plan.progress() | {"computed": plan.computed, "errors": errors}


def plan_ahead(study: Study, path: Path | None) -> Plan:
    """What `run_sweep` would do, with nothing written."""
    if path is not None:
        check_place(path)
    if path is None or not is_store(path):
        return Plan(study, np.zeros(0, ROW))
    store = Store(path)
    with _about(path):
        _extended(store, Catalogue.of(study))
        return Plan(study, latest(inspect(store).rows))


def failure(summary: dict[str, Any]) -> str | None:
    """What to tell the user if some runs failed."""
    if not summary["failed"]:
        return None
    return (
        f"{summary['failed']:,} runs failed; the others are stored, and the same command "
        "tries these again:\n  " + "\n  ".join(summary["errors"][:5])
    )


def _extended(store: Store, wanted: Catalogue) -> Catalogue:
    catalogue = store.catalogue.extended(wanted)
    places = math.prod(map(len, catalogue.grid.ticks()))
    if places > 2 * MAX_RUNS:
        raise InputError(f"with these values its grid has {places:,} places; use a new store")
    return catalogue


def _check_same_dynamics(store: Store, stored: np.ndarray) -> None:
    """Code that has changed without a new dynamics version must still repeat stored runs."""
    if store.catalogue.history[-1]["dynamics_digest"] == dynamics_digest():
        return
    from opdyn._sweep.replay import repeats

    done = stored[stored["status"] == DONE]
    done = done[np.argsort(done["steps"] * done["agents"].astype(float), kind="stable")]
    for row in done[: len(done) // 2 + 1][:: len(done) // (2 * _SPOT_CHECKS) + 1]:
        if not repeats(store, row):
            raise InputError("this code no longer repeats the stored runs; use a new store")


def _errors(store: Store, study: Study) -> list[str]:
    rows = store.runs()
    failed = rows[(rows["status"] == FAILED) & np.isin(rows["point"], list(study.points))]
    return list(dict.fromkeys(map(store.error, failed)))


@contextlib.contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
