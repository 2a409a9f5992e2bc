"""Copying runs between stores: merging stores that were swept apart, and reusing finished runs.

A run that several stores have is copied once, with the state and all the measures that any of them
has. Every refusal comes before the first write.
"""

import contextlib
import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opdyn._errors import InputError, Mismatch, RunError
from opdyn._model.study import Study
from opdyn._model.verdict import OUTCOME_FIELDS
from opdyn._store.files import is_store
from opdyn._store.legacy import check_up_to_date, checked_code, outdated_points
from opdyn._store.log import ROWS_AT_A_TIME, Index
from opdyn._store.metadata import StudyMetadata, parts_of
from opdyn._store.rows import (
    DONE,
    EXTENTS,
    FAILED,
    ROW,
    Packed,
    Packer,
    has_state,
    row_checksums,
    run_fields,
)
from opdyn._store.schema import Samples, Schema, Values
from opdyn._store.store import Store, inspect_store, write_network
from opdyn._store.view import run_name
from opdyn._store.writer import Writer, check_store_path, locked_store
from opdyn._sweep.plan import ClassCounts
from opdyn._sweep.repeatability import check_code
from opdyn._version import DYNAMICS_VERSION

if TYPE_CHECKING:
    import xarray as xr

_log = logging.getLogger(__name__)

_VALUES_A_BATCH = 1 << 21
_BYTES_A_COMMIT = 4 << 20
_OUTCOME = [name for name, _ in OUTCOME_FIELDS]

StoredRun = tuple[Store, np.void]  # a store, and the run's row in it


def merge(stores: Iterable[str | os.PathLike[str]], store: str | os.PathLike[str]) -> "xr.Dataset":
    """Join stores that hold parts of one study, and return the runs of the whole.

    The result is the same as that of an undivided sweep. A run that is in several stores is copied
    once, with its state and all its measures.

    Parameters
    ----------
    stores : iterable of str or path
        The stores to copy from, which are only read.
    store : str or path
        The store to copy into. If it exists, it gains the runs that it lacks.

    Returns
    -------
    xarray.Dataset
        All runs of `store`, as from `open_results`.

    Raises
    ------
    InputError
        If the stores are not parts of one study, as when their seeds or rules differ. Nothing
        is written.

    Examples
    --------
    >>> import opdyn
    >>> spec = {"model": {"width": 20, "height": 3}, "runs": 4}
    >>> _ = opdyn.sweep(spec, "first.zarr", workers=1, replicates=range(0, 2))
    >>> _ = opdyn.sweep(spec, "second.zarr", workers=1, replicates=range(2, 4))
    >>> runs = opdyn.merge(["first.zarr", "second.zarr"], "all.zarr")
    >>> int(runs["steps"].count())
    4
    """
    from opdyn._analysis.dataset import open_results  # `opdyn merge` needs no xarray

    named = [stores] if isinstance(stores, str | os.PathLike) else stores
    merge_stores([Path(one).expanduser() for one in named], Path(store).expanduser())
    return open_results(store)


def merge_stores(paths: Iterable[Path], into: Path) -> dict[str, Any]:
    """Copy the runs of several stores into one, and return its progress and the number `copied`.

    The store `into` may exist. The others are only read.
    """
    check_store_path(into)
    if into.suffix.lower() == ".zip" and not into.exists():
        raise InputError(
            f"{into}: a store is written as a folder; name it like all.zarr, then zip it"
        )
    sources = [Store(path) for path in paths if path.resolve() != into.resolve()]
    if not sources:
        raise InputError("name the stores to merge, like part-*.zarr")
    indexes = [source.index() for source in sources]
    for source, index in zip(sources, indexes, strict=True):
        source.metadata.check_not_newer(source.path)
        check_up_to_date(source, index)
        if missing := source.head["progress"]["missing"]:
            _log.warning(f"{source.path}: its sweep has {missing:,} runs still to compute")
    with locked_store(into, _joined_metadata(sources, indexes)) as target:
        inspection = inspect_store(target)
        check_up_to_date(target, inspection.index)
        stores, indexes = [target, *sources], [inspection.index, *indexes]
        metadata = _joined_metadata(stores, indexes)
        plan = _MergePlan(stores, indexes)
        writer = Writer(target, metadata, inspection)
        for source in sources:
            for digest in source.metadata.networks:
                write_network(into, source.network(digest))
        before, copied = target.head["progress"], 0
        for batches in _in_commits(plan.batches(metadata.schema)):
            copied += sum(len(batch.rows) for batch in batches)
            # Until all are in, a reader must not take the store for complete.
            counts = {"runs": before["runs"] + copied, "missing": max(before["missing"], 1)}
            writer.append(batches, progress=before | counts)
        del plan, indexes, inspection  # to make room for the index of the merged store
        planned = max(store.head.get("planned", 0) for store in stores)
        writer.update_head(progress=_count_progress(target, planned), planned=planned)
        writer.write_dataset()
    return target.head["progress"] | {"copied": copied}


def reuse_from(path: Path, study: Study, store: Store, writer: Writer) -> int:
    """Copy the finished runs that a study wants from the store at `path`, and return how many.

    Nothing is copied unless that store exists, and its runs are what the study would compute.
    """
    if not is_store(path) or not _has_same_contents(source := Store(path), store):
        return 0
    ours, copied = store.index(), 0
    theirs = Index(source.log, source.head["rows"], study.runs)
    for key in theirs.finished_points & study.runs.keys() - outdated_points(source, theirs).keys():
        parts = parts_of(store.model(store.metadata.cells[key]))
        if source.metadata.checked.get(parts) != store.metadata.checked[parts]:
            continue
        for rows in theirs.blocks(theirs.span(key)):
            rows = rows[(rows["replicate"] < study.runs[key]) & (rows["status"] == DONE)]
            rows = rows[ours.find(key, rows["replicate"]) < 0]
            with contextlib.suppress(RunError):  # what is damaged there is computed here
                for batch in _repack(source, rows, store.metadata.schema):
                    writer.append([batch])
                    copied += len(batch.rows)
    return copied


def _has_same_contents(source: Store, store: Store) -> bool:
    """Return whether two stores agree in shared settings, rules, schema and `drops_states`."""
    theirs, ours = source.metadata, store.metadata
    try:
        ours.check_same_runs(theirs)
    except Mismatch:
        return False
    same_rules = (theirs.schema, theirs.rules) == (ours.schema, ours.rules)
    return same_rules and theirs.drops_states == ours.drops_states


def _joined_metadata(stores: list[Store], indexes: list[Index]) -> StudyMetadata:
    """Return the merged metadata of stores that have no outdated runs, or raise InputError.

    The error names the store whose runs are unlike. `_common_code` may compute a few runs again.
    """
    first = stores[0]
    metadata = replace(first.metadata, dynamics_version=DYNAMICS_VERSION)
    for store in stores:
        try:
            metadata.check_same_runs(store.metadata)
            metadata = metadata.extended(store.metadata, None)
        except Mismatch as error:
            raise InputError(
                f"{store.path}: {error.what} is {error.new}, but {error.stored} in the stores "
                f"before it, from {first.path} on; only parts of one study can be merged"
            ) from None
        except InputError as error:
            raise InputError(f"{store.path}: {error}") from None
    return replace(metadata, checked=_common_code(stores, indexes))


def _common_code(stores: list[Store], indexes: list[Index]) -> dict[str, str]:
    """Return, for each set of parts, one version of the code that gives the runs of all stores.

    If different versions made them, the present code must repeat a few runs of each store.
    """
    codes = [_code_by_parts(store, index) for store, index in zip(stores, indexes, strict=True)]
    if _disputed_parts(codes):
        for store, index, code in zip(stores, indexes, codes, strict=True):
            try:
                found = check_code(store, index, rules=())
            except InputError as error:
                raise InputError(f"{store.path}: {error}") from None
            code |= {parts: found[parts] for parts in code.keys() & found.keys()}
    if disputed := _disputed_parts(codes):
        raise InputError(
            f"different versions of opdyn made the runs of {disputed[0]}; run each store's sweep "
            "again with this one, which checks them and computes nothing, and then merge"
        )
    return {parts: digest for code in codes for parts, digest in code.items()}


def _code_by_parts(store: Store, index: Index) -> dict[str, str]:
    """Return the code known to give a store's runs, for each set of parts that has runs there."""
    metadata = store.metadata
    sets = {parts_of(store.model(metadata.cells[key])) for key in index.finished_points}
    return {parts: checked_code(metadata, parts) for parts in sets}


def _disputed_parts(codes: list[dict[str, str]]) -> list[str]:
    """Return the sets of parts that are in several stores, and not known to have one code."""
    disputed = []
    for parts in dict.fromkeys(parts for code in codes for parts in code):
        digests = [code[parts] for code in codes if parts in code]
        if len(digests) > 1 and (len(set(digests)) > 1 or "" in digests):
            disputed.append(parts)
    return disputed


class _MergePlan:
    """What a merge must copy into the first of its stores. Making it refuses runs that disagree.

    It lists the runs of all stores in one order, in which the copies of a run lie side by side. The
    first of them is the run's main copy: a finished one if there is any, from the earliest store.
    """

    def __init__(self, stores: list[Store], indexes: list[Index]) -> None:
        self._stores, self._indexes = stores, indexes
        points = np.unique([key for store in stores for key in store.metadata.cells])
        codes = np.concatenate([2 * index.run_codes(points) + index.failed for index in indexes])
        # A copy is named by its entry in all the indexes, laid end to end.
        self._starts = np.cumsum([0, *map(len, indexes)])
        order = np.argsort(codes, kind="stable")
        codes = codes[order]
        is_main = np.diff(codes >> 1, prepend=-1) != 0
        others = np.flatnonzero(~is_main & (codes % 2 == 0))  # finished, like their main copies
        mains = order[is_main]
        their_mains, others = mains[np.cumsum(is_main)[others] - 1], order[others]
        adds = self._compare(their_mains, others)
        # Pairs of a main copy and one that adds to it, and the main copies that lack nothing.
        self._supplements = their_mains[adds], others[adds]
        self._plain = np.sort(mains[~np.isin(mains, their_mains[adds])])

    def batches(self, schema: Schema) -> Iterator[Packed]:
        """Yield all that the first store lacks, packed for a store with this schema."""
        bounds = self._plain.searchsorted(self._starts)
        for k in range(1, len(self._stores)):
            for block in _in_blocks(self._plain[bounds[k] : bounds[k + 1]]):
                rows = self._indexes[k].take(block - self._starts[k])
                yield from _repack(self._stores[k], rows, schema)
        packer, size = Packer(schema), 0
        for copies in self._runs_to_combine():
            size += _add_run(packer, schema, copies)
            if size > _VALUES_A_BATCH:
                yield packer.pack()
                packer, size = Packer(schema), 0
        if size:
            yield packer.pack()

    def _runs_to_combine(self) -> Iterator[list[StoredRun]]:
        """Yield each run's main copy with the others that add to it, where there are any."""
        copies: list[StoredRun] = []
        previous = None
        for mains, others in zip(*map(_in_blocks, self._supplements), strict=True):
            runs = zip(self._stored_runs(mains), self._stored_runs(others), strict=True)
            for number, (main, other) in zip(mains.tolist(), runs, strict=True):
                if number != previous:
                    if copies:
                        yield copies
                    copies, previous = [main], number
                copies.append(other)
        if copies:
            yield copies

    def _compare(self, mains: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Return whether each of `others` has something that its main copy lacks.

        Raises InputError if the two are not the same run.
        """
        schemas = [store.metadata.schema for store in self._stores]
        # Like rows mean like contents in stores with one schema, unless a measure was edited there.
        is_edited = [bool(store.metadata.edited_at) for store in self._stores]
        schema_numbers = np.where(is_edited, np.nan, [schemas.index(one) for one in schemas])
        fields, adds = [*_OUTCOME, "columns", "crc"], np.zeros(len(others), bool)
        for block in _in_blocks(np.arange(len(others))):
            (j, ours), (k, theirs) = self._rows(mains[block]), self._rows(others[block])
            is_same = (ours[fields] == theirs[fields]) & (schema_numbers[j] == schema_numbers[k])
            for n in np.flatnonzero(~is_same):
                main, other = (self._stores[j[n]], ours[n]), (self._stores[k[n]], theirs[n])
                _check_same_run(main, other)
                adds[block[n]] = not _contents(other) <= _contents(main)
        return adds

    def _rows(self, copies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each of these copies, the number of its store, and its row there."""
        numbers = self._starts.searchsorted(copies, side="right") - 1
        rows = np.empty(len(copies), ROW)
        for k in np.unique(numbers):
            rows[numbers == k] = self._indexes[k].take(copies[numbers == k] - self._starts[k])
        return numbers, rows

    def _stored_runs(self, copies: np.ndarray) -> Iterator[StoredRun]:
        """Yield the store and the row of each of these copies."""
        return ((self._stores[k], row) for k, row in zip(*self._rows(copies), strict=True))


def _check_same_run(main: StoredRun, other: StoredRun) -> None:
    """Refuse two copies of a run unless they have the same outcome and the same final state."""
    (store, row), (other_store, other_row) = main, other
    same_outcome = row[_OUTCOME] == other_row[_OUTCOME]
    if not same_outcome or store.state_crc(row) != other_store.state_crc(other_row):
        raise InputError(
            f"{other_store.path}: run {run_name(row)} differs from the one in {store.path}; "
            "`opdyn replay` shows which is right"
        )


def _contents(run: StoredRun) -> set[str]:
    """Return the names of the measures that a stored run has, and "its state" if that is kept."""
    store, row = run
    metadata = store.metadata
    measures = {name for name in metadata.schema.measures if metadata.has_measure(row, name)}
    return measures | ({"its state"} if has_state(row) else set())


def _repack(source: Store, rows: np.ndarray, schema: Schema) -> Iterator[Packed]:
    """Yield these runs of one store in batches with this schema. `rows` may be changed in place."""
    if not len(rows):
        return
    if not rows["columns"].any():  # verdicts alone need no look at each run
        rows[[f"first_{extent}" for extent in EXTENTS]] = 0
        yield Packed(rows, {}, {}, [source.error(row) for row in rows[rows["status"] == FAILED]])
        return
    rows = rows[np.lexsort((rows["first_sample"], rows["first_agent"]))]  # as they are stored
    sizes = np.cumsum(rows["agents"].astype(np.int64) + rows["links"] + rows["samples"])
    for part in np.split(rows, 1 + np.flatnonzero(np.diff(sizes // _VALUES_A_BATCH))):
        packer = Packer(schema)
        for row in part:
            if row["status"] == FAILED:
                packer.add_failure(row["point"], row["replicate"], source.error(row))
            else:
                _add_run(packer, schema, [(source, row)])
        yield packer.pack()


def _add_run(packer: Packer, schema: Schema, copies: list[StoredRun]) -> int:
    """Pack one finished run with all that its copies hold, and return the number of its values."""
    state: Values = {}
    samples: Samples = {}
    for store, row in reversed(copies):  # so that the first copy has the last word
        values = store.values(row)
        state |= values
        samples |= store.metadata.samples(row, values)
    bits, values = schema.pack(state, samples)
    dropped = 0 if "opinion" in state else row_checksums(row)[0]
    packer.add_values(run_fields(row), bits, values, dropped)
    return sum(array.size for array in values.values())


def _in_blocks(array: np.ndarray) -> Iterator[np.ndarray]:
    """Yield an array in parts of at most `ROWS_AT_A_TIME` values."""
    return (array[k : k + ROWS_AT_A_TIME] for k in range(0, len(array), ROWS_AT_A_TIME))


def _in_commits(batches: Iterable[Packed]) -> Iterator[list[Packed]]:
    """Group batches until they exceed `_BYTES_A_COMMIT`, since every commit waits for the disk."""
    group, size = list[Packed](), 0
    for batch in batches:
        group.append(batch)
        if (size := size + batch.size) > _BYTES_A_COMMIT:
            yield group
            group, size = [], 0
    if group:
        yield group


def _count_progress(store: Store, planned: int) -> dict[str, Any]:
    """Count a store's progress from its log.

    An absent run is missing if its replicate is below `planned`, or a stored one at its point.
    """
    index, tally, missing = store.index(), ClassCounts(), 0
    for rows in index.blocks():
        tally.add(tally.classes_of(rows))
    for span in map(index.span, store.metadata.cells):
        last = index.replicates(slice(max(span.start, span.stop - 1), span.stop)).max(initial=-1)
        missing += max(planned, int(last) + 1) - (span.stop - span.start)
    return tally.progress(len(store.metadata.cells), missing, int(index.failed.sum()))
