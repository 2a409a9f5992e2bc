"""The spellings of keys in a sweep file."""

import itertools
from collections.abc import Mapping
from typing import Any

from opdyn._model.fields import FieldError, keyword, under

LETTERS = {"N": "n_agents", "X": "width", "Y": "height", "d": "threshold", "g": "convergence"}
WHOLE_PARAMETERS = (
    *("n_agents", "width", "height", "radius", "initial_draw", "acquaintances.degree"),
    *(f"{n}.{k}" for n in ("network", "roam") for k in ("nodes", "width", "height", "blocks")),
)
_ALIASES = LETTERS | {"n": "n_agents", "D": "threshold", "G": "convergence"}
_LONGEST_KEY = 200
_MOST_VALUES = 5_000_000  # a dict can hold itself, or one list many times over
_WITH_LETTERS = ("population", "network", "roam")  # a rule's own parameter may be called d
_OF_NETWORKS = (
    *("degree", "shortcuts", "blocks", "mixing", "width", "height", "periodic", "nodes", "draw"),
    *("directed", "weighted"),
)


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
    lettered = len(parts) if keyword(parts[0]) in _WITH_LETTERS else 1
    parts[:lettered] = (_ALIASES.get(part, part) for part in parts[:lettered])
    return ".".join(keyword(part).replace(" ", "_") for part in parts)


def with_value(fields: Any, path: list[str], value: Any) -> Any:
    """A copy in which the dotted name `path` has this value."""
    if not path:
        return value
    if isinstance(fields, str) and path[0] in _OF_NETWORKS:  # given by its kind or its file alone
        fields = {"kind" if path[0] in _OF_NETWORKS[:-2] else "file": fields}
    fields = fields if isinstance(fields, dict) else {}
    return fields | {path[0]: with_value(fields.get(path[0]), path[1:], value)}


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
