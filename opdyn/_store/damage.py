"""Finding what has been truncated, altered or lost."""

import zlib
from dataclasses import dataclass

import numpy as np

from opdyn._store.documents import HEAD, STUDY, damaged_copies
from opdyn._store.folders import Place
from opdyn._store.index import Index
from opdyn._store.networks import network_file, read_network
from opdyn._store.rewrites import means_the_same
from opdyn._store.rows import DONE, VOID
from opdyn._store.store import Store


@dataclass(frozen=True)
class Inspection:
    index: Index
    lost: np.ndarray  # positions in the log; the index leaves them out
    files: list[Place]  # that are unreadable, absent or altered
    rewritten: list[Place]  # by another program, but with the same meaning

    @property
    def is_clean(self) -> bool:
        return not (len(self.lost) or self.files)

    @property
    def is_as_written(self) -> bool:
        return self.is_clean and not self.rewritten


def inspect(store: Store) -> Inspection:
    """Reads everything."""
    lost, folder = _lost_rows(store), store.folder
    files = damaged_copies(folder, STUDY) + damaged_copies(folder, HEAD)
    for array in (store.log.array, *store.arrays.values()):
        files += [file for k, file in array.chunks().items() if k in array.unreadable]
    networks = (folder / network_file(digest) for digest in sorted(store.catalogue.networks))
    files += [file for file in networks if read_network(file) is None]
    rewritten: list[Place] = []
    for name, expected in (store.head["published"] or {}).items():
        if file_crc(file := folder / name) != expected:
            (rewritten if means_the_same(folder, name, expected) else files).append(file)
    index = Index(store.log, store.head["rows"], store.catalogue.cells, lost)
    return Inspection(index, lost, files, rewritten)


def _lost_rows(store: Store) -> np.ndarray:
    lost, has_void = list[int](), False
    for positions, rows, unreadable in store.log.blocks(store.head["rows"]):
        with_values = np.flatnonzero((rows["status"] == DONE) & (rows["columns"] != 0))
        lost += [
            *unreadable,
            *(positions[k] for k in with_values if not store.whole_values(rows[k])),
        ]
        has_void |= bool((rows["status"] == VOID).any())
    if has_void:  # then some chunks may belong to no run
        for array in store.arrays.values():
            for k in array.chunks():
                array.read(k * array.chunk_length, k * array.chunk_length + 1)
    return np.unique(np.array(lost, np.int64))


def file_crc(path: Place) -> int | None:
    try:
        return zlib.crc32(path.read_bytes())
    except OSError:
        return None
