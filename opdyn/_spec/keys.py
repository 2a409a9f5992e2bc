"""The spellings of keys in a sweep file."""

import itertools
from collections.abc import Mapping
from typing import Any

from opdyn._spec.fields import FieldError, keyword, under

LETTERS = {"N": "n_agents", "X": "width", "Y": "height", "d": "threshold", "g": "convergence"}
_ALIASES = LETTERS | {"n": "n_agents", "D": "threshold", "G": "convergence"}
_LONGEST_KEY = 200
_MOST_VALUES = 5_000_000  # a dict can hold itself, or one list many times over


def canonical(key: Any) -> str:
    """A key in lower case, with the paper's letters spelt out."""
    if len(str(key)) > _LONGEST_KEY:
        raise FieldError((f"{key!s:.40}...",), "is too long for a key; check the line's colons")
    parts = [part.strip() for part in str(key).split(".")]
    if parts[0] in ("x", "y"):
        letter = parts[0].upper()
        raise FieldError(
            (key,), f"is an agent's place, not a parameter; write {letter} or {LETTERS[letter]}"
        )
    return ".".join(keyword(_ALIASES.get(part, part)).replace(" ", "_") for part in parts)


def with_canonical_keys(data: Any) -> Any:
    count = itertools.count()

    def tidied(data: Any) -> Any:
        if next(count) > _MOST_VALUES:
            raise FieldError((), f"holds over {_MOST_VALUES:,} values; use a range")
        if isinstance(data, list):
            return [tidied(entry) for entry in data]
        if not isinstance(data, Mapping):
            return data
        tidy = {}
        for key, value in data.items():
            name = canonical(key)
            if name in tidy:
                raise FieldError((name,), "is given twice; keep one")
            with under(name):
                tidy[name] = tidied(value)
        return tidy

    try:
        return tidied(data)
    except RecursionError:
        raise FieldError(
            (), "the sweep is nested too deeply, or holds itself; flatten it"
        ) from None
