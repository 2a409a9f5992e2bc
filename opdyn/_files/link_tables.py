"""Networks as tables, in which a row is a link, a node with its neighbours, or a matrix's row.

The file's header or comments, or the user's keys, must say what the columns mean. Without them
only two columns of nodes are read, and all else is refused with the keys that would settle it.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from opdyn._errors import InputError, suggestion
from opdyn._files import tables
from opdyn._files.tables import Table, is_number, matches, refuse, to_numbers
from opdyn._model.limits import MAX_LINKS
from opdyn._model.network_input import NetworkFile, RawNetwork, from_matrix, node_names

# What headers call a link's two ends, once the filler is taken out of a name like FromNodeId.
_END_WORDS = ("source target", "from to", "src dst", "ego alter", "sender receiver")
_END_NAMES = (*_END_WORDS, "1 2", "a b", "i j", "u v")
_FILLER = r"^\d+$|node|vertex|agent|user|person|character|name|id|^v(?=\d)|[\W_]"
# Spreadsheets' errors, bare punctuation, numbers joined by another separator, and half a bracket.
_NEVER_A_NODE = r"#.*[/!?].*|[[:punct:]]*|[\d.]+([,;|].*| \d+)|[(\[{][^)\]}]*|[^(\[{]*[)\]}],?"
_NO_NODE_AMONG_NUMBERS = r"<?n/?a>?|nan|null|none|[-+]?inf|(grand )?(totals?|sum|count|end):?"
_COLON_LISTS = r"(?m)^\w+ *: +\w+.*\n\w+ *:"
_MAX_COLUMNS = 40  # that are looked at
# How NetworkX and KONECT state what our keys would. For each key, the first that is found decides.
_STATEMENTS: dict[str, dict[str, object]] = {
    rf"{_COLON_LISTS}|^# GMT ": {"layout": "neighbours"},
    r"^% *(a?sym|bip) +(unweighted|dynamic)": {"layout": "links", "weighted": False},
    r"^% *(a?sym|bip)\b(.*\n%)*.*\n\d+\s\d+[ \t]+\S|\{['}]": {"layout": "links", "weighted": True},
}


def read_link_table(text: str, keys: NetworkFile) -> RawNetwork:
    """Read the network in a table, in the layout that the keys or the text itself state."""
    opening = text[: tables.OPENING]
    for statement, stated in _STATEMENTS.items():
        if not keys.columns and re.search(statement, opening):
            keys = keys.with_defaults(**stated)
    if "{'" in text or "{}" in text:  # NetworkX's edge lists end in a dict of attributes
        text = re.sub(r"\"?\{.*?'weight': (?:np\.\w+\()?([^,})\n]*).*", r"\1", text)
        text = re.sub(r"\"?\{('.*)?\}\"?", "1", text)
    elif re.search(_COLON_LISTS, opening):
        text = re.sub(r"[:,]", " ", text)
    rows = tables.split_rows(text, 2 * MAX_LINKS)
    del text  # each form of a large file takes hundreds of megabytes
    if len(rows) <= bool(keys.header):
        raise InputError("has no links; put two agents on each line")
    if keys.layout == "matrix" or (not keys.layout and _is_labelled_matrix(rows)):
        return _read_matrix(rows)
    if keys.layout == "neighbours":
        raw = _read_neighbours(rows.iloc[int(bool(keys.header)) :])
    else:
        nodes = _counted_nodes(rows, keys)
        cells, remarks = _cells_of_links(rows, opening, keys, has_counts=nodes > 0)
        del rows
        raw = _read_links(**cells)
        raw.nodes, raw.remarks = nodes, remarks + raw.remarks
    if re.search(r"(?im)^# *directed\b|^% *asym\b", opening):  # SNAP and KONECT
        raw.directed = True
    return raw


def _cells_of_links(
    rows: pd.Series, opening: str, keys: NetworkFile, has_counts: bool
) -> tuple[dict[str, pd.Series], list[str]]:
    """Return the columns that `_read_links` takes, and remarks on the rows and columns left out.

    `opening` is the start of the file's text, with its comments.
    """
    if has_counts:
        table = Table(rows.iloc[max(1, np.argmax(rows.list.len() > 1)) :])
    else:
        table = _below_header(rows, opening, keys)
    used = [_asked_column(table, name) for name in keys.columns or ()] or _link_columns(table, keys)
    cells = {"one": table[used[0]], "other": table[used[1]], "kinds": table.get("type")}
    if re.search(r"(?m)^% *bip\b", opening):  # KONECT counts the nodes of each side from 1
        cells |= {"one": "left " + cells["one"], "other": "right " + cells["other"]}
    has_title = len(rows) - len(table.rows) > bool(_find_ends(table.header))
    remarks = [f"its links begin at line {table.rows.index[0]}"] if has_title else []
    if len(used) > 2 and keys.weighted is not False:
        cells["weights"] = table[used[2]]
    elif not keys.columns and keys.weighted is None:
        remarks += [f"ignored column {name:.30}" for name in table.header[max(used) + 1 :] if name]
    return cells, remarks[:4]


def _read_links(
    one: pd.Series, other: pd.Series, kinds: pd.Series | None, weights: pd.Series | None = None
) -> RawNetwork:
    """Read links from the cells of their ends, of Gephi's column `type` and of their weights."""
    raw = _read_nodes(pd.concat([one, other]))
    raw.ends = raw.ends.reshape(2, -1).T
    if weights is not None:
        cure = "give a number like 1500.5, or set weighted: false"
        raw.weights = tables.checked_numbers(weights, "the weight", cure)
    if kinds is not None and (one_way := matches(kinds, "directed")).any():
        raw.set_directions(one_way)
    return raw


def _counted_nodes(rows: pd.Series, keys: NetworkFile) -> int:
    """Return the number of nodes in a first line of counts that fit the rows below, or else 0.

    Such a line could be a link, so it is refused unless `header` is set. `header: false` gives 0.
    """
    first, body = " ".join(rows.iloc[0]).strip(), Table(rows.iloc[1:])
    found = re.fullmatch(r"(\d{1,9})(?: \1(?= ))?(?: (\d{1,9}))?", first)  # 5, 5 6 or 5 5 6
    if keys.header is False or not found or body.rows.empty:
        return 0
    nodes, links = map(int, found.groups(len(body.rows)))
    if first.count(" ") == 1 and nodes == len(body.rows):
        nodes, links = links, nodes
    if len(body.rows) not in (links, 2 * links):  # each link may stand both ways
        return 0
    ends = to_numbers(pd.concat([body[0], body[1]]))
    if found[2] and not nodes >= ends.max() + (ends.min() <= 0):
        return 0
    problem = "{} could be a link, or the numbers of nodes and links"
    refuse(rows, not keys.header, f"{problem}; set header: false or header: true")
    return nodes


def _below_header(rows: pd.Series, opening: str, keys: NetworkFile) -> Table:
    """Return the rows below any title and header, under the names of their columns."""
    if keys.header is False or (k := _find_header(rows, keys)) is None:
        comment = re.search(r"(?m)^#(.*)\n(?!#)", opening)  # NumPy and SNAP write a header so
        names = re.split(r"[\s,;]+", comment[1].strip()) if comment else []
        return Table(rows, names if len(names) == len(rows.iloc[0]) and _find_ends(names) else ())
    refuse(rows.iloc[k:], k + 1 == len(rows), "has no links below {}; put two agents on each line")
    table = Table(rows.iloc[k + 1 :], rows.iloc[k])
    if ends := _find_ends(table.header, _END_WORDS):  # files that were joined repeat their header
        is_link = np.logical_or(*(table[end] != table.header[end] for end in ends))
        table = Table(table.rows[is_link], table.header) if is_link.nunique() > 1 else table
    return table.with_row_names() if f'"{table.header[-1]}"' in opening else table


def _find_header(rows: pd.Series, keys: NetworkFile) -> int | None:
    """Return the position of the header, or of a title's last line, if the rows have either.

    A first row that could as well be a link between two named nodes is refused.
    """
    top = rows.iloc[: tables.MAX_TITLE_ROWS].tolist()
    for k, row in enumerate(top):  # a title may have words like from and to, but is longer
        if _find_ends(row, _END_WORDS) and len(row) <= len(top[-1]):
            return k
    are_numbers = [[is_number(cell) for cell in row if cell][:2] for row in top]
    titles = next((k for k, row in enumerate(are_numbers) if any(row)), 0)
    if titles and all(map(all, are_numbers[titles:])):
        return titles - 1
    k = next((k for k, row in enumerate(are_numbers) if len(row) > 1), 0)
    words = {cell.lower() for cell in top[k] if not is_number(cell)}
    has_index = top[-1][0] and not top[k][0]  # as pandas writes
    if keys.header or has_index or words & {"weight", *map(str.lower, keys.columns or ())}:
        return k
    if any(map(is_number, top[k])) or len(top[k]) < 2:
        return None
    if any(Table(rows.iloc[k + 1 :])[end].isin(top[k][:2]).any() for end in (0, 1)):
        return None  # its words are nodes
    problem = "{} could be a header or a link; set header: true or header: false"
    refuse(rows.iloc[k:], not _find_ends(top[k]), problem)
    return k


def _find_ends(header: Sequence[str], pairs: tuple[str, ...] = _END_NAMES) -> list[int]:
    """Return the positions of the two columns named as one of the `pairs` of ends, or else []."""
    stems = [re.sub(_FILLER, "", name.lower()) for name in header]
    found = (pair for pair in map(str.split, pairs) if set(pair) <= set(stems))
    return [stems.index(name) for name in next(found, [])]


def _asked_column(table: Table, name: str) -> int:
    """Find a column that the key `columns` gives by name, or by its number from 1."""
    k = int(name) - 1 if name in map(str, range(1, table.width + 1)) else table.find(name)
    if k is None:
        cure = suggestion(name, table.header) if table.header else f"count from 1 to {table.width}"
        raise InputError(f"has no column {name:.40}; {cure}")
    return k


def _link_columns(table: Table, keys: NetworkFile) -> list[int]:
    """Return the columns of a link's ends and then of any weight, or refuse to guess them.

    Rows of unequal length are refused unless `layout` is set. With no column of weights and
    `weighted` unset, so is a negative number in any other column.
    """
    widths, lists = table.rows.list.len(), "for a node and its neighbours, set layout: neighbours"
    refuse(table.rows, widths < 2, f"{{}} is not a link; give two agents, or {lists}")
    problem = f"rows differ in length, as {{}} shows; {lists}, or else layout: links"
    refuse(table.rows, not keys.layout and widths != widths.iloc[0], problem)
    weight = table.find("weight", "weights", "w", "value", "strength")
    others = (k for k in range(min(table.width, _MAX_COLUMNS)) if k != weight)
    filled, named = [k for k in others if (table[k] != "").any()], _find_ends(table.header)
    if len(filled) > 2 and table.find("", "unnamed0", "index") == filled[0] == 0:
        del filled[0]
    if len(ends := named or filled[:2]) < 2 or table.find("type") in ends:
        raise InputError("lacks two columns of nodes; name them source and target, or set columns")
    unused = [k for k in filled if k not in ends]
    if weight is None and keys.weighted is None:
        cure = "remove those rows, or ignore the signs with weighted: false"
        for k in unused:
            problem = f"column {k + 1} has negative values like {{}}, but links cannot repel"
            refuse(table[k], to_numbers(table[k]) < 0, f"{problem}; {cure}")
    # The key `weighted` accounts for a third column, and for the time that often follows it.
    is_settled = keys.layout or (keys.weighted is not None and len(unused) <= 2)
    if not is_settled and any(not named or k >= len(table.header) for k in unused):
        raise InputError(
            f"has {len(filled)} columns that could be the link; set columns: [1, 2], columns: "
            "[2, 3] or the like, or weighted: true if the third is a weight, or layout: neighbours "
            f"or layout: matrix (line {table.rows.index[0]})"
        )
    if weight is None and keys.weighted:
        weight = next((k for k in unused if k > max(ends)), None)
    return ends if weight is None else [*ends, weight]


def _read_nodes(cells: pd.Series) -> RawNetwork:
    """Find the distinct nodes among cells, and give each cell's node in a flat array `ends`.

    7 and 7.0 are one node, and node9 comes before node10. Cells like -1, 2.5 or #N/A are refused,
    and names that may be slips are noted in `remarks`.
    """
    encoded = pa.table([cells], ["cells"])[0].dictionary_encode().combine_chunks()
    codes, texts = encoded.indices.to_numpy(), pd.Series(encoded.dictionary, dtype=cells.dtype)
    numbers = to_numbers(texts)
    pa.default_memory_pool().release_unused()  # for NumPy, which does not share Arrow's memory
    is_number = np.abs(numbers) < 2**53  # longer numbers stay text, since floats would merge them
    is_gap = matches(texts, _NO_NODE_AMONG_NUMBERS)
    is_bad = is_number & ((numbers < 0) | (numbers != np.floor(numbers)))
    is_bad |= matches(texts, _NEVER_A_NODE) | is_gap & is_number.any() & (is_number | is_gap).all()
    refuse(cells, tables.could_be_thousands(texts)[codes], tables.USE_DIGITS_ONLY)
    refuse(cells, is_bad[codes], "{} is no node; give each agent a name, or a whole number from 0")

    node_of, words = np.empty(len(texts), np.int32), texts[~is_number]
    whole, node_of[is_number] = np.unique(numbers[is_number].astype(int), return_inverse=True)
    in_order = sorted(words, key=_natural_order)
    node_of[~is_number] = len(whole) + pd.Index(in_order).get_indexer(words)
    raw = RawNetwork([*whole.tolist(), *node_names(in_order)], node_of[codes])
    # A name is suspect among numbers, or if it is like a missing value or nearly another name.
    is_alike = words.str.lower().str.rstrip(".").duplicated()
    suspects = words[is_alike | is_gap[~is_number] | is_number.any()].head(3)
    raw.remarks += [f"took {name!r:.30} for a node of its own" for name in suspects]
    return raw


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """Return a key by which node9 sorts before node10."""
    parts = re.split("([0-9]{1,40})", name)
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def _read_neighbours(rows: pd.Series) -> RawNetwork:
    """Read rows of a node and its neighbours, or Seldon's: a node, a count, neighbours, weights."""
    nodes, counts, cells = Table(rows)[0], to_numbers(Table(rows)[1]), rows.explode()
    row, place = rows.index.get_indexer(cells.index), cells.groupby(level=0).cumcount().to_numpy()
    is_counted = any((rows.list.len() == 2 + times * counts).all() for times in (1, 2))
    is_seldon = is_counted and np.array_equal(to_numbers(nodes), np.arange(len(rows)))
    is_weight = is_seldon & (place >= 2 + counts[row])
    is_neighbour = (place > is_seldon) & ~is_weight & ~matches(cells, "")
    raw = _read_nodes(pd.concat([nodes, cells[is_neighbour]]))
    raw.ends = np.column_stack([raw.ends[row[is_neighbour]], raw.ends[len(rows) :]])
    if is_seldon:
        raw.weights, raw.directed = to_numbers(cells[is_weight]) if is_weight.any() else None, True
        raw.remarks.append("took each row for an agent, a count, and that many neighbours")
    return raw


def _is_labelled_matrix(rows: pd.Series) -> bool:
    """Tell whether the rows are a square of numbers with the same names above and beside it."""
    top, last, side = rows.iloc[0], rows.iloc[-1], len(rows) - 1
    is_square = 1 < side == len(last) - 1 and all(map(is_number, last[1:]))
    has_corner = len(top) == side or not is_number(top[0])
    return is_square and has_corner and top[-side:] == Table(rows)[0].tolist()[1:]


def _read_matrix(rows: pd.Series) -> RawNetwork:
    """Read a square of numbers, perhaps with the nodes' names above it, beside it or both."""
    first, width = rows.iloc[0], len(rows.iloc[-1])
    has_corner = len(rows) == width > 1 and (len(first) < width or not is_number(first[0]))
    side = min(len(rows), width) - has_corner
    square, top = rows.iloc[-side:], first[-side:] if len(rows) > side else []
    if max(len(rows), width) > side + 1 or (square.list.len() != width).any():
        raise InputError("is not a square matrix of numbers; check its rows, or change layout")
    matrix = tables.checked_numbers(square.list[width - side :].explode(), "an entry")
    raw = from_matrix(matrix.reshape(side, side))
    names = square.list[0].tolist() if width > side else top or range(side)
    if len(set(names)) < side or (top != names and set(top) == set(names)):
        raise InputError("must name each node once, and in the same order above and beside")
    raw.names = node_names(names)
    return raw
