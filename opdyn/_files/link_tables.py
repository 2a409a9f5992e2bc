"""Networks as tables: a row is a link, a node with its neighbours, or a row of a matrix."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from opdyn._errors import InputError
from opdyn._files.cells import EMPTY, Cells, split_cells
from opdyn._files.link_headers import Columns, Table, find_columns, named_ends, split_header
from opdyn._files.network_formats import from_matrix
from opdyn._files.nodes import Name, NamedLinks, as_name, in_natural_order
from opdyn._model.fields import GROUPED_DIGITS
from opdyn._model.limits import MAX_LINKS
from opdyn._model.network_file import NetworkFile

_OPENING = 1 << 14  # characters in which comments describe the file
_MAX_ROWS_ABOVE = 10  # a matrix
_NOT_A_NODE = "has something that is no node; give each agent a whole number from 0, or a name"
_EXACT = 2**53  # longer numbers are read as text, since floats would merge them
_NO_NAME = re.compile(
    r"n/?a|nan|null|none|[-+]?inf|#.*[/!?].*|\W*|[\d.]+[,;|].*|\d+\.\d+\.\d{3}", re.I
)
_HALF_BRACKETED = re.compile(r"[(\[{][^)\]}]*|[^(\[{]*[)\]}],?")
_SUMMARY = re.compile(r"\W*(grand )?(totals?|sum|count|end|rows?|links|edges|nodes)\W*", re.I)


def split_link_table(text: str) -> tuple[Cells, str]:
    """Its cells and its opening. The text, which may be huge, is not needed after that."""
    opening = text[:_OPENING]
    if text.count("\n") > 2 * MAX_LINKS:
        raise InputError(f"is over the limit of {MAX_LINKS:,} links; use a smaller network")
    return split_cells(_plain(text, opening)), opening


def read_link_table(
    cells: Cells, opening: str, keys: NetworkFile, agents: int | None
) -> NamedLinks:
    if not len(cells):
        raise InputError("has no links; put two agents on each line")
    listed = keys.file.suffix == ".adjlist" or re.search(r"(?m)^\w+ *: +\w+.*\n\w+ *:", opening)
    layout = keys.layout or ("links" if keys.columns else "neighbours" if listed else None)
    if layout in (None, "matrix") and (matrix := _matrix(cells, asked=bool(layout))):
        return matrix
    table = split_header(cells, keys.header, agents, opening, lists=layout == "neighbours")
    if layout != "links" and not named_ends(table.header) and _has_counts(table.rows):
        return _counted_lists(table)
    if layout == "neighbours" or (not layout and _holds_lists(table, opening)):
        return _lists(table)
    found = _links(
        table,
        _as_stated(find_columns(table, keys, agents), opening, keys),
        opening,
        keys.weighted is not False,
    )
    found.directed = found.directed or _stated_direction(opening)
    return found


def _plain(text: str, opening: str) -> str:
    """Without the marks that some programs put round a link."""
    if re.search(r"(?m)^\s*(strict )?(di)?graph\b.*\{", opening):
        raise InputError("is in the DOT language; save it as GraphML, or as a list of links")
    if re.search(r'(?m)^"\d+[ \t,;]+\d[^"\n]*"$', opening):  # a spreadsheet's single column
        text = re.sub(r'(?m)^"([^"\n]*)"$', r"\1", text)
    if "{" in opening:  # NetworkX's attributes
        text = re.sub(
            r"\"?\{.*?'weight': (?:np\.\w+\()?([^,})\n]*).*", r"\1", text.replace("{}", "")
        )
        text = re.sub(r"\"?\{'.*\}\"?", "", text)
    if re.search(r"(?m)^p +\w+ +\d+ +\d+", opening):  # DIMACS
        text = re.sub(r"(?m)^(?:[cn]\b.*|p +\w+ .*|[ea] )", "", text)
    if re.search(r"(?m)^\w+ *: +\w+.*\n\w+ *:", opening):
        text = re.sub(r"[:,]", " ", text)
    if re.search(r"(?m)^\S+ *(->|--) *\w", opening):
        text = re.sub(r" *(->|--) *", "\t", text)
    return text


def _stated_direction(opening: str) -> bool | None:
    """By the comments of SNAP and KONECT, by DIMACS, or by arrows."""
    stated = r"(?im)^# *directed\b|^% *asym\b|^p sp |^[^#%\s]+ *->"
    return True if re.search(stated, opening) else None


def _as_stated(columns: Columns, opening: str, keys: NetworkFile) -> Columns:
    """An unnamed third column may be a time or a sign, so something must call it a weight."""
    konect = re.search(r"(?m)^% *(a?sym|bip) +(\w*(?<!un)weighted|positive|\w*signed)", opening)
    if columns.weight is None and (keys.weighted or konect or "'weight':" in opening):
        return columns._replace(weight=columns.spare, spare=None)
    return columns._replace(spare=None) if keys.weighted is False else columns


def _links(table: Table, columns: Columns, opening: str, weighted: bool) -> NamedLinks:
    rows = table.rows
    ends = np.column_stack([rows.column(k) for k in columns.ends])
    for row in np.flatnonzero((ends == EMPTY).any(axis=1))[:1]:
        raise rows.error(row, "is not a link; give two agents, or remove the line")
    _check_last_row(rows, ends)
    found = _named(table, ends, np.arange(len(rows)))
    if columns.weight is not None:
        if weighted:
            found.weights = _weights(rows, columns.weight, found.remarks)
        else:
            found.remarks.append(f"ignored the weights in column {columns.weight + 1}")
    elif columns.spare is not None:
        found.remarks.append(
            f"ignored column {columns.spare + 1}; if it holds weights, set weighted: true"
        )
    if columns.kind is not None:
        found = _with_kinds(found, rows, columns.kind)
    return _two_sided(found) if re.search(r"(?m)^% *bip\b", opening) else found


def _weights(rows: Cells, column: int, remarks: list[str]) -> np.ndarray:
    def cells_like(pattern: str) -> np.ndarray:
        return pc.match_substring_regex(rows.words, pattern).to_numpy(zero_copy_only=False)[codes]

    codes = rows.column(column)
    if blank := int((codes == EMPTY).sum()):
        remarks.append(f"links without a weight, which get 1: {blank:,}")
    weights = np.where(codes == EMPTY, 1, rows.numbers[codes])
    for row in np.flatnonzero(np.isnan(weights))[:1]:
        raise rows.error(row, "has a weight that is no number; give one, or set weighted: false")
    if (commas := cells_like(",")).any():
        grouped = cells_like(f"^{GROUPED_DIGITS.pattern}$")
        is_decimal_comma = (commas & ~grouped).any()
        for row in np.flatnonzero(grouped & (commas != is_decimal_comma))[:1]:
            raise rows.error(
                row, "has a weight that could be read in two ways; write it like 1500.5"
            )
    return weights


def _check_last_row(rows: Cells, ends: np.ndarray) -> None:
    """A total under a table of numbers would pass for a link to a named node."""
    words = np.isnan(rows.numbers)
    if len(rows) == 1 or words[ends[:-1]].any() or not words[ends[-1]].any():
        return
    if rows.lines[-1] > rows.lines[-2] + 1 or any(map(_SUMMARY.fullmatch, rows.texts(ends[-1]))):
        raise rows.error(-1, "looks like a footer; remove it, or begin it with #")


def _with_kinds(found: NamedLinks, rows: Cells, column: int) -> NamedLinks:
    """Gephi says of each link whether it is directed."""
    one_way = pc.equal(pc.utf8_lower(rows.words), "directed").to_numpy(zero_copy_only=False)
    both = ~one_way[rows.column(column)]
    if both.all():
        return found
    weights = found.weights
    weights = None if weights is None else np.concatenate([weights, weights[both]])
    ends = np.concatenate([found.ends, found.ends[both, ::-1]])
    return replace(found, ends=ends, weights=weights, directed=True)


def _two_sided(found: NamedLinks) -> NamedLinks:
    """In KONECT's bipartite networks each column counts its own nodes."""
    names: list[Name] = []
    for column, side in enumerate(("left", "right")):
        used, positions = np.unique(found.ends[:, column], return_inverse=True)
        found.ends[:, column] = len(names) + positions
        names += [f"{side} {found.names[k]}" for k in used.tolist()]
    return replace(found, names=names, nodes=0)


def _has_counts(rows: Cells) -> bool:
    """Seldon's rows: an agent, its number of neighbours, the neighbours, and maybe weights."""
    if len(rows) < 2 or not np.array_equal(rows.numbers[rows.column(0)], np.arange(len(rows))):
        return False
    counts = rows.numbers[rows.column(1)]
    return counts.any() and any((rows.widths == 2 + times * counts).all() for times in (1, 2))


def _counted_lists(table: Table) -> NamedLinks:
    rows = table.rows
    row, column, codes = rows.flat()
    counts = rows.numbers[rows.column(1)][row]
    found = _with_neighbours(table, row, codes, (column >= 2) & (column < 2 + counts))
    if (weighted := column >= 2 + counts).any():
        found.weights = rows.numbers[codes[weighted]]
    found.remarks.append("took each row for an agent, a count, and that many neighbours")
    return replace(found, directed=True)


def _holds_lists(table: Table, opening: str) -> bool:
    """Lists have one row a node, and nothing but nodes in it."""
    rows = table.rows
    if rows.widths.max() < 3 or table.header or np.bincount(rows.column(0)).max() > 1:
        return False
    row, column, codes = rows.flat()
    numbers, first = rows.numbers[codes], rows.numbers[rows.column(0)]
    if (np.isnan(numbers).any() and not np.isnan(first).any()) or (numbers % 1 > 0).any():
        return False
    if np.isnan(first).all() and not np.isnan(numbers[column > 1]).any():
        return False
    pairs = set(
        zip(rows.column(0)[row][column > 0].tolist(), codes[column > 0].tolist(), strict=True)
    )
    if "GMT" in opening or all((other, one) in pairs and one != other for one, other in pairs):
        return True  # NetworkX wrote it, or each link is in the rows of both its ends
    if rows.widths.min() == rows.widths.max():
        return False
    raise rows.error(
        rows.widths.argmax(),
        "could be a link with further values, or a node and its neighbours; "
        "set layout: links or layout: neighbours",
    )


def _lists(table: Table) -> NamedLinks:
    row, column, codes = table.rows.flat()
    found = _with_neighbours(table, row, codes, (column > 0) & (codes != EMPTY))
    found.remarks.append("took each row for a node and its neighbours")
    return found


def _with_neighbours(
    table: Table, row: np.ndarray, codes: np.ndarray, is_neighbour: np.ndarray
) -> NamedLinks:
    own, row = table.rows.column(0), row[is_neighbour]
    pairs = np.concatenate([np.c_[own[row], codes[is_neighbour]], np.c_[own, own]])
    found = _named(table, pairs, np.concatenate([row, np.arange(len(own))]))
    return replace(found, ends=found.ends[: len(row)])  # the rest kept nodes that have no link


def _matrix(cells: Cells, asked: bool) -> NamedLinks | None:
    """A square of numbers, perhaps with names above it, and beside it too."""
    width = int(cells.widths[-1])
    for side in (width - 1, width):
        if (asked or side > 2) and 0 < side <= len(cells) <= side + _MAX_ROWS_ABOVE:
            square, above = cells[-side:], cells[:-side]
            values = square.numbers[square.without_columns(width - side).flat()[2]]
            names = _matrix_names(square, above)
            if names is None or (square.widths != width).any() or np.isnan(values).any():
                continue
            values = values.reshape(side, side)
            no_links = not values.diagonal().any() or (values[:, :2] % 1).any() or values.max() == 1
            if asked or side < width or no_links:
                return replace(from_matrix(values), names=names, remarks=["took it for a matrix"])
    if asked:
        raise InputError("is not a square matrix of numbers; check its rows, or change layout")
    return None


def _matrix_names(square: Cells, above: Cells) -> list[Name] | None:
    """None unless all that is above and beside the square are titles and its nodes' names."""
    side, has_side_names = len(square), square.widths[0] > len(square)
    top = above.row(-1)[-side:] if len(above) else np.zeros(0, int)
    if len(top) < side:
        titles = np.isnan(above.numbers[above.column(0)]).all()
        return list(range(side)) if titles and not has_side_names else None
    names, numbers = square.texts(top), square.numbers[top]
    if has_side_names:  # R calls the columns V1 or X1
        beside = square.texts(square.column(0))
        fits = [name.lstrip("XV") for name in names] == [name.lstrip("XV") for name in beside]
        names = beside
    else:
        fits = (np.diff(numbers) == 1).all() or (np.isnan(numbers).all() and not named_ends(names))
    distinct = list(dict.fromkeys(map(as_name, names)))
    titles = np.isnan(above.numbers[above[:-1].column(0)]).all()
    return distinct if fits and titles and len(distinct) == side else None


def _named(table: Table, ends: np.ndarray, row_of: np.ndarray) -> NamedLinks:
    """From pairs of cells to pairs of nodes: 7 and 7.0 are one."""
    rows, seen = table.rows, np.zeros(len(table.rows.numbers), bool)
    seen[ends] = True
    used = np.flatnonzero(seen)
    numbers = rows.numbers[used]
    plain = np.abs(numbers) < _EXACT
    texts = rows.texts(used[~plain])

    def refuse(bad: np.ndarray, problem: str) -> None:
        if len(bad):
            raise rows.error(row_of[np.isin(ends, bad).any(axis=1).argmax()], problem)

    grouped = pc.match_substring_regex(rows.words.take(used), f"^{GROUPED_DIGITS.pattern}$")
    if not all(re.search(r"[.,]\d{3}$", text) for text in rows.texts(used[plain][:1000])):
        ambiguous = used[grouped.to_numpy(zero_copy_only=False)]
        refuse(ambiguous, "has a number that could be read in two ways; use digits only")
    refuse(used[plain][(numbers[plain] % 1 > 0) | (numbers[plain] < 0)], _NOT_A_NODE)
    nameless = [bool(_NO_NAME.fullmatch(t) or _HALF_BRACKETED.fullmatch(t)) for t in texts]
    refuse(used[~plain][np.array(nameless, bool)], _NOT_A_NODE)

    whole, position = np.unique(numbers[plain].astype(np.int64), return_inverse=True)
    words = sorted(dict.fromkeys(map(as_name, texts)), key=lambda n: (in_natural_order(n), str(n)))
    place = {word: len(whole) + k for k, word in enumerate(words)}
    node = np.zeros(len(seen), np.int32)
    node[used[plain]], node[used[~plain]] = position, [place[as_name(text)] for text in texts]
    return NamedLinks(whole.tolist() + words, node[ends], None, None, table.nodes, table.remarks)
