"""Reading a store: its runs, its networks and its points, and finding what is damaged in it."""

import io
import json
import os
import socket
import zipfile
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from opdyn._atomic import write_files
from opdyn._errors import InputError, RunError
from opdyn._model.graph import Graph
from opdyn._model.grid import Cell
from opdyn._model.model import Model, model_from
from opdyn._model.point import Average, Point, Record, Stop
from opdyn._model.scope import Scope, within
from opdyn._rules.frozen import FrozenRule
from opdyn._store.arrays import GrowingArray, encode_chunk, metadata_crc
from opdyn._store.files import (
    HEAD,
    LOG,
    STUDY,
    ZARR_JSON,
    Head,
    StorePath,
    damaged_copies,
    file_crc,
    new_head,
    open_root,
    read_document,
    read_file,
    read_zarr_json,
)
from opdyn._store.legacy import with_later_fields
from opdyn._store.log import Index, RunLog, damage_error
from opdyn._store.metadata import StudyMetadata, by_lower_name
from opdyn._store.rows import (
    DONE,
    VALUES_PER_CHUNK,
    VOID,
    has_state,
    row_checksums,
    state_crc,
    values_crc,
)
from opdyn._store.schema import Samples, Values

_Sampling = TypeVar("_Sampling", Record, Average)


class Store:
    """A store as it stood when it was opened. Reading needs no lock, since stores only grow.

    If both copies of its head are lost, the log counts up to its last whole row.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()  # as the user named it
        self.folder = open_root(self.path)
        self.log = RunLog(self.folder)
        # The head before the study, which then lists every point that the head counts.
        head, study = read_document(self.folder, HEAD), read_document(self.folder, STUDY)
        if study is None:
            raise RunError(f"{path}: has lost both copies of {LOG}/{STUDY}.json; use a new store")
        self.arrays: dict[str, GrowingArray] = {}  # the long columns
        self._networks: dict[str, Graph] = {}
        self.set_metadata(StudyMetadata.from_json(with_later_fields(study)))
        self.head = cast(Head, head) if head else new_head(self.log.surviving_length())

    def set_metadata(self, metadata: StudyMetadata) -> None:
        """Take on new metadata, in memory only, and open the columns that it adds."""
        self.metadata = metadata
        for name, column in metadata.schema.columns.items():
            if name not in self.arrays:
                # The samples belong to no dimension of the dataset, so they lie beside the log.
                parent = self.folder / LOG if column.extent == "sample" else self.folder
                self.arrays[name] = GrowingArray(
                    parent / name, (column.extent,), (VALUES_PER_CHUNK,), column.dtype, column.fill
                )

    def model(self, cell: Cell, rules: Iterable[FrozenRule] = ()) -> Model:
        """Return the model of a stored point. It can run if the user's rules are among `rules`."""
        with within(self.scope(rules)):
            return model_from(cell.parameters)

    def scope(self, rules: Iterable[FrozenRule] = ()) -> Scope:
        """Return the scope of the store's networks and rules, of which only `rules` may run."""
        known = by_lower_name((*self.metadata.rules.values(), *rules))
        return Scope(rules=known, stored_graph=self.network)

    def network(self, digest: str) -> Graph:
        """Return the user's network that has this digest."""
        graph = self._networks.get(digest) or _read_network(self.folder, digest)
        if graph is None:
            loss = RunError(f"{self.path}: has lost a network; run its sweep again to mend it")
            raise self._replaced_error() or loss
        return self._networks.setdefault(digest, graph)

    def index(self) -> Index:
        """Read the log and return the index of all runs. Raise if any row is damaged."""
        index = Index(self.log, self.head["rows"], self.metadata.cells)
        if not index.is_whole:
            raise self.damage_error()
        return index

    def values(self, row: np.void) -> Values:
        """Return all of one run's values. Raise if they are not what was written."""
        values = self.values_if_whole(row)
        if values is None:
            raise self.damage_error()
        return values

    def values_if_whole(self, row: np.void) -> Values | None:
        """Return all of one run's values, or None if they fail the run's checksum."""
        present, bits = int(row["columns"]), self.metadata.schema.bits
        values = {name: self._read_column(row, name) for name, bit in bits.items() if present & bit}
        return values if values_crc(values) == row_checksums(row)[1] else None

    def samples(self, row: np.void) -> Samples:
        """Return a finished run's series, averages and measures, but for those edited since."""
        return self.metadata.samples(row, self.values(row))

    def array_lengths(self, row: np.void) -> dict[str, int]:
        """Return the length of each array among a run's `samples`, without reading its state."""
        flat, outdated = self._read_column(row, "samples"), self.metadata.outdated_variables(row)
        lengths = self.metadata.schema.array_lengths(int(row["columns"]), flat)
        return {name: length for name, length in lengths.items() if name not in outdated}

    def state_crc(self, row: np.void) -> int:
        """Return the checksum of a run's final state, whether that was kept or not."""
        return state_crc(self.values(row)) if has_state(row) else row_checksums(row)[0]

    def error(self, row: np.void) -> str:
        """Return the message of the error that a failed run raised."""
        errors, number = self.head["errors"], row["error"]
        return errors[number] if number < len(errors) else "an error that was not kept"

    def _read_column(self, row: np.void, name: str) -> np.ndarray:
        """Return one run's part of a column, unchecked, in the shape that its state gives it."""
        column = self.metadata.schema.columns[name]
        first = int(row[f"first_{column.extent}"])
        values = self.arrays[name].read(first, first + int(row[f"{column.extent}s"]))
        dimensions = self.metadata.opinion_dimensions.get(int(row["point"]))
        if column.extent != "agent" or not dimensions:
            return values
        components = values.reshape(dimensions, -1)
        return np.ascontiguousarray(components.T) if column.has_opinion_shape else components[0]

    def damage_error(self) -> RunError:
        """Return the error for a failed read, which may also mean a moved or replaced store."""
        if not (self.folder / LOG).exists():
            return RunError(
                f"{self.path}: cannot be found from {socket.gethostname()}; if it has been moved, "
                "open it again. If that host is a worker of your Dask Client, read here instead, "
                'with .compute(scheduler="threads")'
            )
        return self._replaced_error() or damage_error(self.path)

    def _replaced_error(self) -> RunError | None:
        """Return the error for a reader whose store has made way for another, or else None."""
        study = read_document(self.folder, STUDY)
        if study is None or with_later_fields(study)["store_id"] == self.metadata.store_id:
            return None
        return RunError(
            f"{self.path}: was replaced by another store after these runs were opened; call "
            "open_results again, on this path for the new runs, or on the old store's new name"
        )


def stored_point(store: Store, key: int, rules: Iterable[FrozenRule] = ()) -> Point:
    """Return a stored point in a form that can be run again.

    `rules` are those of the user's rules that may run. The user's other measures are left out.
    Raise InputError if one of `rules` has other code than the stored rule of its name.
    """
    metadata, shared = store.metadata, store.metadata.shared
    at_hand = {rule.name: rule for rule in rules}
    runnable = {}
    for name, stored in metadata.rules.items():
        if name in at_hand and at_hand[name].digest != stored.digest:
            raise InputError(
                f"{stored.kind} {name} is not the one that made these runs; "
                "change it back, or use --stored-rules"
            )
        if name in at_hand or not stored.digest:
            runnable[name] = replace(at_hand.get(name, stored), parameters=stored.parameters)

    stop = shared.stop
    if isinstance(stop.until, FrozenRule):
        stop = Stop(until=runnable.get(stop.until.name, stop.until), max_steps=stop.max_steps)
    record = _runnable_part(shared.record, runnable)
    average = _runnable_part(shared.average, runnable)
    measures = tuple(runnable[name] for name in metadata.schema.measures if name in runnable)
    model = store.model(metadata.cells[key], runnable.values())
    return replace(
        shared, model=model, stop=stop, record=record, measures=measures, average=average
    )


def _runnable_part(sampling: _Sampling | None, runnable: dict[str, FrozenRule]) -> _Sampling | None:
    """Return a `record` or an `average` with only its runnable measures, or None without any."""
    names = (rule.name for rule in sampling.observables) if sampling else ()
    kept = tuple(runnable[name] for name in names if name in runnable)
    return sampling.model_copy(update={"observables": kept}) if sampling and kept else None


def missing_rules(point: Point) -> list[str]:
    """Return the names of the user's rules that a point's model needs, but may not run."""
    return [rule.name for rule in point.model.parts.rules if not rule.is_runnable]


def write_network(root: Path, graph: Graph) -> None:
    """Keep a user's network in a store, unless a whole copy is there already."""
    if _read_network(root, graph.digest) is None:
        arrays: dict[str, Any] = graph.to_arrays()
        np.savez(content := io.BytesIO(), **arrays)
        write_files({root / _network_file(graph.digest): content.getbuffer()})


def _read_network(root: StorePath, digest: str) -> Graph | None:
    """Return the stored network with this digest, or None if it is absent or damaged."""
    try:
        with np.load(io.BytesIO(read_file(root / _network_file(digest)))) as arrays:
            graph = Graph.from_arrays(arrays)
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
    return graph if graph.digest == digest else None


def _network_file(digest: str) -> str:
    """Return the path, within a store, of the network that has this digest."""
    return f"{LOG}/networks/{digest}.npz"


@dataclass(frozen=True)
class Inspection:
    """What a reading of a whole store has found."""

    index: Index  # of the runs that are not lost
    lost: np.ndarray  # positions in the log, of the rows that can no longer count
    files: list[StorePath]  # that are unreadable, absent or altered
    rewritten: list[StorePath]  # by another program, but with the same meaning

    @property
    def is_clean(self) -> bool:
        """Whether no run is lost, and no file is damaged."""
        return not (len(self.lost) or self.files)

    @property
    def is_as_written(self) -> bool:
        """Whether the store is clean, and no other program has rewritten a file of it."""
        return self.is_clean and not self.rewritten


def inspect_store(store: Store) -> Inspection:
    """Read every file of a store, and report what has been cut, altered or lost."""
    lost, root = _lost_rows(store), store.folder
    files = damaged_copies(root, STUDY) + damaged_copies(root, HEAD)
    for array in (store.log.array, *store.arrays.values()):
        files += [file for k, file in array.stored_chunks().items() if k in array.unreadable]
    for digest in sorted(store.metadata.networks):
        if _read_network(root, digest) is None:
            files.append(root / _network_file(digest))
    rewritten: list[StorePath] = []
    for name, expected in (store.head["published"] or {}).items():
        if file_crc(root / name) != expected:
            (rewritten if _means_the_same(root, name, expected) else files).append(root / name)
    index = Index(store.log, store.head["rows"], store.metadata.cells, lost)
    return Inspection(index, lost, files, rewritten)


def _lost_rows(store: Store) -> np.ndarray:
    """Return the positions in the log of the rows that are damaged, or whose values are.

    The reading also notes each damaged chunk in its array's `unreadable`.
    """
    lost, has_void = list[int](), False
    for positions, rows, unreadable in store.log.blocks(store.head["rows"]):
        with_values = np.flatnonzero((rows["status"] == DONE) & (rows["columns"] != 0))
        lost += unreadable.tolist()
        lost += [positions[k] for k in with_values if store.values_if_whole(rows[k]) is None]
        has_void |= bool((rows["status"] == VOID).any())
    if has_void:  # then some chunks may belong to no run, and have not been read
        for array in store.arrays.values():
            for k in array.stored_chunks():
                array.read(k * array.chunk_length, k * array.chunk_length + 1)
    return np.unique(np.array(lost, np.int64))


def _means_the_same(root: StorePath, name: str, expected_crc: int | None) -> bool:
    """Return whether a changed file of the dataset was only rewritten, as xarray and Zarr do."""
    file, folder = root / name, root.joinpath(*name.split("/")[:-1])
    metadata = read_zarr_json(folder)
    try:
        if metadata["node_type"] == "group":
            return _is_rewritten_group(folder, metadata)
        if file.name == ZARR_JSON:
            return metadata_crc(metadata) == expected_crc
        return not file.exists() and _blank_chunk_crc(metadata) == expected_crc  # Zarr drops those
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return False


def _is_rewritten_group(folder: StorePath, metadata: dict[str, Any]) -> bool:
    """Return whether Zarr has rewritten a group's metadata, and that agrees with its arrays."""
    ours = (json.dumps(metadata).encode(), json.dumps(metadata, indent=1).encode())
    if read_file(folder / ZARR_JSON) in ours:
        return False  # it is laid out as we write it, and so it is damaged
    listing = (metadata.get("consolidated_metadata") or {}).get("metadata", {})
    return metadata["zarr_format"] == 3 and all(
        read_zarr_json(folder / name).get("shape") == listed.get("shape")
        for name, listed in listing.items()
        if (folder / name / ZARR_JSON).exists()
    )


def _blank_chunk_crc(metadata: dict[str, Any]) -> int:
    """Return the CRC-32 of a chunk of this array that holds only the fill value."""
    shape, kind = metadata["chunk_grid"]["configuration"]["chunk_shape"], metadata["data_type"]
    blank = np.full(shape, metadata["fill_value"], object if kind == "string" else kind)
    return zlib.crc32(encode_chunk(blank, blank.shape, None))
