"""Exit statuses: 0 is success, 2 is bad input, and 1 is a failure while running."""

import signal
import sys
from collections.abc import Callable
from typing import NamedTuple

from opdyn._errors import InputError, RunError

_INTERRUPTED = 130
SWEEP_INTERRUPTED = "interrupted; a sweep keeps its finished runs, and goes on from them"


class Failure(NamedTuple):
    status: int
    message: str


def exit_status(command: Callable[[], None]) -> int:
    """Call `command`, and turn the errors that users are meant to see into a line of text."""
    return report(failure_of(command, SWEEP_INTERRUPTED))


def failure_of(command: Callable[[], None], interrupted: str) -> Failure | None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        command()
    except (InputError, RunError) as error:
        return Failure(2 if isinstance(error, InputError) else 1, str(error))
    except BrokenPipeError:  # as in `opdyn status | head`
        return Failure(1, "")
    except OSError as error:
        return Failure(1, f"{error}; mend that and try again")
    except MemoryError:
        return Failure(1, "out of memory; use fewer agents, sites or runs, or a larger machine")
    except KeyboardInterrupt:
        return Failure(_INTERRUPTED, interrupted)
    return None


def report(failure: Failure | None) -> int:
    if failure and failure.message:
        print(failure.message, file=sys.stderr)
    return failure.status if failure else 0
