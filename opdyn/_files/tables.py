"""Delimited text, as spreadsheets and scripts save it."""

import csv
import io
import itertools
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from opdyn._errors import InputError
from opdyn._files.text import read_text
from opdyn._spec.limits import MAX_TABLE_FILE_BYTES

_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 100
_COMMENT = re.compile(r"#(?![A-Z0-9/!?#]+$)")  # but not a spreadsheet's #N/A


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end
    width: int  # with them


def read_rows(path: Path, max_rows: int, begins: Callable[[list[str]], bool]) -> Iterator[Row]:
    """The rows from the first that `begins` accepts, which also shows the delimiter."""
    text = read_text(path, MAX_TABLE_FILE_BYTES)
    if text.count("\n") > max_rows + _MAX_TITLE_LINES:
        raise InputError(f"{path}: is over the limit of {max_rows:,} rows; use a smaller file")
    lines = io.StringIO(text)
    try:
        for skipped, line in enumerate(itertools.islice(lines, _MAX_TITLE_LINES)):
            line = re.sub(r"^#\s*(?=[^\d\s])", "", line)  # NumPy writes its header as a comment
            for delimiter in _DELIMITERS:
                if begins(_cells(next(_reader(iter([line]), delimiter), []))):
                    reader = _reader(itertools.chain([line], lines), delimiter)
                    rows = (Row(skipped + reader.line_num, _cells(raw), len(raw)) for raw in reader)
                    yield next(rows)
                    yield from (
                        row for row in rows if row.cells and not _COMMENT.match(row.cells[0])
                    )
                    return
    except csv.Error as error:
        raise InputError(f"{path}: is not a table ({error}); check its quotes") from None


def _reader(lines: Iterator[str], delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    if delimiter == " ":
        lines = (re.sub(r"\s+", " ", line.strip()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _cells(raw: list[str]) -> list[str]:
    cells = [cell.strip() for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells
