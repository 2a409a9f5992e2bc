"""Runs done and time left: a bar on a terminal, a few plain lines in a log."""

import logging
import sys
import time

from tqdm import tqdm

from opdyn._plan.plan import Plan

_log = logging.getLogger(__name__)
_FIRST_LINE_AFTER = 15  # seconds; later lines come ever more seldom


class Progress:
    def __init__(self, plan: Plan, name: str) -> None:
        self._plan, self._name, self._began = plan, name, time.monotonic()
        self._next_line = 0.0
        self._first_result: tuple[float, float] | None = None
        layout = "{desc} {percentage:3.0f}%|{bar}|"
        self._bar = tqdm(total=1, bar_format=layout, leave=False) if sys.stderr.isatty() else None

    def show(self, slots: int) -> None:
        plan, elapsed = self._plan, time.monotonic() - self._began
        finished = plan.computed + plan.failed
        text = f"{self._name}: {finished:,} of {finished + plan.missing:,} runs, "
        text += self._time_left(elapsed) if slots or elapsed < 10 else "waiting for workers"
        if self._bar is not None:
            self._bar.n = min(1, plan.pace.work_done / (plan.pace.work_done + plan.pace.work_left))
            self._bar.set_description_str(text)
        elif elapsed >= self._next_line:
            _tell(text)
            self._next_line = 2 * elapsed + _FIRST_LINE_AFTER

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _time_left(self, elapsed: float) -> str:
        done, left = self._plan.pace.work_done, self._plan.pace.work_left
        if done and self._first_result is None:
            self._first_result = elapsed, done  # leaves out starting and compiling
        since, before = self._first_result or (0, done)
        if done == before:
            return "starting"
        return f"about {duration(left * (elapsed - since) / (done - before))} left"


def _tell(text: str) -> None:
    """Left to itself, logging shows only warnings, and a batch job's log would stay empty."""
    if _log.hasHandlers():
        _log.info(text)
    else:
        print(text, file=sys.stderr, flush=True)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
