"""One sweep: find what the store lacks, compute it, and publish the dataset."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._cluster.pools import OpenPool
from opdyn._errors import InputError, RunError
from opdyn._model.limits import MAX_RUNS
from opdyn._model.study import Study
from opdyn._plan.plan import Plan
from opdyn._store.catalogue import Catalogue
from opdyn._store.damage import inspect
from opdyn._store.documents import is_store
from opdyn._store.index import Index
from opdyn._store.networks import keep_network
from opdyn._store.store import Store
from opdyn._store.writer import Writer, check_place, locked_store
from opdyn._sweep.amending import Amendments
from opdyn._sweep.dispatch import dispatch
from opdyn._sweep.interrupts import deferred_interrupts
from opdyn._sweep.merge import borrow
from opdyn._sweep.spot_check import spot_checked

_QUICK_TO_PUBLISH = 200_000  # rows; a larger store is left unpublished after Ctrl-C


def run_sweep(
    study: Study, path: Path, open_pool: OpenPool, donors: Iterable[Path] = ()
) -> dict[str, Any]:
    """Returns the store's progress, the runs `computed` and `measured` now, and any `errors`.

    Runs that one of the `donors` has already are copied from there.
    """
    _check_runnable(study)
    wanted = Catalogue.of(study)
    with locked_store(path, wanted) as store:
        for graph in study.graphs:
            keep_network(path, graph)
        writer, plan, amendments = _prepare(study, store, wanted, donors)
        try:
            if plan.missing or len(amendments):
                with deferred_interrupts() as check_interrupt, open_pool() as pool:
                    # First, so that the row of a run that is computed again stays its last.
                    amendments.make(pool, writer, check_interrupt)
                    dispatch(plan, pool, store, writer, check_interrupt)
        except (KeyboardInterrupt, RunError):
            if store.head["rows"] < _QUICK_TO_PUBLISH:
                writer.publish()
            raise
        writer.publish()
        errors = _errors(store, study) if plan.failed else []
    counts = {"computed": plan.computed, "measured": len(amendments), "errors": errors}
    return plan.progress() | counts


def plan_ahead(study: Study, path: Path | None) -> Plan:
    """What `run_sweep` would do, with nothing written."""
    _check_runnable(study)
    if path is not None:
        check_place(path)
    if path is None or not is_store(path):
        return Plan(study, [])
    store = Store(path)
    with _about(path):
        index = inspect(store).index
        _extended(store, Catalogue.of(study), index)
        return Plan(study, index.blocks())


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
        from opdyn._simulation.run import check_runnable  # other sweeps' clients need no Numba

        check_runnable(points)


def _prepare(
    study: Study, store: Store, wanted: Catalogue, donors: Iterable[Path]
) -> tuple[Writer, Plan, Amendments]:
    """Every refusal comes before the first write."""
    with _about(store.path):
        inspection = inspect(store)
        index = inspection.index
        catalogue, plan = _extended(store, wanted, index), Plan(study, index.blocks())
        used = frozenset().union(*(point.model._part_names for point in study.points.values()))
        checked = catalogue.checked | spot_checked(store, index, study.rules, used)
    writer = Writer(store, replace(catalogue, checked=checked), inspection)
    if plan.missing and sum(borrow(donor, study, store, writer) for donor in donors):
        plan = Plan(study, (index := store.index()).blocks())
    # A merge counts what is missing against `planned`.
    planned = {"planned": min(study.runs.values())} if study.part else {}
    writer.update_head(progress=plan.progress(), **planned)
    return writer, plan, Amendments(store, index, study)


def _extended(store: Store, wanted: Catalogue, index: Index) -> Catalogue:
    catalogue = store.catalogue.extended(wanted, index)
    places = math.prod(map(len, catalogue.grid.ticks()))
    if places > 2 * MAX_RUNS:
        raise InputError(f"with these values its grid has {places:,} places; use a new store")
    return catalogue


def _errors(store: Store, study: Study) -> list[str]:
    index = store.index()
    failed = index.take(index.failed)
    failed = failed[np.isin(failed["point"], list(study.points))]
    return list(dict.fromkeys(map(store.error, failed)))


@contextlib.contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
