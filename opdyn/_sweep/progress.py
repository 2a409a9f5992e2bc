"""Progress on standard error: a bar on a terminal, and a few plain lines in a log."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from opdyn._model.point import Point

if TYPE_CHECKING:
    from tqdm import tqdm

_log = logging.getLogger(__name__)
_SECOND_LINE_AFTER = 15  # seconds; later lines come ever more seldom
_REDRAW_EVERY = 0.1  # seconds
_QUIET_SECONDS = 2  # of a single run
_STARTING = "starting; each kind of model is compiled once, when first used"


class Progress:
    """A display of how far some work has come. It shows nothing for the first `quiet_seconds`."""

    def __init__(self, quiet_seconds: float = 0) -> None:
        self._began, self._next_due = time.monotonic(), quiet_seconds
        self._on_terminal = sys.stderr.isatty()
        self._bar: tqdm | None = None

    def show(self, fraction: float, text: str) -> None:
        """Redraw the bar on a terminal, or else write only the text as a line, if either is due.

        A redraw is due every `_REDRAW_EVERY` seconds, and lines at intervals that double.
        """
        elapsed = time.monotonic() - self._began
        if elapsed < self._next_due:
            return
        if self._on_terminal:
            self._draw(fraction, text)
            self._next_due = elapsed + _REDRAW_EVERY
        else:
            _write_line(text)
            self._next_due = 2 * elapsed + _SECOND_LINE_AFTER

    def close(self) -> None:
        """Wipe the bar from the terminal."""
        if self._bar is not None:
            self._bar.close()

    def _draw(self, fraction: float, text: str) -> None:
        """Draw the bar, which is made at first use so that quick commands never import tqdm."""
        if self._bar is None:
            from tqdm import tqdm

            self._bar = tqdm(total=1, bar_format="{desc} {percentage:3.0f}%|{bar}|", leave=False)
        self._bar.n = fraction
        self._bar.set_description_str(text)


def _write_line(text: str) -> None:
    """Log a line of progress, or print it if the program has not set logging up.

    Left to itself, logging shows only warnings, and a batch job's log would stay empty.
    """
    if _log.hasHandlers():
        _log.info(text)
    else:
        print(text, file=sys.stderr, flush=True)


@contextlib.contextmanager
def run_progress(point: Point) -> Iterator[Callable[[int], None]]:
    """Show the progress of one run. Yield the function to call with each step that it reaches.

    On a terminal, a timer shows a note on compiling if no step comes within `_QUIET_SECONDS`.
    """
    limit = point.stop.limit(point.model)
    bound = f"{limit:,}" if isinstance(point.stop.goal(point.model), int) else f"at most {limit:,}"
    compiling = Progress()
    notice = threading.Timer(_QUIET_SECONDS, compiling.show, [0, _STARTING])
    stepping: Progress | None = None
    began = 0.0

    def end_notice() -> None:
        notice.cancel()
        if notice.is_alive():
            notice.join()
        compiling.close()

    def show(step: int) -> None:
        nonlocal stepping, began
        if stepping is None:  # its clock starts now, which leaves out compiling
            end_notice()
            stepping, began = Progress(_QUIET_SECONDS), time.monotonic()
        text = f"step {step:,} of {bound}, after {time.monotonic() - began:.0f} s"
        stepping.show(step / limit, text)

    if sys.stderr.isatty():
        notice.start()
    try:
        yield show
    finally:
        end_notice()
        if stepping is not None:
            stepping.close()


def duration(seconds: float) -> str:
    """Return a time like "3 min", in the largest unit of which it has two, and at least "1 s"."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
