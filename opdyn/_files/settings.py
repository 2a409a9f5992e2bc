"""YAML files, with the line of every key.

Scalars stay text until a field reads them, so `1e-4`, `"0.3"` and `010` mean what they look like.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from opdyn._errors import InputError
from opdyn._files.text import read_text
from opdyn._spec.fields import FieldError
from opdyn._spec.keys import canonical
from opdyn._spec.limits import MAX_SWEEP_FILE_BYTES

_MAX_VALUES = 1_000_000  # aliases can make a small file stand for any number
_WORDS = {"": None, "~": None, "null": None, "none": None, "true": True, "false": False}
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")

_Path = tuple[Any, ...]


@contextlib.contextmanager
def settings_from(path: Path) -> Iterator[dict[str, Any]]:
    """Yields the file's keys. A FieldError raised meanwhile gets the file's name and its line."""
    reader = _Reader()
    try:
        yield reader.read(path)
    except FieldError as error:
        starts = (error.path[:end] for end in range(len(error.path), 0, -1))
        line = next((f" (line {reader.lines[p]})" for p in starts if p in reader.lines), "")
        raise InputError(f"{path}: {error}{line}") from None


def value_from(text: str) -> Any:
    """A value given on the command line, like `{start: random}`."""
    try:
        (node,) = yaml.compose_all(text, yaml.BaseLoader)
        return _Reader()._value(node, ())
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"cannot read {text!r:.60}; write it like {{key: value}}") from None


class _Reader:
    def __init__(self) -> None:
        self.lines: dict[_Path, int] = {}

    def read(self, path: Path) -> dict[str, Any]:
        text = read_text(path, MAX_SWEEP_FILE_BYTES).translate(_STRAIGHT_QUOTES)
        try:
            nodes = yaml.compose_all(text.expandtabs(), yaml.BaseLoader)
            documents = [self._value(node, ()) for node in nodes]
        except yaml.MarkedYAMLError as error:
            marks = (error.context_mark, error.problem_mark)
            lines = " to ".join(dict.fromkeys(str(mark.line + 1) for mark in marks if mark))
            cure = (
                "indent with spaces, not tabs" if "\n\t" in text else "check the indents and colons"
            )
            raise InputError(
                f"{path}: is not valid YAML: {error.problem}; {cure} (line {lines})"
            ) from None
        except (yaml.YAMLError, RecursionError):
            raise InputError(f"{path}: is not plain YAML; write `key: value` lines") from None
        documents = [document for document in documents if document is not None]
        if len(documents) != 1 or not isinstance(documents[0], dict):
            raise InputError(f"{path}: should hold one set of `key: value` lines; see the manual")
        return documents[0]

    def _value(self, node: yaml.Node, path: _Path) -> Any:
        self.lines.setdefault(path, node.start_mark.line + 1)
        if len(self.lines) > _MAX_VALUES:
            raise FieldError(path[:1], f"holds over {_MAX_VALUES:,} values; use a range")
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            return [self._value(entry, (*path, k)) for k, entry in enumerate(node.value)]
        return _WORDS.get(node.value.strip().lower(), node.value)

    def _mapping(self, node: yaml.MappingNode, path: _Path) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, value in node.value:
            line = self.lines[(*path, str(key.value))] = key.start_mark.line + 1
            try:
                name = canonical(key.value)
            except FieldError as error:
                raise FieldError(path + error.path, error.problem) from None
            self.lines[(*path, name)] = line
            if name in values:
                raise FieldError((*path, name), "is a duplicate key; keep one")
            values[name] = self._value(value, (*path, name))
        merged = values.pop("<<", [])
        for inherited in merged if isinstance(merged, list) else [merged]:
            if not isinstance(inherited, dict):
                raise FieldError((*path, "<<"), "can only merge `key: value` lines; remove it")
            values = inherited | values
        return values
