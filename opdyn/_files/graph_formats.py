"""The named formats of networks.

NetworkX, SciPy and NumPy read them, once what they would misread is mended. Only Pajek and DIMACS
have no sound reader there.
"""

import copy
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import networkx
import numpy as np
import scipy.io
import scipy.sparse

from opdyn._errors import InputError
from opdyn._files import tables
from opdyn._files.text import check_bytes
from opdyn._model.limits import MAX_LINKS, MAX_TABLE_FILE_BYTES
from opdyn._model.network_input import RawNetwork, check_size, from_matrix, from_networkx

_GRAPHML = "http://graphml.graphdrawing.org/xmlns"
_GEXF = "http://www.gexf.net/1.2draft"
_NUMERIC_TYPES = ("boolean", "int", "integer", "long", "float", "double")
_PAJEK_EXTRAS = "partition|vector|permutation|hierarchy"
_GML_MENDS = (
    (r"(?<=\s)([-+]?\d+)([eE][-+]?\d)", r"\1.0\2"),  # NetworkX reads 5e-05 as 5
    (r"(?<=\s)_+", ""),  # and refuses graph-tool's key _pos
    (r"\bNaN\b", "NAN"),  # and igraph's missing value
)


def read_graphml(data: bytes) -> RawNetwork:
    """Read GraphML, with its default values and its links' own directions."""
    root = _parse_xml(data, _GRAPHML)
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
    for graph in graphs:
        default = "true" if graph.get("edgedefault") == "directed" else "false"
        edges = graph.findall("{*}edge")
        one_way = [edge.attrib.pop("directed", default) in ("true", "1") for edge in edges]
        graph.set("edgedefault", _unify_directions(graph, edges, one_way))
    return _from_parsed(networkx.read_graphml(io.BytesIO(ElementTree.tostring(root))))


def read_gexf(data: bytes) -> RawNetwork:
    """Read any version of Gephi's GEXF. Links count whatever their times."""
    root = _parse_xml(data, _GEXF)
    for attribute in root.iterfind(".//{*}attribute"):
        if attribute.get("type") not in _NUMERIC_TYPES:
            attribute.set("type", "string")
    for item in root.findall(".//{*}node") + root.findall(".//{*}edge"):
        # NetworkX fails on most ways to write a time.
        item.attrib = {k: v for k, v in item.attrib.items() if k not in ("start", "end")}
        item[:] = [child for child in item if not child.tag.endswith("}spells")]
    for graph in root.findall("{*}graph"):
        default = graph.get("defaultedgetype", "undirected")
        for parent in graph.findall("{*}edges"):
            edges = parent.findall("{*}edge")
            one_way = [edge.attrib.pop("type", default).lower() == "directed" for edge in edges]
            graph.set("defaultedgetype", _unify_directions(parent, edges, one_way))
    return _from_parsed(networkx.read_gexf(io.BytesIO(ElementTree.tostring(root))))


def read_gml(text: str) -> RawNetwork:
    """Read GML, also with repeated links, as published files have them."""
    text = re.sub(r"(?m)^\s*(#.*|multigraph\s+\d\s*)$", "", text)
    parts = text.split('"')  # those at odd places are strings
    parts[1::2] = (string.replace("\n", " ") for string in parts[1::2])
    for pattern, mended in _GML_MENDS:
        parts[::2] = (re.sub(pattern, mended, part) for part in parts[::2])
    text = '"'.join(parts)
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return _from_parsed(networkx.parse_gml(text, label="id"))


def read_json(text: str) -> RawNetwork:
    """Read the node-link JSON of NetworkX and D3."""
    document = json.loads(text) | {"multigraph": True}  # or the last of repeated links would win
    graph = networkx.node_link_graph(document, edges="links" if "links" in document else "edges")
    if len(graph) != len(document["nodes"]):
        raise InputError("has links to nodes that it does not list; give each node its own id")
    return replace(_from_parsed(graph), directed=document.get("directed"))


def read_pajek(text: str) -> RawNetwork:
    """Read the one network of a Pajek file or project.

    NetworkX would merge vertices that share a label, and take a project's partitions for links.
    """
    text = re.sub(r"(?m)^[ \t]*%.*", "", text)
    # The vertices of a partition, a vector and the like are no network's.
    text = re.sub(rf"(?i)\*({_PAJEK_EXTRAS}).*\s*\*vertices", r"*\1", text)
    vertices, links, relations = [], [], set()
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        lines = (re.findall(r'"[^"]*"|\S+', line) for line in section.split("\n"))
        (kind, *arguments), *rows = ([word.strip('"') for word in line] for line in lines if line)
        if (kind := kind.lower()) == "vertices":
            vertices.append((arguments, rows))
        elif rows and re.fullmatch("(arcs|edges)(list)?|matrix", kind):
            links.append((kind, rows))
            relations.update(re.findall(r": ?(\d+)", " ".join(arguments[:2])))  # *Arcs :2 "hates"
        elif rows and not re.fullmatch(f"{_PAJEK_EXTRAS}|network|cluster", kind):
            raise ValueError(f"it has a section *{kind}")
    if len(vertices) != 1:
        raise InputError(f"holds {len(vertices)} Pajek networks; save one, or set format: table")
    if len(relations) > 1:
        raise InputError("holds several relations; keep the sections of one")
    (arguments, rows), *_ = vertices
    nodes, *first_mode = map(int, arguments[:2])
    check_size(nodes)
    entries = [entry for section in links for entry in _pajek_links(*section, nodes, *first_mode)]
    table = np.array(entries, float).reshape(-1, 4)
    labels = {int(row[0]): row[1] for row in rows if len(row) > 1}
    if not np.isin([*table[:, :2].flat, *labels], range(1, nodes + 1)).all():
        raise InputError(f"has a vertex outside 1 to {nodes}; mend it, or the line *Vertices")
    raw = RawNetwork(range(nodes), table[:, :2].astype(np.int32) - 1, table[:, 2])
    if labels:
        raw.names = range(1, nodes + 1)
        raw.node_data = [{"label": labels.get(k, k)} for k in range(1, nodes + 1)]
    return raw.named_by_labels().with_directions(table[:, 3] > 0)


def _pajek_links(
    kind: str, rows: list[list[str]], nodes: int, first_mode: int = 0
) -> Iterator[tuple[Any, Any, Any, bool]]:
    """Yield the two vertices and the weight of each link in a section, and whether it is directed.

    A two-mode matrix has rows for the `first_mode` first vertices, and columns for the others.
    """
    if kind == "matrix":
        matrix = np.concatenate(rows).astype(float).reshape(first_mode or nodes, nodes - first_mode)
        for row, column in np.argwhere(matrix):
            yield row + 1, first_mode + column + 1, matrix[row, column], not first_mode
    elif kind.endswith("list"):
        yield from ((row[0], other, 1, kind == "arcslist") for row in rows for other in row[1:])
    else:
        for one, other, *rest in rows:
            has_weight = rest and not re.fullmatch(r"[a-z]{1,3}\d?", rest[0])  # as in `c Blue`
            yield one, other, rest[0] if has_weight else 1, kind == "arcs"


def read_dimacs(text: str) -> RawNetwork:
    """Read DIMACS, whose line `p` counts the nodes. Lines `e` are links, and `a` directed ones.

    One `a` makes all links directed. Nodes count from 1, or from 0 if a link has a node 0.
    """
    check_size(nodes := int(re.findall(r"(?m)^p +\w+ +(\d+)", text)[0]))
    rows = tables.split_rows(re.sub(r"(?m)^(?:[cnp]\b.*|[ea]\b)", "", text), 2 * MAX_LINKS, " ")
    columns = range(3 if (rows.list.len() > 2).any() else 2)
    table = np.array([tables.checked_numbers(tables.cells_at(rows, k), "a value") for k in columns])
    ends, first = table[:2].T, int(table[:2].all())
    is_unknown = ~np.isin(ends, names := range(first, nodes + first)).all(axis=1)
    tables.refuse(rows, is_unknown, f"{{}} has a node beyond the {nodes:,}; mend the line p")
    weights = table[2] if len(table) > 2 else None
    directed = True if re.search(r"(?m)^a\b", text) else None
    return RawNetwork(names, ends.astype(np.int32) - first, weights, directed)


def read_matrix_market(text: str) -> RawNetwork:
    """Read a Matrix Market file, whose counts are checked before anything is allocated."""
    # Some collections drop one of the banner's two per cent signs.
    data = ("%%" + text.strip().lstrip("%") + "\n").encode()
    rows, columns, entries, _, kind, _ = scipy.io.mminfo(io.BytesIO(data))
    check_size(max(rows, columns), entries // 2)
    if entries > 2 * len(data):
        raise InputError(f"is too short for its {entries:,} entries; fetch it again")
    raw = from_matrix(scipy.io.mmread(io.BytesIO(data)))
    return replace(raw, weights=None) if kind == "pattern" else raw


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


def _parse_xml(data: bytes, namespace: str) -> ElementTree.Element:
    """Parse XML, and move its elements from the root's namespace to the one that NetworkX knows."""
    root = ElementTree.fromstring(data.lstrip())
    own = root.tag.rpartition("}")[0]
    for element in root.iter():
        prefix, _, name = element.tag.rpartition("}")
        if prefix == own:
            element.tag = f"{{{namespace}}}{name}"
    return root


def _unify_directions(
    parent: ElementTree.Element, edges: list[ElementTree.Element], one_way: list[bool]
) -> str:
    """Return "directed" if any edge is one-way, and then add the reverse of each other edge.

    NetworkX refuses a graph in which edges of both kinds occur.
    """
    if not any(one_way):
        return "undirected"
    for edge, is_one_way in zip(edges, one_way, strict=True):
        source, target = edge.attrib["source"], edge.attrib["target"]
        if not is_one_way and source != target:
            parent.append(back := copy.deepcopy(edge))
            back.attrib |= {"source": target, "target": source}
    return "directed"


def _from_parsed(graph: networkx.Graph) -> RawNetwork:
    """Convert a parsed graph, after writing the file's default values into its nodes and edges.

    The nodes are called by their labels if each has its own.
    """
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        defaults = graph.graph.pop(f"{kind}_default", {})
        for *_, attributes in items:
            attributes |= defaults | attributes
    return from_networkx(graph).named_by_labels()


# For each value of the key `format`, its reader and whether that takes text in place of bytes.
READERS: dict[str, tuple[Callable[[Any], RawNetwork], bool]] = {
    "graphml": (read_graphml, False),
    "gexf": (read_gexf, False),
    "gml": (read_gml, True),
    "json": (read_json, True),
    "pajek": (read_pajek, True),
    "dimacs": (read_dimacs, True),
    "mtx": (read_matrix_market, True),
    "npy": (read_npy, False),
    "npz": (read_npz, False),
}
