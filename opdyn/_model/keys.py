"""The spellings of keys: any letter case, the paper's letters, and dotted names."""

import itertools
import os
from collections.abc import Mapping
from typing import Any

from opdyn._model.fields import FieldError, keyword, under
from opdyn._model.network import DrawnNetwork
from opdyn._model.network_input import NetworkFile, is_graph_object

LETTERS = {"N": "n_agents", "X": "width", "Y": "height", "d": "threshold", "g": "convergence"}
NETWORK_KEYS = ("network", "roam")
_ALIASES = LETTERS | {"n": "n_agents", "D": "threshold", "G": "convergence"}
_SECTIONS = ("model", "vary", "cases", "sample")  # of a sweep file, under which parameters stand
_LONGEST_KEY = 200
_MOST_VALUES = 5_000_000  # a dict can hold itself, or one list many times over


def canonical(key: Any, parent: tuple[str, ...] = ()) -> str:
    """Spell a key, which may be dotted, in lower case and with the paper's letters written out.

    `parent` has the canonical keys above it. A letter is written out only where it means a
    parameter of the model, and the name of a share of the population stays as the user wrote it.
    """
    if len(str(key)) > _LONGEST_KEY:
        raise FieldError((f"{key!s:.40}...",), "is too long for a key; check the line's colons")
    path = [part for name in parent for part in name.split(".")]
    path = path[1:] if path and path[0] in _SECTIONS else path
    above = len(path)
    for part in map(str.strip, str(key).split(".")):
        if not path and part in ("x", "y"):
            cure = f"write {part.upper()} or {LETTERS[part.upper()]}"
            raise FieldError((key,), f"is an agent's place, not a parameter; {cure}")
        if path == ["population"]:
            path.append(part)
            continue
        in_share = len(path) == 2 and path[0] == "population"
        is_parameter = not path or in_share or (len(path) == 1 and path[0] in NETWORK_KEYS)
        path.append(keyword(_ALIASES.get(part, part) if is_parameter else part).replace(" ", "_"))
    return ".".join(path[above:])


def with_canonical_keys(data: Any) -> Any:
    """Copy a sweep that is given as nested dicts and lists, with every key spelt canonically."""
    count = itertools.count()

    def copied(data: Any, parent: tuple[str, ...]) -> Any:
        if next(count) > _MOST_VALUES:
            raise FieldError((), f"holds over {_MOST_VALUES:,} values; use a range")
        if isinstance(data, list):
            return [copied(entry, parent) for entry in data]
        if not isinstance(data, Mapping) or is_graph_object(data):
            return data
        tidy = {}
        for key, value in data.items():
            name = canonical(key, parent)
            if name in tidy:
                raise FieldError((name,), "is given twice; keep one")
            with under(name):
                tidy[name] = copied(value, (*parent, name))
        return tidy

    try:
        return copied(data, ())
    except RecursionError:
        problem = "the sweep is nested too deeply, or holds itself; flatten it"
        raise FieldError((), problem) from None


def with_value(fields: Any, path: list[str], value: Any) -> Any:
    """Copy nested dicts, with `value` under the keys of `path`."""
    if not path:
        return value
    fields = fields if type(fields) is dict else {}
    name, inner = path[0], fields.get(path[0])
    if name in NETWORK_KEYS and len(path) > 1 and inner is not None and type(inner) is not dict:
        inner = _network_as_keys(inner, path[1])
    if name == "opinions" and len(path) > 1 and isinstance(inner, str):
        inner = {"kind": inner}
    return fields | {name: with_value(inner, path[1:], value)}


def _network_as_keys(network: Any, key: str) -> dict[str, Any]:
    """Wrap a network in a dict, so that `key` can be added.

    An object goes under `graph`. A name goes under `file` if only files have `key`, else `kind`.
    """
    if not isinstance(network, str | os.PathLike):
        return {"graph": network}
    is_of_a_file = key in NetworkFile.model_fields.keys() - DrawnNetwork.model_fields.keys()
    return {"file" if is_of_a_file else "kind": network}
