"""Which replicates of one point are still wanted."""

import numpy as np

from opdyn._errors import InputError
from opdyn._model.outcome import gave_up
from opdyn._model.point import Point
from opdyn._plan.precision import NO_RESULT, runs_wanted


class Replicates:
    def __init__(self, most: int, precision: float | None, part: range | None) -> None:
        self._most, self._precision = most, precision
        self._end = min(most, part.stop) if part else None
        self._classes = np.zeros(0, np.int16)  # by replicate
        self._ordered = part.start if part else 0  # those below are done, queued or running
        self.pending = 0

    def note(self, replicates: np.ndarray, classes: np.ndarray) -> None:
        self._extend(replicates.max(initial=-1) + 1)
        self._classes[replicates] = classes

    def next_round(self) -> np.ndarray:
        """The replicates to compute now. Ask again when none is pending."""
        wanted = self._most
        if self._precision:
            wanted = runs_wanted(self._classes, self._precision, wanted)
        self._extend(wanted)
        # Holes are filled too: the runs that finish first are no fair sample.
        due = np.flatnonzero(self._classes[self._ordered : self._end] == NO_RESULT).astype(np.int32)
        due += self._ordered
        self._ordered, self.pending = len(self._classes), len(due)
        return due

    def _extend(self, length: int) -> None:
        if length > len(self._classes):
            unknown = np.full(length - len(self._classes), NO_RESULT, np.int16)
            self._classes = np.append(self._classes, unknown)


def outdated(point: Point, rows: np.ndarray) -> np.ndarray:
    """The runs that gave up at a lower step limit than the present one."""
    limit = point.stop.limit(point.model)
    if (longest := rows["steps"].max(initial=0)) > limit:
        raise InputError(
            f"max_steps is {limit}, but a stored run took {longest} steps; "
            "raise it again, or use a new store"
        )
    return gave_up(rows) & (rows["steps"] < limit)
