"""The spellings of keys in a sweep file."""

from collections.abc import Mapping
from typing import Any

from opdyn._spec.fields import FieldError, keyword, under

LETTERS = {"N": "n_agents", "X": "width", "Y": "height", "d": "threshold", "g": "convergence"}
_ALIASES = LETTERS | {"n": "n_agents", "D": "threshold", "G": "convergence"}


def canonical(key: Any) -> str:
    """A key in lower case, with the paper's letters spelt out."""
    parts = [part.strip() for part in str(key).split(".")]
    if parts[0] in ("x", "y"):
        letter = parts[0].upper()
        raise FieldError(
            (key,), f"is an agent's place, not a parameter; write {letter} or {LETTERS[letter]}"
        )
    return ".".join(keyword(_ALIASES.get(part, part)).replace(" ", "_") for part in parts)


def with_canonical_keys(data: Any) -> Any:
    if isinstance(data, list):
        return [with_canonical_keys(entry) for entry in data]
    if not isinstance(data, Mapping):
        return data
    tidy = {}
    for key, value in data.items():
        name = canonical(key)
        if name in tidy:
            raise FieldError((name,), "is given twice; keep one")
        with under(name):
            tidy[name] = with_canonical_keys(value)
    return tidy
