"""The log: a row for every finished run, in the order of arrival."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from opdyn._errors import RunError
from opdyn._store.arrays import GrowingArray
from opdyn._store.folders import LOG, Place
from opdyn._store.rows import ROW, VOID

ROWS_AT_A_TIME = 1 << 17
_FIELDS = ROW.names or ()
_ROWS_PER_CHUNK = 2048
_WEIGHTS = np.cumprod(np.full(len(_FIELDS) + 1, 0x9E3779B97F4A7C15, np.uint64)).view(np.int64)


def damage(store: object) -> RunError:
    return RunError(f"{store}: is damaged; run its sweep again to recompute what is lost")


class RunLog:
    MEANING = f"a row a run: {', '.join(_FIELDS)}, checksum"

    def __init__(self, store: Place) -> None:
        self._store, chunk = store, (_ROWS_PER_CHUNK, len(_FIELDS) + 1)
        self.array = GrowingArray(store / LOG / "runs", ["row", "field"], chunk, "int64", -1)

    def blocks(self, length: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Positions, their rows, and those of them that are damaged. These come back void."""
        for start in range(0, length, ROWS_AT_A_TIME):
            positions = np.arange(start, min(start + ROWS_AT_A_TIME, length))
            yield positions, *self._read(positions)

    def take(self, positions: np.ndarray) -> np.ndarray:
        rows, damaged = self._read(positions.astype(np.int64))
        if len(damaged):
            raise damage(self._store)
        return rows

    def write(self, start: int, rows: np.ndarray) -> None:
        block = structured_to_unstructured(rows, np.int64)
        checksums = _checksums(block, np.arange(start, start + len(rows)))
        self.array.write(start, np.column_stack([block, checksums]))

    def make_void(self, positions: np.ndarray, length: int) -> None:
        self.array.drop_unreadable()
        for start in (np.unique(positions // _ROWS_PER_CHUNK) * _ROWS_PER_CHUNK).tolist():
            in_chunk = np.arange(start, min(start + _ROWS_PER_CHUNK, length))
            rows, _ = self._read(in_chunk)
            rows["status"][np.isin(in_chunk, positions)] = VOID
            self.write(start, rows)

    def surviving_length(self) -> int:
        """For a store that has lost its head: up to the last whole row."""
        length = (max(self.array.chunks(), default=-1) + 1) * _ROWS_PER_CHUNK
        wholes = (np.setdiff1d(positions, damaged) for positions, _, damaged in self.blocks(length))
        return max((int(whole.max(initial=-1)) + 1 for whole in wholes), default=0)

    def _read(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, whole = np.zeros(len(positions), ROW), np.zeros(len(positions), bool)
        order = np.argsort(positions, kind="stable")
        new_chunk = 1 + np.flatnonzero(np.diff(positions[order] // _ROWS_PER_CHUNK))
        for chosen in np.split(order, new_chunk) if len(order) else ():
            start = int(positions[chosen[0]]) // _ROWS_PER_CHUNK * _ROWS_PER_CHUNK
            block = self.array.read(start, start + _ROWS_PER_CHUNK)[positions[chosen] - start]
            whole[chosen] = good = block[:, -1] == _checksums(block[:, :-1], positions[chosen])
            block[~good] = 0
            rows[chosen] = unstructured_to_structured(block[:, :-1], ROW)
        return rows, positions[~whole]


def _checksums(block: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A polynomial in the fields and the row's position, so that a moved row fails too."""
    return block @ _WEIGHTS[1:] + (positions + 1) * _WEIGHTS[0]
