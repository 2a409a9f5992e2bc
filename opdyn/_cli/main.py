"""What every command goes through: parsing, the guard on its outputs, its answer and its status.

The exit status is 0 for success, 2 for bad input, 1 for a failure while running, and 130 after an
interrupt.
"""

import atexit
import contextlib
import functools
import gc
import importlib
import io
import json
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from opdyn._cli.arguments import COMMANDS, parse
from opdyn._errors import InputError, RunError
from opdyn._files.outputs import is_standard_output

_INTERRUPTED_STATUS = 130
_INTERRUPTED = {
    "sweep": "interrupted; a sweep keeps its finished runs, and goes on from them",
    "merge": "interrupted; the same command goes on from the runs that are copied",
    "run": "interrupted; the run did not finish, and nothing was saved",
}
_OUTPUT_FLAGS = ("save", "plot", "animate", "to")

# By flag, the existing files that the running command will overwrite, and so must not read.
_watched_outputs: dict[str, Path] = {}


class Answer(NamedTuple):
    """What a command has to say: a document for `--json`, and the same as text."""

    document: Mapping[str, object]
    text: str
    failure: str | None = None  # makes the exit status 1


class _Failure(NamedTuple):
    """The exit status of a command that failed, and the line to print."""

    status: int
    message: str


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command that the arguments name, print its answer, and return its exit status."""
    gc.set_threshold(20_000)  # importing makes many objects, and little garbage
    atexit.register(gc.freeze)  # so that the last collection skips them
    options = _parse(sys.argv[1:] if arguments is None else arguments)
    answered = False

    def command() -> None:
        nonlocal answered
        # Imported only now: each command pays for just the libraries that it needs.
        module = importlib.import_module(f"opdyn._cli.{COMMANDS[options.command].module}")
        with _protecting_inputs(options):
            answer: Answer = getattr(module, options.command)(options)
        answered = True
        _print_answer(answer, options)
        if answer.failure:
            raise RunError(answer.failure)

    failure = _failure_of(command, _INTERRUPTED.get(options.command, "interrupted"))
    if options.json and failure and failure.message and not answered:
        print(json.dumps({"error": failure.message}))
    return _report(failure)


def exit_status(job: Callable[[], None]) -> int:
    """Call a job of the workflow, report its failure as a command would, and return its status."""
    return _report(_failure_of(job, _INTERRUPTED["sweep"]))


def _parse(arguments: Sequence[str]) -> Namespace:
    """Parse the arguments. Under `--json`, also print argparse's complaint as a JSON document."""
    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            return parse(arguments)
    except SystemExit as stop:
        sys.stderr.write(complaint.getvalue())
        if stop.code and "--json" in arguments:
            print(json.dumps({"error": complaint.getvalue().partition(": error: ")[2].strip()}))
        raise


def _print_answer(answer: Answer, options: Namespace) -> None:
    """Print an answer as text or JSON: on standard error if a file went to standard output."""
    document = {**answer.document, **({"error": answer.failure} if answer.failure else {})}
    stream = sys.stderr if any(map(is_standard_output, _outputs(options).values())) else sys.stdout
    print(json.dumps(document) if options.json else answer.text, file=stream)


def _failure_of(command: Callable[[], None], interrupted: str) -> _Failure | None:
    """Call `command`, and return the status and the line for any error that users should see.

    From now on SIGTERM acts like Ctrl-C, whose line is `interrupted`. Success gives None.
    """
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        command()
    except (InputError, RunError) as error:
        return _Failure(2 if isinstance(error, InputError) else 1, str(error))
    except BrokenPipeError:  # as in `opdyn status | head`
        return _Failure(1, "")
    except OSError as error:
        return _Failure(1, f"{error}; mend that and try again")
    except MemoryError:
        return _Failure(1, "out of memory; use fewer agents, sites or runs, or a larger machine")
    except KeyboardInterrupt:
        return _Failure(_INTERRUPTED_STATUS, interrupted)
    return None


def _report(failure: _Failure | None) -> int:
    """Print a failure's message on standard error, and return the exit status."""
    if failure and failure.message:
        print(failure.message, file=sys.stderr)
    return failure.status if failure else 0


# No output may overwrite an input


class _OutputIsRead(BaseException):
    """A command opened one of its outputs to read it. No `except Exception` may swallow this."""


def _outputs(options: Namespace) -> dict[str, Path]:
    """Return the files that the command was asked to write, by flag."""
    return {flag: path for flag in _OUTPUT_FLAGS if (path := vars(options).get(flag))}


@contextlib.contextmanager
def _protecting_inputs(options: Namespace) -> Iterator[None]:
    """Refuse a command whose output would land in its store, or on any file that it reads.

    Rules and networks name files that no flag does, so Python's own `open` is watched. That costs
    nothing unless an output exists already.
    """
    outputs = _outputs(options)
    for flag, output in outputs.items():
        if vars(options).get("store") and _is_part_of(output, options.store):
            from opdyn._store.lock import store_status

            store_status(options.store)  # if it is no store, say that instead
            raise InputError(
                f"--{flag}: {output} would change the store {options.store}; write outside it"
            )
    if "rules" in options:  # the other commands read only their store
        _watched_outputs.update({flag: path for flag, path in outputs.items() if path.is_file()})
    if _watched_outputs:
        _watch_opens()
    try:
        yield
    except _OutputIsRead as refusal:
        raise InputError(str(refusal)) from None
    finally:
        _watched_outputs.clear()


@functools.cache  # an audit hook cannot be removed, so add only one
def _watch_opens() -> None:
    """From now on, raise `_OutputIsRead` when Python opens a watched output for reading."""

    def hook(event: str, details: tuple) -> None:
        if event == "open":
            file, _, flags = details
            for flag, output in _watched_outputs.items():
                if not flags & (os.O_WRONLY | os.O_RDWR) and _is_same_file(file, output):
                    raise _OutputIsRead(
                        f"--{flag}: {output} would overwrite {file}, which this command reads; "
                        "choose another name"
                    )

    sys.addaudithook(hook)


def _is_part_of(output: Path, store: Path) -> bool:
    """Tell whether a path is a store or lies in it, also through symbolic or hard links."""
    spellings = (Path(os.path.abspath(output)), Path(os.path.realpath(output)))
    if any(_is_same_file(one, store) for path in spellings for one in (path, *path.parents)):
        return True
    has_other_names = output.is_file() and output.stat().st_nlink > 1
    return has_other_names and any(_is_same_file(file, output) for file in store.rglob("*"))


def _is_same_file(one: str | Path, other: Path) -> bool:
    """Tell whether two paths both exist, and lead to the same file or folder."""
    try:
        return os.path.samefile(one, other)
    except (OSError, ValueError):
        return False
