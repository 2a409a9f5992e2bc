"""`opdyn.sweep`: find the runs that a store lacks, compute them, and write the dataset."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from opdyn._errors import InputError, RunError
from opdyn._files.studies import Source, read_study
from opdyn._measures.built_in import check_measures
from opdyn._model.identity import feature_names
from opdyn._model.limits import MAX_RUNS
from opdyn._model.point import Piece, Point
from opdyn._model.study import Study, with_replicates
from opdyn._store.files import is_store
from opdyn._store.legacy import without_outdated_runs
from opdyn._store.log import Index
from opdyn._store.metadata import StudyMetadata
from opdyn._store.rows import Packed, Packer
from opdyn._store.store import Inspection, Store, inspect_store, write_network
from opdyn._store.view import View
from opdyn._store.writer import Writer, check_store_path, locked_store
from opdyn._sweep.backfill import Backfill
from opdyn._sweep.batch import Task, simulate_runs
from opdyn._sweep.cost import expected_bytes, expected_seconds
from opdyn._sweep.dispatch import Crash, Dispatcher, Finished, Workload
from opdyn._sweep.merge import reuse_from
from opdyn._sweep.plan import BatchQueue, Plan
from opdyn._sweep.pools import OpenPool, Pool, choose_pool
from opdyn._sweep.repeatability import check_code, check_new_runs, check_stored_runs
from opdyn._sweep.store_paths import (
    UnfitStore,
    comparing_with_store,
    move_store_aside,
    temporary_store,
)

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

_QUICK_TO_WRITE = 200_000  # rows; after Ctrl-C, a larger store is left without its dataset
_ERRORS_SHOWN = 5


def sweep(
    spec: Source,
    store: str | os.PathLike[str] | None = None,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    runs: int | None = None,
    replicates: range | None = None,
    replace: bool = False,
) -> "xr.Dataset":
    """Compute the runs of a sweep that a store lacks, and return all that the store holds.

    Finished runs are never computed again, so the same call goes on after an interruption, and a
    sweep with more runs, points or measures adds only those.

    Parameters
    ----------
    spec : str, path or dict
        A sweep file, or a dict of the same shape. A dict may hold a Model, a State, rules, graphs
        and arrays in the place of their written forms.
    store : str or path, optional
        The folder of the Zarr store, which is made if it does not exist. Without one, the runs go
        to a temporary folder, which is deleted when Python ends.
    client : distributed.Client, optional
        The Dask client whose workers compute the runs. By default, local workers are started.
    workers : int, optional
        The number of local worker processes. The default is one for each core.
    runs : int, optional
        The number of runs at each point, in the place of the sweep's own.
    replicates : range, optional
        Compute only these replicates, and leave the others to stores that `merge` will join.
    replace : bool, default False
        If the store no longer fits the sweep, as after an edit to a rule, rename it to STORE.old
        and start afresh. Nothing is deleted, and a store that fits is used as usual.

    Returns
    -------
    xarray.Dataset
        The store's runs, as from `open_results`: a dimension for each parameter that varies, and
        one for the replicate.

    Raises
    ------
    InputError
        If the sweep is wrong, or its runs would be unlike those in the store and `replace` is
        not set. No run is written.
    RunError
        If some runs fail. The others are stored, and the same call tries the failed ones again.

    Examples
    --------
    >>> import opdyn
    >>> spec = {"model": {"width": 20, "height": 3}, "vary": {"threshold": [0.2, 0.4]}, "runs": 3}
    >>> runs = opdyn.sweep(spec, workers=1)
    >>> dict(runs["label"].sizes)
    {'threshold': 2, 'replicate': 3}
    """
    from opdyn._analysis.dataset import dataset_with_states  # `opdyn sweep` needs no xarray

    if client is not None and workers is not None:
        raise InputError("workers does not go with client; give one of them")
    open_pool = (lambda: contextlib.nullcontext(Pool(client))) if client else choose_pool(workers)
    study = with_replicates(read_study(spec, runs), replicates)
    path = temporary_store() if store is None else Path(store).expanduser()
    if failure := sweep_study(study, path, open_pool, replace=replace).failure:
        where = f"\nUntil Python ends, the store is {path}" if store is None else ""
        raise RunError(failure + where)
    return dataset_with_states(View(Store(path)), study.rules)


@dataclasses.dataclass(frozen=True)
class SweepSummary:
    """What a sweep did, and how far its store has come."""

    points: int
    runs: int  # in the store
    missing: int
    failed: int
    classes: dict[str, int]  # the stored runs, by label
    computed: int  # runs, by this sweep
    measured: int  # stored runs that gained a measure or their state
    errors: list[str]  # of the failed runs, each once
    old_store: str | None = None  # where a store that no longer fitted has been moved

    @property
    def failure(self) -> str | None:
        """What to tell the user if some runs failed."""
        if not self.failed:
            return None
        return (
            f"{self.failed:,} runs failed; the others are stored, and the same command "
            "tries these again:\n  " + "\n  ".join(self.errors[:_ERRORS_SHOWN])
        )

    def as_json(self) -> dict[str, Any]:
        """Return the fields as the command prints them under --json."""
        return dataclasses.asdict(self)


def sweep_study(
    study: Study,
    path: Path,
    open_pool: OpenPool,
    reusable: Iterable[Path] = (),
    replace: bool = False,
) -> SweepSummary:
    """Lock or make the store at `path`, add what it lacks of a study, and write its dataset.

    A store that does not fit is refused, or with `replace` moved aside. Every refusal comes before
    the first change to its runs or points. Runs that one of the stores in `reusable` has are copied
    from there. Failed runs are reported in the summary, not raised.
    """
    _check_runnable(study)
    check_store_path(path)
    with contextlib.closing(Dispatcher(open_pool)) as dispatcher:
        unfit = None
        if is_store(path):
            try:
                return _sweep_into(path, study, dispatcher, reusable, is_new=False)
            except UnfitStore as refusal:
                if not replace:
                    raise
                unfit = refusal
        check_new_runs(study, study.points.values(), dispatcher)  # so a bad edit moves no store
        moved = move_store_aside(unfit) if unfit else None
        summary = _sweep_into(path, study, dispatcher, reusable, is_new=True)
        return dataclasses.replace(summary, old_store=str(moved) if moved else None)


def _sweep_into(
    path: Path, study: Study, dispatcher: Dispatcher, reusable: Iterable[Path], is_new: bool
) -> SweepSummary:
    """Lock or make a store, and add what it lacks. Raise UnfitStore if the study does not fit it.

    If the store `is_new`, the caller has already checked that the study's runs repeat.
    """
    wanted = StudyMetadata.of(study)
    with locked_store(path, wanted) as store:
        _write_networks(path, study, store.metadata.networks)  # the checks may need a lost one
        with comparing_with_store(path):
            metadata, inspection, plan = _examine(study, store, wanted)
            check_stored_runs(study, store, inspection.index)
            checked = check_code(store, inspection.index, study.rules, _parts_used(study))
        if not is_new:
            check_new_runs(study, _points_with_new_work(plan, store), dispatcher)

        _write_networks(path, study, metadata.networks - store.metadata.networks)
        metadata = dataclasses.replace(metadata, checked=metadata.checked | checked)
        writer, index = Writer(store, metadata, inspection), inspection.index
        if plan.missing and sum(reuse_from(other, study, store, writer) for other in reusable):
            plan = Plan(study, (index := store.index()).blocks())
        return _fill_store(plan, store, index, writer, dispatcher)


def plan_ahead(study: Study, path: Path | None) -> Plan:
    """Return the runs that the store at `path` lacks (all, if it is None), and write nothing."""
    _check_runnable(study)
    if path is not None:
        check_store_path(path)
    if path is None or not is_store(path):
        return Plan(study, [])
    store = Store(path)
    with comparing_with_store(path):
        return _examine(study, store, StudyMetadata.of(study)).plan


class _Examination(NamedTuple):
    """What a store holds, seen from a study that fits it."""

    metadata: StudyMetadata  # the store's, with the study's points and measures added
    inspection: Inspection
    plan: Plan


def _examine(study: Study, store: Store, wanted: StudyMetadata) -> _Examination:
    """Read what a store has of a study. Raise InputError if the study's settings do not fit it.

    Damaged runs, and those that a correction to opdyn has outdated, count as missing.
    """
    inspection = inspect_store(store)
    metadata = store.metadata.extended(wanted, inspection.index)
    places = math.prod(map(len, metadata.grid.ticks()))
    if places > 2 * MAX_RUNS:
        raise InputError(f"with these values its grid has {places:,} places; use a new store")
    inspection = without_outdated_runs(store, study, inspection)
    return _Examination(metadata, inspection, Plan(study, inspection.index.blocks()))


def _fill_store(
    plan: Plan, store: Store, index: Index, writer: Writer, dispatcher: Dispatcher
) -> SweepSummary:
    """Complete the stored runs, compute the missing ones, close the dispatcher, write the dataset.

    After Ctrl-C or a RunError, the dataset is written only below `_QUICK_TO_WRITE` rows. Raise
    RunError at the end if completing a stored run killed its worker.
    """
    study = plan.study
    writer.update_head(progress=plan.progress())
    if study.part:
        writer.update_head(planned=min(study.runs.values()))  # a merge counts against it
    backfill = Backfill(study, store, index, writer)
    try:
        with contextlib.closing(dispatcher):  # the workers need not wait for the dataset
            # First, so that the row of a run that is computed again stays its last.
            dispatcher.run(backfill, map(store.network, store.metadata.networks))
            dispatcher.run(_MissingRuns(plan, store, writer), study.graphs)
    except (KeyboardInterrupt, RunError):
        if store.head["rows"] < _QUICK_TO_WRITE:
            writer.write_dataset()
        raise
    writer.write_dataset()
    if backfill.errors:
        raise RunError(
            f"{len(backfill.errors):,} stored runs were left as they are; all else is stored. Give "
            "the workers more memory or wall time, or mend the measure:\n  "
            + "\n  ".join(backfill.errors[:_ERRORS_SHOWN])
        )
    errors = _stored_errors(store, study) if plan.failed else []
    return SweepSummary(
        **plan.progress(), computed=plan.computed, measured=backfill.queue.runs_done, errors=errors
    )


class _MissingRuns(Workload[Packed]):
    """The runs that a plan wants. Each batch goes into the store as it arrives."""

    quiet_seconds = 0

    def __init__(self, plan: Plan, store: Store, writer: Writer) -> None:
        self._plan, self._schema, self._writer = plan, store.metadata.schema, writer
        self.title = store.path.name
        guess_bytes = functools.partial(expected_bytes, with_state=plan.study.keeps_states)
        self.queue = BatchQueue(plan.first_round, expected_seconds, guess_bytes)

    def task(self, pieces: list[Piece]) -> Task[Packed]:
        """Return the task that simulates runs, and packs them for this store."""
        return functools.partial(simulate_runs, self._schema, self._plan.study.keeps_states)

    def accept(self, finished: list[Finished[Packed]], crashes: list[Crash]) -> None:
        """Store finished runs, and crashed ones as failures. Queue the runs that they call for."""
        batches = [batch.value for batch in finished] + list(map(self._as_failure, crashes))
        for batch in batches:
            self.queue.add(self._plan.record(batch.rows))
        self._writer.append(batches, progress=self._plan.progress())

    def _as_failure(self, crash: Crash) -> Packed:
        """Pack a run that kills its worker as a failed run."""
        packer = Packer(self._schema)
        error = f"KilledWorker{crash.cause}: too little memory or wall time for this run?"
        packer.add_failure(crash.point.key, crash.replicate, error)
        return packer.pack()


def _check_runnable(study: Study) -> None:
    """Check the measures and the stop, and compile any rules, so that errors precede all runs."""
    points = study.points.values()
    for point in points:
        check_measures(point.all_measures, point.model)
    parts = (point.model.parts for point in points)
    needs_engine = any(one.rules or not one.is_fixed_point for one in parts)
    if needs_engine or study.shared.stop.until == "converged":
        from opdyn._simulation.run import check_runnable  # other sweeps' clients need no Numba

        check_runnable(points)


def _write_networks(path: Path, study: Study, digests: set[str]) -> None:
    """Write the study's networks with these digests into a store, unless it has them whole."""
    for graph in study.graphs:
        if graph.digest in digests:
            write_network(path, graph)


def _parts_used(study: Study) -> frozenset[str]:
    """Return the names of all parts by which the study's models differ from the paper's."""
    return frozenset().union(*(feature_names(point.model) for point in study.points.values()))


def _points_with_new_work(plan: Plan, store: Store) -> list[Point]:
    """Return the points with missing runs, or all if a measure of the user's is new or changed."""
    stored = store.metadata.rules
    if any(rule.digest and rule != stored.get(rule.name) for rule in plan.study.shared.measures):
        return list(plan.study.points.values())
    return [piece.point for piece in plan.first_round]


def _stored_errors(store: Store, study: Study) -> list[str]:
    """Return the distinct errors of the study's failed runs."""
    index = store.index()
    failed = index.take(index.failed)
    failed = failed[np.isin(failed["point"], list(study.points))]
    return list(dict.fromkeys(map(store.error, failed)))
