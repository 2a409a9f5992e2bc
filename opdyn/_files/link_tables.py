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
_INDEX_COLUMNS = ("", "unnamed: 0", "index", "row", "#", "no", "edge", "link")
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
        text = re.sub(r'(?m)^"([^"\n]*)"$', r"\1", text)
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
    remarks: list[str] = []
    body, nodes = _split_off_header(table, opening, keys, remarks)
    if not len(body):
        raise InputError("has no links; put two agents on each line")
    one, other, weight = _choose_columns(body, keys, remarks)
    raw = _read_nodes(body, [body.column(one), body.column(other)], None, remarks)
    raw.nodes, raw.ends = nodes, raw.ends.reshape(2, -1).T
    if weight is not None and keys.weighted is not False:
        raw.weights = body.numbers(weight, "the weight", "give a number, or set weighted: false")
    names = [name.lower() for name in body.header]
    if "type" in names:  # Gephi states each link's direction
        is_one_way = matches(body.column(names.index("type")), "directed")
        return raw.with_directions(is_one_way) if is_one_way.any() else raw
    return raw


def _split_off_header(
    table: Table, opening: str, keys: NetworkFile, remarks: list[str]
) -> tuple[Table, int]:
    """Return the rows of links, with any header, and the number of nodes if a line counts them."""
    if start := _count_title_rows(table):
        remarks.append(f"skipped the title above line {table.lines[start]}")
        table = table[start:]
    nodes = _counted_nodes(table)
    if nodes and keys.header is None:
        problem = "the values could be a link, or the numbers of nodes and links"
        raise table.error_in(0, f"{problem}; set header: false or header: true")
    if nodes and keys.header:
        return table[max(1, (table.widths > 1).argmax()) :], nodes
    if keys.header or (keys.header is None and _starts_with_header(table)):
        if not _find_ends(table.row(0)):
            remarks.append(f"took line {table.lines[0]} for a header")
        table = table.below_header(0)
        if len(table) and re.search(r'(?m)^"[^"\n]+"\W"', opening) and table.has_row_names():
            table = replace(table, header=["", *table.header])
    elif comment := re.search(r"(?m)^#(.*)\n(?!#)", opening):  # NumPy and SNAP write theirs so
        names = re.split(r"[\s,;]+", comment[1].strip())
        if len(names) == len(table.row(0)) and _find_ends(names):
            table = replace(table, header=names)
    return table, 0


def _count_title_rows(table: Table) -> int:
    """Count the rows above a header like source,target, or else the leading rows of prose."""
    top = table.rows[: min(MAX_TITLE_ROWS, len(table) - 1)].to_pylist()
    for k, row in enumerate(top):
        if _find_ends(row, _END_WORDS) and (k == 0 or _is_label_row(table, k)):
            return k
    width = len(table.row(-1))
    for k, row in enumerate(top):
        could_be_header = width - 1 <= len(row) <= width and sum(map(bool, row)) > 1
        is_above_header = _is_above_numbers(table, k + 1) and _is_label_row(table, k + 1)
        if (could_be_header and not is_above_header) or not _is_label_row(table, k):
            return k
    return len(top)


def _starts_with_header(table: Table) -> bool:
    """Tell whether the first row names the columns, and refuse it if it could as well be a link."""
    first = table.row(0)
    if _find_ends(first, _END_WORDS) or (len(table) > 1 and not first[0] and table.row(1)[0]):
        return True  # pandas leaves the column of its index without a name
    if not _is_label_row(table, 0):
        return False
    if _find_ends(first) or _is_above_numbers(table, 0):
        return True
    if any(map(_is_number, first)):
        return False
    raise table.error_in(0, "this could be a header or a link; set header: true or header: false")


def _is_label_row(table: Table, k: int) -> bool:
    """Tell whether row `k` begins with words that no different row has among its first cells."""
    row = table.row(k)
    words = [cell for cell in row if cell][:2]
    if any(map(_is_number, words)):
        return False
    below = table.below_header(k)
    places = range(row.index(words[0]), row.index(words[0]) + 2) if words else ()
    return not any(pc.any(pc.is_in(below.column(p), pa.array(words))).as_py() for p in places)


def _is_above_numbers(table: Table, k: int) -> bool:
    """Tell whether a word in row `k` stands above a column that has only numbers."""
    below = table[k : k + MAX_TITLE_ROWS].below_header(0)
    return len(below) > 0 and any(
        name and not _is_number(name) and matches(below.column(place), NUMBER).all()
        for place, name in enumerate(below.header[:_MAX_COLUMNS])
    )


def _counted_nodes(table: Table) -> int:
    """Return the number of nodes if the first line or two could count nodes and links, else 0."""
    size = 2 if len(table) > 2 and len(table.row(0)) == len(table.row(1)) == 1 else 1
    cells, body = [cell for k in range(size) for cell in table.row(k) if cell], table[size:]
    if not (len(body) and 0 < len(cells) <= 4 and all(re.fullmatch(r"\d{1,9}", c) for c in cells)):
        return 0
    counts = [int(cell) for cell in cells]
    if len(counts) == 2 and counts[0] == len(body) != counts[1]:
        counts.reverse()
    elif len(counts) > 2 and counts[0] == counts[1]:  # a matrix's rows, columns and entries
        del counts[0]
    nodes, *links = counts
    if links and len(body) not in (links[0], 2 * links[0]):  # each link may stand both ways
        return 0
    ends = np.concatenate([to_numbers(body.column(k)) for k in (0, 1)])
    return nodes if nodes >= ends.max() + (ends.min() <= 0) else 0


def _find_ends(
    header: list[str], pairs: tuple[str, ...] = _END_WORDS + _END_LETTERS
) -> tuple[int, int] | None:
    """Return the two columns whose names are one of the `pairs` of names for a link's ends."""
    stems = ["" if name.isdecimal() else re.sub(_FILLER, "", name.lower()) for name in header]
    for one, other in map(str.split, pairs):
        if one in stems and other in stems:
            return stems.index(one), stems.index(other)
    return None


def _choose_columns(
    body: Table, keys: NetworkFile, remarks: list[str]
) -> tuple[int, int, int | None]:
    """Return the columns of a link's two ends and of its weight, as the keys or the header say."""
    if keys.columns:
        one, other, *weights = (_asked_column(body, name) for name in keys.columns)
        return one, other, next(iter(weights), None)
    widths, names = body.widths, [name.lower() for name in body.header]
    lists = "if a row is a node and its neighbours, set layout: neighbours"
    body.refuse(widths < 2, f"the row is not a link; give two agents, or {lists}")
    if not keys.layout:
        body.refuse(widths != widths[0], f"rows differ in length; {lists}, or else layout: links")

    weight = next((k for k, name in enumerate(names) if name in _WEIGHT_COLUMNS), None)
    filled = [k for k in range(min(widths.max(), _MAX_COLUMNS)) if _has_values(body.column(k))]
    filled = [k for k in filled if k != weight]
    if len(filled) > 2 and names and filled[0] == 0 and names[0] in _INDEX_COLUMNS:
        del filled[0]
    if named_ends := _find_ends(body.header):
        one, other = named_ends
    elif len(filled) < 2 or "type" in names[: filled[1] + 1]:
        raise InputError("lacks two columns of nodes; name them source and target, or set columns")
    else:
        one, other = filled[:2]
    unused = [k for k in filled if k not in (one, other)]

    if weight is None and keys.weighted is None:
        _check_unused_columns(body, unused, remarks)
    # The key `weighted` accounts for a third column, and for the time that often follows it.
    is_settled = keys.layout or (keys.weighted is not None and len(unused) <= 2)
    if not is_settled and any(not named_ends or k >= len(names) for k in unused):
        raise body.error_in(
            0,
            "it is not clear which columns are the link; set columns: [1, 2], columns: [2, 3] or "
            "the like, or weighted: true if the third is a weight, or layout: neighbours or "
            "layout: matrix",
        )
    if weight is None and keys.weighted:
        weight = next((k for k in unused if k > max(one, other)), None)
    return one, other, weight


def _check_unused_columns(body: Table, unused: list[int], remarks: list[str]) -> None:
    """Refuse negative values, which mark enemies, and mention named columns of other numbers."""
    for k in unused:
        if _is_number(body[:1].column(k)[0].as_py()):
            body.refuse(
                to_numbers(body.column(k)) < 0,
                f"column {k + 1} has negative values, but links cannot repel; remove those rows, "
                "or ignore the signs with weighted: false",
            )
            remarks += [f"ignored column {name:.30}" for name in body.header[k : k + 1] if name]


def _asked_column(body: Table, name: str) -> int:
    """Find a column that the key `columns` gives by name, or by its number from 1."""
    names, width = [text.lower() for text in body.header], int(body.widths.max())
    if name in map(str, range(1, width + 1)):
        return int(name) - 1
    if name.lower() in names:
        return names.index(name.lower())
    cure = suggestion(name, body.header) if body.header else f"count them from 1 to {width}"
    raise InputError(f"has no column {name:.40}; {cure}")


def _read_nodes(
    table: Table, parts: list[pa.ChunkedArray], row_of: np.ndarray | None, remarks: list[str]
) -> RawNetwork:
    """Find the distinct nodes among cells, and give each cell's node in a flat array `ends`.

    Numbers come first, where 7 and 7.0 are one, and then names in natural order. `row_of` has
    each cell's row, unless the `parts` are whole columns.
    """
    cells = pa.chunked_array([chunk for part in parts for chunk in part.chunks], pa.string())
    parts.clear()  # which frees their memory along with `cells`
    if pc.all(pc.ascii_is_decimal(cells)).as_py() and pc.max(pc.binary_length(cells)).as_py() < 10:
        cells = cells.cast(pa.int32())  # quicker to hash
    encoded = cells.dictionary_encode().combine_chunks()
    codes, texts = encoded.indices.to_numpy(), pa.chunked_array([encoded.dictionary.cast("string")])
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
    remarks += [f"took {word!r} for a name" for word in texts.filter(is_gap).to_pylist()]
    remarks += _near_duplicates(words)
    names: list[NodeName] = [*whole.tolist(), *node_names(words[k] for k in order)]
    return RawNetwork(names, node_of[codes], remarks=remarks)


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
    raw = _read_nodes(table, [table.column(0), cells.filter(is_neighbour)], row_of, [])
    raw.ends = np.column_stack([raw.ends[row[is_neighbour]], raw.ends[len(table) :]])
    if is_seldon:
        weights = to_numbers(cells.filter(place >= 2 + counts[row]))
        raw.weights, raw.directed = weights if len(weights) else None, True
        raw.remarks.append("took each row for an agent, a count, and that many neighbours")
    return raw


def _is_labelled_matrix(table: Table) -> bool:
    """Tell whether the table is a square of numbers with the same names above and beside it."""
    last = table.row(-1)
    side = len(last) - 1
    if not (1 < side < len(table) and all(map(_is_number, last[1:]))):
        return False
    top, beside = table.row(-side - 1), table[-side:].column(0).to_pylist()
    # R calls the columns V1 or X1.
    above, beside = ([name.lstrip("XV") for name in names] for names in (top[-side:], beside))
    return above == beside and (len(top) == side or not _is_number(top[0]))


def _read_matrix(table: Table) -> RawNetwork:
    """Read a square of numbers, perhaps with the nodes' names above it, beside it or both."""
    last = table.row(-1)
    width = len(last)
    side = width - 1 if _is_labelled_matrix(table) or not _is_number(last[0]) else width
    above, square = table[: max(0, len(table) - side)], table[-side:]
    has_top = len(above) > 0 and len(above.row(-1)) >= side
    titles = above[:-1] if has_top else above
    if not 0 < side == len(square) or matches(titles.column(0), NUMBER).any():
        raise InputError("is not a square matrix of numbers; check its rows, or change layout")
    square.refuse(square.widths != width, f"there are not {width} values; make the matrix square")
    values = [square.numbers(k, "an entry") for k in range(width - side, width)]
    raw = from_matrix(np.column_stack(values))
    top = above.row(-1)[-side:] if has_top else []
    names = square.column(0).to_pylist() if side < width else top
    if names and (len(set(names)) < side or (top != names and set(top) == set(names))):
        raise InputError("must name each node once, and in the same order above and beside")
    return replace(raw, names=node_names(names)) if names else raw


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


def _has_values(cells: pa.ChunkedArray) -> bool:
    """Tell whether any cell of a column is filled."""
    return bool(pc.any(pc.not_equal(cells, "")).as_py())
