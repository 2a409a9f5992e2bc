"""From the flags of one run to its model."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from opdyn._cli.arguments import PARAMETERS
from opdyn._errors import InputError
from opdyn._files.settings import value_from
from opdyn._model.fields import FieldError, under
from opdyn._model.keys import canonical, with_value
from opdyn._model.rules import rulebook
from opdyn._model.scope import Scope, within
from opdyn._rules.file import read_rules


@contextlib.contextmanager
def reading_flags(rules: Path | None) -> Iterator[None]:
    """Names refer to the rules in that file, and errors name flags."""
    try:
        with within(Scope(rules=rulebook(read_rules(rules) if rules else []))):
            yield
    except FieldError as error:
        field, _, problem = str(error).partition(": ")
        flag = field if "." in field else field.replace("_", "-")
        raise InputError(f"--{flag}: {problem}") from None


def parameters(options: Namespace) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    given = {name: getattr(options, name) for name in PARAMETERS} | options.dotted
    for name, text in given.items():
        if text is not None:
            with under(name):
                fields = with_value(fields, canonical(name).split("."), structured(text))
    return fields


def structured(text: str | None) -> Any:
    return value_from(text) if text and text.lstrip().startswith("{") else text
