"""Adding to a store. Values go first, then rows, then the head that makes them count."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._errors import InputError, RunError
from opdyn._store.catalogue import Catalogue
from opdyn._store.damage import Inspection
from opdyn._store.documents import HEAD, STUDY, is_store, store_folder, write_document
from opdyn._store.folders import LOG, folder_of
from opdyn._store.lock import sole_writer
from opdyn._store.packing import Packed, joined
from opdyn._store.publish import publish
from opdyn._store.rows import EXTENTS, FAILED, ROW, checksums, crc
from opdyn._store.schema import VALUES_PER_CHUNK, Values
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
        store_folder(path)
    elif is_store(folder_of(path)):
        raise InputError(f"{path}: a zipped store can only be read; unzip it to add runs")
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
        self._ends = dict(inspection.index.ends)
        changed = catalogue.as_json() != store.catalogue.as_json()
        if store.head["published"] and inspection.is_as_written and not changed:
            return
        self._write_head(
            store.head | {"published": None, "format_version": catalogue.format_version}
        )
        store.adopt(catalogue)
        write_document(store.path, STUDY, catalogue.as_json())
        store.log.make_void(inspection.lost, store.head["rows"])
        store.log.array.cut(store.head["rows"])
        for name, array in store.arrays.items():
            array.drop_unreadable()
            array.cut(self._ends[catalogue.schema.columns[name].extent])

    def append(self, batches: list[Packed], **head: Any) -> None:
        self._place(batches)
        rows, errors = np.concatenate([b.rows for b in batches]), list(self._store.head["errors"])
        numbers = [_number(error, errors) for batch in batches for error in batch.errors]
        rows["error"][rows["status"] == FAILED] = numbers
        self._commit(rows, errors=errors, **head)

    def add_measures(self, runs: list[tuple[np.void, Values, dict[str, float]]]) -> None:
        """Each run gets a new row, which points to its old state and to new samples."""
        schema, samples = self._store.catalogue.schema, []
        rows = np.array([row for row, _, _ in runs], ROW)
        for row, (_, old, new) in zip(rows, runs, strict=True):
            series, known = schema.unpack(int(row["columns"]), old)
            row["columns"], now = schema.pack(old, series, known | new)
            row["crc"], row["samples"] = checksums(row)[0] << 32 | crc(now), len(now["samples"])
            samples.append(now["samples"])
        rows["first_sample"] = np.cumsum(rows["samples"]) - rows["samples"]
        self._place([Packed(rows, {"samples": np.concatenate(samples)}, {}, [])], ("sample",))
        self._commit(rows)

    def publish(self) -> None:
        if self._store.head["published"] is None:
            self.update_head(published=publish(self._store))

    def _place(self, batches: list[Packed], extents: tuple[str, ...] = EXTENTS) -> None:
        """Write their values after the ends, and make their rows point there."""
        store = self._store
        if store.head["published"] is not None:
            self.update_head(published=None)  # tells the next writer to look for loose ends
        for extent in extents:
            columns = {
                n: c for n, c in store.catalogue.schema.columns.items() if c.extent == extent
            }
            loose = [batch for batch in batches if not columns.keys() & batch.chunks]
            sizes = {f"{extent}s": [batch.rows[f"{extent}s"].sum() for batch in loose]}
            for name, values in joined([b.values for b in loose], sizes, columns).items():
                store.arrays[name].write(self._ends[extent], values)
            for batch in loose:
                self._claim(batch.rows, extent)
            for batch in batches:
                if sealed := columns.keys() & batch.chunks:
                    first = -(-self._ends[extent] // VALUES_PER_CHUNK)
                    for name in sealed:
                        store.arrays[name].write_chunks(first, [c.data for c in batch.chunks[name]])
                    self._ends[extent] = first * VALUES_PER_CHUNK
                    self._claim(batch.rows, extent)

    def _claim(self, rows: np.ndarray, extent: str) -> None:
        rows[f"first_{extent}"] += self._ends[extent]
        self._ends[extent] += int(rows[f"{extent}s"].sum())

    def _commit(self, rows: np.ndarray, **head: Any) -> None:
        self._store.log.write(self._store.head["rows"], rows)
        self.update_head(rows=self._store.head["rows"] + len(rows), **head)

    def update_head(self, **changes: Any) -> None:
        head = self._store.head | changes
        if head != self._store.head:
            self._write_head(head)

    def _write_head(self, head: dict[str, Any]) -> None:
        write_document(self._store.path, HEAD, head)
        self._store.head = head


def _number(error: str, known: list[str]) -> int:
    if error not in known and len(known) < _MAX_ERRORS:
        known.append(error)
    return known.index(error) if error in known else _MAX_ERRORS
