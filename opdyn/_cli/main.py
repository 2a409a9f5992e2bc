"""Runs one command. Exit 0 is success, 2 is bad input, and 1 is a failure while running."""

import importlib
import json
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from opdyn._cli.arguments import parser
from opdyn._errors import InputError, RunError

_INTERRUPTED = 130


class Answer(NamedTuple):
    document: dict[str, Any]  # for --json
    text: str
    failure: str | None = None  # makes the exit status 1


def main(arguments: Sequence[str] | None = None) -> int:
    options = parser().parse_args(arguments)

    def command() -> None:
        # Imported only now: each command pays for just the libraries that it needs.
        module = importlib.import_module(f"opdyn._cli.{options.module}")
        answer: Answer = getattr(module, options.command)(options)
        print(json.dumps(answer.document) if options.json else answer.text)
        if answer.failure:
            raise RunError(answer.failure)

    return exit_status(command)


def exit_status(command: Callable[[], None]) -> int:
    """Call `command`, and turn the errors that users are meant to see into a line of text."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        command()
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        print(f"{error}; mend that and try again", file=sys.stderr)
        return 1
    except MemoryError:
        print("out of memory; use fewer agents or sites", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("interrupted; a sweep keeps its finished runs, and goes on from them", file=sys.stderr)
        return _INTERRUPTED
    return 0
