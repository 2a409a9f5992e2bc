"""Ctrl-C at a safe moment. Raised inside Dask's own calls, it leaves them hanging."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def deferred_interrupts() -> Iterator[Callable[[], None]]:
    """Yields a check that raises KeyboardInterrupt if one has come. A second one does not wait."""
    pending = False

    def check() -> None:
        if pending:
            raise KeyboardInterrupt

    def note(*_: object) -> None:
        nonlocal pending
        check()
        pending = True

    signals = (signal.SIGINT, signal.SIGTERM)
    ours = [s for s in signals if signal.getsignal(s) is signal.default_int_handler]
    ours = ours if threading.current_thread() is threading.main_thread() else []
    for one in ours:
        signal.signal(one, note)
    try:
        yield check
    finally:
        for one in ours:
            signal.signal(one, signal.default_int_handler)
    check()
