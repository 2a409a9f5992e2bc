"""How far one long run has come: a line that changes on a terminal, a few plain lines in a log."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from opdyn._model.point import Point

_QUIET_SECONDS = 2
_STARTING = "starting; each kind of model is compiled once, when first used"
_CLEAR = "\x1b[K"  # to the end of the line


@contextlib.contextmanager
def run_progress(point: Point) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the step reached."""
    bound = "at most " * (point.stop.steps is None) + f"{point.stop.limit(point.model):,}"
    on_terminal, began, due = sys.stderr.isatty(), None, float(_QUIET_SECONDS)

    def say(line: str) -> None:
        print(line, end=f"{_CLEAR}\r" if on_terminal else "\n", file=sys.stderr, flush=True)

    def show(step: int) -> None:
        nonlocal began, due
        starting.cancel()
        began = began or time.monotonic()  # leaves out compiling
        if (elapsed := time.monotonic() - began) >= due:
            due = elapsed + 0.2 if on_terminal else 2 * elapsed + 10
            say(f"step {step:,} of {bound}, after {elapsed:.0f} s")

    starting = threading.Timer(_QUIET_SECONDS, say, [_STARTING])
    if on_terminal:
        starting.start()
    try:
        yield show
    finally:
        starting.cancel()
        if on_terminal:
            say("")
