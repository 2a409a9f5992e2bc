"""The formats of networks that SciPy and NetworkX know."""

import io
import json
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from opdyn._errors import InputError
from opdyn._files.decoding import decoded
from opdyn._files.nodes import NamedLinks, as_name
from opdyn._model.limits import MAX_AGENTS, MAX_LINKS


def read_known_format(data: bytes) -> NamedLinks | None:
    """None if `data` begins like none of them. The file's name plays no part."""
    opening = data[:4096].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    for name, (mark, reader) in _FORMATS.items():
        if re.match(mark, opening, re.IGNORECASE):
            try:
                with warnings.catch_warnings(action="ignore"):
                    return reader(data)
            except InputError:
                raise
            except Exception as error:  # these readers raise whatever bad text leads them into
                cause = " ".join(str(error).split()) or type(error).__name__
                raise InputError(f"is not valid {name} ({cause:.120}); save it again") from None
    return None


def from_networkx(graph: Any) -> NamedLinks:
    position = {node: k for k, node in enumerate(graph)}
    links = list(graph.edges(data=True))
    ends = np.array([(position[one], position[other]) for one, other, _ in links], np.int32)
    given = [next((link[key] for key in _WEIGHT_KEYS if key in link), 1) for *_, link in links]
    weights = np.array([_number(weight) for weight in given])
    names = [as_name(node) for node in graph]
    if len(set(names)) < len(names):  # as with 7 and 007
        names = [str(node) for node in graph]
    return NamedLinks(names, ends.reshape(-1, 2), weights, graph.is_directed())


def from_matrix(matrix: Any) -> NamedLinks:
    """Of a dense or sparse one, in which row i lists those whom node i hears."""
    from scipy.sparse import coo_array

    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        shape = " x ".join(map(str, matrix.shape))
        raise InputError(f"is a {shape} matrix; a network's has a row and a column for each node")
    _check_size(matrix.shape[0], 0)
    entries = coo_array(matrix)
    ends = np.column_stack(entries.coords)[entries.data != 0]
    weights = entries.data[entries.data != 0]
    weights = np.where(weights.imag == 0, weights.real, np.nan).astype(float)
    one_half = (ends[:, 0] <= ends[:, 1]).all() or (ends[:, 0] >= ends[:, 1]).all()
    return NamedLinks(list(range(matrix.shape[0])), ends, weights, None if one_half else True)


def _matrix_market(data: bytes) -> NamedLinks:
    import scipy.io

    # Some collections drop one of the banner's two per cent signs.
    text = ("%%" + decoded(data).strip().lstrip("%") + "\n").encode()
    rows, columns, entries, *_ = scipy.io.mminfo(io.BytesIO(text))
    _check_size(max(rows, columns), entries)
    if entries > 2 * len(text):
        raise InputError(f"is too short for its {entries:,} entries; fetch it again")
    found = from_matrix(scipy.io.mmread(io.BytesIO(text)))
    found.directed = True  # a symmetric one comes with both halves
    return found


def _numpy(data: bytes) -> NamedLinks:
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.ndim == 2 and array.shape[1] == 2 and array.dtype.kind in "iu" and array.min() >= 0:
        names, ends = np.unique(array, return_inverse=True)
        return NamedLinks(names.tolist(), ends.reshape(-1, 2))
    return from_matrix(array)


def _sparse(data: bytes) -> NamedLinks:
    import scipy.sparse

    matrix = scipy.sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format()
    return from_matrix(matrix)


def _xml(data: bytes) -> NamedLinks:
    import networkx

    if b"<gexf" in data[:4096]:
        return from_networkx(_labelled(networkx.read_gexf(io.BytesIO(data))))
    return from_networkx(_labelled(networkx.read_graphml(io.BytesIO(data))))


def _gml(data: bytes) -> NamedLinks:
    import networkx

    # Published files repeat links, which NetworkX allows only in a multigraph.
    text = decoded(data)
    if "multigraph" not in text:
        text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    return from_networkx(_labelled(networkx.parse_gml(text, label="id")))


def _pajek(data: bytes) -> NamedLinks:
    import networkx

    text = re.sub(r"(?m)^[ \t]*(%.*)?\n|^[ \t]+", "", decoded(data) + "\n")
    sections = re.findall(r"(?im)^\*(?!network|vertices)(\w+)", text)
    filled = re.findall(r"(?im)^\*(?!network|vertices)(\w+).*\n(?=[^*])", text)
    if len(filled) > 1 or any(name.lower() not in ("arcs", "edges", "matrix") for name in filled):
        raise InputError(f"has the sections {', '.join(sections):.80}; keep one, *Edges or *Arcs")
    text = re.sub(r"(?im)^\*(arcs|edges)\w*.*\n(?=\*|\Z)", "", text)
    if unlisted := re.search(r"(?im)^\*vertices +(\d+).*\n(?=\*)", text):
        _check_size(count := int(unlisted[1]), 0)
        listed = "".join(f"{k + 1} {k}\n" for k in range(count))
        text = text[: unlisted.end()] + listed + text[unlisted.end() :]
    return from_networkx(networkx.parse_pajek(text.rstrip()))


def _json(data: bytes) -> NamedLinks:
    import networkx

    document = json.loads(decoded(data))
    if isinstance(document, list):
        return from_networkx(networkx.MultiGraph(networkx.from_edgelist(document)))
    if "adjacency" in document:
        return from_networkx(networkx.adjacency_graph(document))
    key = "links" if "links" in document else "edges"
    return from_networkx(_labelled(networkx.node_link_graph(document, edges=key)))


def _labelled(graph: Any) -> Any:
    """Nodes go by their labels, where each has its own."""
    import networkx

    for key in ("name", "label"):
        labels = {node: str(label) for node, label in graph.nodes(data=key) if label is not None}
        if labels and len(set(labels.values())) == len(graph):
            return networkx.relabel_nodes(graph, labels)
    return graph


def _check_size(nodes: int, links: int) -> None:
    if nodes > MAX_AGENTS or links > MAX_LINKS:
        raise InputError(
            f"is over the limit of {MAX_AGENTS:,} nodes or {MAX_LINKS:,} links; "
            "use a smaller network"
        )


def _number(weight: Any) -> float:
    try:
        return float(weight)
    except (TypeError, ValueError, OverflowError):
        return np.nan


_WEIGHT_KEYS = ("weight", "Weight", "value")
_FORMATS: dict[str, tuple[bytes, Callable[[bytes], NamedLinks]]] = {
    "Matrix Market": (rb"\s*%+MatrixMarket", _matrix_market),
    "NumPy": (rb"\x93NUMPY", _numpy),
    "SciPy sparse": (rb"PK\x03\x04[\s\S]{,60}\.npy", _sparse),
    "GraphML or GEXF": (rb"\s*<(\?xml|graphml|gexf|!--)", _xml),
    "GML": (rb"(.*\n){,9}?\s*graph\s*\[", _gml),
    "Pajek": (rb"(\s*%.*\n)*\s*\*(network|vertices)", _pajek),
    "JSON": (rb"\s*(\{\s*\"|\[\s*\[)", _json),
}
