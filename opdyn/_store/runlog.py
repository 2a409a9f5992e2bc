"""The log: a row for every finished run, in the order of arrival."""

from pathlib import Path

import numpy as np

from opdyn._store.arrays import GrowingArray
from opdyn._store.documents import LOG
from opdyn._store.rows import ROW

_FIELDS = ROW.names or ()
_ROWS_PER_CHUNK = 2048
_WEIGHTS = np.cumprod(np.full(len(_FIELDS) + 1, 0x9E3779B97F4A7C15, np.uint64)).view(np.int64)


class RunLog:
    MEANING = f"a row a run: {', '.join(_FIELDS)}, checksum"

    def __init__(self, store: Path) -> None:
        chunks = [_ROWS_PER_CHUNK, len(_FIELDS) + 1]
        self.array = GrowingArray(store / LOG / "runs", ["row", "field"], chunks, "int64", -1)

    def read(self, length: int, fields: np.dtype = ROW) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and the positions of those that are damaged. These come back void."""
        return self.take(np.arange(length), fields)

    def take(self, positions: np.ndarray, fields: np.dtype = ROW) -> tuple[np.ndarray, np.ndarray]:
        """Like `read`, for the rows at `positions`."""
        rows, whole = np.zeros(len(positions), fields), np.zeros(len(positions), bool)
        order = np.argsort(positions, kind="stable")
        starts = np.arange(0, positions.max(initial=-1) + 1, _ROWS_PER_CHUNK)
        by_chunk = np.split(order, positions.searchsorted(starts[1:], sorter=order))
        for start, chosen in zip(starts.tolist(), by_chunk, strict=False):
            if len(chosen):
                block = self.array.read(start, start + _ROWS_PER_CHUNK)[positions[chosen] - start]
                whole[chosen] = good = block[:, -1] == _checksums(block[:, :-1], positions[chosen])
                for name in set(_FIELDS).intersection(fields.names or ()):
                    rows[name][chosen] = block[:, _FIELDS.index(name)] * good
        return rows, positions[~whole]

    def write(self, start: int, rows: np.ndarray) -> None:
        block = np.column_stack([rows[name].astype(np.int64) for name in _FIELDS])
        checksums = _checksums(block, np.arange(start, start + len(rows)))
        self.array.write(start, np.column_stack([block, checksums]))

    def rewrite(self, rows: np.ndarray, positions: np.ndarray) -> None:
        """Write the chunks that hold `positions` anew."""
        self.array.drop_unreadable()
        for start in np.unique(positions // _ROWS_PER_CHUNK) * _ROWS_PER_CHUNK:
            self.write(int(start), rows[start : start + _ROWS_PER_CHUNK])

    def surviving_length(self) -> int:
        """For a store that has lost its head: up to the last whole row."""
        length = (max(self.array.chunks(), default=-1) + 1) * _ROWS_PER_CHUNK
        whole = np.delete(np.arange(length), self.read(length)[1])
        return int(whole.max(initial=-1)) + 1


def _checksums(block: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """A polynomial in the fields and the row's position, so that a moved row fails too."""
    return block @ _WEIGHTS[1:] + (positions + 1) * _WEIGHTS[0]
