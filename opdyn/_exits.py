"""Exit statuses: 0 is success, 2 is bad input, and 1 is a failure while running."""

import signal
import sys
from collections.abc import Callable

from opdyn._errors import InputError, RunError

_INTERRUPTED = 130


def exit_status(command: Callable[[], None]) -> int:
    """Call `command`, and turn the errors that users are meant to see into a line of text."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        command()
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # as in `opdyn status | head`
        return 1
    except OSError as error:
        print(f"{error}; mend that and try again", file=sys.stderr)
        return 1
    except MemoryError:
        print("out of memory; use fewer agents or sites", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(
            "interrupted; a sweep keeps its finished runs, and goes on from them", file=sys.stderr
        )
        return _INTERRUPTED
    return 0
