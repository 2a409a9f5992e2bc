"""The log, which has a row for every run in the order of arrival, and the index into it.

A run gets a further row when it is computed again or gains a measure. Its last row counts.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured

from opdyn._atomic import write_files
from opdyn._errors import RunError
from opdyn._store.arrays import Files, GrowingArray
from opdyn._store.files import LOG, StorePath
from opdyn._store.rows import DONE, EXTENTS, FAILED, ROW, VOID

ROWS_AT_A_TIME = 1 << 17
_FIELDS = ROW.names or ()
_ROWS_PER_CHUNK = 2048
_WEIGHTS = np.cumprod(np.full(len(_FIELDS) + 1, 0x9E3779B97F4A7C15, np.uint64)).view(np.int64)
_REPLICATE_BITS = 32
_NO_RUN = -1


def damage_error(store: object) -> RunError:
    """Return the error for a reader that has met damage in the store at this path."""
    return RunError(f"{store}: is damaged; run its sweep again to recompute what is lost")


class RunLog:
    """The rows of a store, kept as a Zarr array of integers with a checksum after each row."""

    MEANING = f"a row a run: {', '.join(_FIELDS)}, checksum"

    def __init__(self, root: StorePath) -> None:
        self._root, chunk = root, (_ROWS_PER_CHUNK, len(_FIELDS) + 1)
        self.array = GrowingArray(root / LOG / "runs", ("row", "field"), chunk, "int64", -1)

    def blocks(self, length: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield the first `length` rows in blocks: positions, rows, and the damaged positions.

        A damaged row comes back void.
        """
        for start in range(0, length, ROWS_AT_A_TIME):
            positions = np.arange(start, min(start + ROWS_AT_A_TIME, length))
            yield positions, *self._read(positions)

    def take(self, positions: np.ndarray) -> np.ndarray:
        """Return the rows at these positions, and raise if any is damaged."""
        rows, damaged = self._read(positions.astype(np.int64))
        if len(damaged):
            raise damage_error(self._root)
        return rows

    def files_for_rows(self, start: int, rows: np.ndarray) -> Files:
        """Return the chunk files that put `rows` in the log, from position `start` on."""
        block = structured_to_unstructured(rows, np.int64)
        checksums = _checksums_in_log(block, np.arange(start, start + len(rows)))
        return self.array.files_for_values(start, np.column_stack([block, checksums]))

    def make_void(self, positions: np.ndarray, length: int) -> None:
        """Rewrite the rows at these positions as void, on disk, in a log of `length` rows.

        The log's chunks that were found to be damaged are deleted first.
        """
        self.array.delete_unreadable()
        for start in (np.unique(positions // _ROWS_PER_CHUNK) * _ROWS_PER_CHUNK).tolist():
            in_chunk = np.arange(start, min(start + _ROWS_PER_CHUNK, length))
            rows, _ = self._read(in_chunk)
            rows["status"][np.isin(in_chunk, positions)] = VOID
            write_files(self.files_for_rows(start, rows))

    def surviving_length(self) -> int:
        """Return the length up to the last whole row, for a store that has lost its head."""
        length = (max(self.array.stored_chunks(), default=-1) + 1) * _ROWS_PER_CHUNK
        wholes = (np.setdiff1d(positions, damaged) for positions, _, damaged in self.blocks(length))
        return max((int(whole.max(initial=-1)) + 1 for whole in wholes), default=0)

    def _read(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows at these positions, void where damaged, and the damaged positions."""
        rows, whole = np.zeros(len(positions), ROW), np.zeros(len(positions), bool)
        order = np.argsort(positions, kind="stable")
        new_chunk = 1 + np.flatnonzero(np.diff(positions[order] // _ROWS_PER_CHUNK))
        for chosen in np.split(order, new_chunk) if len(order) else ():
            start = int(positions[chosen[0]]) // _ROWS_PER_CHUNK * _ROWS_PER_CHUNK
            block = self.array.read(start, start + _ROWS_PER_CHUNK)[positions[chosen] - start]
            expected = _checksums_in_log(block[:, :-1], positions[chosen])
            whole[chosen] = good = block[:, -1] == expected
            block[~good] = 0
            rows[chosen] = unstructured_to_structured(block[:, :-1], ROW)
        return rows, positions[~whole]


def _checksums_in_log(block: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return a polynomial in each row's fields and position, so that a moved row fails too."""
    return block @ _WEIGHTS[1:] + (positions + 1) * _WEIGHTS[0]


class Index:
    """Where the last row of each run is. It takes 13 bytes a run, where the rows would take 100.

    It has one entry for each run at the given `points`, in order of point and replicate. It reads
    the first `length` rows of the log, and leaves out those at the positions in `lost`.
    """

    def __init__(
        self, log: RunLog, length: int, points: Iterable[int], lost: Iterable[int] = ()
    ) -> None:
        self._log, self._points = log, np.unique(np.fromiter(points, np.int64))
        self.ends = dict.fromkeys(EXTENTS, 0)  # where the values end, in the long columns
        self.columns = 0  # the bits of all columns and measures that some run has
        self.finished_points = set[int]()  # the keys of those with a finished run
        self.is_whole = True
        codes, failed = np.empty(length, np.int64), np.empty(length, bool)
        lost = np.fromiter(lost, np.int64)
        for positions, rows, damaged in log.blocks(length):
            self.is_whole &= not len(damaged)
            rows["status"][np.isin(positions, lost)] = VOID
            self._add_to_totals(rows)
            codes[positions], failed[positions] = self._codes_of(rows), rows["status"] == FAILED
        order = np.argsort(codes, kind="stable").astype(np.uint32)
        codes.sort(kind="stable")
        is_last = codes != _NO_RUN
        is_last[:-1] &= codes[1:] != codes[:-1]
        self._codes = codes[is_last]
        self.positions = order[is_last]  # in the log, of each entry's row
        self.failed = failed[self.positions]

    def __len__(self) -> int:
        return len(self._codes)

    def take(self, entries: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the rows of these entries, by default of all."""
        return self._log.take(self.positions[entries])

    def blocks(self, span: slice = slice(None)) -> Iterator[np.ndarray]:
        """Yield the rows of a span of entries, at most `ROWS_AT_A_TIME` at a time."""
        first, end, _ = span.indices(len(self))
        for start in range(first, end, ROWS_AT_A_TIME):
            yield self.take(slice(start, min(start + ROWS_AT_A_TIME, end)))

    def span(self, point: int) -> slice:
        """Return the entries of the point with this key."""
        number = int(self._points.searchsorted(point))
        is_known = number < len(self._points) and self._points[number] == point
        bounds = np.array([number, number + is_known]) << _REPLICATE_BITS
        return slice(*self._codes.searchsorted(bounds).tolist())

    def replicates(self, entries: np.ndarray | slice) -> np.ndarray:
        """Return the replicate numbers of these entries."""
        return self._codes[entries].astype(np.int32)

    def find(self, point: int, replicates: np.ndarray) -> np.ndarray:
        """Return the entries of these runs of one point, with -1 for a run that has none."""
        span = self.span(point)
        if span.start == span.stop:
            return np.full(len(replicates), -1)
        codes = self._codes[span.start] >> _REPLICATE_BITS << _REPLICATE_BITS
        codes += replicates.astype(np.int64)
        entries = np.minimum(self._codes.searchsorted(codes), len(self) - 1)
        return np.where(self._codes[entries] == codes, entries, -1)

    def run_codes(self, points: np.ndarray) -> np.ndarray:
        """Return a number for each entry that is the same for the same run in another store.

        `points` has the sorted keys of the points of all stores that are to be compared.
        """
        numbers = points.searchsorted(self._points)[self._codes >> _REPLICATE_BITS]
        return numbers << _REPLICATE_BITS | self.replicates(slice(None))

    def _codes_of(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's point and replicate as one number, or `_NO_RUN` for no run of ours."""
        counts = (rows["status"] != VOID) & np.isin(rows["point"], self._points)
        numbers = self._points.searchsorted(rows["point"])
        return np.where(counts, numbers << _REPLICATE_BITS | rows["replicate"], _NO_RUN)

    def _add_to_totals(self, rows: np.ndarray) -> None:
        """Bring `ends`, `columns` and `finished_points` up to date with further rows."""
        for extent, end in self.ends.items():
            self.ends[extent] = int((rows[f"first_{extent}"] + rows[f"{extent}s"]).max(initial=end))
        done = rows["status"] == DONE
        self.columns |= int(np.bitwise_or.reduce(rows["columns"][done], initial=0))
        self.finished_points.update(np.unique(rows["point"][done]).tolist())
