"""A table of millions of cells with rows of any length, as numbers into a list of its words."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opdyn._errors import InputError

_CHARACTERS_AT_A_TIME = 1 << 22
_WORDS_AT_A_TIME = 1 << 18
_SAMPLE = 1 << 16  # characters that show the delimiter
_COMMENT = r"^\s*(?:%|//|#(?:$|[^A-Z]|[A-Z]+(?:$|[^A-Z/!?]))).*|\s#\s.*"  # not #N/A or #REF!
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"
_LONG_FRACTION = r"^\d{0,8}\.\d{6,}[1-9]\d{0,3}([eE]-\d+)?$"
_TEXT, _FRACTION = -1, -2
EMPTY = 0  # the code of an empty cell, and of one beyond the end of its row


@dataclass(frozen=True)
class Cells:
    """Row k is `codes[starts[k] :][: widths[k]]`. Blank rows and comments are left out."""

    words: Any  # each distinct text, in an Arrow array; only long fractions may repeat
    numbers: np.ndarray  # what each word stands for, or NaN
    codes: np.ndarray
    starts: np.ndarray
    widths: np.ndarray  # without the empty cells at a row's end
    lines: np.ndarray

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        starts, widths, lines = self.starts[rows], self.widths[rows], self.lines[rows]
        return replace(self, starts=starts, widths=widths, lines=lines)

    def without_columns(self, count: int) -> Self:
        return replace(self, starts=self.starts + count, widths=(self.widths - count).clip(0))

    def column(self, k: int) -> np.ndarray:
        return np.where(self.widths > k, self.codes.take(self.starts + k, mode="clip"), EMPTY)

    def row(self, k: int) -> np.ndarray:
        return self.codes[self.starts[k] :][: self.widths[k]]

    def flat(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every cell's row, column and code."""
        rows = np.repeat(np.arange(len(self), dtype=np.int32), self.widths)
        columns = np.arange(len(rows)) - (np.cumsum(self.widths) - self.widths)[rows]
        return rows, columns, self.codes[self.starts[rows] + columns]

    def texts(self, codes: np.ndarray) -> list[str]:
        return self.words.take(codes).to_pylist()

    def error(self, row: Any, problem: str) -> InputError:
        """About a row, which the problem follows."""
        shown = " ".join(self.texts(self.row(row)[:20]))
        return InputError(f"{shown!r:.40} {problem} (line {self.lines[row]})")


def split_cells(text: str) -> Cells:
    delimiter = _delimiter(text[:_SAMPLE])
    encoder, widths = _Encoder(), []
    for block in _blocks(text):
        lines = pc.split_pattern(pa.array([block]), "\n").values
        if any(mark in block for mark in "#%/"):
            lines = pc.replace_substring_regex(lines, _COMMENT, "")
        rows = _split(lines, delimiter, quoted='"' in block)
        encoder.add(pc.ascii_trim(rows.values, " \t'"))
        widths.append(np.diff(rows.offsets.to_numpy()))
    words, numbers, codes = encoder.finish()
    starts = np.cumsum(np.concatenate([[1], *widths], dtype=np.int32), dtype=np.int32)
    del widths
    starts, width = starts[:-1], (_filled_up_to(codes)[starts[1:] - 1] - starts[:-1]).clip(0)
    lines = np.arange(1, len(width) + 1, dtype=np.int32)
    return Cells(words, numbers, codes, starts, width, lines)[width > 0]


def _filled_up_to(codes: np.ndarray) -> np.ndarray:
    """For each cell, the position after the last one so far that is not empty."""
    filled = np.arange(1, len(codes) + 1, dtype=np.int32)
    filled[codes == EMPTY] = 0
    return np.maximum.accumulate(filled, out=filled)


class _Encoder:
    """Hashing is left to the cells that need it.

    Short whole numbers are looked up in a table, which is five times as fast. Long fractions name
    no node and seldom repeat, so each is a word of its own, which spares a huge hash table.
    """

    def __init__(self) -> None:
        self._texts = [pa.array([""])]  # so that its code is EMPTY
        self._fractions: list[Any] = []
        self._values = [np.array([_TEXT], np.int32)]  # of each cell: a whole number, or its kind

    def add(self, cells: Any) -> None:
        short = pc.and_(pc.ascii_is_decimal(cells), pc.less(pc.binary_length(cells), 8))
        values = np.array(pc.cast(pc.if_else(short, cells, str(_TEXT)), pa.int32()))
        others = cells.filter(pc.invert(short))
        is_fraction = pc.match_substring_regex(others, _LONG_FRACTION)
        values[values == _TEXT] = np.where(is_fraction, _FRACTION, _TEXT)
        self._texts.append(others.filter(pc.invert(is_fraction)))
        self._fractions.append(others.filter(is_fraction))
        self._values.append(values)

    def finish(self) -> tuple[Any, np.ndarray, np.ndarray]:
        """The words, their values, and each cell's position among them."""
        values, texts = np.concatenate(self._values), pa.chunked_array(self._texts)
        del self._values, self._texts
        chunks = texts.dictionary_encode().chunks
        del texts
        distinct, seen = chunks[-1].dictionary, np.zeros(values.max() + 3, bool)
        seen[values] = True
        whole = np.flatnonzero(seen[:_FRACTION])
        words = pa.concat_arrays([distinct, *self._fractions, pa.array(whole).cast(pa.string())])
        del self._fractions
        pa.default_memory_pool().release_unused()

        first_whole = len(words) - len(whole)
        codes = (np.cumsum(seen, dtype=np.int32) + (first_whole - 1))[values]
        codes[values == _TEXT] = np.concatenate([chunk.indices.to_numpy() for chunk in chunks])
        codes[values == _FRACTION] = np.arange(len(distinct), first_whole, dtype=np.int32)
        parts = (
            _numbers(words[k : min(k + _WORDS_AT_A_TIME, first_whole)])
            for k in range(0, first_whole, _WORDS_AT_A_TIME)
        )
        return words, np.concatenate([*parts, whole]), codes


def _blocks(text: str) -> Iterator[str]:
    start = 0
    while (end := text.find("\n", start + _CHARACTERS_AT_A_TIME)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _delimiter(sample: str) -> str:
    """The first mark that is in the last row or half of all, unless spaces part the numbers."""
    lines = (re.sub(_COMMENT, "", re.sub(r'"[^"]*"', "q", line)) for line in sample.split("\n"))
    rows = [line.strip(" ") for line in lines if line.strip(" \t,;|")]
    for mark in "\t;|,":
        marked = [row for row in rows if mark in row]
        spaced = any(re.match(r"\d+[ \t]+(?!\d{3}\b)\d", row.split(mark)[0]) for row in marked)
        mixed = mark == "\t" and any(re.fullmatch(r"\d+ +\d+", row) for row in rows)
        usual = marked and (mark in rows[-1] or 2 * len(marked) >= len(rows))
        if usual and not (spaced or mixed):
            return mark
    return " "


def _split(lines: Any, delimiter: str, quoted: bool) -> Any:
    if delimiter == " ":
        lines = pc.utf8_trim_whitespace(lines)
    if quoted:
        return pa.array(_unquoted(lines, delimiter), pa.list_(pa.string()))
    if delimiter == " ":
        return pc.ascii_split_whitespace(lines)
    return pc.split_pattern(lines, delimiter)


def _unquoted(lines: Any, delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        lines = pc.replace_substring(lines, "\t", " ")
    try:
        rows = list(csv.reader(lines.to_pylist(), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"is not a table ({error}); check its quotes") from None
    if len(rows) != len(lines):
        raise InputError("has a quote that is not closed on its line; check its quotes")
    return rows


def _numbers(words: Any) -> np.ndarray:
    try:
        numbers = pc.cast(words, pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        plain = pc.replace_substring(words, ",", ".")
        plain = pc.replace_substring_regex(plain, r"(\d)[ '](\d{3})\b", r"\1\2")
        numeric = pc.if_else(pc.match_substring_regex(plain, _NUMBER), plain, "nan")
        numbers = pc.cast(numeric, pa.float64()).to_numpy()
    return np.where(np.isfinite(numbers), numbers, np.nan)
