"""Reading YAML with the line of every key, and refusing what YAML would misread in silence.

Scalars stay text until a field reads them, so `1e-4`, `"0.3"` and `010` mean what they look like.
"""

import contextlib
import difflib
import logging
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import yaml

from opdyn._errors import InputError
from opdyn._files.text import about, decode, read_bytes
from opdyn._model.fields import FieldError, under
from opdyn._model.keys import canonical
from opdyn._model.limits import MAX_SWEEP_FILE_BYTES

_log = logging.getLogger(__name__)
_WORDS = {"": None, "~": None, "null": None, "none": None, "true": True, "false": False}
_SECTIONS = ("model", "vary", "cases")
# Under these, a rule's name may stand without any parameters.
_RULE_KEYS = (
    *("update", "influence", "actions", "movement"),
    *("start", "measure", "until", "observables"),
)
_STRAIGHT_QUOTES = str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")
_MAX_DEPTH = 30
_COST_OF_A_VALUE = 8  # beside its characters
_SPARE_SIZE = 2_000_000  # what aliases may add
_STANDARD_TAG = "tag:yaml.org,2002:"
_HARMLESS_TAGS = ("str", "int", "float", "bool", "null", "seq", "map", "merge", "python/tuple")
_ONE_NUMBER = re.compile(r"-?(\d+,\d+([eE]-?\d+)?%?|[1-9]\d{0,2}(,\d{3})+(\.\d+)?)")

_KeyPath = tuple[Any, ...]


@contextlib.contextmanager
def settings_from(path: Path, known: Collection[str] = ()) -> Iterator[dict[str, Any]]:
    """Yield a YAML file's keys. A FieldError raised meanwhile gets the file's name and its line.

    `known` is for sweep files. With it, a key without a value is refused, and a key that only holds
    a block for aliases is left out, unless it resembles a known one.
    """
    reader = _YamlReader()
    try:
        fields = reader.read(path)
        for warning in dict.fromkeys(reader.warnings):
            _log.warning(f"{path}: {warning}; if it is one number, write it without a comma")
        if known and reader.empty:
            raise FieldError(reader.empty[0], "has no value; give one, or remove it")
        blocks = reader.aliased & fields.keys() if known else ()
        unknown = {key for key in blocks if not difflib.get_close_matches(key, known, 1, 0.75)}
        yield {key: value for key, value in fields.items() if key not in unknown}
    except FieldError as error:
        starts = (error.path[:end] for end in range(len(error.path), 0, -1))
        line = next((f" (line {reader.lines[p]})" for p in starts if p in reader.lines), "")
        raise InputError(f"{path}: {error}{line}") from None


def value_from(text: str) -> Any:
    """Parse a YAML value from the command line, like `{start: random}`."""
    try:
        (node,) = yaml.compose_all(text, yaml.BaseLoader)
        return _YamlReader().document(node, len(text))
    except InputError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError(f"cannot read {text!r:.60}; write it like {{key: value}}") from None


class _YamlReader:
    """A converter from YAML's nodes to plain values, which notes the line of every key."""

    def __init__(self) -> None:
        self.lines: dict[_KeyPath, int] = {}
        self.aliased: set[str] = set()  # keys at the top that hold something used again
        self.empty: list[_KeyPath] = []  # keys with nothing after them, where that is a slip
        self.warnings: list[str] = []
        self._first_paths: dict[int, _KeyPath] = {}  # where each node was met, by its id

    def read(self, path: Path) -> dict[str, Any]:
        """Return the one mapping that a YAML file must hold."""
        with about(path):
            text = decode(read_bytes(path, MAX_SWEEP_FILE_BYTES)[0]).translate(_STRAIGHT_QUOTES)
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
        """Convert a whole document, whose text has this many characters, to plain values."""
        with under():
            _check_size(node, characters)
        return self._value(node, ())

    def _value(self, node: yaml.Node, path: _KeyPath) -> Any:
        """Convert the node under the keys `path` to a dict, a list, text, a bool or None.

        It notes the node's line, aliases and warnings, and checks its tag and its commas.
        """
        self.lines.setdefault(path, node.start_mark.line + 1)
        if (first := self._first_paths.setdefault(id(node), path)) != path:
            self.aliased.add(first[0])
        with under(*path):
            _check_tag(node)
            if isinstance(node, yaml.CollectionNode) and node.flow_style:
                line = node.start_mark.line + 1
                self.warnings += [f"{warning} (line {line})" for warning in _check_commas(node)]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node, path)
        if isinstance(node, yaml.SequenceNode):
            return [self._value(entry, (*path, k)) for k, entry in enumerate(node.value)]
        return _WORDS.get(node.value.strip().lower(), node.value)

    def _mapping(self, node: yaml.MappingNode, path: _KeyPath) -> dict[str, Any]:
        """Convert a mapping to a dict with canonical keys, and merge in its blocks under `<<`.

        It refuses a duplicate key, and notes each key's line, and in `empty` those lacking a value.
        """
        values: dict[str, Any] = {}
        parents = tuple(key for key in path if isinstance(key, str) and key != "<<")
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise FieldError(path, "has a list or a block as a key; write `key: value` lines")
            line = self.lines[(*path, str(key.value))] = key.start_mark.line + 1
            try:
                name = canonical(key.value, parents)
            except FieldError as error:
                raise FieldError(path + error.path, error.problem) from None
            self.lines[(*path, name)] = line
            if name in values:
                raise FieldError((*path, name), "is a duplicate key; keep one")
            values[name] = self._value(value, (*path, name))
            may_be_empty = parents[-1] in _RULE_KEYS if parents else name in _SECTIONS
            if value.value == "" and not may_be_empty:
                self.empty.append((*path, name))
        merged = values.pop("<<", [])
        for inherited in merged if isinstance(merged, list) else [merged]:
            if not isinstance(inherited, dict):
                raise FieldError((*path, "<<"), "can only merge `key: value` lines; remove it")
            values = inherited | values
        return values


def _check_size(root: yaml.Node, characters: int) -> None:
    """Refuse a document that is too deep, or that its aliases make far larger than its text."""
    known: dict[int, tuple[int, int]] = {}

    def measure(node: yaml.Node, level: int) -> tuple[int, int]:
        """Return a node's size with its aliases spelt out, and how many levels lie below it."""
        if id(node) not in known and level <= _MAX_DEPTH:
            parts = [measure(child, level + 1) for child in _children(node)]
            text = len(node.value) if isinstance(node, yaml.ScalarNode) else 0
            size = _COST_OF_A_VALUE + text + sum(size for size, _ in parts)
            known[id(node)] = size, max((below + 1 for _, below in parts), default=0)
        if level > _MAX_DEPTH or level + known[id(node)][1] > _MAX_DEPTH:
            raise InputError(f"is not plain YAML: it is over {_MAX_DEPTH} levels deep; flatten it")
        return known[id(node)]

    if measure(root, 0)[0] > _SPARE_SIZE + _COST_OF_A_VALUE * characters:
        raise InputError("has aliases that multiply into too many values; use a range")


def _children(node: yaml.Node) -> list[yaml.Node]:
    """List a mapping's keys and values in turn, or a sequence's entries."""
    if isinstance(node, yaml.MappingNode):
        return [part for pair in node.value for part in pair]
    return node.value if isinstance(node, yaml.SequenceNode) else []


def _check_tag(node: yaml.Node) -> None:
    """Refuse a tag such as !range or !include, which would otherwise be ignored."""
    if node.tag.removeprefix(_STANDARD_TAG) not in _HARMLESS_TAGS:
        raise InputError(
            f"the tag {node.tag.replace(_STANDARD_TAG, '!!'):.60} means nothing here; remove it, "
            "and write a range like {from: 3, to: 9, step: 2}"
        )


def _check_commas(node: yaml.Node) -> list[str]:
    """Refuse values in brackets that look like one number with a comma, such as 1,5 or 1,500.

    Where two values are the likelier meaning, as in [1,500], return a warning instead.
    """
    groups: list[list[str]] = []
    parts = _children(node)
    for before, part in zip([None, *parts], parts, strict=False):
        text = part.value if isinstance(part, yaml.ScalarNode) and not part.style else "?"
        if before and part.start_mark.index == before.end_mark.index + 1:
            groups[-1].append(text)
        else:
            groups.append([text])
    numbers = [",".join(group) for group in groups if len(group) > 1]
    numbers = [number.removesuffix(",") for number in numbers]
    suspects = [number for number in numbers if _ONE_NUMBER.fullmatch(number)]
    # Without a space anywhere, as in [1,2], only a leading zero gives the comma away.
    spaced = len(groups) > 1 and len(suspects) == len(numbers)
    padded = [number for number in numbers if re.search(r"(?<![\d.])\d+,0\d", number)]
    if refused := suspects if spaced else padded:
        raise InputError(
            f"the commas in {refused[0]:.40} could part values, or belong to one number; "
            "write numbers like 1.5 or 1500, and put a space after each comma between values"
        )
    return [f"took {number:.40} for {number.count(',') + 1} values" for number in suspects[:1]]
