"""Runs one command, and prints its answer."""

import importlib
import json
from collections.abc import Sequence
from typing import Any, NamedTuple

from opdyn._cli.arguments import parser
from opdyn._errors import RunError
from opdyn._exits import exit_status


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
