"""Joining stores that were swept apart."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._errors import InputError, Mismatch, RunError
from opdyn._model.study import Study
from opdyn._plan.tally import Tally
from opdyn._store.catalogue import Catalogue, parts_of
from opdyn._store.copying import news, repacked
from opdyn._store.damage import inspect
from opdyn._store.documents import is_store
from opdyn._store.index import Index
from opdyn._store.networks import keep_network
from opdyn._store.rows import DONE
from opdyn._store.store import Store
from opdyn._store.writer import Writer, check_place, locked_store
from opdyn._sweep.spot_check import spot_checked

_log = logging.getLogger(__name__)


def merge_stores(paths: Iterable[Path], into: Path) -> dict[str, Any]:
    """Returns the progress of `into`, and the runs `copied` now. The others are only read."""
    check_place(into)
    if into.suffix.lower() == ".zip" and not into.exists():
        raise InputError(
            f"{into}: a store is written as a folder; name it like all.zarr, then zip it"
        )
    sources = [Store(path) for path in paths if path.resolve() != into.resolve()]
    if not sources:
        raise InputError("name the stores to merge, like part-*.zarr")
    for source in sources:
        if missing := source.head["progress"]["missing"]:
            _log.warning(f"{source.path}: its sweep has {missing:,} runs still to compute")
    # Before anything is written. A store that exists is asked again, under its lock.
    indexes = [source.index() for source in sources]
    catalogue = _united(sources, indexes)
    with locked_store(into, catalogue) as store:
        inspection = inspect(store)
        catalogue = _united([store, *sources], [inspection.index, *indexes])
        writer = Writer(store, catalogue, inspection)
        del inspection
        planned = max(one.head.get("planned", 0) for one in (store, *sources))
        before, copied = store.head["progress"], 0
        for source, index in zip(sources, indexes, strict=True):
            for digest in source.catalogue.networks:
                keep_network(into, source.network(digest))
            for rows in _news_from(source, index, store):
                for batch in repacked(source, rows, catalogue.schema):
                    copied += len(batch.rows)
                    # Until all are in, a reader must not take it for complete.
                    counts = {"runs": before["runs"] + copied, "missing": max(before["missing"], 1)}
                    writer.append([batch], progress=before | counts)
        writer.update_head(progress=_progress(store, planned), planned=planned)
        writer.publish()
    return store.head["progress"] | {"copied": copied}


def borrow(donor: Path, study: Study, store: Store, writer: Writer) -> int:
    """Copy the finished runs that the study wants, if the donor's are alike. Counts them."""
    if not is_store(donor) or not _is_like(source := Store(donor), store):
        return 0
    ours, copied = store.index(), 0
    theirs = Index(source.log, source.head["rows"], study.runs)
    for key in theirs.finished_points & study.runs.keys():
        parts = parts_of(store.model(store.catalogue.cells[key]))
        if source.catalogue.checked.get(parts) != store.catalogue.checked[parts]:
            continue
        for rows in theirs.blocks(theirs.span(key)):
            rows = rows[(rows["replicate"] < study.runs[key]) & (rows["status"] == DONE)]
            rows = rows[ours.find(key, rows["replicate"]) < 0]
            with contextlib.suppress(RunError):  # what is damaged there is computed here
                for batch in repacked(source, rows, store.catalogue.schema):
                    writer.append([batch])
                    copied += len(batch.rows)
    return copied


def _is_like(source: Store, store: Store) -> bool:
    theirs, ours = source.catalogue, store.catalogue
    return (
        theirs.terms() == ours.terms()
        and theirs.shared.stop == ours.shared.stop
        and (theirs.schema, theirs.rules) == (ours.schema, ours.rules)
        and theirs.drops_states == ours.drops_states
    )


def _news_from(source: Store, index: Index, store: Store) -> Iterator[np.ndarray]:
    ours = store.index()
    return (news(source, rows, store, ours) for rows in index.blocks())


def _united(stores: list[Store], indexes: list[Index]) -> Catalogue:
    """Refuses unlike runs by name."""
    first, *others = stores
    catalogue = first.catalogue
    for store in others:
        try:
            ours, theirs = (s.catalogue.shared.stop.max_steps or "not set" for s in (first, store))
            if ours != theirs:
                raise Mismatch("max_steps", ours, theirs)
            catalogue = catalogue.extended(store.catalogue, None)
        except Mismatch as error:
            raise InputError(
                f"{store.path}: {error.what} is {error.new}, but {error.stored} in the stores "
                f"before it, from {first.path} on; only parts of one study can be merged"
            ) from None
    return replace(catalogue, checked=_common_code(stores, indexes))


def _common_code(stores: list[Store], indexes: list[Index]) -> dict[str, str]:
    """Stores that different code made must each agree with the present code."""
    each = [_code_of(store, index) for store, index in zip(stores, indexes, strict=True)]
    if _disputed(each):
        for store, index, checked in zip(stores, indexes, each, strict=True):
            try:
                found = spot_checked(store, index, rules=())
            except InputError as error:
                raise InputError(f"{store.path}: {error}") from None
            checked |= {parts: found[parts] for parts in checked.keys() & found.keys()}
    for parts in _disputed(each):
        raise InputError(
            f"different versions of opdyn made the runs of {parts}; run each store's sweep "
            "again with this one, which checks them and computes nothing, and then merge"
        )
    return {parts: code for checked in each for parts, code in checked.items()}


def _code_of(store: Store, index: Index) -> dict[str, str]:
    catalogue = store.catalogue
    last = catalogue.history[-1]["dynamics_digest"]  # the first release kept only this
    sets = {parts_of(store.model(catalogue.cells[key])) for key in index.finished_points}
    return {
        parts: catalogue.checked.get(parts, "" if catalogue.checked else last) for parts in sets
    }


def _disputed(each: list[dict[str, str]]) -> list[str]:
    """The sets of parts that are in several stores, and not known to have one code in all."""
    codes = {parts: [one[parts] for one in each if parts in one] for own in each for parts in own}
    return [p for p, its in codes.items() if len(its) > 1 and (len(set(its)) > 1 or "" in its)]


def _progress(store: Store, planned: int) -> dict[str, Any]:
    """A run is missing if a later one is there, or if a part of its sweep planned it."""
    index, tally, missing = store.index(), Tally(), 0
    for rows in index.blocks():
        tally.add(tally.classes_of(rows))
    for span in map(index.span, store.catalogue.cells):
        last = index.replicates(slice(max(span.start, span.stop - 1), span.stop)).max(initial=-1)
        missing += max(planned, int(last) + 1) - (span.stop - span.start)
    return tally.progress(len(store.catalogue.cells), missing, int(index.failed.sum()))
