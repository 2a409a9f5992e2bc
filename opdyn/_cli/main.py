"""Runs one command, and prints its answer."""

import contextlib
import importlib
import io
import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NamedTuple

from opdyn._cli.arguments import parse
from opdyn._errors import RunError
from opdyn._exits import SWEEP_INTERRUPTED, failure_of, report
from opdyn._files.outputs import is_standard_output

_INTERRUPTED = {
    "sweep": SWEEP_INTERRUPTED,
    "merge": "interrupted; the same command goes on from the runs that are copied",
    "run": "interrupted; the run did not finish, and nothing was saved",
}


class Answer(NamedTuple):
    document: dict[str, Any]  # for --json
    text: str
    failure: str | None = None  # makes the exit status 1


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parse(sys.argv[1:] if arguments is None else arguments)
    answers: list[Answer] = []

    def command() -> None:
        # Imported only now: each command pays for just the libraries that it needs.
        module = importlib.import_module(f"opdyn._cli.{options.module}")
        answer: Answer = getattr(module, options.command)(options)
        answers.append(answer)
        document = answer.document | ({"error": answer.failure} if answer.failure else {})
        files = filter(None, (vars(options).get(flag) for flag in ("to", "save")))
        stream = sys.stderr if any(map(is_standard_output, files)) else sys.stdout
        print(json.dumps(document) if options.json else answer.text, file=stream)
        if answer.failure:
            raise RunError(answer.failure)

    failure = failure_of(command, _INTERRUPTED.get(options.command, "interrupted"))
    if options.json and failure and failure.message and not answers:
        print(json.dumps({"error": failure.message}))
    return report(failure)


def _parse(arguments: Sequence[str]) -> Namespace:
    complaint = io.StringIO()
    try:
        with contextlib.redirect_stderr(complaint):
            return parse(arguments)
    except SystemExit as stop:
        sys.stderr.write(complaint.getvalue())
        if stop.code and "--json" in arguments:
            print(json.dumps({"error": complaint.getvalue().partition(": error: ")[2].strip()}))
        raise
