"""Which runs a study wants and its store lacks, and the queue that cuts them into batches."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from opdyn._analysis.intervals import Z_95, wilson_interval
from opdyn._errors import InputError
from opdyn._model.point import Piece, Point
from opdyn._model.study import Study
from opdyn._model.verdict import distinct_verdicts, gave_up, label_order
from opdyn._store.rows import DONE, FAILED, point_spans
from opdyn._sweep.batch import Timing
from opdyn._sweep.cost import expected_seconds

NO_RESULT = -1  # in the place of a class's number
_LEAST_GROWTH, _MOST_GROWTH = 1.05, 2.0  # of the runs at a point, from one round to the next
_MAX_BATCH_BYTES = 32 << 20


class Plan:
    """The runs that a study still wants, given the latest row of each run in its store.

    `first_round` lists those that are missing now. Under `precision`, their results may call for
    more, which `record` returns.
    """

    def __init__(self, study: Study, stored: Iterable[np.ndarray]) -> None:
        self.study, self._counts = study, ClassCounts()
        self.missing = self.computed = self.failed = 0
        self._replicates = {
            key: _Replicates(most, study.precision, study.part) for key, most in study.runs.items()
        }
        for rows in stored:
            classes = self._counts.classes_of(rows)
            for key, span in point_spans(rows):
                if key in study.points:
                    classes[span][gave_up_early(study.points[key], rows[span])] = NO_RESULT
                    self._replicates[key].note(rows["replicate"][span], classes[span])
            self._counts.add(classes)
        rounds = [piece for piece in map(self._next_round, study.points) if len(piece.replicates)]
        # The slowest first, so that the end of the sweep is made of small pieces.
        self.first_round = sorted(rounds, key=lambda piece: -expected_seconds(piece.point))

    def record(self, rows: np.ndarray) -> list[Piece]:
        """Count the rows of newly finished runs, and return any further runs that they call for."""
        classes = self._counts.classes_of(rows)
        self._counts.add(classes)
        self.computed += int((rows["status"] == DONE).sum())
        self.failed += int((rows["status"] == FAILED).sum())
        self.missing -= len(rows)
        further = []
        for key, span in point_spans(rows):
            replicates = self._replicates[key]
            replicates.note(rows["replicate"][span], classes[span])
            replicates.pending -= span.stop - span.start
            if not replicates.pending:
                further.append(self._next_round(key))
        return [piece for piece in further if len(piece.replicates)]

    def progress(self) -> dict[str, Any]:
        """Return the counts of runs and classes, as the store's head keeps them."""
        return self._counts.progress(len(self.study.points), self.missing, self.failed)

    def _next_round(self, key: int) -> Piece:
        """Return the runs to compute next at one point, and count them as missing."""
        due = self._replicates[key].next_round()
        self.missing += len(due)
        return Piece(self.study.points[key], due)


class _Replicates:
    """The class of each finished replicate of one point, and which replicates are still wanted."""

    def __init__(self, most: int, precision: float | None, part: range | None) -> None:
        self._most, self._precision = most, precision
        self._end = min(most, part.stop) if part else None
        self._classes = np.zeros(0, np.int16)  # by replicate
        self._planned = part.start if part else 0  # those below are done, queued or running
        self.pending = 0  # the runs of the present round that have not finished

    def note(self, replicates: np.ndarray, classes: np.ndarray) -> None:
        """Remember the class in which each of these replicates ended."""
        self._extend(replicates.max(initial=-1) + 1)
        self._classes[replicates] = classes

    def next_round(self) -> np.ndarray:
        """Return the replicates to compute now, and make them pending. Ask again when none is."""
        wanted = self._most
        if self._precision:
            wanted = runs_wanted(self._classes, self._precision, wanted)
        self._extend(wanted)
        # Holes are filled too: the runs that finish first are no fair sample.
        due = np.flatnonzero(self._classes[self._planned : self._end] == NO_RESULT).astype(np.int32)
        due += self._planned
        self._planned, self.pending = len(self._classes), len(due)
        return due

    def _extend(self, length: int) -> None:
        """Make room for the classes of this many replicates."""
        if length > len(self._classes):
            unknown = np.full(length - len(self._classes), NO_RESULT, np.int16)
            self._classes = np.append(self._classes, unknown)


def gave_up_early(point: Point, rows: np.ndarray) -> np.ndarray:
    """Mark the stored runs of a point that gave up at a lower step limit than the present one.

    Raise InputError if the limit has been lowered below the length of a stored run.
    """
    limit = point.stop.limit(point.model)
    if (longest := rows["steps"].max(initial=0)) > limit:
        raise InputError(
            f"max_steps is {limit}, but a stored run took {longest} steps; "
            "raise it again, or use a new store"
        )
    return gave_up(rows) & (rows["steps"] < limit)


def runs_wanted(classes: np.ndarray, precision: float, most: int) -> int:
    """Return how many runs a point needs for now, to know each class's share within `precision`.

    `classes` numbers each replicate's class, or holds NO_RESULT. Runs are added in rounds, and
    the answer is the size of the first round that is precise enough, or is not complete yet. So it
    depends only on the first replicates, and never on the order in which runs finish.
    """
    runs = max(1, math.ceil(Z_95**2 * (1 / precision - 1)))  # enough if all are of one class
    while runs < most and runs <= len(classes) and (classes[:runs] != NO_RESULT).all():
        error = _largest_error(np.bincount(classes[:runs]), runs)
        if error <= precision:
            break
        runs = math.ceil(runs * np.clip((error / precision) ** 2, _LEAST_GROWTH, _MOST_GROWTH))
    return min(runs, most)


def _largest_error(counts: np.ndarray, runs: int) -> float:
    """Return the furthest that any class's 95% Wilson interval reaches from its share."""
    low, high = wilson_interval(counts, runs)
    return float(max((counts / runs - low).max(), (high - counts / runs).max()))


class ClassCounts:
    """How many runs have ended in each class. Classes are numbered as they first occur."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}  # by label
        self._counts = Counter[int]()

    def classes_of(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's class number, or NO_RESULT if it failed. New classes get a number."""
        verdicts, which = distinct_verdicts(rows)
        numbers = [self._numbers.setdefault(v.label, len(self._numbers)) for v in verdicts]
        return np.where(rows["status"] == DONE, np.array(numbers, np.int16)[which], NO_RESULT)

    def add(self, classes: np.ndarray) -> None:
        """Count runs with these numbers from `classes_of`."""
        self._counts.update(dict(enumerate(np.bincount(classes[classes != NO_RESULT]).tolist())))

    def progress(self, points: int, missing: int, failed: int) -> dict[str, Any]:
        """Return the counts by label with the given totals, as a store's head keeps them."""
        counts = {label: self._counts[number] for label, number in self._numbers.items()}
        classes = {label: n for label in sorted(counts, key=label_order) if (n := counts[label])}
        runs = sum(classes.values())
        return {
            "points": points,
            "runs": runs,
            "missing": missing,
            "failed": failed,
            "classes": classes,
        }


class BatchQueue:
    """Runs that wait for a worker. It learns how long they take, and cuts batches to a length.

    `guess_seconds` and `guess_bytes` say what one run of a point should cost. A point's guessed
    time holds until some of its runs have been timed. "Work" is in guessed seconds.
    """

    def __init__(
        self,
        pieces: Iterable[Piece],
        guess_seconds: Callable[[Point], float],
        guess_bytes: Callable[[Point], int],
    ) -> None:
        self._guess_seconds, self._guess_bytes = guess_seconds, guess_bytes
        self._waiting = deque[Piece]()
        self._work_a_run: dict[int, float] = {}  # by the point's key, like the next two
        self._bytes_a_run: dict[int, int] = {}
        self._timings = defaultdict[int, Timing](Timing)
        self._work_left = self._work_done = self._work_timed = self._seconds_timed = 0.0
        self.runs_left = self.runs_done = 0  # those that are with a worker are left too
        self.add(pieces)

    @property
    def is_timed(self) -> bool:
        """Whether any run has been timed, so that `seconds_left` is more than a guess."""
        return self._work_timed > 0

    @property
    def seconds_spent(self) -> float:
        """The time that the finished runs took on one core, compiling left out."""
        return self._work_done * self._slowness

    @property
    def seconds_left(self) -> float:
        """The time that the unfinished runs should take on one core."""
        return self._work_left * self._slowness

    @property
    def fraction_done(self) -> float:
        """The finished share of all the work."""
        return min(1, self._work_done / (self._work_done + self._work_left))

    @property
    def _slowness(self) -> float:
        """The time that runs have taken, over the time that was guessed for them."""
        return self._seconds_timed / self._work_timed if self.is_timed else 1

    def add(self, pieces: Iterable[Piece]) -> None:
        """Append new runs to the queue."""
        for piece in pieces:
            key, runs = piece.point.key, len(piece.replicates)
            if key not in self._work_a_run:
                self._work_a_run[key] = self._guess_seconds(piece.point)
                self._bytes_a_run[key] = self._guess_bytes(piece.point)
            self._waiting.append(piece)
            self._work_left += runs * self._work_a_run[key]
            self.runs_left += runs

    def take(self, seconds: float) -> list[Piece]:
        """Remove and return a batch of up to these seconds, and `_MAX_BATCH_BYTES` of results.

        It has at least one run, if any is waiting.
        """
        batch, room = list[Piece](), _MAX_BATCH_BYTES
        while self._waiting:
            point, replicates = self._waiting[0]
            each, size = self._seconds_a_run(point.key), self._bytes_a_run[point.key]
            count = min(len(replicates), int(seconds / each), room // size)
            if count <= 0 and batch:
                break
            count = max(count, 1)
            batch.append(Piece(point, replicates[:count]))
            self._waiting.popleft()
            self.put_back([Piece(point, replicates[count:])])
            seconds, room = seconds - count * each, room - count * size
        return batch

    def put_back(self, pieces: list[Piece]) -> None:
        """Return runs that were taken and not done to the front of the queue."""
        self._waiting.extendleft(piece for piece in reversed(pieces) if len(piece.replicates))

    def mark_done(self, pieces: list[Piece], timings: Mapping[int, Timing]) -> None:
        """Count runs that were taken as finished, and learn from the timings of their points."""
        for point, replicates in pieces:
            work = len(replicates) * self._work_a_run[point.key]
            self._work_left -= work
            self._work_done += work
            self.runs_left -= len(replicates)
            self.runs_done += len(replicates)
        for key, timing in timings.items():
            self._timings[key] = self._timings[key].plus(timing)
            self._work_timed += timing.runs * self._work_a_run[key]
            self._seconds_timed += timing.seconds

    def postpone(self, keys: set[int]) -> None:
        """Move the points with these keys to the back, and sort both groups by bytes a run."""

        def place(piece: Piece) -> tuple[bool, int]:
            return piece.point.key in keys, self._bytes_a_run[piece.point.key]

        self._waiting = deque(sorted(self._waiting, key=place))

    def bytes_of(self, pieces: list[Piece]) -> int:
        """Return the memory that the results of these runs should take."""
        return sum(len(replicates) * self._bytes_a_run[point.key] for point, replicates in pieces)

    def _seconds_a_run(self, key: int) -> float:
        """Return the mean time of a point's timed runs, or the guess if there are none."""
        timing = self._timings[key]
        return timing.seconds / timing.runs if timing.seconds else self._work_a_run[key]


def count_runs(pieces: Iterable[Piece]) -> int:
    """Return the number of runs in these pieces."""
    return sum(len(piece.replicates) for piece in pieces)


def split_runs(pieces: list[Piece], count: int) -> tuple[list[Piece], list[Piece]]:
    """Split pieces into their first `count` runs and the rest."""
    first, rest = [], []
    for point, replicates in pieces:
        if count > 0:
            first.append(Piece(point, replicates[:count]))
        if count < len(replicates):
            rest.append(Piece(point, replicates[count:]))
        count = max(0, count - len(replicates))
    return first, rest
