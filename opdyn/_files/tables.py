"""The one reader of delimited text, for links and for states. Arrow holds its millions of cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opdyn._errors import InputError
from opdyn._model.fields import GROUPED_DIGITS

OPENING = 1 << 16  # characters that show a file's format and its separator
MAX_TITLE_ROWS = 100
NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?"
_BLOCK = 1 << 22  # characters that are split at a time
# A spreadsheet's #N/A or #REF! is a value, and no comment.
_COMMENT = r'^\s*(?:%|//|#(?:$|[^A-Z]|[A-Z]+(?:$|[^A-Z/!?]))).*|\s#\s[^"]*$'


@dataclass(frozen=True)
class Table:
    """Rows of text cells, without blank rows and comments. Rows may differ in length."""

    rows: pa.ChunkedArray  # of lists of strings
    lines: np.ndarray  # each row's line in the file, from 1
    header: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, kept: slice | np.ndarray) -> Self:
        """Select rows by a slice or a mask."""
        rows = self.rows[kept] if isinstance(kept, slice) else self.rows.filter(kept)
        return replace(self, rows=rows, lines=self.lines[kept])

    @property
    def widths(self) -> np.ndarray:
        """The number of cells in each row, empty ones too."""
        return pc.list_value_length(self.rows).to_numpy()

    def row(self, k: int | np.integer) -> list[str]:
        """Return the cells of row `k`."""
        return self.rows[int(k)].as_py()

    def column(self, k: int) -> pa.ChunkedArray:
        """Return cell `k` of every row, which is empty where the row is too short."""
        parts = []
        for chunk in self.rows.chunks:
            offsets = chunk.offsets.to_numpy()
            places = pa.array(offsets[:-1] + k, mask=np.diff(offsets) <= k)
            parts.append(chunk.values.take(places).fill_null(""))
        return pa.chunked_array(parts, pa.string())

    def has_values(self, k: int) -> bool:
        """Tell whether any cell of column `k` is filled."""
        return any(pc.any(pc.not_equal(part.column(k), "")).as_py() for part in (self[:1], self))

    def find(self, *names: str) -> int | None:
        """Return the column with the first of these names that the header has, or None.

        Letter case, spaces and punctuation do not matter.
        """
        plain = [re.sub(r"[\W_]", "", text.lower()) for text in (*self.header, *names)]
        header, wanted = plain[: len(self.header)], plain[len(self.header) :]
        return next((header.index(name) for name in wanted if name in header), None)

    def below_header(self, k: int) -> Self:
        """Take row `k` for the header, and return the rows below it that are no copy of it."""
        header, body = self.row(k), self[k + 1 :]
        is_copy = np.full(len(body), not re.fullmatch(NUMBER, header[-1]))
        for place, name in enumerate(header[:3]):  # files that were joined repeat their header
            if is_copy.any():
                is_copy &= pc.equal(body.column(place), name).to_numpy()
        return replace(body[~is_copy] if is_copy.any() else body, header=header)

    def has_row_names(self) -> bool:
        """Tell whether the header is one short above a distinct first column, as R writes it."""
        is_short = (self.widths == len(self.header) + 1).all() and self.row(0)[-1] != ""
        return bool(is_short) and len(self.column(0).unique()) == len(self)

    def numbers(self, k: int, name: str, cure: str = "give a number") -> np.ndarray:
        """Return column `k` as finite numbers, or refuse the first other cell by this `name`."""
        cells = self.column(k)
        values = to_numbers(cells)
        if np.isnan(values).any():
            row = np.isnan(values).argmax()
            raise self.error(row, f"{name} is {cells[row].as_py()!r:.40}; {cure}")
        if pc.any(pc.match_substring(cells, ",")).as_py():
            # If another cell shows a decimal comma, 1.500 is in doubt. Otherwise 1,500 is.
            has_comma, is_grouped = matches(cells, ".*,.*"), matches(cells, GROUPED_DIGITS.pattern)
            are_decimal = (has_comma & ~is_grouped).any()
            self.refuse(
                is_grouped & (has_comma != are_decimal),
                f"{name} could be read in two ways; write it like 1500.5 or 1.5",
            )
        return values

    def refuse(self, is_bad: np.ndarray, problem: str) -> None:
        """Raise an error about the first row that `is_bad` marks, if there is one."""
        if is_bad.any():
            raise self.error_in(is_bad.argmax(), problem)

    def error_in(self, row: int | np.integer, problem: str) -> InputError:
        """Make an error that quotes a row, and ends with its line."""
        return self.error(row, f"in {' '.join(self.row(row)[:20]).strip()[:40]!r}, {problem}")

    def error(self, row: int | np.integer, problem: str) -> InputError:
        """Make an error that ends with the line of a row."""
        return InputError(f"{problem} (line {self.lines[row]})")


def split_table(text: str, max_rows: int, separator: str | None = None) -> Table:
    """Split text into rows of cells. A `separator` of " " stands for any white space."""
    if text.count("\n") > max_rows + MAX_TITLE_ROWS:
        raise InputError(f"is over the limit of {max_rows:,} rows; use a smaller file")
    separator = separator or _find_separator(text[:OPENING])
    rows, is_filled = [], []
    for block in _blocks(text):
        lines = pc.split_pattern(pa.array([block]), "\n").values
        if any(mark in block for mark in "#%/"):
            lines = pc.replace_substring_regex(lines, _COMMENT, "")
        filled = pc.not_equal(pc.ascii_ltrim(lines, f' \t"{separator}'), "")
        cells = _split_lines(lines.filter(filled), separator, has_quotes='"' in block)
        if any(mark in block for mark in " \t'" if mark != separator):
            cells = pa.ListArray.from_arrays(cells.offsets, pc.ascii_trim(cells.values, " \t'"))
        rows.append(cells)
        is_filled.append(filled.to_numpy(zero_copy_only=False))
    line_numbers = np.flatnonzero(np.concatenate(is_filled)).astype(np.int32) + 1
    return Table(pa.chunked_array(rows), line_numbers)


def to_numbers(cells: pa.ChunkedArray) -> np.ndarray:
    """Convert cells to floats, also with a decimal comma or a per cent sign. All else is NaN."""
    try:
        values = pc.cast(cells, pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        plain = pc.replace_substring_regex(pc.replace_substring(cells, ",", "."), " ?%$", "e-2")
        is_number = pc.match_substring_regex(plain, f"^{NUMBER}$")
        values = pc.cast(pc.if_else(is_number, plain, "nan"), pa.float64()).to_numpy()
    return np.where(np.isinf(values), np.nan, values) if np.isinf(values).any() else values


def matches(cells: pa.ChunkedArray, pattern: str) -> np.ndarray:
    """Mark the cells that match a regular expression as a whole, in any letter case."""
    return np.asarray(pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True))


def could_be_thousands(cells: pa.ChunkedArray) -> np.ndarray:
    """Mark whole numbers like 1.000, unless all the cells have three decimals."""
    is_grouped = matches(cells, GROUPED_DIGITS.pattern)
    return is_grouped & (is_grouped.any() and not matches(cells, r".*[.,]\d{3}").all())


def release_memory() -> None:
    """Hand the memory that Arrow has freed back to the system, where NumPy can use it."""
    pa.default_memory_pool().release_unused()


def _find_separator(opening: str) -> str:
    """Return the first of tab, semicolon, bar and comma that is in most rows, or else a space."""
    lines = (re.sub(_COMMENT, "", re.sub(r'"[^"]*"', "q", line)) for line in opening.split("\n"))
    rows = [line.strip(" ") for line in lines if line.strip(" \t,;|")]
    if any(re.match(r"\d+ +\d+\b", row) for row in rows[-2:]):
        return " "
    # In "Ann Bo 0,5" the comma is a decimal mark.
    rows = [re.sub(r"(?<=\w) +[-+]?\d+,\d+(?!\S)", " 0", row) for row in rows]
    for mark in "\t;|,":
        if rows and (mark in rows[-1] or 2 * sum(mark in row for row in rows) >= len(rows)):
            is_mixed = any(re.fullmatch(r"\d+ +\d+", row) for row in rows) and mark == "\t"
            return " " if is_mixed else mark
    return " "


def _blocks(text: str) -> Iterator[str]:
    """Yield the text in blocks of whole lines, so that few are in memory twice."""
    start = 0
    while (end := text.find("\n", start + _BLOCK)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _split_lines(lines: pa.Array, separator: str, has_quotes: bool) -> pa.ListArray:
    """Split each line into a list of cells, without the quotes round them."""
    if separator == " ":
        lines = pc.ascii_trim_whitespace(lines)
    if not has_quotes:
        if separator == " ":
            return pc.ascii_split_whitespace(lines)
        return pc.split_pattern(lines, separator)
    # This is slower, but Arrow's own CSV reader takes no rows of unequal length.
    lines = pc.replace_substring(lines, "\t", " ") if separator == " " else lines
    reader = csv.reader(lines.to_pylist(), delimiter=separator, skipinitialspace=True)
    try:
        rows = pa.array(reader, pa.list_(pa.string()))
    except csv.Error as error:
        raise InputError(f"is not a table ({error}); check its quotes") from None
    if len(rows) != len(lines):
        raise InputError("has a quote that is not closed on its line; check its quotes")
    return rows
