"""The one reader of delimited text, for links and for states.

Rows are a pandas Series of lists of text cells, and a column is a Series of cells. The index of
both is the line in the file. Arrow holds the cells, so that ten million rows fit in memory.
"""

import contextlib
import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from opdyn._errors import InputError
from opdyn._model.fields import GROUPED_DIGITS

OPENING = 1 << 16  # characters that show a file's format and its separator
MAX_TITLE_ROWS = 100
USE_DIGITS_ONLY = "{} could be read in two ways; use digits only"
_NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?"
_BLOCK = 1 << 22  # characters that are split at a time, so that few are in memory twice
# A spreadsheet's #N/A or #REF! is a value, and no comment.
_COMMENT = r'^\s*(?:%|//|#(?:$|[^A-Z]|[A-Z]+(?:$|[^A-Z/!?]))).*|\s#\s[^"]*$'


@dataclass(frozen=True)
class Table:
    """Rows of cells, and the names of as many of their columns as have one."""

    rows: pd.Series
    header: Sequence[str] = ()

    def __getitem__(self, k: int) -> pd.Series:
        """Return column `k` under its name. Its cell is empty where a row is too short."""
        parts = []
        for chunk in pa.table([self.rows], ["rows"])["rows"].chunks:
            starts = chunk.offsets.to_numpy()
            places = pa.array(starts[:-1] + k, mask=np.diff(starts) <= k)
            parts.append(chunk.values.take(places).fill_null(""))
        return _series(parts, self.rows.index).rename(dict(enumerate(self.header)).get(k))

    @property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return self.rows.list.len().max()

    def find(self, *names: str) -> int | None:
        """Return the position of the first of these columns, whatever its case and punctuation."""
        header = list(map(_letters, self.header))
        return next((header.index(name) for name in map(_letters, names) if name in header), None)

    def get(self, *names: str) -> pd.Series | None:
        """Return the column that `find` finds, or None."""
        return None if (k := self.find(*names)) is None else self[k]

    def with_row_names(self) -> "Table":
        """Give the first column an empty name if it is distinct and the header is one short.

        That is how R writes the names of rows.
        """
        is_short = (self.rows.list.len() == len(self.header) + 1).all() and self.rows.iloc[0][-1]
        return Table(self.rows, ["", *self.header]) if is_short and self[0].is_unique else self


def split_rows(text: str, max_rows: int, separator: str | None = None) -> pd.Series:
    """Return the cells of each line that is neither blank nor a comment, by the line's number.

    A space as `separator` stands for any white space, and None for the one that the text uses.
    Text of over `max_rows` lines and 100 more is refused.
    """
    if text.count("\n") > max_rows + MAX_TITLE_ROWS:
        raise InputError(f"is over the limit of {max_rows:,} rows; use a smaller file")
    separator, rows, is_filled = separator or _find_separator(text[:OPENING]), [], []
    for block in re.finditer(rf"(?s)(.{{,{_BLOCK}}}[^\n]*)\n?", text):
        lines = pc.split_pattern([block[1]], "\n").values
        if any(mark in block[1] for mark in "#%/"):
            lines = pc.replace_substring_regex(lines, _COMMENT, "")
        is_filled.append(pc.not_equal(pc.ascii_ltrim(lines, f' \t"{separator}'), ""))
        cells = _split_lines(lines.filter(is_filled[-1]), separator, has_quotes='"' in block[1])
        rows.append(pa.ListArray.from_arrays(cells.offsets, pc.ascii_trim(cells.values, " \t'")))
    return _series(rows, np.flatnonzero(pa.chunked_array(is_filled)).astype(np.int32) + 1)


def refuse(cells: pd.Series, is_bad: np.ndarray | pd.Series | bool, problem: str) -> None:
    """Raise an error for the first cell or row marked bad, if any. It fills `{}` in `problem`."""
    if np.any(is_bad):
        cell, line = cells.iloc[k := int(np.argmax(is_bad))], cells.index[k]
        shown = cell if isinstance(cell, str) else " ".join(cell).strip()
        raise InputError(f"{problem.replace('{}', repr(shown[:40]))} (line {line})")


def checked_numbers(cells: pd.Series, name: str, cure: str = "give a number") -> np.ndarray:
    """Return cells as finite numbers, or refuse the first other cell by this `name`.

    A number like 1,500, whose mark could be decimal or part thousands, may be refused too.
    """
    values = to_numbers(cells)
    refuse(cells, ~np.isfinite(values), f"{name} is {{}}; {cure}")
    if (has_comma := cells.str.contains(",", regex=False).to_numpy(bool)).any():
        # If another cell shows a decimal comma, 1.500 is in doubt. Otherwise 1,500 is.
        is_grouped = matches(cells, GROUPED_DIGITS.pattern)
        in_doubt = is_grouped & (has_comma != (has_comma & ~is_grouped).any())
        refuse(cells, in_doubt, f"{name} {{}} could be read in two ways; write 1500.5 or 1.5")
    return values


def could_be_thousands(cells: pd.Series) -> np.ndarray:
    """Mark whole numbers like 1.000, unless all the cells have three decimals."""
    return matches(cells, GROUPED_DIGITS.pattern) & ~matches(cells, r".*[.,]\d{3}").all()


def to_numbers(cells: pd.Series) -> np.ndarray:
    """Convert cells to floats, also with a decimal comma or a per cent sign. All else is NaN."""
    try:
        return np.asarray(pa.array(cells).cast(pa.float64()))
    except pa.ArrowInvalid:
        plain = cells.str.replace(",", ".").str.replace(" ?%$", "e-2", regex=True)
        return to_numbers(plain.where(matches(plain, _NUMBER), "nan"))


def is_number(cell: str) -> bool:
    """Tell whether a cell spells a number."""
    return re.fullmatch(_NUMBER, cell) is not None


def matches(cells: pd.Series, pattern: str) -> np.ndarray:
    """Mark the cells that match a regular expression as a whole, in any letter case."""
    return np.asarray(pc.match_substring_regex(pa.array(cells), f"(?i)^(?:{pattern})$"))


def _series(chunks: list[pa.Array], lines: pd.Index | np.ndarray) -> pd.Series:
    """Join Arrow's arrays without copying them, and index them by their lines."""
    return pd.Series(pd.arrays.ArrowExtensionArray(pa.chunked_array(chunks)), lines)


def _letters(name: str) -> str:
    """Return a column's name in lower case, without spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.lower())


def _find_separator(opening: str) -> str:
    """Return the first of tab, semicolon, bar and comma that is in half the rows, or in the last.

    It is a space if there is none, or if any row begins with two whole numbers parted by spaces.
    """
    lines = (re.sub(_COMMENT, "", re.sub(r'"[^"]*"', "q", line)) for line in opening.split("\n"))
    # In "Ann Bo 0,5" the comma is a decimal mark.
    rows = [re.sub(r"(?<=\w) +[-+]?\d+,\d+(?!\S)", " 0", s) for s in lines if s.strip(" \t,;|")]
    if not rows or any(re.match(r" *\d+ +\d+(\s|$)", row) for row in rows):
        return " "
    usual = (m for m in "\t;|," if m in rows[-1] or 2 * sum(m in row for row in rows) >= len(rows))
    return next(usual, " ")


def _split_lines(lines: pa.Array, separator: str, has_quotes: bool) -> pa.ListArray:
    """Split each line into cells without their quotes."""
    if separator == " ":
        lines = pc.replace_substring(pc.ascii_trim_whitespace(lines), "\t", " ")
    if not has_quotes:  # Arrow's own CSV reader takes no rows of unequal length
        is_spaced = separator == " "
        return pc.ascii_split_whitespace(lines) if is_spaced else pc.split_pattern(lines, separator)
    with contextlib.suppress(csv.Error):
        rows = list(csv.reader(lines.to_pylist(), delimiter=separator, skipinitialspace=True))
        if len(rows) == len(lines):
            return pa.array(rows, pa.list_(pa.string()))
    raise InputError("has a quote that is not closed on its line, or a huge cell; check its quotes")
