"""One sweep: find what the store lacks, compute it, and publish the dataset."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._cluster.pools import OpenPool
from opdyn._errors import InputError, RunError
from opdyn._plan.plan import Plan
from opdyn._spec.limits import MAX_RUNS
from opdyn._spec.study import Study
from opdyn._store.catalogue import Catalogue
from opdyn._store.damage import inspect
from opdyn._store.documents import is_store
from opdyn._store.networks import keep_network
from opdyn._store.publish import publish
from opdyn._store.rows import DONE, FAILED, ROW, latest
from opdyn._store.store import Store
from opdyn._store.writer import Writer, check_place, locked_store
from opdyn._sweep.dispatch import dispatch
from opdyn._sweep.interrupts import deferred_interrupts
from opdyn._sweep.measuring import add_measures, unmeasured
from opdyn._sweep.spot_check import spot_checked

_QUICK_TO_PUBLISH = 200_000  # rows; a larger store is left unpublished after Ctrl-C


def run_sweep(study: Study, path: Path, open_pool: OpenPool) -> dict[str, Any]:
    """Returns the store's progress, the runs `computed` and `measured` now, and any `errors`."""
    _check_runnable(study)
    wanted, measures = Catalogue.of(study), study.shared.measures
    with locked_store(path, wanted) as store:
        for graph in study.graphs:
            keep_network(path, graph)
        with _about(path):
            inspection = inspect(store)
            stored = latest(inspection.rows)
            catalogue = _extended(store, wanted, stored)
            plan = Plan(study, stored)
            catalogue = spot_checked(store, stored[stored["status"] == DONE], study, catalogue)
        writer = Writer(store, catalogue, inspection)
        lacking = unmeasured(store, stored, measures)
        del inspection, stored
        if plan.progress() != store.head["progress"]:
            writer.update_head(progress=plan.progress())
        try:
            if plan.missing or len(lacking):
                with deferred_interrupts() as check_interrupt, open_pool() as pool:
                    # First, so that the row of a run that is computed again stays its last.
                    add_measures(store, lacking, measures, pool, writer, check_interrupt)
                    dispatch(plan, pool, store, writer, check_interrupt)
        except (KeyboardInterrupt, RunError):
            if store.head["rows"] < _QUICK_TO_PUBLISH:
                writer.update_head(published=publish(store))
            raise
        if store.head["published"] is None:
            writer.update_head(published=publish(store))
        errors = _errors(store, study) if plan.failed else []
    return plan.progress() | {"computed": plan.computed, "measured": len(lacking), "errors": errors}


def plan_ahead(study: Study, path: Path | None) -> Plan:
    """What `run_sweep` would do, with nothing written."""
    _check_runnable(study)
    if path is not None:
        check_place(path)
    if path is None or not is_store(path):
        return Plan(study, np.zeros(0, ROW))
    store = Store(path)
    with _about(path):
        stored = latest(inspect(store).rows)
        _extended(store, Catalogue.of(study), stored)
        return Plan(study, stored)


def failure(summary: dict[str, Any]) -> str | None:
    """What to tell the user if some runs failed."""
    if not summary["failed"]:
        return None
    return (
        f"{summary['failed']:,} runs failed; the others are stored, and the same command "
        "tries these again:\n  " + "\n  ".join(summary["errors"][:5])
    )


def _check_runnable(study: Study) -> None:
    points = study.points.values()
    if study.shared.stop.until == "converged" or any(p.model._rules for p in points):
        from opdyn._run.run import check_runnable  # other sweeps' clients need no Numba

        check_runnable(points)


def _extended(store: Store, wanted: Catalogue, stored: np.ndarray) -> Catalogue:
    catalogue = store.catalogue.extended(wanted, stored[stored["status"] == DONE])
    places = math.prod(map(len, catalogue.grid.ticks()))
    if places > 2 * MAX_RUNS:
        raise InputError(f"with these values its grid has {places:,} places; use a new store")
    return catalogue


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
