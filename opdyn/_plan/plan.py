"""The runs that a study wants and a store lacks, handed out in batches."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from opdyn._errors import InputError
from opdyn._plan.cost import expected_bytes, expected_seconds
from opdyn._plan.precision import NO_RESULT, runs_wanted
from opdyn._spec.point import ENDINGS, Point
from opdyn._spec.study import Study
from opdyn._spec.verdict import label_order
from opdyn._store.rows import DONE, FAILED, distinct_verdicts, rows_of

_MAX_BATCH_BYTES = 16 << 20


class Piece(NamedTuple):
    point: Point
    replicates: np.ndarray


@dataclass
class _Account:
    """Where one point stands."""

    point: Point
    classes: np.ndarray  # by replicate
    expected: float  # seconds a run
    ordered: int = 0  # replicates below this are done, queued or running
    pending: int = 0
    seconds: float = 0.0
    timed: int = 0


class Plan:
    def __init__(self, study: Study, stored: np.ndarray) -> None:
        """`stored` has the latest row of each run in the store."""
        self._study, self._queue = study, deque[Piece]()
        self._labels: dict[str, int] = {}
        self.missing = self.computed = self.failed = 0
        self.work_left = self.work_done = 0.0  # in expected seconds

        classes, self._accounts = self._classes(stored), {}
        for (key, point), span in zip(
            study.points.items(), rows_of(stored, study.points), strict=True
        ):
            rows = stored[span]
            classes[span][_outdated(point, rows)] = NO_RESULT
            known = np.full(rows["replicate"].max(initial=-1) + 1, NO_RESULT, np.int16)
            known[rows["replicate"]] = classes[span]
            self._accounts[key] = _Account(point, known, expected_seconds(point))
        self._counts = Counter(classes[classes != NO_RESULT].tolist())
        # The dearest first, so that the end of the sweep is made of small pieces.
        for account in sorted(self._accounts.values(), key=lambda account: -account.expected):
            self._order_more(account)

    def pieces(self) -> list[Piece]:
        return list(self._queue)

    def take(self, seconds: float) -> list[Piece]:
        """About that much work, or at least one run. Empty if none is waiting."""
        batch, room = list[Piece](), _MAX_BATCH_BYTES
        while self._queue:
            point, replicates = self._queue[0]
            account = self._accounts[point.key]
            each = account.seconds / account.timed if account.timed else account.expected
            count = min(len(replicates), int(seconds / each), room // expected_bytes(point))
            if count <= 0 and batch:
                break
            count = max(count, 1)
            batch.append(Piece(point, replicates[:count]))
            self._queue.popleft()
            self.put_back([Piece(point, replicates[count:])])
            seconds, room = seconds - count * each, room - count * expected_bytes(point)
        return batch

    def put_back(self, pieces: list[Piece]) -> None:
        self._queue.extendleft(piece for piece in reversed(pieces) if len(piece.replicates))

    def record(self, rows: np.ndarray, seconds: dict[int, float]) -> None:
        """Take in a finished batch, and the time that it spent on each point."""
        classes = self._classes(rows)
        self._counts.update(classes[classes != NO_RESULT].tolist())
        self.computed += int((rows["status"] == DONE).sum())
        self.failed += int((rows["status"] == FAILED).sum())
        self.missing -= len(rows)
        for key in np.unique(rows["point"]).tolist():
            account, own = self._accounts[key], rows["point"] == key
            count = int(own.sum())
            account.classes[rows["replicate"][own]] = classes[own]
            account.pending -= count
            account.seconds += seconds.get(key, account.expected * count)
            account.timed += count
            self.work_left -= account.expected * count
            self.work_done += account.expected * count
            if not account.pending:
                self._order_more(account)

    def progress(self) -> dict[str, Any]:
        counts = {label: self._counts[number] for label, number in self._labels.items()}
        return {
            "points": len(self._accounts),
            "runs": self._counts.total(),
            "missing": self.missing,
            "failed": self.failed,
            "classes": {k: counts[k] for k in sorted(counts, key=label_order) if counts[k]},
        }

    def _order_more(self, account: _Account) -> None:
        wanted, precision = self._study.runs[account.point.key], self._study.precision
        if precision:
            wanted = runs_wanted(account.classes, precision, wanted)
        # Holes are filled too: the runs that finish first are no fair sample.
        wanted = max(wanted, len(account.classes))
        unknown = np.full(wanted - len(account.classes), NO_RESULT, np.int16)
        account.classes = np.append(account.classes, unknown)
        due = account.ordered + np.flatnonzero(account.classes[account.ordered :] == NO_RESULT)
        account.ordered, account.pending = wanted, len(due)
        if len(due):
            self._queue.append(Piece(account.point, due))
            self.missing += len(due)
            self.work_left += account.expected * len(due)

    def _classes(self, rows: np.ndarray) -> np.ndarray:
        verdicts, which = distinct_verdicts(rows)
        numbers = [self._labels.setdefault(v.label, len(self._labels)) for v in verdicts]
        return np.where(rows["status"] == DONE, np.array(numbers, np.int16)[which], NO_RESULT)


def _outdated(point: Point, rows: np.ndarray) -> np.ndarray:
    """The runs that gave up at a lower step limit than the present one."""
    limit = point.stop.limit(point.model)
    if (longest := rows["steps"].max(initial=0)) > limit:
        raise InputError(
            f"max_steps is {limit}, but a stored run took {longest} steps; "
            "raise it again, or use a new store"
        )
    return (rows["ending"] == ENDINGS.index("limit")) & (rows["steps"] < limit)
