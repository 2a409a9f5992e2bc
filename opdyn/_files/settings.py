"""YAML files, with the line of every key.

Scalars stay text until a field reads them, so `1e-4`, `"0.3"` and `010` mean what they look like.
"""

import contextlib
import difflib
import logging
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml

from opdyn._errors import InputError
from opdyn._files.decoding import read_text
from opdyn._files.yaml_slips import check_commas, check_size, check_tag
from opdyn._model.fields import FieldError, under
from opdyn._model.keys import canonical
from opdyn._model.limits import MAX_SWEEP_FILE_BYTES

_log = logging.getLogger(__name__)
_WORDS = {"": None, "~": None, "null": None, "none": None, "true": True, "false": False}
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")

_Path = tuple[Any, ...]


@contextlib.contextmanager
def settings_from(path: Path, known: Collection[str] = ()) -> Iterator[dict[str, Any]]:
    """Yields the file's keys. A FieldError raised meanwhile gets the file's name and its line.

    A key that only holds a block for aliases is left out, unless it resembles one of `known`.
    """
    reader = _Reader()
    try:
        fields = reader.read(path)
        for doubt in dict.fromkeys(reader.doubts):
            _log.warning(f"{path}: {doubt}; if it is one number, write it without a comma")
        blocks = reader.aliased & fields.keys() if known else ()
        unknown = {key for key in blocks if not difflib.get_close_matches(key, known, 1, 0.75)}
        yield {key: value for key, value in fields.items() if key not in unknown}
    except FieldError as error:
        starts = (error.path[:end] for end in range(len(error.path), 0, -1))
        line = next((f" (line {reader.lines[p]})" for p in starts if p in reader.lines), "")
        raise InputError(f"{path}: {error}{line}") from None


def value_from(text: str) -> Any:
    """A value given on the command line, like `{start: random}`."""
    try:
        (node,) = yaml.compose_all(text, yaml.BaseLoader)
        return _Reader().document(node, len(text))
    except InputError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError(f"cannot read {text!r:.60}; write it like {{key: value}}") from None


class _Reader:
    def __init__(self) -> None:
        self.lines: dict[_Path, int] = {}
        self.aliased: set[str] = set()  # keys at the top that hold something used again
        self.doubts: list[str] = []
        self._homes: dict[int, _Path] = {}

    def read(self, path: Path) -> dict[str, Any]:
        text = read_text(path, MAX_SWEEP_FILE_BYTES).translate(_STRAIGHT_QUOTES)
        try:
            nodes = yaml.compose_all(text.expandtabs(), yaml.BaseLoader)
            documents = [self.document(node, len(text)) for node in nodes]
        except yaml.MarkedYAMLError as error:
            marks = (error.context_mark, error.problem_mark)
            lines = " to ".join(dict.fromkeys(str(mark.line + 1) for mark in marks if mark))
            cure = (
                "indent with spaces, not tabs" if "\n\t" in text else "check the indents and colons"
            )
            raise InputError(
                f"{path}: is not valid YAML: {error.problem}; {cure} (line {lines})"
            ) from None
        except FieldError:
            raise
        except (yaml.YAMLError, RecursionError, ValueError, OverflowError):
            raise InputError(f"{path}: is not plain YAML; write `key: value` lines") from None
        documents = [document for document in documents if document is not None]
        if len(documents) != 1 or not isinstance(documents[0], dict):
            raise InputError(f"{path}: should hold one set of `key: value` lines; see the manual")
        return documents[0]

    def document(self, node: yaml.Node, characters: int) -> Any:
        with under():
            check_size(node, characters)
        return self._value(node, ())

    def _value(self, node: yaml.Node, path: _Path) -> Any:
        self.lines.setdefault(path, node.start_mark.line + 1)
        if (home := self._homes.setdefault(id(node), path)) != path:
            self.aliased.add(home[0])
        with under(*path):
            check_tag(node)
            if isinstance(node, yaml.CollectionNode) and node.flow_style:
                line = node.start_mark.line + 1
                self.doubts += [f"{doubt} (line {line})" for doubt in check_commas(node)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            return [self._value(entry, (*path, k)) for k, entry in enumerate(node.value)]
        return _WORDS.get(node.value.strip().lower(), node.value)

    def _mapping(self, node: yaml.MappingNode, path: _Path) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise FieldError(path, "has a list or a block as a key; write `key: value` lines")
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
