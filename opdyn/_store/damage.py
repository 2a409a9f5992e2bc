"""Finding what has been truncated, altered or lost."""

import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from opdyn._store.documents import HEAD, STUDY, damaged_copies
from opdyn._store.networks import is_whole, network_file
from opdyn._store.rewrites import means_the_same
from opdyn._store.rows import DONE, VOID
from opdyn._store.store import Store


class Inspection(NamedTuple):
    rows: np.ndarray  # all of the log, with lost runs made void
    lost: np.ndarray  # their positions
    files: list[Path]  # that are unreadable, absent or altered
    rewritten: list[Path]  # by another program, but with the same meaning

    @property
    def is_clean(self) -> bool:
        return not (len(self.lost) or self.files)

    @property
    def is_as_written(self) -> bool:
        return self.is_clean and not self.rewritten


def inspect(store: Store) -> Inspection:
    """Reads everything."""
    rows, unreadable = store.log.read(store.head["rows"])
    done = np.flatnonzero(rows["status"] == DONE)
    altered = np.array([k for k in done if store.whole_values(rows[k]) is None], np.int64)
    if (rows["status"] == VOID).any():  # then some chunks may belong to no run
        for array in store.arrays.values():
            for k in array.chunks():
                array.read(k * array.chunk_length, k * array.chunk_length + 1)
    rows["status"][altered] = VOID

    files = damaged_copies(store.path, STUDY) + damaged_copies(store.path, HEAD)
    for array in (store.log.array, *store.arrays.values()):
        files += [file for k, file in array.chunks().items() if k in array.unreadable]
    networks = (network_file(store.path, digest) for digest in sorted(store.catalogue.networks))
    files += [file for file in networks if not is_whole(file)]
    rewritten: list[Path] = []
    for name, expected in (store.head["published"] or {}).items():
        if file_crc(file := store.path / name) != expected:
            (rewritten if means_the_same(file, expected) else files).append(file)
    return Inspection(rows, np.union1d(unreadable, altered), files, rewritten)


def array_end(rows: np.ndarray, extent: str) -> int:
    return int((rows[f"first_{extent}"] + rows[f"{extent}s"]).max(initial=0))


def file_crc(path: Path) -> int | None:
    try:
        return zlib.crc32(path.read_bytes())
    except OSError:
        return None
