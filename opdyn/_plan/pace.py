"""How long runs take, and how much of a sweep's work is done."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from opdyn._model.point import Point
from opdyn._plan.cost import expected_seconds


class Pace:
    def __init__(self, points: Mapping[int, Point]) -> None:
        self.expected = {key: expected_seconds(point) for key, point in points.items()}
        self.work_left = self.work_done = 0.0  # in expected seconds
        self.seconds_spent = 0.0
        self._seconds, self._timed = defaultdict[int, float](float), Counter[int]()

    @property
    def seconds_left(self) -> float:
        return self.work_left * (self.seconds_spent / self.work_done if self.work_done else 1)

    def seconds_a_run(self, key: int) -> float:
        return self._seconds[key] / self._timed[key] if self._timed[key] else self.expected[key]

    def ordered(self, key: int, runs: int) -> None:
        self.work_left += self.expected[key] * runs

    def finished(self, key: int, runs: int, seconds: float | None) -> None:
        expected = self.expected[key] * runs
        seconds = expected if seconds is None else seconds
        self._seconds[key] += seconds
        self.seconds_spent += seconds
        self._timed[key] += runs
        self.work_left -= expected
        self.work_done += expected
