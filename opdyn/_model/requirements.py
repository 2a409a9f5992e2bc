"""Holding a model to what its update rule `requires` of its parameters and of the opinions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from opdyn._model.fields import FieldError
from opdyn._model.opinions import OpinionSpace
from opdyn._rules.frozen import FrozenRule


def check_requirements(
    rule: FrozenRule, requires: Mapping[str, Sequence[Any]], opinions: OpinionSpace
) -> None:
    """Refuse the first setting that is outside its `(low, high)`, or not in its list of choices.

    The keys of `requires` are the rule's parameters, `opinions.kind`, `opinions.values` and
    `opinions.dimensions`.
    """
    settings = rule.parameters | {
        "opinions.kind": opinions.name,
        "opinions.values": opinions.values,
        "opinions.dimensions": opinions.dimensions,
    }
    for key, allowed in requires.items():
        value = settings[key]
        if isinstance(allowed, tuple):
            low, high = allowed
            fits = value is not None and low <= value <= high
            cure = f"give {low:g} or more" if high == math.inf else f"give {low:g} to {high:g}"
        else:
            fits = value in allowed
            cure = "remove it" if allowed == [None] else f"give {' or '.join(map(str, allowed))}"
        if not fits:
            path = (rule.name, key) if key in rule.parameters else tuple(key.split("."))
            raise FieldError(path, f"{rule.name} cannot work with {value}; {cure}")
