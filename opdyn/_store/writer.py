"""Adding to a store. Values and rows are synced first, and then the head that makes them count."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Unpack

import numpy as np

from opdyn._atomic import make_folder, write_files
from opdyn._errors import InputError, RunError
from opdyn._store.additions import OwnFiles, move_aside
from opdyn._store.arrays import Files
from opdyn._store.dataset import write_dataset
from opdyn._store.files import (
    HEAD,
    LOG,
    STUDY,
    Head,
    find_root,
    is_store,
    new_head,
    open_root,
    write_document,
)
from opdyn._store.legacy import check_up_to_date
from opdyn._store.lock import check_still_writer, sole_writer
from opdyn._store.metadata import StudyMetadata
from opdyn._store.rows import (
    EXTENTS,
    FAILED,
    ROW,
    VALUES_PER_CHUNK,
    Packed,
    concatenate_values,
    row_checksums,
    values_crc,
)
from opdyn._store.schema import Samples, Values
from opdyn._store.store import Inspection, Store
from opdyn._version import FORMAT_VERSION

_MAX_ERRORS = 1000  # distinct messages


@contextlib.contextmanager
def locked_store(path: Path, metadata: StudyMetadata) -> Iterator[Store]:
    """Open a store as its only writer. If there is none yet, make one with this metadata.

    If the block then refuses its input before it has added a run, the new store is removed again.
    """
    check_store_path(path)
    metadata.check_names(ignore_case=False)
    is_new_folder = not path.exists()
    try:
        make_folder(path / LOG)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose a place where you can write") from None
    with _disk_errors(path), sole_writer(path):
        if is_new := not is_store(path):
            write_document(path, STUDY, metadata.for_new_store().as_json())
            write_document(path, HEAD, new_head())
        store = Store(path)
        store.metadata.check_not_newer(path)
        try:
            yield store
        except InputError:
            if is_new and not store.head["rows"]:
                shutil.rmtree(path if is_new_folder else path / LOG, ignore_errors=True)
            raise


def check_store_path(path: Path) -> None:
    """Refuse to write a store over other files, into a zip, or into a store of a newer format."""
    if is_store(path):
        open_root(path)
    elif is_store(find_root(path)):
        raise InputError(f"{path}: a zipped store can only be read; unzip it to add runs")
    elif path.exists():
        inside = {file.name for file in path.iterdir()} if path.is_dir() else {path.name}
        log = (file.name for file in (path / LOG).glob("*"))
        # A first sweep that was killed at once leaves only these.
        if inside - {LOG, ".DS_Store"} or not all(n.startswith(("writer.", STUDY)) for n in log):
            raise InputError(f"{path}: exists, and is not an opdyn store; choose a new name")


@contextlib.contextmanager
def _disk_errors(path: Path) -> Iterator[None]:
    """Turn an OSError, such as a full disk, into a RunError that names the store."""
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path}: {error.strerror or error}. Finished runs are kept; "
            "mend that, and run the same command again"
        ) from error


class Writer:
    """The means to add to a store that `locked_store` has opened.

    Making one gives the store the new metadata, and clears away what `inspection` has found lost or
    damaged. If that changes anything, the store counts as incomplete until its progress is updated.
    """

    def __init__(self, store: Store, metadata: StudyMetadata, inspection: Inspection) -> None:
        check_up_to_date(store, inspection.index)
        metadata.check_names(ignore_case=(store.path / LOG.upper()).exists())
        self._store, self._ends = store, dict(inspection.index.ends)
        # If the log has lost its last rows, new values must still lie beyond an edit.
        self._ends["sample"] = max([self._ends["sample"], *metadata.edited_at.values()])
        own = OwnFiles(store.path, store.head["published"])
        # The names of columns that the user has given to arrays, which stay until we need them.
        in_use = {*metadata.schema.present(inspection.index.columns), "samples"}
        unused = metadata.schema.columns.keys() - in_use
        self._taken = {name for name in unused if own.is_users(name, is_column=True)}
        if store.head["published"] and not own.is_saved:
            own.save()  # before the head forgets those checksums
        is_changed = metadata.as_json() != store.metadata.as_json()
        if is_changed or not (store.head["published"] and inspection.is_as_written):
            self._prepare(metadata, inspection.lost)

    def append(self, batches: list[Packed], **head: Unpack[Head]) -> None:
        """Commit batches of runs together with changes to the head, and wait for the disk.

        The wait hardly depends on the number of batches, so give all that are at hand in one call.
        The batches' rows are changed in place, so a batch can be appended only once.
        """
        files = self._place_values(batches, EXTENTS)
        rows, errors = np.concatenate([b.rows for b in batches]), list(self._store.head["errors"])
        numbers = [_error_number(error, errors) for batch in batches for error in batch.errors]
        rows["error"][rows["status"] == FAILED] = numbers
        self._commit(files, rows, head | Head(errors=errors))

    def replace_samples(self, runs: list[tuple[np.void, Values, Samples]]) -> None:
        """Commit new samples for stored runs, each given with its row and its stored values.

        A run gets a new row, which points to its old state and to new samples.
        """
        schema, packed = self._store.metadata.schema, []
        rows = np.array([row for row, _, _ in runs], ROW)
        for row, (_, old, samples) in zip(rows, runs, strict=True):
            row["columns"], new = schema.pack(old, samples)
            row["crc"] = row_checksums(row)[0] << 32 | values_crc(new)
            row["samples"] = len(new["samples"])
            packed.append(new["samples"])
        rows["first_sample"] = np.cumsum(rows["samples"]) - rows["samples"]
        batch = Packed(rows, {"samples": np.concatenate(packed)}, {}, [])
        self._commit(self._place_values([batch], ("sample",)), rows, Head())

    def write_dataset(self) -> None:
        """Write the dataset that plain xarray opens, unless it is up to date."""
        if self._store.head["published"] is None:
            check_still_writer(self._store.path)
            self.update_head(published=write_dataset(self._store))

    def update_head(self, **changes: Unpack[Head]) -> None:
        """Commit changes to the head, such as the progress."""
        head = self._store.head | changes
        if head != self._store.head:
            self._write_head(head)

    def _prepare(self, metadata: StudyMetadata, lost: np.ndarray) -> None:
        """Mark the store incomplete, void the lost rows, and write the metadata.

        Then delete damaged chunks, and whatever lies beyond the ends of the log and the columns.
        """
        store, progress = self._store, self._store.head["progress"]
        incomplete = progress | {"missing": max(1, progress["missing"] + len(lost))}
        self._write_head(store.head | Head(published=None, progress=incomplete))
        # In this order, so that the metadata never vouches for a run of an older dynamics.
        store.log.make_void(lost, store.head["rows"])
        write_document(store.path, STUDY, metadata.as_json())
        store.set_metadata(metadata)
        files = store.log.array.truncate(store.head["rows"])
        for name, array in store.arrays.items():
            if name not in self._taken:
                array.delete_unreadable()
                files |= array.truncate(self._ends[metadata.schema.columns[name].extent])
        write_files(files)

    def _place_values(self, batches: list[Packed], extents: tuple[str, ...]) -> Files:
        """Return the files that put the batches' values after the ends, and point their rows there.

        Plain values are packed end to end. Chunks that workers have encoded come after them. This
        advances the ends, marks the dataset stale on disk, and renames a user's array in the way.
        """
        store, files = self._store, Files()
        self.update_head(published=None)  # tells the next writer to look for loose ends
        for name in self._taken & {name for b in batches for name in (*b.values, *b.chunks)}:
            move_aside(store.path, name)
            store.arrays[name].unreadable.clear()
            self._taken.remove(name)
        for extent in extents:
            columns = {n: c for n, c in store.metadata.schema.columns.items() if c.extent == extent}
            plain = [batch for batch in batches if not columns.keys() & batch.chunks]
            sizes = {extent: [batch.rows[f"{extent}s"].sum() for batch in plain]}
            joined = concatenate_values([batch.values for batch in plain], sizes, columns)
            for name, values in joined.items():
                files |= store.arrays[name].files_for_values(self._ends[extent], values)
            for batch in plain:
                self._advance_end(batch.rows, extent)
            for batch in batches:
                if encoded := columns.keys() & batch.chunks:
                    first = -(-self._ends[extent] // VALUES_PER_CHUNK)
                    for name in encoded:
                        chunks = [chunk.data for chunk in batch.chunks[name]]
                        files |= store.arrays[name].files_for_chunks(first, chunks)
                    self._ends[extent] = first * VALUES_PER_CHUNK
                    self._advance_end(batch.rows, extent)
        return files

    def _advance_end(self, rows: np.ndarray, extent: str) -> None:
        """Make a batch's rows point to the end of an extent, and move that end past them."""
        rows[f"first_{extent}"] += self._ends[extent]
        self._ends[extent] += int(rows[f"{extent}s"].sum())

    def _commit(self, files: Files, rows: np.ndarray, changes: Head) -> None:
        """Write the values' files and the rows, and then the head that counts them."""
        length = self._store.head["rows"]
        check_still_writer(self._store.path)
        write_files(files | self._store.log.files_for_rows(length, rows))
        self.update_head(**changes | Head(rows=length + len(rows)))

    def _write_head(self, head: Head) -> None:
        """Replace the head, and mark the store with our format, which older releases refuse."""
        head = head | Head(format_version=FORMAT_VERSION)
        check_still_writer(self._store.path)
        write_document(self._store.path, HEAD, head)
        self._store.head = head


def _error_number(error: str, known: list[str]) -> int:
    """Return a message's position in `known`, appending it if new, or `_MAX_ERRORS` if full."""
    if error not in known and len(known) < _MAX_ERRORS:
        known.append(error)
    return known.index(error) if error in known else _MAX_ERRORS
