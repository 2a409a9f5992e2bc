"""Delimited text, as spreadsheets and scripts save it."""

import csv
import itertools
import math
import re
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from opdyn._errors import InputError
from opdyn._files.decoding import read_text
from opdyn._model.limits import MAX_TABLE_FILE_BYTES

_DELIMITERS = ",;\t| "
_MAX_TITLE_LINES = 100
_COMMENT = re.compile(r"#(?![A-Z0-9/!?#]+$)")  # but not a spreadsheet's #N/A


class Row(NamedTuple):
    line: int
    cells: list[str]  # without the empty ones at its end
    width: int  # with them


def read_rows(path: Path, max_rows: int, *headers: Callable[[list[str]], bool]) -> list[Row]:
    """The rows from the header on, which also shows the delimiter. The tests are tried in turn."""
    text = read_text(path, MAX_TABLE_FILE_BYTES)
    if text.count("\n") > max_rows + _MAX_TITLE_LINES:
        raise InputError(f"{path}: is over the limit of {max_rows:,} rows; use a smaller file")
    lines = text.split("\n")
    # NumPy writes its header as a comment.
    top = [re.sub(r"^#\s*(?=[^\d\s])", "", line) for line in lines[:_MAX_TITLE_LINES]]
    try:
        for is_header, (skipped, line) in itertools.product(headers, enumerate(top)):
            for delimiter in _DELIMITERS:
                cells = _cells(next(_reader([line], delimiter), []))
                if (delimiter in line or delimiter == " ") and is_header(cells):
                    reader = _reader([line, *lines[skipped + 1 :]], delimiter)
                    header, *rows = (
                        Row(skipped + reader.line_num, _cells(r), len(r)) for r in reader
                    )
                    return [header, *(row for row in rows if _is_data(row, header))]
    except csv.Error as error:
        raise InputError(f"{path}: is not a table ({error}); check its quotes") from None
    return []


def read_number(cell: str) -> float:
    """NaN if it is none."""
    try:
        plain = re.sub(r" (?=\d{3}\b)", "", cell).replace(",", ".")
        return float(plain[:-1].strip() + "e-2" if plain.endswith("%") else plain)
    except ValueError:
        return math.nan


def _is_data(row: Row, header: Row) -> bool:
    """Files joined end to end repeat their header."""
    return bool(row.cells) and not _COMMENT.match(row.cells[0]) and row.cells != header.cells


def _reader(lines: Iterable[str], delimiter: str) -> "csv._reader":  # type: ignore[name-defined]
    if delimiter == " ":
        lines = (re.sub(r"\s+", " ", line.strip()) for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _cells(raw: list[str]) -> list[str]:
    cells = [cell.strip() for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells
