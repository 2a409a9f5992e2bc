"""How many runs have ended in each class."""

from collections import Counter
from typing import Any

import numpy as np

from opdyn._model.outcome import distinct_verdicts
from opdyn._model.verdict import label_order
from opdyn._plan.precision import NO_RESULT
from opdyn._store.rows import DONE


class Tally:
    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self._counts = Counter[int]()

    def classes_of(self, rows: np.ndarray) -> np.ndarray:
        """A number for each row's class, or NO_RESULT."""
        verdicts, which = distinct_verdicts(rows)
        numbers = [self._numbers.setdefault(v.label, len(self._numbers)) for v in verdicts]
        return np.where(rows["status"] == DONE, np.array(numbers, np.int16)[which], NO_RESULT)

    def add(self, classes: np.ndarray) -> None:
        self._counts.update(dict(enumerate(np.bincount(classes[classes != NO_RESULT]).tolist())))

    def progress(self, points: int, missing: int, failed: int) -> dict[str, Any]:
        """As a store's head has it."""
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
