"""The one reader of networks. It says what it read, and what it dropped or renumbered."""

import logging
from pathlib import Path
from typing import Any

from opdyn._errors import InputError
from opdyn._files.archives import read_bytes
from opdyn._files.decoding import decoded
from opdyn._files.link_tables import read_link_table, split_link_table
from opdyn._files.network_formats import read_known_format
from opdyn._model.graph import Graph
from opdyn._model.limits import MAX_TABLE_FILE_BYTES
from opdyn._model.network_input import NetworkFile, RawNetwork, build_graph, describe

_log = logging.getLogger(__name__)


def read_network(path: Path, *, agents: int | None = None, **hints: Any) -> Graph:
    """`hints` are the keys of `NetworkFile`. Without `agents`, the file gives their number."""
    keys = NetworkFile(file=path, **hints)
    name, data = read_bytes(path, MAX_TABLE_FILE_BYTES)
    try:
        if found := read_known_format(data):
            for key in {"layout", "header", "columns"} & keys.hints.keys():
                raise InputError(f"is not a table, so {key} has no effect; remove it")
        else:
            text = decoded(data)
            del data
            table = split_link_table(text)
            del text
            found = read_link_table(*table, NetworkFile(file=Path(name), **hints), agents)
            del table
        raw = RawNetwork(
            found.names,
            found.ends,
            found.weights,
            found.directed,
            found.nodes,
            remarks=found.remarks,
        )
        graph = build_graph(raw, keys, agents)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    _log.warning("; ".join([f"{path}: {describe(graph, raw)}", *raw.remarks]))
    return graph
