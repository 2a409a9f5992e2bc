"""Adding to a store. Values go first, then rows, then the head that makes them count."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._errors import InputError, RunError
from opdyn._store.catalogue import Catalogue
from opdyn._store.damage import Inspection, array_end
from opdyn._store.documents import HEAD, LOG, STUDY, check_store, is_store, write_document
from opdyn._store.lock import sole_writer
from opdyn._store.rows import EXTENTS, FAILED, Packed, crc
from opdyn._store.schema import Values
from opdyn._store.store import Store, new_head

_MAX_ERRORS = 1000  # distinct messages


@contextlib.contextmanager
def locked_store(path: Path, catalogue: Catalogue) -> Iterator[Store]:
    """Open a store as its only writer. If there is none yet, make one with this catalogue."""
    check_place(path)
    try:
        (path / LOG).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose a place where you can write") from None
    with disk_errors(path), sole_writer(path):
        if not is_store(path):
            write_document(path, STUDY, catalogue.as_json())
            write_document(path, HEAD, new_head(catalogue.format_version))
        yield Store(path)


def check_place(path: Path) -> None:
    """Refuse to mix a store with other files."""
    if is_store(path):
        check_store(path)
    elif path.exists():
        inside = {file.name for file in path.iterdir()} if path.is_dir() else {path.name}
        log = (file.name for file in (path / LOG).glob("*"))
        # A first sweep that was killed at once leaves only these.
        if inside - {LOG, ".DS_Store"} or not all(n.startswith(("writer.", STUDY)) for n in log):
            raise InputError(f"{path}: exists, and is not an opdyn store; choose a new name")


@contextlib.contextmanager
def disk_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path}: {error.strerror or error}. Finished runs are kept; "
            "mend that, and run the same command again"
        ) from error


class Writer:
    def __init__(self, store: Store, catalogue: Catalogue, inspection: Inspection) -> None:
        """Takes on the new catalogue, and clears away what `inspection` found damaged."""
        self._store = store
        self._ends = {extent: array_end(inspection.rows, extent) for extent in EXTENTS}
        changed = catalogue.as_json() != store.catalogue.as_json()
        if store.head["published"] and inspection.is_as_written and not changed:
            return
        self.update_head(published=None, format_version=catalogue.format_version)
        store.adopt(catalogue)
        write_document(store.path, STUDY, catalogue.as_json())
        store.log.rewrite(inspection.rows, inspection.lost)
        store.log.array.cut(store.head["rows"])
        for name, array in store.arrays.items():
            array.drop_unreadable()
            array.cut(self._ends[catalogue.schema.columns[name].extent])

    def append(self, runs: Packed, progress: dict[str, Any]) -> None:
        rows, errors = runs.rows, list(self._store.head["errors"])
        rows["error"][rows["status"] == FAILED] = [_number(e, errors) for e in runs.errors]
        self._commit(rows, runs.values, EXTENTS, errors=errors, progress=progress)

    def add_measures(
        self, rows: np.ndarray, values: list[Values], measured: list[dict[str, float]]
    ) -> None:
        """Each run gets a new row, which points to its old state and to new samples."""
        schema, rows, samples = self._store.catalogue.schema, rows.copy(), []
        for row, old, new in zip(rows, values, measured, strict=True):
            series, known = schema.unpack(int(row["columns"]), old)
            row["columns"], now = schema.pack(old, series, known | new)
            row["crc"], row["samples"] = crc(now), len(now["samples"])
            samples.append(now["samples"])
        rows["first_sample"] = np.cumsum(rows["samples"]) - rows["samples"]
        self._commit(rows, {"samples": np.concatenate(samples)}, ["sample"])

    def _commit(
        self, rows: np.ndarray, values: Values, extents: Iterable[str], **head: Any
    ) -> None:
        store = self._store
        if store.head["published"] is not None:
            self.update_head(published=None)  # tells the next writer to look for loose ends
        for name, array in values.items():
            store.arrays[name].write(self._ends[store.catalogue.schema.columns[name].extent], array)
        for extent in extents:
            rows[f"first_{extent}"] += self._ends[extent]
            self._ends[extent] = array_end(rows, extent)
        store.log.write(store.head["rows"], rows)
        self.update_head(rows=store.head["rows"] + len(rows), **head)

    def update_head(self, **changes: Any) -> None:
        head = self._store.head | changes
        write_document(self._store.path, HEAD, head)
        self._store.head = head


def _number(error: str, known: list[str]) -> int:
    if error not in known and len(known) < _MAX_ERRORS:
        known.append(error)
    return known.index(error) if error in known else _MAX_ERRORS
