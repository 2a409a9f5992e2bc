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

    def read(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and the positions of those that are damaged. These come back void."""
        rows, whole = np.zeros(length, ROW), np.zeros(length, bool)
        for start in range(0, length, _ROWS_PER_CHUNK):
            block = self.array.read(start, min(length, start + _ROWS_PER_CHUNK))
            good = block[:, -1] == _checksums(block[:, :-1], start)
            whole[start : start + len(block)] = good
            for name, column in zip(_FIELDS, block.T, strict=False):
                rows[name][start : start + len(block)] = column * good
        return rows, np.flatnonzero(~whole)

    def write(self, start: int, rows: np.ndarray) -> None:
        block = np.column_stack([rows[name].astype(np.int64) for name in _FIELDS])
        self.array.write(start, np.column_stack([block, _checksums(block, start)]))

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


def _checksums(block: np.ndarray, start: int) -> np.ndarray:
    """A polynomial in the fields and the row's position, so that a moved row fails too."""
    return block @ _WEIGHTS[1:] + np.arange(start + 1, start + 1 + len(block)) * _WEIGHTS[0]
