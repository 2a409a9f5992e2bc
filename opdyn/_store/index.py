"""Where the last row of each run is. It takes 13 bytes a run, where the rows would take 100."""

from collections.abc import Iterable, Iterator

import numpy as np

from opdyn._store.rows import DONE, EXTENTS, FAILED, VOID, array_end
from opdyn._store.runlog import ROWS_AT_A_TIME, RunLog

_REPLICATE_BITS = 32
_NO_RUN = -1


class Index:
    """Its entries are in order of point and replicate."""

    def __init__(
        self, log: RunLog, length: int, points: Iterable[int], lost: Iterable[int] = ()
    ) -> None:
        """Of the runs at these points, in the first rows of the log but those at `lost`."""
        self._log, self._points = log, np.unique(np.fromiter(points, np.int64))
        self.ends = dict.fromkeys(EXTENTS, 0)  # of the values, in the long columns
        self.columns = 0  # the bits of all that some run has
        self.finished_points = set[int]()
        self.is_whole = True
        codes, failed = np.empty(length, np.int64), np.empty(length, bool)
        lost = np.fromiter(lost, np.int64)
        for positions, rows, damaged in log.blocks(length):
            self.is_whole &= not len(damaged)
            rows["status"][np.isin(positions, lost)] = VOID
            self._take_stock(rows)
            codes[positions], failed[positions] = self._codes_of(rows), rows["status"] == FAILED
        order = np.argsort(codes, kind="stable").astype(np.uint32)
        codes.sort(kind="stable")
        is_last = codes != _NO_RUN
        is_last[:-1] &= codes[1:] != codes[:-1]
        self._codes, self.positions = codes[is_last], order[is_last]
        self.failed = failed[self.positions]

    def __len__(self) -> int:
        return len(self._codes)

    def take(self, entries: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self._log.take(self.positions[entries])

    def blocks(self, span: slice = slice(None)) -> Iterator[np.ndarray]:
        """Rows, a bounded number at a time."""
        first, end, _ = span.indices(len(self))
        for start in range(first, end, ROWS_AT_A_TIME):
            yield self.take(slice(start, min(start + ROWS_AT_A_TIME, end)))

    def span(self, point: int) -> slice:
        """The entries of one point."""
        number = int(self._points.searchsorted(point))
        is_known = number < len(self._points) and self._points[number] == point
        bounds = np.array([number, number + is_known]) << _REPLICATE_BITS
        return slice(*self._codes.searchsorted(bounds).tolist())

    def replicates(self, entries: np.ndarray | slice) -> np.ndarray:
        return self._codes[entries].astype(np.int32)

    def find(self, point: int, replicates: np.ndarray) -> np.ndarray:
        """The entries of these runs, or -1."""
        span = self.span(point)
        if span.start == span.stop:
            return np.full(len(replicates), -1)
        codes = self._codes[span.start] >> _REPLICATE_BITS << _REPLICATE_BITS
        codes += replicates.astype(np.int64)
        entries = np.minimum(self._codes.searchsorted(codes), len(self) - 1)
        return np.where(self._codes[entries] == codes, entries, -1)

    def _codes_of(self, rows: np.ndarray) -> np.ndarray:
        counts = (rows["status"] != VOID) & np.isin(rows["point"], self._points)
        numbers = self._points.searchsorted(rows["point"])
        return np.where(counts, numbers << _REPLICATE_BITS | rows["replicate"], _NO_RUN)

    def _take_stock(self, rows: np.ndarray) -> None:
        done = rows["status"] == DONE
        self.ends = {extent: max(end, array_end(rows, extent)) for extent, end in self.ends.items()}
        self.columns |= int(np.bitwise_or.reduce(rows["columns"][done], initial=0))
        self.finished_points.update(np.unique(rows["point"][done]).tolist())
