"""Reading a network's file: which format it has, and which reader that takes."""

import io
import re
import warnings
from pathlib import Path

import pyarrow

from opdyn._errors import InputError
from opdyn._files.link_tables import read_link_table
from opdyn._files.tables import OPENING
from opdyn._files.text import about, decode, read_bytes
from opdyn._model.graph import Graph
from opdyn._model.limits import MAX_TABLE_FILE_BYTES
from opdyn._model.network_input import TABLE_KEYS, NetworkFile, RawNetwork, build_graph

_READ_FROM_BYTES = ("graphml", "gexf", "npy", "npz")
_ENCODING_CURE = "unpack it or save it as UTF-8, or set its encoding, like encoding: cp1252"
# Each format's suffixes, and a pattern for its first line. Those that we read have the names
# that the key `format` takes, but for letter case.
_FORMATS = {
    "GraphML": (".graphml", rb"(?s)\s*(<[?!].*?)?<graphml"),
    "GEXF": (".gexf", rb"(?s)\s*(<[?!].*?)?<gexf"),
    "GML": (".gml", rb"(.*\n){,9}?\s*graph\s*\["),
    "Pajek": (".net .paj", rb"(\s*%.*\n)*\s*\*(network|vertices)"),
    "DIMACS": (".dimacs", rb"(c\b.*\n|\r?\n)*p +\w+ +\d+ +\d+"),
    "JSON": (".json", rb'\s*\{\s*"'),
    "mtx": (".mtx", rb"\s*%+MatrixMarket"),
    "npy": (".npy", rb"\x93NUMPY"),
    "npz": (".npz", rb"(?s)PK\x03\x04.{,60}\.npy"),
    "UCINET DL": (".dl", rb"\s*dl[\s,]+(n[rcm]?|format)\b"),
    "DOT": (".dot .gv", rb"(\s*(//|#).*\n)*\s*(strict )?(di)?graph\b[^\n\[]*\s*\{"),
    "METIS": (".graph .metis", None),
    "GDF or VNA": (".gdf .vna", rb"\s*(nodedef>|\*(node|tie) data)"),
    "unknown XML": (".xml .xgmml .html", rb"\s*<[?!]"),
    "spreadsheet": (".xlsx .xls .ods", None),
    "LEDA, LGL, TGF, Tulip or graph6": (".gw .lgr .lgl .tgf .tlp .g6 .s6", None),
    "binary": (".parquet .mat .h5 .gt .pkl .pickle .gpickle .rds .rda .rdata", None),
}


def read_network(
    path: Path, keys: NetworkFile, agents: int | None = None, *, plain: bool = False
) -> Graph:
    """Read the network in a file, and log what was read, dropped and renumbered.

    Without `agents` there is one for each node. With `plain`, links lose weights and directions.
    """
    with about(path):
        data, suffix = read_bytes(path, MAX_TABLE_FILE_BYTES)
        if (name := keys.format or _find_format(data.getvalue(), suffix, keys)) != "table":
            raw = _read_named(name, data, keys)
        else:
            stated = keys.with_defaults(layout="neighbours" if suffix == ".adjlist" else None)
            raw = read_link_table(decode(data, keys.encoding, _ENCODING_CURE), stated)
        pyarrow.default_memory_pool().release_unused()  # so that NumPy can use the cells' memory
        if plain:
            if raw.weights is not None and (raw.weights != 1).any():
                raw.remarks.append("ignored its weights")
            keys = keys.model_copy(update={"directed": False, "weighted": False})
        return build_graph(raw, keys, agents, path)


def _find_format(data: bytes, suffix: str, keys: NetworkFile) -> str:
    """Return the format that a file's first line names, or else its suffix, or else "table".

    The suffix does not count if the key `layout` or `columns` is set.
    """
    # Without zero bytes and a byte-order mark, a first line in UTF-16 looks like any other.
    opening = data[:OPENING].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    for name, (_, first_line) in _FORMATS.items():
        if first_line and re.match(first_line, opening, re.IGNORECASE):
            return name
    by_suffix = (name for name, (suffixes, _) in _FORMATS.items() if suffix in suffixes.split())
    return "table" if keys.layout or keys.columns else next(by_suffix, "table")


def _read_named(name: str, data: io.BytesIO, keys: NetworkFile) -> RawNetwork:
    """Call the reader of a named format, and turn whatever it raises into one InputError.

    Refuses a format that has no reader, and keys that apply only to tables.
    """
    from opdyn._files import graph_formats  # NetworkX is slow to import

    if not (read := getattr(graph_formats, f"read_{name.lower()}", None)):
        raise InputError(
            f"opdyn does not read the {name} format; load it in Python and pass the graph, "
            "or save it as GraphML or CSV. If it is a plain table of links, set format: table"
        )
    if key := next((key for key in TABLE_KEYS if getattr(keys, key) is not None), None):
        raise InputError(f"has the format {name}, on which {key} has no effect; remove it")
    takes_bytes = name.lower() in _READ_FROM_BYTES
    content = data.getvalue() if takes_bytes else decode(data, keys.encoding, _ENCODING_CURE)
    try:
        with warnings.catch_warnings(action="ignore"):
            return read(content)
    except InputError:
        raise
    except Exception as error:  # libraries raise whatever a damaged file leads them into
        cause = " ".join(str(error).split()) or type(error).__name__
        raise InputError(
            f"is not valid {name} ({cause:.120}); save it again, or set another, like format: table"
        ) from None
