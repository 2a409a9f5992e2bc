"""The runs that a study wants and a store lacks."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from opdyn._model.point import Piece
from opdyn._model.study import Study
from opdyn._plan.pace import Pace
from opdyn._plan.precision import NO_RESULT
from opdyn._plan.queue import BatchQueue
from opdyn._plan.tally import Tally
from opdyn._plan.wanted import Replicates, outdated
from opdyn._store.rows import DONE, FAILED, by_point


class Plan:
    def __init__(self, study: Study, stored: Iterable[np.ndarray]) -> None:
        """`stored` has the latest row of each run in the store, a block at a time."""
        self.study, self._tally = study, Tally()
        self.pace = Pace(study.points)
        self.queue = BatchQueue(self.pace, study.keeps_states)
        self.missing = self.computed = self.failed = 0

        self._wanted = {
            k: Replicates(n, study.precision, study.part) for k, n in study.runs.items()
        }
        for rows in stored:
            classes = self._tally.classes_of(rows)
            for key, span in by_point(rows):
                if key in study.points:
                    classes[span][outdated(study.points[key], rows[span])] = NO_RESULT
                    self._wanted[key].note(rows["replicate"][span], classes[span])
            self._tally.add(classes)
        # The dearest first, so that the end of the sweep is made of small pieces.
        for key in sorted(study.points, key=lambda key: -self.pace.expected[key]):
            self._order_more(key)

    def record(self, rows: np.ndarray, seconds: dict[int, float]) -> None:
        """Take in a finished batch, and the time that it spent on each point."""
        classes = self._tally.classes_of(rows)
        self._tally.add(classes)
        self.computed += int((rows["status"] == DONE).sum())
        self.failed += int((rows["status"] == FAILED).sum())
        self.missing -= len(rows)
        for key, count in zip(*np.unique(rows["point"], return_counts=True), strict=True):
            wanted, own = self._wanted[key], rows["point"] == key
            wanted.note(rows["replicate"][own], classes[own])
            wanted.pending -= int(count)
            self.pace.finished(key, int(count), seconds.get(key))
            if not wanted.pending:
                self._order_more(key)

    def progress(self) -> dict[str, Any]:
        return self._tally.progress(len(self.study.points), self.missing, self.failed)

    def _order_more(self, key: int) -> None:
        if len(due := self._wanted[key].next_round()):
            self.queue.pieces.append(Piece(self.study.points[key], due))
            self.pace.ordered(key, len(due))
            self.missing += len(due)
