"""The user's networks. Each is kept once, in a file that is named after its digest."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._model.graph import Graph
from opdyn._store.folders import LOG, Place


def network_file(digest: str) -> str:
    return f"{LOG}/networks/{digest}.npz"


def keep_network(store: Path, graph: Graph) -> None:
    """Unless it is there, and whole."""
    file = store / network_file(graph.digest)
    if read_network(file) is not None:
        return
    facts = {"nodes": graph.nodes, "directed": graph.directed, "names": graph.names}
    arrays: dict[str, Any] = {"links": graph.links, "facts": json.dumps(facts).encode()}
    arrays |= {} if graph.weights is None else {"weights": graph.weights}
    file.parent.mkdir(exist_ok=True)
    with (draft := file.with_suffix(".partial")).open("wb") as output:
        np.savez(output, **arrays)
    draft.replace(file)


def read_network(file: Place) -> Graph | None:
    """None unless it is whole."""
    try:
        with file.open("rb") as source, np.load(source) as arrays:
            facts = json.loads(arrays["facts"].item())
            names = facts["names"] and _as_tuples(facts["names"])
            graph = Graph(
                facts["nodes"], arrays["links"], arrays.get("weights"), facts["directed"], names
            )
    except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile, zlib.error):
        return None
    return graph if graph.digest == file.stem else None


def _as_tuples(name: Any) -> Any:
    return tuple(map(_as_tuples, name)) if isinstance(name, list) else name
