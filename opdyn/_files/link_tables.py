"""Networks as tables, in which a row is a link, a node with its neighbours, or a matrix's row.

The file's header or comments, or the user's keys, must say what the columns mean. Without them
only two columns of nodes are read, and all else is refused with the keys that would settle it.
"""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from opdyn._errors import InputError, suggestion
from opdyn._files.tables import (
    MAX_TITLE_ROWS,
    NUMBER,
    OPENING,
    Table,
    could_be_thousands,
    matches,
    release_memory,
    split_table,
    to_numbers,
)
from opdyn._model.graph import NodeName
from opdyn._model.limits import MAX_LINKS
from opdyn._model.network_input import (
    NetworkFile,
    RawNetwork,
    check_size,
    from_matrix,
    node_names,
)

# What headers call a link's two ends, once the filler is taken out of a name like FromNodeId.
_END_WORDS = ("source target", "from to", "src dst", "ego alter", "sender receiver")
_END_LETTERS = ("1 2", "a b", "i j", "u v")
_FILLER = r"node|vertex|agent|user|person|character|name|id|^v(?=\d)|[\W_]"
_WEIGHT_COLUMNS = ("weight", "weights", "w", "value", "strength")
_INDEX_COLUMNS = ("", "unnamed0", "index", "row", "no", "edge", "link")
_MAX_COLUMNS = 20  # that are searched for values
_EXACT = 2**53  # longer numbers are read as text, since floats would merge them
# Spreadsheets' errors, bare punctuation, numbers joined by another separator, and half a bracket.
_NEVER_A_NODE = r"#.*[/!?].*|[[:punct:]]*|[\d.]+[,;|].*|[(\[{][^)\]}]*|[^(\[{]*[)\]}],?"
_NO_NODE_AMONG_NUMBERS = r"<?n/?a>?|nan|null|none|[-+]?inf|(grand )?(totals?|sum|count|end):?"
_COLON_LISTS = r"(?m)^\w+ *: +\w+.*\n\w+ *:"


def split_links(text: str) -> Table:
    """Split a network's text into cells, without the marks that some programs put in its rows."""
    if "{'" in text or "{}" in text:  # NetworkX's edge lists end in a dict of attributes
        text = re.sub(r"\"?\{.*?'weight': (?:np\.\w+\()?([^,})\n]*).*", r"\1", text)
        text = re.sub(r"\"?\{('.*)?\}\"?", "1", text)
    if re.search(_COLON_LISTS, text[:OPENING]):
        text = re.sub(r"[:,]", " ", text)
    if re.search(r'(?m)^"\d+[ \t,;]+\d[^"\n]*"$', text[:OPENING]):  # a spreadsheet's one column
        text = text.replace('"', "")
    return split_table(text, 2 * MAX_LINKS)


def read_link_table(table: Table, opening: str, keys: NetworkFile) -> RawNetwork:
    """Read the network in a table. `opening` is the start of its text, with the comments."""
    if not len(table):
        raise InputError("has no links; put two agents on each line")
    keys = _with_stated_keys(keys, opening, len(table.row(0)))
    if keys.layout == "matrix" or (not keys.layout and _is_labelled_matrix(table)):
        return _read_matrix(table)
    if keys.layout == "neighbours":
        raw = _read_neighbours(table[1:] if keys.header else table)
    else:
        raw = _read_links(table, opening, keys)
    if re.search(r"(?m)^% *bip\b", opening):
        raw = _with_separate_sides(raw)
    if re.search(r"(?im)^# *directed\b|^% *asym\b", opening):  # SNAP and KONECT
        raw.directed = True
    return raw


def read_dimacs(text: str) -> RawNetwork:
    """Read DIMACS, whose line `p` counts the nodes. Lines `e` are links, and `a` directed ones."""
    if not (counts := re.search(r"(?m)^p +\w+ +(\d{1,18})", text)):
        raise InputError("lacks a DIMACS line like `p edge 5 6`; for a table, set format: table")
    check_size(nodes := int(counts[1]))
    table = split_table(re.sub(r"(?m)^(?:[cnp]\b.*|[ea]\b)", "", text), 2 * MAX_LINKS, " ")
    ends = np.column_stack([table.numbers(k, "a node") for k in (0, 1)])
    first = 0 if (ends == 0).any() else 1
    is_unknown = (ends < first) | (ends >= nodes + first) | (ends % 1 > 0)
    table.refuse(is_unknown.any(axis=1), f"a node is not among the {nodes:,}; mend the line p")
    weights = table.numbers(2, "the weight") if (table.widths > 2).any() else None
    directed = True if re.search(r"(?m)^a\b", text) else None
    return RawNetwork(range(first, nodes + first), ends.astype(np.int32) - first, weights, directed)


def _with_stated_keys(keys: NetworkFile, opening: str, width: int) -> NetworkFile:
    """Fill in the keys that the user left open, where a file of `width` columns states them."""
    if keys.columns or keys.layout:
        return keys
    if re.search(_COLON_LISTS + r"|^# GMT ", opening):  # NetworkX dates its adjacency lists
        return keys.model_copy(update={"layout": "neighbours"})
    konect = re.search(r"(?m)^% *(?:a?sym|bip)\s+(\w+)", opening)
    if konect or re.search(r"\{['}]", opening):
        stated = width > 2 and not (konect and konect[1] in ("unweighted", "dynamic"))
        weighted = stated if keys.weighted is None else keys.weighted
        return keys.model_copy(update={"layout": "links", "weighted": weighted})
    return keys


def _read_links(table: Table, opening: str, keys: NetworkFile) -> RawNetwork:
    """Read a table that has a link in each row."""
    nodes = 0 if keys.header is False else _counted_nodes(table)
    if nodes and not keys.header:
        problem = "the values could be a link, or the numbers of nodes and links"
        raise table.error_in(0, f"{problem}; set header: false or header: true")
    body = table[max(1, (table.widths > 1).argmax()) :] if nodes else _body(table, opening, keys)
    if not len(body):
        raise InputError("has no links; put two agents on each line")
    one, other, weight = _choose_columns(body, keys)
    release_memory()
    raw = _read_nodes(body, [body.column(one), body.column(other)])
    raw.nodes, raw.ends = nodes, raw.ends.reshape(2, -1).T
    if len(table) - len(body) > bool(_find_ends(body.header)):
        raw.remarks.insert(0, f"its links begin at line {body.lines[0]}")
    if weight is None and keys.weighted is None and not keys.columns:
        others = [name for k, name in enumerate(body.header) if name and k > max(one, other)]
        raw.remarks += [f"ignored column {name:.30}" for name in others[:3]]
    elif weight is not None and keys.weighted is not False:
        release_memory()
        raw.weights = body.numbers(weight, "the weight", "give a number, or set weighted: false")
    if (k := body.find("type")) is not None:  # Gephi states each link's direction
        is_one_way = matches(body.column(k), "directed")
        return raw.with_directions(is_one_way) if is_one_way.any() else raw
    return raw


def _counted_nodes(table: Table) -> int:
    """Return the number of nodes if the first line could count the nodes and the links, else 0."""
    cells, body = list(filter(None, table.row(0))), table[1:]
    if not (len(body) and 0 < len(cells) <= 3 and all(re.fullmatch(r"\d{1,9}", c) for c in cells)):
        return 0
    counts = [int(cell) for cell in cells]
    if len(counts) == 2 and counts[0] == len(body):
        counts.reverse()
    nodes, *links = counts[1:] if counts[:1] == counts[1:2] and len(counts) == 3 else counts
    if links and len(body) not in (links[0], 2 * links[0]):  # each link may stand both ways
        return 0
    ends = np.concatenate([to_numbers(body.column(k)) for k in (0, 1)])
    return nodes if not links or nodes >= ends.max() + (ends.min() <= 0) else 0


def _body(table: Table, opening: str, keys: NetworkFile) -> Table:
    """Return the rows below the titles and the header, with the names of their columns."""
    if keys.header is not False and (k := _find_header(table, keys)) is not None:
        body = table.below_header(k)
        is_from_r = re.search(r'(?m)^"[^"\n]+"\W"', opening) and len(body) and body.has_row_names()
        return replace(body, header=["", *body.header]) if is_from_r else body
    comment = re.search(r"(?m)^#(.*)\n(?!#)", opening)  # NumPy and SNAP write their header so
    names = re.split(r"[\s,;]+", comment[1].strip()) if comment else []
    is_header = len(names) == len(table.row(0)) and _find_ends(names)
    return replace(table, header=names) if is_header else table


def _find_header(table: Table, keys: NetworkFile) -> int | None:
    """Return the row of the header, or of a title's last line, if the table has either.

    A first row that could as well be a link between two named nodes is refused.
    """
    top = table.rows[:MAX_TITLE_ROWS].to_pylist()
    first = next((k for k, row in enumerate(top) if sum(map(bool, row)) > 1), 0)
    for k, row in enumerate(top):
        if len(row) > max(map(len, top[k + 1 :]), default=len(row)):
            continue  # a title, though it may have words like from and to
        if k == first and _find_ends(row, _END_WORDS):
            return k
        if (_find_ends(row) if k == first else _find_ends(row, _END_WORDS)) and _is_label(table, k):
            return k
    numbers = [[_is_number(cell) for cell in row if cell][:2] for row in top]
    words = next((k for k, row in enumerate(numbers) if any(row)), 0)
    if words and all(map(all, numbers[words:])):
        return words - 1
    names = {cell.lower() for cell in top[first] if not _is_number(cell)}
    is_index = len(top) > first + 1 and top[first + 1][0] and not top[first][0]  # as pandas writes
    if keys.header or is_index or names & {"weight", *map(str.lower, keys.columns or ())}:
        return first
    if not any(map(_is_number, top[0])) and len(top[0]) > 1 and _is_label(table, 0):
        raise table.error_in(
            0, "this could be a header or a link; set header: true or header: false"
        )
    return None


def _is_label(table: Table, k: int) -> bool:
    """Tell whether the first two words of row `k` are no nodes of the rows below it."""
    words, below = pa.array(list(filter(None, table.row(k)))[:2], "string"), table.below_header(k)
    return not any(pc.any(pc.is_in(below.column(place), words)).as_py() for place in (0, 1))


def _find_ends(
    header: list[str], pairs: tuple[str, ...] = _END_WORDS + _END_LETTERS
) -> tuple[int, int] | None:
    """Return the two columns whose names are one of the `pairs` of names for a link's ends."""
    stems = ["" if name.isdecimal() else re.sub(_FILLER, "", name.lower()) for name in header]
    for one, other in map(str.split, pairs):
        if one in stems and other in stems:
            return stems.index(one), stems.index(other)
    return None


def _choose_columns(body: Table, keys: NetworkFile) -> tuple[int, int, int | None]:
    """Return the columns of a link's two ends and of its weight, as the keys or the header say."""
    if keys.columns:
        one, other, *weights = (_asked_column(body, name) for name in keys.columns)
        return one, other, next(iter(weights), None)
    widths, lists = body.widths, "if a row is a node and its neighbours, set layout: neighbours"
    body.refuse(widths < 2, f"the row is not a link; give two agents, or {lists}")
    if not keys.layout:
        body.refuse(widths != widths[0], f"rows differ in length; {lists}, or else layout: links")

    weight = body.find(*_WEIGHT_COLUMNS)
    filled = [k for k in range(min(widths.max(), _MAX_COLUMNS)) if body.has_values(k)]
    filled = [k for k in filled if k != weight]
    if len(filled) > 2 and body.find(*_INDEX_COLUMNS) == filled[0] == 0:
        del filled[0]
    named_ends = _find_ends(body.header)
    if not named_ends and (len(filled) < 2 or body.find("type") in filled[:2]):
        raise InputError("lacks two columns of nodes; name them source and target, or set columns")
    one, other = named_ends or filled[:2]
    unused = [k for k in filled if k not in (one, other)]

    for k in unused:
        if weight is None and keys.weighted is None and matches(body[:1].column(k), NUMBER).all():
            body.refuse(
                to_numbers(body.column(k)) < 0,
                f"column {k + 1} has negative values, but links cannot repel; remove those rows, "
                "or ignore the signs with weighted: false",
            )
    # The key `weighted` accounts for a third column, and for the time that often follows it.
    is_settled = keys.layout or (keys.weighted is not None and len(unused) <= 2)
    if not is_settled and any(not named_ends or k >= len(body.header) for k in unused):
        raise body.error_in(
            0,
            "it is not clear which columns are the link; set columns: [1, 2], columns: [2, 3] or "
            "the like, or weighted: true if the third is a weight, or layout: neighbours or "
            "layout: matrix",
        )
    if weight is None and keys.weighted:
        weight = next((k for k in unused if k > max(one, other)), None)
    return one, other, weight


def _asked_column(body: Table, name: str) -> int:
    """Find a column that the key `columns` gives by name, or by its number from 1."""
    width = int(body.widths.max())
    k = int(name) - 1 if name in map(str, range(1, width + 1)) else body.find(name)
    if k is not None:
        return k
    cure = suggestion(name, body.header) if body.header else f"count them from 1 to {width}"
    raise InputError(f"has no column {name:.40}; {cure}")


def _read_nodes(
    table: Table, parts: list[pa.ChunkedArray], row_of: np.ndarray | None = None
) -> RawNetwork:
    """Find the distinct nodes among cells, and give each cell's node in a flat array `ends`.

    Numbers come first, where 7 and 7.0 are one, and then names in natural order. `row_of` has
    each cell's row, unless the `parts` are whole columns.
    """
    cells = pa.chunked_array([chunk for part in parts for chunk in part.chunks], pa.string())
    parts.clear()  # which frees their memory along with `cells`
    if pc.all(pc.ascii_is_decimal(cells)).as_py() and pc.max(pc.binary_length(cells)).as_py() < 8:
        cells = cells.cast(pa.int32())  # short numbers index a table, which beats hashing
        release_memory()
        is_used = np.zeros(pc.max(cells).as_py() + 1, bool)
        is_used[numbers := cells.to_numpy()] = True
        return RawNetwork(
            np.flatnonzero(is_used).tolist(), (is_used.cumsum(dtype="i4") - 1)[numbers]
        )
    encoded = cells.dictionary_encode().combine_chunks()
    codes, texts = encoded.indices.to_numpy(), pa.chunked_array([encoded.dictionary])
    del cells
    numbers = to_numbers(texts)
    is_number, is_gap = np.abs(numbers) < _EXACT, matches(texts, _NO_NODE_AMONG_NUMBERS)
    is_bad = is_number & ((numbers < 0) | (numbers % 1 > 0)) | matches(texts, _NEVER_A_NODE)
    is_bad |= is_gap & (is_number.any() and (is_number | is_gap).all())
    for marks, problem in (
        (could_be_thousands(texts), "a node could be read in two ways; use digits only"),
        (is_bad, "something is no node; give each agent a name, or a whole number from 0"),
    ):
        if marks.any():
            rows = np.arange(len(codes)) % len(table) if row_of is None else row_of
            table.refuse(np.bincount(rows, marks[codes]) > 0, problem)

    whole, positions = np.unique(numbers[is_number].astype(np.int64), return_inverse=True)
    words = texts.filter(~is_number).to_pylist()
    order = sorted(range(len(words)), key=lambda k: (_natural_order(words[k]), words[k]))
    node_of = np.empty(len(texts), np.int32)
    node_of[is_number], node_of[~is_number] = positions, len(whole) + np.argsort(order)
    remarks = [f"took {word!r} for a name" for word in texts.filter(is_gap).to_pylist()]
    names: list[NodeName] = [*whole.tolist(), *node_names(words[k] for k in order)]
    return RawNetwork(names, node_of[codes], remarks=remarks + _near_duplicates(words))


def _natural_order(name: str) -> list[str | int]:
    """Return a key by which node9 sorts before node10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split("([0-9]{1,40})", name))]


def _near_duplicates(names: list[str]) -> list[str]:
    """Return a remark on the first two names that differ only in letter case or a final point."""
    seen: dict[str, str] = {}
    for name in names:
        if (first := seen.setdefault(name.lower().rstrip("."), name)) != name:
            return [f"{first!r:.30} and {name!r:.30} are two nodes, since their spelling differs"]
    return []


def _read_neighbours(table: Table) -> RawNetwork:
    """Read rows of a node and its neighbours, or Seldon's: a node, a count, neighbours, weights."""
    widths, cells = table.widths, pc.list_flatten(table.rows)
    row = np.repeat(np.arange(len(table)), widths)
    place = np.arange(len(row)) - (widths.cumsum() - widths)[row]
    counts = to_numbers(table.column(1))
    is_seldon = np.array_equal(to_numbers(table.column(0)), np.arange(len(table))) and any(
        (widths == 2 + times * counts).all() for times in (1, 2)
    )
    if is_seldon:
        is_neighbour = (place >= 2) & (place < 2 + counts[row])
    else:
        is_neighbour = (place >= 1) & pc.not_equal(cells, "").to_numpy()
    row_of = np.append(np.arange(len(table)), row[is_neighbour])
    raw = _read_nodes(table, [table.column(0), cells.filter(is_neighbour)], row_of)
    raw.ends = np.column_stack([raw.ends[row[is_neighbour]], raw.ends[len(table) :]])
    if is_seldon:
        weights = to_numbers(cells.filter(place >= 2 + counts[row]))
        raw.weights, raw.directed = weights if len(weights) else None, True
        raw.remarks.append("took each row for an agent, a count, and that many neighbours")
    return raw


def _is_labelled_matrix(table: Table) -> bool:
    """Tell whether the table is a square of numbers with the same names above and beside it."""
    top, last, side = table.row(0), table.row(-1), len(table) - 1
    is_square = 1 < side == len(last) - 1 and all(map(_is_number, last[1:]))
    has_corner = len(top) == side or not _is_number(top[0])
    return is_square and has_corner and top[-side:] == table[1:].column(0).to_pylist()


def _read_matrix(table: Table) -> RawNetwork:
    """Read a square of numbers, perhaps with the nodes' names above it, beside it or both."""
    last, width = table.row(-1), len(table.row(-1))
    # Names of rows are words, or stand below an empty corner, or below a header that is one short.
    has_side = not (_is_number(last[0]) and table.row(0)[0] and len(table.row(0)) == width)
    side = width - (has_side or _is_labelled_matrix(table))
    if not (side > 0 and len(table) in (side, side + 1)):
        raise InputError("is not a square matrix of numbers; check its rows, or change layout")
    square, top = table[-side:], table.row(0)[-side:] if len(table) > side else []
    square.refuse(square.widths != width, f"there are not {width} values; make the matrix square")
    values = [square.numbers(k, "an entry") for k in range(width - side, width)]
    names = square.column(0).to_pylist() if side < width else top
    if names and (len(set(names)) < side or (top != names and set(top) == set(names))):
        raise InputError("must name each node once, and in the same order above and beside")
    return replace(from_matrix(np.column_stack(values)), names=node_names(names or range(side)))


def _with_separate_sides(raw: RawNetwork) -> RawNetwork:
    """Give each column its own nodes, since KONECT's bipartite networks count both from 1."""
    names: list[NodeName] = []
    for column, side in enumerate(("left", "right")):
        used, positions = np.unique(raw.ends[:, column], return_inverse=True)
        raw.ends[:, column] = len(names) + positions
        names += [f"{side} {raw.names[k]}" for k in used.tolist()]
    return replace(raw, names=names)


def _is_number(cell: str) -> bool:
    """Tell whether a cell spells a number."""
    return re.fullmatch(NUMBER, cell) is not None
