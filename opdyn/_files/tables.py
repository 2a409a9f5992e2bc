"""The one reader of delimited text, for links and for states.

A table is a pandas DataFrame of text cells, whose index is each row's line in the file. Arrow
splits the text and holds the cells, so that ten million rows fit in memory.
"""

import csv
import functools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.arrays import ArrowExtensionArray

from opdyn._errors import InputError
from opdyn._model.fields import GROUPED_DIGITS

OPENING = 1 << 16  # characters that show a file's format and its separator
MAX_TITLE_ROWS = 100
NUMBER = r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?"
_BLOCK = 1 << 22  # characters that are split at a time, so that few are in memory twice
_MAX_UNNAMED_COLUMNS = 20
# A spreadsheet's #N/A or #REF! is a value, and no comment.
_COMMENT = r'^\s*(?:%|//|#(?:$|[^A-Z]|[A-Z]+(?:$|[^A-Z/!?]))).*|\s#\s[^"]*$'


def split_rows(text: str, max_rows: int, separator: str | None = None) -> pd.Series:
    """Return the list of cells of each line that is neither blank nor a comment, by its number.

    Without a `separator`, one is guessed. Text of over `max_rows` lines and 100 more is refused.
    """
    if text.count("\n") > max_rows + MAX_TITLE_ROWS:
        raise InputError(f"is over the limit of {max_rows:,} rows; use a smaller file")
    separator, rows, is_filled = separator or _find_separator(text[:OPENING]), [], []
    whole_lines = re.finditer(rf"(?s)(.{{,{_BLOCK}}}[^\n]*)\n?", text)
    for block in (found[1] for found in whole_lines):
        lines = pc.split_pattern(pa.array([block]), "\n").values
        if any(mark in block for mark in "#%/"):
            lines = pc.replace_substring_regex(lines, _COMMENT, "")
        is_filled.append(pc.not_equal(pc.ascii_ltrim(lines, f' \t"{separator}'), ""))
        cells = _split_lines(lines.filter(is_filled[-1]), separator, has_quotes='"' in block)
        rows.append(pa.ListArray.from_arrays(cells.offsets, pc.ascii_trim(cells.values, " \t'")))
    release_memory()
    line_numbers = np.flatnonzero(pa.chunked_array(is_filled)).astype(np.int32) + 1
    return pd.Series(ArrowExtensionArray(pa.chunked_array(rows)), line_numbers)


def to_table(rows: pd.Series, header: Sequence[str] = ()) -> pd.DataFrame:
    """Arrange rows in columns. Up to 20 beyond the header are kept, and are called None.

    Short rows end in empty cells. Copies of the header, as in files that were joined, are dropped.
    """
    extra = np.clip(rows.list.len().max() - len(header), 0, _MAX_UNNAMED_COLUMNS)
    columns = {k: cells_at(rows, k) for k in range(len(header) + extra)}
    table = pd.DataFrame(columns, copy=False)
    if header and not is_number(header[-1]):
        is_name = (pc.equal(pa.array(table[k]), name) for k, name in enumerate(header[:3]))
        is_copy = np.asarray(functools.reduce(pc.and_, is_name))
        table = table[~is_copy] if is_copy.any() and not is_copy.all() else table
    table.columns = pd.Index([*header, *[None] * extra], object)
    return table


def cells_at(rows: pd.Series, k: int) -> pd.Series:
    """Return cell `k` of every row, which is empty where the row is too short."""
    parts = []
    for chunk in pa.table([rows], ["rows"])["rows"].chunks:
        starts = chunk.offsets.to_numpy()
        places = pa.array(starts[:-1] + k, mask=np.diff(starts) <= k)
        parts.append(chunk.values.take(places).fill_null(""))
    return pd.Series(ArrowExtensionArray(pa.chunked_array(parts, pa.string())), rows.index)


def has_row_names(rows: pd.Series, header: Sequence[str]) -> bool:
    """Tell whether the header is one short above a distinct first column, as R writes it."""
    is_short = (rows.list.len() == len(header) + 1).all() and rows.iloc[0][-1] != ""
    return is_short and cells_at(rows, 0).is_unique


def find_column(table: pd.DataFrame, *names: str) -> int | None:
    """Return the position of the first of these columns, whatever its case and punctuation."""
    header = [name and re.sub(r"[\W_]", "", name.lower()) for name in table.columns]
    wanted = (re.sub(r"[\W_]", "", name.lower()) for name in names)
    return next((header.index(name) for name in wanted if name in header), None)


def refuse(cells: pd.Series, is_bad: np.ndarray | pd.Series, problem: str) -> None:
    """Raise an error for the first cell or row marked bad, if any. It fills `{}` in `problem`."""
    if is_bad.any():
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


def to_numbers(cells: pd.Series) -> np.ndarray:
    """Convert cells to floats, also with a decimal comma or a per cent sign. All else is NaN."""
    try:
        return np.asarray(pa.array(cells).cast(pa.float64()))
    except pa.ArrowInvalid:
        plain = cells.str.replace(",", ".").str.replace(" ?%$", "e-2", regex=True)
        return to_numbers(plain.where(matches(plain, NUMBER), "nan"))


def is_number(cell: str) -> bool:
    """Tell whether a cell spells a number."""
    return re.fullmatch(NUMBER, cell) is not None


def matches(cells: pd.Series, pattern: str) -> np.ndarray:
    """Mark the cells that match a regular expression as a whole, in any letter case."""
    return np.asarray(pc.match_substring_regex(pa.array(cells), f"(?i)^(?:{pattern})$"))


def could_be_thousands(cells: pd.Series) -> np.ndarray:
    """Mark whole numbers like 1.000, unless all the cells have three decimals."""
    is_grouped = matches(cells, GROUPED_DIGITS.pattern)
    return is_grouped & (is_grouped.any() and not matches(cells, r".*[.,]\d{3}").all())


def release_memory() -> None:
    """Hand the memory that Arrow has freed back to the system, where NumPy can use it."""
    pa.default_memory_pool().release_unused()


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
    """Split each line into cells without their quotes. A space stands for any white space."""
    if separator == " ":
        lines = pc.replace_substring(pc.ascii_trim_whitespace(lines), "\t", " ")
    if not has_quotes:  # Arrow's own CSV reader takes no rows of unequal length
        is_spaced = separator == " "
        return pc.ascii_split_whitespace(lines) if is_spaced else pc.split_pattern(lines, separator)
    try:
        rows = list(csv.reader(lines.to_pylist(), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"is not a table ({error}); check its quotes") from None
    if len(rows) != len(lines):
        raise InputError("has a quote that is not closed on its line; check its quotes")
    return pa.array(rows, pa.list_(pa.string()))
