"""Holding a model to what its update rule `requires` of its parameters and of the opinions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from opdyn._errors import suggestion
from opdyn._model.fields import FieldError
from opdyn._model.opinions import OpinionSpace
from opdyn._rules.frozen import FrozenRule


def check_requirements(
    rule: FrozenRule, requires: Mapping[str, Sequence[Any]], opinions: OpinionSpace
) -> None:
    """Refuse the first setting that the rule does not allow.

    The keys of `requires` are the rule's parameters, `opinions.kind`, `opinions.values` and
    `opinions.dimensions`. Each has a pair `(lowest, highest)`, a `range`, or a list of choices.
    """
    settings = rule.parameters | {
        "opinions.kind": opinions.name,
        "opinions.values": opinions.values,
        "opinions.dimensions": opinions.dimensions,
    }
    for key, allowed in requires.items():
        if key not in settings:
            hint = suggestion(key, settings)
            raise FieldError(("update",), f"{rule.name} requires {key}, which it lacks; {hint}")
        value = settings[key]
        if cure := _cure(value, allowed):
            path = (rule.name, key) if key in rule.parameters else tuple(key.split("."))
            problem = "needs it" if value is None else f"cannot work with {_shown(value)}"
            raise FieldError(path, f"{rule.name} {problem}; {cure}")


def _cure(value: Any, allowed: Sequence[Any]) -> str | None:
    """Say what to give in place of a value, or return None if it is allowed."""
    is_number = isinstance(value, int | float)
    match allowed:
        case range():
            fits = isinstance(value, int) and value in allowed
            cure = f"give a whole number from {allowed[0]:,} to {allowed[-1]:,}"
        case tuple((int() | float() as low, math.inf)):
            fits, cure = is_number and value >= low, f"give {low:g} or more"
        case tuple((int() | float() as low, int() | float() as high)):
            fits, cure = is_number and low <= value <= high, f"give {low:g} to {high:g}"
        case [None]:
            fits, cure = value is None, "remove it"
        case list() | tuple():
            fits, cure = value in allowed, f"give {' or '.join(map(str, allowed))}"
        case _:
            cure = "give (lowest, highest), a range, or a list of choices"
            raise FieldError(("update",), f"requires cannot take {allowed!r:.40}; {cure}")
    return None if fits else cure


def _shown(value: Any) -> str:
    """Write a setting as a user would, without the `.0` of a whole float."""
    return str(value).removesuffix(".0")
