"""Finding the run that kills its worker. Dask blames all batches that the worker held."""

from collections import deque
from typing import NamedTuple

from opdyn._model.point import Piece
from opdyn._plan.cost import expected_bytes
from opdyn._plan.queue import BatchQueue
from opdyn._sweep.batch import first_runs, left_over, run_count

_PARTS = 8  # a batch of thousands comes down to one run in four deaths
_DEATHS_TO_CONVICT = 2  # the first may have been a job's wall time


class Batch(NamedTuple):
    pieces: list[Piece]
    worker: str | None = None  # the one that a suspect has to itself
    deaths: int = 0  # of workers that had only this one run


class Suspects:
    """Runs that were lost with a worker, and wait until each part can have a worker alone."""

    def __init__(self, queue: BatchQueue) -> None:
        self._queue, self._points = queue, set[int]()
        self.waiting = deque[Batch]()

    def convicts(self, lost: Batch) -> bool:
        """Whether it is one run that must fail. If not, it waits here for another try."""
        if lost.worker is None:
            self._postpone_the_like_of(lost.pieces)
        elif run_count(lost.pieces) == 1:
            if lost.deaths + 1 == _DEATHS_TO_CONVICT:
                return True
            self.waiting.append(Batch(lost.pieces, deaths=lost.deaths + 1))
            return False
        pieces, size = lost.pieces, -(-run_count(lost.pieces) // _PARTS)
        while pieces:
            self.waiting.append(Batch(first_runs(pieces, size)))
            pieces = left_over(pieces, size)
        return False

    def _postpone_the_like_of(self, pieces: list[Piece]) -> None:
        """Other points, and small ones, go first. They are done even if the sweep must stop."""
        self._points |= {piece.point.key for piece in pieces}
        self._queue.pieces = deque(
            sorted(
                self._queue.pieces,
                key=lambda piece: (piece.point.key in self._points, expected_bytes(piece.point)),
            )
        )
