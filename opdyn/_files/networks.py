"""Reading a network's file: which format it has, and telling the user what was read."""

import logging
import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from opdyn._errors import InputError
from opdyn._files import graph_formats
from opdyn._files.link_tables import read_dimacs, read_link_table, split_links
from opdyn._files.pajek import read_pajek
from opdyn._files.tables import OPENING, release_memory
from opdyn._files.text import about, decode, read_bytes
from opdyn._model.graph import Graph
from opdyn._model.limits import MAX_TABLE_FILE_BYTES
from opdyn._model.network_input import TABLE_KEYS, NetworkFile, RawNetwork, build_graph, describe

_log = logging.getLogger(__name__)
_ENCODING_CURE = "unpack it or save it as UTF-8, or set its encoding, like encoding: cp1252"


class _Format(NamedTuple):
    """A named format of networks. One without a reader is refused by its title."""

    title: str
    suffixes: str  # separated by spaces
    first_line: bytes | None = None  # a pattern for the start of its files
    read: Callable[[Any], RawNetwork] | None = None
    takes_bytes: bool = False  # otherwise its reader takes text


_XML = rb"(?s)\s*(<[?!].*?)?<"
# The names of those with a reader are the values of the key `format`.
_FORMATS = {
    "graphml": _Format("GraphML", ".graphml", _XML + b"graphml", graph_formats.read_graphml, True),
    "gexf": _Format("GEXF", ".gexf", _XML + b"gexf", graph_formats.read_gexf, True),
    "gml": _Format("GML", ".gml", rb"(.*\n){,9}?\s*graph\s*\[", graph_formats.read_gml),
    "pajek": _Format("Pajek", ".net .paj", rb"(\s*%.*\n)*\s*\*(network|vertices)", read_pajek),
    "dimacs": _Format("DIMACS", ".dimacs", rb"(c\b.*\n|\r?\n)*p +\w+ +\d+ +\d+", read_dimacs),
    "json": _Format("node-link JSON", ".json", rb'\s*\{\s*"', graph_formats.read_json),
    "mtx": _Format(
        "Matrix Market", ".mtx", rb"\s*%+MatrixMarket", graph_formats.read_matrix_market
    ),
    "npy": _Format("NumPy", ".npy", rb"\x93NUMPY", graph_formats.read_npy, True),
    "npz": _Format(
        "SciPy sparse", ".npz", rb"(?s)PK\x03\x04.{,60}\.npy", graph_formats.read_npz, True
    ),
    "dl": _Format("UCINET DL", ".dl", rb"\s*dl[\s,]+(n[rcm]?|format)\b"),
    "dot": _Format("DOT", ".dot .gv", rb"(\s*(//|#).*\n)*\s*(strict )?(di)?graph\b[^\n\[]*\s*\{"),
    "metis": _Format("METIS", ".graph .metis"),
    "gdf": _Format("GDF", ".gdf", rb"\s*nodedef>"),
    "vna": _Format("VNA", ".vna", rb"\s*\*(node|tie) data"),
    "xml": _Format("unknown XML", ".xml .xgmml .html", rb"\s*<[?!]"),
    "sheet": _Format("spreadsheet", ".xlsx .xls .ods"),
    "text": _Format("LEDA, LGL, TGF, Tulip or graph6", ".gw .lgr .lgl .tgf .tlp .g6 .s6"),
    "binary": _Format("binary", ".parquet .mat .h5 .gt .pkl .pickle .gpickle .rds .rda .rdata"),
}


def read_network(
    path: Path, keys: NetworkFile, agents: int | None = None, *, plain: bool = False
) -> Graph:
    """Read the network in a file, and log what was read, dropped and renumbered.

    Without `agents` there is one for each node. With `plain`, links lose weights and directions.
    """
    with about(path):
        raw = _read_raw(path, keys)
        release_memory()
        if plain:
            if raw.weights is not None and (raw.weights != 1).any():
                raw.remarks.append("ignored its weights")
            keys = keys.model_copy(update={"directed": False, "weighted": False})
        graph = build_graph(raw, keys, agents)
    _log.warning("; ".join([f"{path}: {describe(graph, raw)}", *raw.remarks]))
    return graph


def _read_raw(path: Path, keys: NetworkFile) -> RawNetwork:
    """Read a file with the reader of its format, or as a table if it has no named format."""
    data, suffix = read_bytes(path, MAX_TABLE_FILE_BYTES)
    if named := _find_format(data, suffix, keys):
        return _read_named(named, data, keys)
    if suffix == ".adjlist" and not keys.layout:
        keys = keys.model_copy(update={"layout": "neighbours"})
    text = decode(data, keys.encoding, _ENCODING_CURE)
    del data  # each form of a large file takes hundreds of megabytes
    table, opening = split_links(text), text[:OPENING]
    del text
    return read_link_table(table, opening, keys)


def _find_format(data: bytes, suffix: str, keys: NetworkFile) -> _Format | None:
    """Return the format that the key `format` names, or else the first line, or the suffix."""
    if keys.format:
        return _FORMATS.get(keys.format)
    # Without zero bytes and a byte-order mark, a first line in UTF-16 looks like any other.
    opening = data[:OPENING].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    for named in _FORMATS.values():
        if named.first_line and re.match(named.first_line, opening, re.IGNORECASE):
            return named
    if keys.layout or keys.columns:  # which only a table has
        return None
    return next((named for named in _FORMATS.values() if suffix in named.suffixes.split()), None)


def _read_named(named: _Format, data: bytes, keys: NetworkFile) -> RawNetwork:
    """Call a format's reader, and turn whatever it raises into one message."""
    if named.read is None:
        raise InputError(
            f"opdyn does not read the {named.title} format; load it in Python and pass the graph, "
            "or save it as GraphML or CSV. If it is a plain table of links, set format: table"
        )
    for key in TABLE_KEYS:
        if getattr(keys, key) is not None:
            raise InputError(f"is {named.title} and no table, so {key} has no effect; remove it")
    content = data if named.takes_bytes else decode(data, keys.encoding, _ENCODING_CURE)
    try:
        with warnings.catch_warnings(action="ignore"):
            return named.read(content)
    except InputError:
        raise
    except Exception as error:  # libraries raise whatever a damaged file leads them into
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"is not valid {named.title} ({cause:.120}); save it again, or set format if it is "
            "another, like format: table"
        ) from None
