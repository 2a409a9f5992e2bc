"""The named formats of networks: a function `read_<value>` for each value of the key `format`.

NetworkX, SciPy and NumPy read them, once what they would misread is mended. Only Pajek and DIMACS
have no sound reader there.
"""

import copy
import io
import json
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

import networkx
import numpy as np
import scipy.io
import scipy.sparse

from opdyn._errors import InputError
from opdyn._files.tables import Table, checked_numbers, refuse, split_rows
from opdyn._files.text import check_bytes
from opdyn._model.limits import MAX_LINKS, MAX_TABLE_FILE_BYTES
from opdyn._model.network_input import RawNetwork, check_size, from_matrix, from_networkx

_NUMERIC_TYPES = ("boolean", "int", "integer", "long", "float", "double")
_DIRECTED = ("directed", "true", "1")
_GML_MENDS = (
    (r"(?<=\s)([-+]?\d+)([eE][-+]?\d)", r"\1.0\2"),  # NetworkX reads 5e-05 as 5
    (r"(?<=\s)_+", ""),  # and refuses graph-tool's key _pos
    (r"\bNaN\b", "NAN"),  # and igraph's missing value
)


def read_graphml(data: bytes) -> RawNetwork:
    """Read GraphML, with its default values and its links' own directions."""
    root = _parse_xml(data, "http://graphml.graphdrawing.org/xmlns", "edgedefault", "directed")
    graphs, groups = root.findall(".//{*}graph"), root.findall(".//*[@yfiles.foldertype='group']")
    if len(graphs) != 1 + len(groups):  # NetworkX would drop the others in silence
        raise InputError(f"holds {len(graphs)} graphs; save one by itself, without nested ones")
    for key in root.findall("{*}key"):
        key.attrib.setdefault("attr.name", key.get("id", ""))
        if key.get("attr.type") not in _NUMERIC_TYPES:  # graph-tool has types of its own
            key.set("attr.type", "string")
        if key.get("for", "all") == "all":  # NetworkX keeps only the defaults for one kind
            root.append(for_nodes := copy.deepcopy(key))
            for_nodes.attrib |= {"for": "node", "id": f"{key.get('id')} of nodes"}
            key.set("for", "edge")
    return _from_parsed(networkx.parse_graphml(ElementTree.tostring(root)))


def read_gexf(data: bytes) -> RawNetwork:
    """Read any version of Gephi's GEXF. Links count whatever their times."""
    root = _parse_xml(data, "http://www.gexf.net/1.2draft", "defaultedgetype", "type")
    for item in root.iter():
        if item.tag.endswith("}attribute") and item.get("type") not in _NUMERIC_TYPES:
            item.set("type", "string")
        if item.tag.endswith(("}node", "}edge")):  # NetworkX fails on most ways to write a time
            item.attrib = {k: v for k, v in item.attrib.items() if k not in ("start", "end")}
            item[:] = [child for child in item if not child.tag.endswith("}spells")]
    return _from_parsed(networkx.read_gexf(io.BytesIO(ElementTree.tostring(root))))


def read_gml(text: str) -> RawNetwork:
    """Read GML, also with repeated links, as published files have them."""
    text = re.sub(r"(?m)^\s*(#.*|multigraph\s+\d\s*)$", "", text)
    parts = text.split('"')  # those at odd places are strings
    parts[1::2] = (string.replace("\n", " ") for string in parts[1::2])
    for pattern, mended in _GML_MENDS:
        parts[::2] = (re.sub(pattern, mended, part) for part in parts[::2])
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", '"'.join(parts), count=1)
    return _from_parsed(networkx.parse_gml(text, label="id"))


def read_json(text: str) -> RawNetwork:
    """Read the node-link JSON of NetworkX and D3."""
    document = json.loads(text) | {"multigraph": True}  # or the last of repeated links would win
    graph = networkx.node_link_graph(document, edges="links" if "links" in document else "edges")
    if len(graph) != len(document["nodes"]):
        raise InputError("has links to nodes that it does not list; give each node its own id")
    raw = _from_parsed(graph)
    raw.directed = document.get("directed")
    return raw


def read_pajek(text: str) -> RawNetwork:
    """Read the one network of a Pajek file or project.

    NetworkX would merge vertices that share a label, and take a project's partitions for links.
    """
    text = re.sub(r"(?m)^[ \t]*%.*", "", text)
    # The vertices of a partition, a vector and the like are no network's.
    text = re.sub(
        r"(?i)\*(partition|vector|permutation|hierarchy).*\s*\*vertices", "*cluster", text
    )
    if (networks := len(re.findall(r"(?im)^[ \t]*\*vertices", text))) != 1:
        raise InputError(f"holds {networks} Pajek networks; save one, or set format: table")
    if len(set(re.findall(r"(?im)^[ \t]*\*\w+\s+: ?(\d+)", text))) > 1:  # like *Arcs :2 "hates"
        raise InputError("holds several relations; keep the sections of one")
    sections = re.split(r"(?m)^[ \t]*\*", text)[1:]
    of_network = (s for s in sections if not s.lower().startswith(("network", "cluster")))
    (counts, *vertices), *of_links = map(_pajek_rows, of_network)
    nodes, *first_mode = map(int, counts[1:3])
    check_size(nodes)
    links = [link for rows in of_links for link in _pajek_links(rows, nodes, *first_mode)]
    table = np.array(links, float).reshape(-1, 4)
    labels = {int(row[0]): row[1] for row in vertices if len(row) > 1}
    if not np.isin([*table[:, :2].flat, *labels], range(1, nodes + 1)).all():
        raise InputError(f"has a vertex outside 1 to {nodes}; mend it, or the line *Vertices")
    raw = RawNetwork(range(nodes), table[:, :2].astype(np.int32) - 1, table[:, 2])
    if labels:
        raw.names = range(1, nodes + 1)
        raw.node_data = [{"label": labels.get(k, k)} for k in raw.names]
    raw.name_by_labels()
    raw.set_directions(table[:, 3] > 0)
    return raw


def _pajek_rows(section: str) -> list[list[str]]:
    """Split a section's lines into words, of which a quoted label is one. Blank lines go."""
    lines = (re.findall(r'"[^"]*"|\S+', line) for line in section.split("\n"))
    return [[word.strip('"') for word in line] for line in lines if line]


def _pajek_links(section: list[list[str]], nodes: int, first_mode: int = 0) -> Iterator[tuple]:
    """Yield the two vertices and the weight of each link in a section, and whether it is directed.

    A two-mode matrix has rows for the `first_mode` first vertices, and columns for the others.
    """
    kind, rows = section[0][0].lower(), section[1:]
    if kind == "matrix" and rows:
        matrix = np.concatenate(rows).astype(float).reshape(first_mode or nodes, nodes - first_mode)
        for row, column in np.argwhere(matrix):
            yield row + 1, first_mode + column + 1, matrix[row, column], not first_mode
    elif kind in ("arcslist", "edgeslist"):
        yield from ((row[0], other, 1, kind == "arcslist") for row in rows for other in row[1:])
    elif kind in ("arcs", "edges"):
        for one, other, *rest in rows:
            has_weight = rest and not re.fullmatch(r"[a-z]{1,3}\d?", rest[0])  # as in `c Blue`
            yield one, other, rest[0] if has_weight else 1, kind == "arcs"
    elif rows:
        raise ValueError(f"it has a section *{kind}")


def read_dimacs(text: str) -> RawNetwork:
    """Read DIMACS, whose line `p` counts the nodes. Lines `e` are links, and `a` directed ones.

    One `a` makes all links directed. Nodes count from 1, or from 0 if a link has a node 0.
    """
    check_size(nodes := int(re.findall(r"(?m)^p +\w+ +(\d+)", text)[0]))
    rows = split_rows(re.sub(r"(?m)^(?:[cnp]\b.*|[ea]\b)", "", text), 2 * MAX_LINKS, " ")
    columns = range(3 if (rows.list.len() > 2).any() else 2)
    one, other, *weights = (checked_numbers(Table(rows)[k], "a value") for k in columns)
    first = int((ends := np.column_stack([one, other])).all())
    is_unknown = ~np.isin(ends, names := range(first, nodes + first)).all(axis=1)
    refuse(rows, is_unknown, f"{{}} has a node beyond the {nodes:,}; mend the line p")
    directed = True if re.search(r"(?m)^a\b", text) else None
    return RawNetwork(names, ends.astype(np.int32) - first, next(iter(weights), None), directed)


def read_mtx(text: str) -> RawNetwork:
    """Read a Matrix Market file, whose counts are checked before anything is allocated."""
    # Some collections drop one of the banner's two per cent signs.
    data = ("%%" + text.strip().lstrip("%") + "\n").encode()
    rows, columns, entries, _, kind, _ = scipy.io.mminfo(io.BytesIO(data))
    check_size(max(rows, columns), entries // 2)
    if entries > 2 * len(data):
        raise InputError(f"is too short for its {entries:,} entries; fetch it again")
    raw = from_matrix(scipy.io.mmread(io.BytesIO(data)))
    raw.weights = None if kind == "pattern" else raw.weights
    return raw


def read_npy(data: bytes) -> RawNetwork:
    """Read a square matrix that NumPy saved."""
    return from_matrix(np.load(io.BytesIO(data), allow_pickle=False))


def read_npz(data: bytes) -> RawNetwork:
    """Read a sparse matrix that SciPy saved."""
    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_bytes(sum(member.file_size for member in members), MAX_TABLE_FILE_BYTES)
    matrix = scipy.sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # a damaged index would crash SciPy
    return from_matrix(matrix)


def _parse_xml(data: bytes, namespace: str, default_key: str, key: str) -> ElementTree.Element:
    """Parse XML for NetworkX, which knows only one `namespace`, and no mix of kinds of edges.

    A graph states its edges' direction under `default_key`, and an edge its own under `key`. If any
    edge is one-way, the graph becomes directed and gains the reverse of each other edge.
    """
    root = ElementTree.fromstring(data.lstrip())
    own = root.tag.rpartition("}")[0]
    for element in root.iter():
        prefix, _, name = element.tag.rpartition("}")
        element.tag = f"{{{namespace}}}{name}" if prefix == own else element.tag
    for graph in root.findall(".//{*}graph"):
        parent, default = next(graph.iterfind("{*}edges"), graph), graph.get(default_key, "")
        edges = parent.findall("{*}edge")
        one_way = [edge.attrib.pop(key, default).lower() in _DIRECTED for edge in edges]
        graph.set(default_key, "directed" if any(one_way) else "undirected")
        for edge, is_one_way in zip(edges, one_way, strict=True) if any(one_way) else ():
            source, target = edge.attrib["source"], edge.attrib["target"]
            if not is_one_way and source != target:
                parent.append(back := copy.deepcopy(edge))
                back.attrib |= {"source": target, "target": source}
    return root


def _from_parsed(graph: networkx.Graph) -> RawNetwork:
    """Convert a parsed graph, after writing the file's default values into its nodes and edges.

    The nodes are called by their labels if each has its own.
    """
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        defaults = graph.graph.pop(f"{kind}_default", {})
        for *_, attributes in items:
            attributes |= defaults | attributes
    raw = from_networkx(graph)
    raw.name_by_labels()
    return raw
