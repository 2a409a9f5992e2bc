"""Networks as tables, in which a row is a link, a node with its neighbours, or a matrix's row.

The file's header or comments, or the user's keys, must say what the columns mean. Without them
only two columns of nodes are read, and all else is refused with the keys that would settle it.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from opdyn._errors import InputError, suggestion
from opdyn._files import tables
from opdyn._files.tables import cells_at, find_column, is_number, matches, refuse, to_numbers
from opdyn._model.limits import MAX_LINKS
from opdyn._model.network_input import NetworkFile, RawNetwork, from_matrix, node_names

# What headers call a link's two ends, once the filler is taken out of a name like FromNodeId.
_END_WORDS = ("source target", "from to", "src dst", "ego alter", "sender receiver")
_END_NAMES = (*_END_WORDS, "1 2", "a b", "i j", "u v")
_FILLER = r"node|vertex|agent|user|person|character|name|id|^v(?=\d)|[\W_]"
# Spreadsheets' errors, bare punctuation, numbers joined by another separator, and half a bracket.
_NEVER_A_NODE = r"#.*[/!?].*|[[:punct:]]*|[\d.]+([,;|].*| \d+)|[(\[{][^)\]}]*|[^(\[{]*[)\]}],?"
_NO_NODE_AMONG_NUMBERS = r"<?n/?a>?|nan|null|none|[-+]?inf|(grand )?(totals?|sum|count|end):?"
_COLON_LISTS = r"(?m)^\w+ *: +\w+.*\n\w+ *:"


def read_link_table(text: str, keys: NetworkFile) -> RawNetwork:
    """Read the network in a table, in the layout that the keys or the text itself state."""
    opening = text[: tables.OPENING]
    if "{'" in text or "{}" in text:  # NetworkX's edge lists end in a dict of attributes
        text = re.sub(r"\"?\{.*?'weight': (?:np\.\w+\()?([^,})\n]*).*", r"\1", text)
        text = re.sub(r"\"?\{('.*)?\}\"?", "1", text)
    elif re.search(_COLON_LISTS, opening):
        text = re.sub(r"[:,]", " ", text)
    rows = tables.split_rows(text, 2 * MAX_LINKS)
    del text  # each form of a large file takes hundreds of megabytes
    if rows.empty:
        raise InputError("has no links; put two agents on each line")
    keys = keys if keys.columns else _with_stated_keys(keys, opening, len(rows.iloc[0]))
    if keys.layout == "matrix" or (not keys.layout and _is_labelled_matrix(rows)):
        return _read_matrix(rows)
    if keys.layout == "neighbours":
        raw = _read_neighbours(rows.iloc[int(bool(keys.header)) :])
    else:
        nodes = _counted_nodes(rows, keys)
        table = _table_of_links(rows, opening, keys, has_counts=nodes > 0)
        has_skipped = len(rows) - len(table) > bool(_find_ends(table.columns))
        del rows
        raw = _read_links(table, keys, is_bipartite=bool(re.search(r"(?m)^% *bip\b", opening)))
        raw.nodes = nodes
        if has_skipped:
            raw.remarks.insert(0, f"its links begin at line {table.index[0]}")
    is_directed = re.search(r"(?im)^# *directed\b|^% *asym\b", opening)  # SNAP and KONECT
    return replace(raw, directed=True) if is_directed else raw


def _with_stated_keys(keys: NetworkFile, opening: str, width: int) -> NetworkFile:
    """Return `keys` with `layout` and `weighted`, if unset, as KONECT or NetworkX state them.

    `opening` is the start of the file's text, and `width` the number of cells in its first row.
    """
    if re.search(f"{_COLON_LISTS}|^# GMT ", opening):  # NetworkX dates its adjacency lists
        return keys.with_defaults(layout="neighbours")
    if re.search(r"(?m)^% *(a?sym|bip) +(unweighted|dynamic)", opening):
        return keys.with_defaults(layout="links", weighted=False)
    if re.search(r"(?m)^% *(a?sym|bip)\s|\{['}]", opening):
        return keys.with_defaults(layout="links", weighted=width > 2)
    return keys


def _counted_nodes(rows: pd.Series, keys: NetworkFile) -> int:
    """Return the number of nodes in a first line of counts that fit the rows below, or else 0.

    Such a line could be a link, so it is refused unless `header` is set. `header: false` gives 0.
    """
    first, body = " ".join(rows.iloc[0]).strip(), rows.iloc[1:]
    found = re.fullmatch(r"(\d{1,9})(?: \1(?= ))?(?: (\d{1,9}))?", first)  # 5, 5 6 or 5 5 6
    if keys.header is False or not found or body.empty:
        return 0
    nodes, links = int(found[1]), int(found[2] or len(body))
    nodes, links = (
        (links, nodes) if first.count(" ") == 1 and nodes == len(body) else (nodes, links)
    )
    if len(body) not in (links, 2 * links):  # each link may stand both ways
        return 0
    ends = np.concatenate([to_numbers(cells_at(body, k)) for k in (0, 1)])
    if found[2] and not nodes >= ends.max() + (ends.min() <= 0):
        return 0
    if not keys.header:
        raise InputError(
            f"{first!r} could be a link, or the numbers of nodes and links; "
            f"set header: false or header: true (line {rows.index[0]})"
        )
    return nodes


def _table_of_links(
    rows: pd.Series, opening: str, keys: NetworkFile, has_counts: bool
) -> pd.DataFrame:
    """Return the rows below any counts, titles and header, under the names of their columns.

    Refuses a row of one cell, and rows of unequal length unless `layout` or `columns` is set.
    """
    if has_counts:
        header, body = [], rows.iloc[max(1, np.argmax(rows.list.len() > 1)) :]
    elif keys.header is not False and (k := _find_header(rows, keys)) is not None:
        header, body = rows.iloc[k], rows.iloc[k + 1 :]
    else:
        comment = re.search(r"(?m)^#(.*)\n(?!#)", opening)  # NumPy and SNAP write a header so
        names = re.split(r"[\s,;]+", comment[1].strip()) if comment else []
        is_header = len(names) == len(rows.iloc[0]) and _find_ends(names)
        header, body = names if is_header else [], rows
    if body.empty:
        raise InputError("has no links; put two agents on each line")
    if header and f'"{header[-1]}"' in opening and tables.has_row_names(body, header):
        header = ["", *header]
    widths, lists = body.list.len(), "if a row is a node and its neighbours, set layout: neighbours"
    refuse(body, widths < 2, f"{{}} is not a link; give two agents, or {lists}")
    if not (keys.layout or keys.columns):
        problem = f"rows differ in length, as {{}} shows; {lists}, or else layout: links"
        refuse(body, widths != widths.iloc[0], problem)
    return tables.to_table(body, header)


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
    if any(cells_at(rows.iloc[k + 1 :], end).isin(top[k][:2]).any() for end in (0, 1)):
        return None  # its words are nodes
    if not _find_ends(top[k]):
        problem = "{} could be a header or a link; set header: true or header: false"
        refuse(rows, rows.index == rows.index[k], problem)
    return k


def _find_ends(header: Iterable[str | None], pairs: tuple[str, ...] = _END_NAMES) -> list[int]:
    """Return the positions of the two columns named as one of the `pairs` of ends, or else []."""
    stems = [re.sub(rf"^\d+$|{_FILLER}", "", (name or "").lower()) for name in header]
    found = (pair for pair in map(str.split, pairs) if set(pair) <= set(stems))
    return [stems.index(name) for name in next(found, [])]


def _read_links(table: pd.DataFrame, keys: NetworkFile, is_bipartite: bool) -> RawNetwork:
    """Read a table that has a link in each row, and perhaps its weight and Gephi's `type`.

    With `is_bipartite`, the names in the two columns get "left " and "right " before them.
    """
    asked = [_asked_column(table, name) for name in keys.columns or ()]
    used = asked or _find_link_columns(table, keys)
    one, other, *weights = (table.iloc[:, k] for k in used)
    if is_bipartite:  # KONECT counts the nodes of each side from 1
        one, other = "left " + one, "right " + other
    tables.release_memory()
    raw = _read_nodes(pd.concat([one, other]))
    tables.release_memory()
    raw.ends = raw.ends.reshape(2, -1).T
    if weights and keys.weighted is not False:
        cure = "give a number like 1500.5, or set weighted: false"
        raw.weights = tables.checked_numbers(weights[0], "the weight", cure)
    elif not asked and keys.weighted is None:
        raw.remarks += [f"ignored column {c:.30}" for c in table.columns[max(used) + 1 :] if c][:3]
    if (k := find_column(table, "type")) is not None:  # Gephi states each link's direction
        is_one_way = matches(table.iloc[:, k], "directed")
        return raw.with_directions(is_one_way) if is_one_way.any() else raw
    return raw


def _asked_column(table: pd.DataFrame, name: str) -> int:
    """Find a column that the key `columns` gives by name, or by its number from 1."""
    width, header = table.shape[1], list(filter(None, table.columns))
    k = int(name) - 1 if name in map(str, range(1, width + 1)) else find_column(table, name)
    if k is None:
        cure = suggestion(name, header) if header else f"count them from 1 to {width}"
        raise InputError(f"has no column {name:.40}; {cure}")
    return k


def _find_link_columns(table: pd.DataFrame, keys: NetworkFile) -> list[int]:
    """Return the columns of a link's ends and then of any weight, or refuse to guess them.

    With no column of weights and `weighted` unset, a negative number in any other is refused too.
    """
    weight = find_column(table, "weight", "weights", "w", "value", "strength")
    filled = [k for k in range(table.shape[1]) if k != weight and (table.iloc[:, k] != "").any()]
    if len(filled) > 2 and find_column(table, "", "unnamed0", "index") == filled[0] == 0:
        del filled[0]
    named = _find_ends(table.columns)
    if len(ends := named or filled[:2]) < 2 or find_column(table, "type") in ends:
        raise InputError("lacks two columns of nodes; name them source and target, or set columns")
    unused = [k for k in filled if k not in ends]
    if weight is None and keys.weighted is None:
        cure = "remove those rows, or ignore the signs with weighted: false"
        for k in unused:
            problem = f"column {k + 1} has negative values like {{}}, but links cannot repel"
            refuse(table.iloc[:, k], to_numbers(table.iloc[:, k]) < 0, f"{problem}; {cure}")
    # The key `weighted` accounts for a third column, and for the time that often follows it.
    is_settled = keys.layout or (keys.weighted is not None and len(unused) <= 2)
    if not is_settled and any(not named or table.columns[k] is None for k in unused):
        raise InputError(
            f"has {len(filled)} columns that could be the link; set columns: [1, 2], columns: "
            "[2, 3] or the like, or weighted: true if the third is a weight, or layout: neighbours "
            f"or layout: matrix (line {table.index[0]})"
        )
    if weight is None and keys.weighted:
        weight = next((k for k in unused if k > max(ends)), None)
    return ends if weight is None else [*ends, weight]


def _read_nodes(cells: pd.Series) -> RawNetwork:
    """Find the distinct nodes among cells, and give each cell's node in a flat array `ends`.

    Numbers come first, where 7 and 7.0 are one, and then names, with node9 before node10. Cells
    like -1, 2.5 or #N/A are refused, and names that may be slips are noted in `remarks`.
    """
    if pc.all(pc.ascii_is_decimal(pa.array(cells))).as_py() and cells.str.len().max() < 8:
        # Short numbers can index an array, which is far faster than hashing them.
        numbers = cells.astype("int32[pyarrow]").to_numpy()
        is_used = np.zeros(numbers.max() + 1, bool)
        is_used[numbers] = True
        positions = is_used.cumsum(dtype=np.int32) - 1
        return RawNetwork(np.flatnonzero(is_used).tolist(), positions[numbers])
    codes, distinct = cells.factorize()
    numbers = to_numbers(texts := pd.Series(distinct))
    is_whole = np.abs(numbers) < 2**53  # longer numbers stay text, since floats would merge them
    is_gap = matches(texts, _NO_NODE_AMONG_NUMBERS)
    is_bad = is_whole & ((numbers < 0) | (numbers != np.floor(numbers)))
    is_bad |= matches(texts, _NEVER_A_NODE) | is_gap & (is_whole.any() & (is_whole | is_gap).all())
    in_doubt = tables.could_be_thousands(texts)
    refuse(cells, in_doubt[codes], "{} could be read in two ways; use digits only")
    refuse(cells, is_bad[codes], "{} is no node; give each agent a name, or a whole number from 0")

    whole, positions = np.unique(numbers[is_whole].astype(np.int64), return_inverse=True)
    words = sorted(texts[~is_whole].items(), key=lambda item: _natural_order(item[1]))
    node_of = np.empty(len(texts), np.int32)
    node_of[is_whole] = positions
    node_of[[k for k, _ in words]] = len(whole) + np.arange(len(words))
    raw = RawNetwork([*whole.tolist(), *node_names(word for _, word in words)], node_of[codes])
    # A name is suspect among numbers, or if it is like a missing value or nearly another name.
    names = texts[~is_whole]
    is_alike = names.str.lower().str.rstrip(".").duplicated()
    suspects = names[is_alike | is_gap[~is_whole] | is_whole.any()].head(3)
    raw.remarks += [f"took {name!r:.30} for a node of its own" for name in suspects]
    return raw


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """Return a key by which node9 sorts before node10."""
    parts = re.split("([0-9]{1,40})", name)
    return [int(part) if k % 2 else part for k, part in enumerate(parts)], name


def _read_neighbours(rows: pd.Series) -> RawNetwork:
    """Read rows of a node and its neighbours, or Seldon's: a node, a count, neighbours, weights."""
    nodes, counts = cells_at(rows, 0), to_numbers(cells_at(rows, 1))
    cells, widths = rows.explode(), rows.list.len().to_numpy(int)
    row, place = rows.index.get_indexer(cells.index), cells.groupby(level=0).cumcount().to_numpy()
    is_counted = np.array_equal(to_numbers(nodes), np.arange(len(rows)))
    is_seldon = is_counted and any((widths == 2 + times * counts).all() for times in (1, 2))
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
    return is_square and has_corner and top[-side:] == cells_at(rows, 0).tolist()[1:]


def _read_matrix(rows: pd.Series) -> RawNetwork:
    """Read a square of numbers, perhaps with the nodes' names above it, beside it or both."""
    first, last = rows.iloc[0], rows.iloc[-1]
    # Names of rows are words, or stand below an empty corner, or below a header that is one short.
    has_side = not (is_number(last[0]) and first[0] and len(first) == len(last))
    side = len(last) - (has_side or _is_labelled_matrix(rows))
    square, top = rows.iloc[-side:], first[-side:] if len(rows) > side else []
    if not side or len(rows) - side not in (0, 1) or (square.list.len() != len(last)).any():
        raise InputError("is not a square matrix of numbers; check its rows, or change layout")
    cells = square.explode()
    is_name = np.arange(len(cells)) % len(last) < len(last) - side
    matrix = tables.checked_numbers(cells[~is_name], "an entry").reshape(side, side)
    names = cells[is_name].tolist() or top or range(side)
    if len(set(names)) < side or (top != names and set(top) == set(names)):
        raise InputError("must name each node once, and in the same order above and beside")
    return replace(from_matrix(matrix), names=node_names(names))
