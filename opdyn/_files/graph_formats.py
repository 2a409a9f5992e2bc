"""The formats that NetworkX, SciPy and NumPy read, and the mending of what they would misread."""

import copy
import io
import json
import re
import zipfile
from dataclasses import replace
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np

from opdyn._errors import InputError
from opdyn._files.text import check_bytes
from opdyn._model.limits import MAX_TABLE_FILE_BYTES
from opdyn._model.network_input import (
    RawNetwork,
    check_size,
    from_matrix,
    from_networkx,
    node_names,
)

if TYPE_CHECKING:
    import networkx

_GRAPHML = "http://graphml.graphdrawing.org/xmlns"
_GEXF = "http://www.gexf.net/1.2draft"
_NUMERIC_TYPES = ("boolean", "int", "integer", "long", "float", "double")
_GML_MENDS = (
    (r"(?<=\s)([-+]?\d+)([eE][-+]?\d)", r"\1.0\2"),  # NetworkX reads 5e-05 as 5
    (r"(?<=\s)_+", ""),  # and refuses graph-tool's key _pos
    (r"\bNaN\b", "NAN"),  # and igraph's missing value
)


def read_graphml(data: bytes) -> RawNetwork:
    """Read GraphML, with its default values and its links' own directions."""
    import networkx  # slow to import, like SciPy below

    root = _parse_xml(data, "graphml", _GRAPHML)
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
    import networkx

    root = _parse_xml(data, "gexf", _GEXF)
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
    import networkx

    text = re.sub(r"(?m)^\s*(#.*|multigraph\s+\d\s*)$", "", text)
    parts = text.split('"')  # those at odd places are strings
    parts[1::2] = (string.replace("\n", " ") for string in parts[1::2])
    for pattern, mended in _GML_MENDS:
        parts[::2] = (re.sub(pattern, mended, part) for part in parts[::2])
    text = '"'.join(parts)
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return _from_parsed(networkx.parse_gml(text, label="id"))


def read_json(text: str) -> RawNetwork:
    """Read the node-link JSON of NetworkX and D3, or NetworkX's adjacency JSON."""
    import networkx

    document = json.loads(text) | {"multigraph": True}  # or the last of repeated links would win
    if "adjacency" in document:
        graph = networkx.adjacency_graph(document)
    else:
        graph = networkx.node_link_graph(
            document, edges="links" if "links" in document else "edges"
        )
    if len(graph) != len(document["nodes"]):
        raise InputError("has links to nodes that it does not list; give each node its own id")
    raw = _from_parsed(graph)
    return raw if "directed" in document else replace(raw, directed=None)


def read_matrix_market(text: str) -> RawNetwork:
    """Read a Matrix Market file, whose counts are checked before anything is allocated."""
    import scipy.io

    # Some collections drop one of the banner's two per cent signs.
    data = ("%%" + text.strip().lstrip("%") + "\n").encode()
    rows, columns, entries, _, kind, _ = scipy.io.mminfo(io.BytesIO(data))
    check_size(max(rows, columns), entries // 2)
    if entries > 2 * len(data):
        raise InputError(f"is too short for its {entries:,} entries; fetch it again")
    raw = from_matrix(scipy.io.mmread(io.BytesIO(data)))
    return replace(raw, weights=None) if kind == "pattern" else raw


def read_npy(data: bytes) -> RawNetwork:
    """Read a NumPy array that is a square matrix, or a list of pairs of node numbers."""
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.shape[1:] == (2,) and len(array) != 2 and array.dtype.kind in "iu":
        names, ends = np.unique(array, return_inverse=True)
        return RawNetwork(names.tolist(), ends.reshape(-1, 2))
    return from_matrix(array)


def read_npz(data: bytes) -> RawNetwork:
    """Read a sparse matrix that SciPy saved."""
    import scipy.sparse

    members = zipfile.ZipFile(io.BytesIO(data)).infolist()
    check_bytes(sum(member.file_size for member in members), MAX_TABLE_FILE_BYTES)
    matrix = scipy.sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format()  # a damaged index would crash SciPy
    return from_matrix(matrix)


def _parse_xml(data: bytes, root_name: str, namespace: str) -> ElementTree.Element:
    """Parse XML, and move its elements from the root's namespace to the one that NetworkX knows."""
    root = ElementTree.fromstring(data.lstrip())
    own, _, name = root.tag.rpartition("}")
    if name != root_name:
        raise ValueError(f"it begins with <{name}>")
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


def _from_parsed(graph: "networkx.Graph") -> RawNetwork:
    """Fill in a file's default values, and call the nodes by their labels if each has its own."""
    for kind, items in (("node", graph.nodes(data=True)), ("edge", graph.edges(data=True))):
        defaults = graph.graph.pop(f"{kind}_default", {})
        for *_, attributes in items:
            attributes |= defaults | attributes
    raw = from_networkx(graph)
    for key in ("name", "label"):
        labels = raw.attributes.get(key, [None])
        if None not in labels and len(set(map(str, labels))) == len(graph):
            attributes = {name: values for name, values in raw.attributes.items() if name != key}
            return replace(raw, names=node_names(map(str, labels)), attributes=attributes)
    return raw
