"""What stands above a table of links, and which of its columns hold what."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from opdyn._errors import InputError, suggestion
from opdyn._files.cells import EMPTY, Cells
from opdyn._model.network_file import NetworkFile

_MAX_TITLE_ROWS = 100
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("ego", "alter"),
    ("sender", "receiver"),
    ("1", "2"),
    ("a", "b"),
    ("i", "j"),
    ("u", "v"),
)
_FILLER = re.compile(r"node|vertex|agent|user|person|name|id|^v(?=\d)|[\W_]")
_WEIGHTS = ("weight", "weights", "w", "value", "strength")
_INDEXES = ("", "unnamed: 0", "index", "row", "x", "#", "no", "edge", "link")


@dataclass
class Table:
    rows: Cells
    header: list[str] = field(default_factory=list)
    nodes: int = 0  # by a line of counts
    remarks: list[str] = field(default_factory=list)


class Columns(NamedTuple):
    ends: tuple[int, int]
    weight: int | None = None
    kind: int | None = None  # Gephi's Directed or Undirected
    spare: int | None = None  # numbers after the ends, which nothing explains


def split_header(
    cells: Cells, has_header: bool | None, agents: int | None, opening: str, lists: bool
) -> Table:
    start = _first_of_table(cells, lists)
    table = Table(cells[start:])
    if start:
        table.remarks.append(f"skipped the title above line {cells.lines[start]}")
    while not table.rows.column(0).any():  # the table stands off the sheet's edge
        table.rows = table.rows.without_columns(1)
    if has_header is None and not lists and len(table.rows) > 1:
        _take_counts(table, agents)
        has_header = not table.nodes and _is_header(table.rows)
    if has_header:
        _take_header(table, quoted=bool(re.search(r'(?m)^"\w+"\W', opening)))
    if not len(table.rows) or (len(table.rows) == 1 and named_ends(_first_texts(table.rows))):
        raise InputError("has no links; put two agents on each line")
    if not table.header:  # NumPy and SNAP write theirs as a comment
        comment = re.findall(r"(?m)^#(.*)\n(?!#)", opening)[:1]
        names = re.split(r"[\s,;]+", comment[0].strip()) if comment else []
        if len(names) == table.rows.widths.max() and named_ends(names):
            table.header = names
    return table


def find_columns(table: Table, keys: NetworkFile, agents: int | None) -> Columns:
    rows, names = table.rows, [name.lower() for name in table.header]
    if keys.columns:
        one, other, *weight = (_asked_column(name, table) for name in keys.columns)
        return Columns((one, other), *weight)
    ends = named_ends(names) or _unnamed_ends(
        table, agents, sure=bool(keys.layout or keys.weighted)
    )
    weight = [k for k, name in enumerate(names) if name in _WEIGHTS and k not in ends]
    after = rows.column(max(ends) + 1)
    spare = (after != EMPTY).any() and not np.isnan(rows.numbers[after[after != EMPTY]]).any()
    if not spare and np.isnan(rows.numbers[rows.column(ends[1])]).any() and not keys.layout:
        for row in np.flatnonzero(rows.widths > max(len(names), 2))[:1]:
            raise rows.error(
                row, "has more than two names; quote those with spaces, or set columns"
            )
    kind = names.index("type") if "type" in names else None
    return Columns(ends, next(iter(weight), None), kind, max(ends) + 1 if spare else None)


def _first_of_table(cells: Cells, lists: bool) -> int:
    """Titles stand above a header or a gap, or are prose above numbers or above wider rows."""
    head = cells[:_MAX_TITLE_ROWS]
    words = [np.isnan(head.numbers[row[row != EMPTY]]) for row in map(head.row, range(len(head)))]
    last_is_numbers = not np.isnan(cells.numbers[cells.row(-1)[:2]]).all()
    width, start = int(np.median(cells.widths[-1000:])), 0
    for k, is_word in enumerate(words[:-1]):
        if not is_word[:2].any():
            break
        if named_ends(head.texts(head.row(k))) and _appears_once(cells, k):
            return k
        next_is_header = words[k + 1].all() and last_is_numbers and _appears_once(cells, k + 1)
        apart = head.lines[k + 1] > head.lines[k] + 1 and cells.lines[-1] - cells.lines[-2] == 1
        odd = len(is_word) == 1 or head.widths[k] > width or head.widths[k] < width - 1
        if k == start and (next_is_header or apart or (odd and not lists)):
            start += _appears_once(cells, k)
    return start


def _appears_once(rows: Cells, row: int) -> bool:
    """Whether the words that begin a row are in no other, but for copies of that row."""
    codes = rows.row(row)[:3]
    words = codes[np.isnan(rows.numbers[codes]) & (codes != EMPTY)][:2]
    first, second = rows.column(0), rows.column(1)
    copies = (first == first[row]) & (second == second[row])
    return not ((np.isin(first, words) | np.isin(second, words)) & ~copies).any()


def _is_header(rows: Cells) -> bool:
    first, body = rows.row(0), rows[1:]
    is_word = np.isnan(rows.numbers[first])
    if first[0] == EMPTY or (len(first) == body.widths.min() - 1 and _counts_rows(body)):
        return True  # it leaves the row's index unnamed
    if not is_word[:2].all() or not _appears_once(rows, 0):
        return False
    body = body[body.column(0) != first[0]]
    above_numbers = (
        not np.isnan(body.numbers[body.column(k)]).any() for k in np.flatnonzero(is_word)[:9]
    )
    if named_ends(_first_texts(rows)) or any(above_numbers):
        return True
    if not is_word.all():
        return False
    raise rows.error(0, "could be a header or a link; set header: true or header: false")


def _take_header(table: Table, quoted: bool) -> None:
    rows = table.rows
    table.header, body = _first_texts(rows), rows[1:]
    if np.isnan(rows.numbers[rows.row(0)[:2]]).all():  # files joined end to end repeat it
        body = body[(body.column(0) != rows.column(0)[0]) | (body.column(1) != rows.column(1)[0])]
    if len(body) and len(table.header) == body.widths.min() - 1:
        # R leaves out the name of its rows' names. People leave out that of a last column.
        counted = len(body) > 2 and _counts_rows(body) and not _is_chain(body)
        named = quoted and np.bincount(body.column(0)).max() == 1
        if (counted or named) and _are_alike(body, 1, 2):
            table.header = ["", *table.header]
    if not named_ends(table.header):
        table.remarks.append(f"took line {rows.lines[0]} for a header")
    table.rows = body


def _take_counts(table: Table, agents: int | None) -> None:
    """The numbers of nodes and links, on one line or two."""
    rows = table.rows
    size = 2 if (rows.widths[:2] == 1).all() and len(rows) > 2 else 1
    counts, body = rows.numbers[rows[:size].flat()[2]], rows[size:]
    if len(counts) > 4 or not np.isfinite(counts).all() or body.widths.min() < 2:
        return
    if len(counts) > 1 and not np.isin(counts, [len(body), len(body) / 2]).any():
        return
    if len(counts) > 2 and counts[0] != counts[1] and counts[1] != len(body):
        return
    ends = body.numbers[np.c_[body.column(0), body.column(1)]]
    needed = ends.max() + (ends.min() <= 0)
    nodes = counts[0] if counts[0] != len(body) or len(counts) == 1 else counts[min(1, len(counts))]
    if len(counts) == 1 and nodes == len(body):
        nodes = needed
    if not nodes >= needed:
        return
    if rows.widths[0] == body.widths.min() and counts[0] != counts[1]:
        exact = nodes == needed and not np.isin(counts[:2], ends).any()
        if not exact and counts[:2].max() <= (agents or needed + 1):
            raise rows.error(
                0, "could be a link, or the numbers of nodes and links; set header: false or true"
            )
    table.rows, table.nodes = body, int(nodes)
    table.remarks.append(f"took line {rows.lines[0]} for counts, not for a link")


def _first_texts(rows: Cells) -> list[str]:
    return rows.texts(rows.row(0))


def named_ends(names: list[str]) -> tuple[int, int] | None:
    stems = [_FILLER.sub("", name.lower()) if not name.isdecimal() else "" for name in names]
    for one, other in _ENDS:
        if one in stems and other in stems:
            return stems.index(one), stems.index(other)
    return None


def _unnamed_ends(table: Table, agents: int | None, sure: bool) -> tuple[int, int]:
    rows, names = table.rows, [name.lower() for name in table.header]
    filled = [k for k in range(min(rows.widths.max(), 9)) if rows.column(k).any()]
    while len(filled) > 2 and filled[0] < len(names) and names[filled[0]] in _INDEXES:
        del filled[0]
    for k in filled[:2]:
        if k < len(names) and names[k] in ("type", *_WEIGHTS[:2]):
            raise InputError(
                f"has the columns {', '.join(table.header):.80}; "
                "name those of the two ends source and target, or set columns"
            )
    if len(filled) < 2:
        raise rows.error(0, "is not a link; put two agents on each line, with a space between")
    if len(filled) > 2 and len(rows) > 2 and filled[0] == 0 and _counts_rows(rows) and not sure:
        second, third = (rows.numbers[rows.column(k)] for k in filled[1:3])
        highest = max(agents or 0, 2 * np.nanmax(second, initial=len(rows)))
        named = np.isnan(second).all() and np.isnan(third).all()
        numbered = (third % 1 == 0).all() and 0 <= third.min() < third.max() <= highest
        if (named or numbered) and not _is_chain(rows) and not set(names[2:3]) & set(_WEIGHTS):
            raise rows.error(
                0, "could begin with a row's number; set columns: [1, 2] or columns: [2, 3]"
            )
    return filled[0], filled[1]


def _are_alike(rows: Cells, one: int, other: int) -> bool:
    """Whether two columns could hold the nodes of one network."""
    first, second = (rows.numbers[rows.column(k)] for k in (one, other))
    return not (second % 1 > 0).any() and np.isnan(first).any() >= np.isnan(second).all()


def _is_chain(rows: Cells) -> bool:
    """Links from each node to the next, unless the third column makes a tree or a path."""
    first, second, third = (rows[:-1].numbers[rows[:-1].column(k)] for k in range(3))
    return (second == first + 1).all() and not ((third <= first) | (third == second + 1)).all()


def _counts_rows(rows: Cells) -> bool:
    first = rows.numbers[rows.column(0)]
    return first[0] in (0, 1) and bool((np.diff(first) == 1).all())


def _asked_column(name: str, table: Table) -> int:
    names = [text.lower() for text in table.header]
    if name.lower() in names and not name.isdecimal():
        return names.index(name.lower())
    width = int(table.rows.widths.max())
    if name in map(str, range(1, width + 1)):
        return int(name) - 1
    cure = suggestion(name, table.header) if table.header else f"count them from 1 to {width}"
    raise InputError(f"has no column {name:.40}; {cure}")
