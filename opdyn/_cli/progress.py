"""How far one long run has come: a line that changes on a terminal, a few plain lines in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from opdyn._spec.point import Point

_QUIET_SECONDS = 2


@contextlib.contextmanager
def run_progress(point: Point) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the step reached."""
    bound = "at most " * (point.stop.steps is None) + f"{point.stop.limit(point.model):,}"
    on_terminal, began, due = sys.stderr.isatty(), None, float(_QUIET_SECONDS)

    def show(step: int) -> None:
        nonlocal began, due
        began = began or time.monotonic()  # leaves out compiling
        if (elapsed := time.monotonic() - began) >= due:
            due = elapsed + 0.2 if on_terminal else 2 * elapsed + 10
            line = f"step {step:,} of {bound}, after {elapsed:.0f} s"
            print(line, end="\r" if on_terminal else "\n", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if on_terminal and due > _QUIET_SECONDS:
            print("\x1b[K", end="", file=sys.stderr)
