import io
import threading

import pytest

import opdyn
from opdyn._model.point import Point, Stop
from opdyn._sweep import progress


@pytest.mark.parametrize("on_terminal", [True, False])
def test_a_slow_run_says_how_far_it_is_and_on_a_terminal_why_it_waits(monkeypatch, on_terminal):
    monkeypatch.setattr("sys.stderr", errors := io.StringIO())
    monkeypatch.setattr(errors, "isatty", lambda: on_terminal)
    monkeypatch.setattr(progress._log, "propagate", False)  # as the command has no log handlers
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    with progress.run_progress(Point(opdyn.Model(), stop=Stop(steps=5000))) as show:
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.join(5)
        assert ("compiled once" in errors.getvalue()) == on_terminal
        show(1200)
    assert "step 1,200 of 5,000" in errors.getvalue()
    assert errors.getvalue().endswith("\r" if on_terminal else " s\n")
