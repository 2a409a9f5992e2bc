"""The user's networks. Each is kept once, in a file that is named after its digest."""

import functools
import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._errors import RunError
from opdyn._spec.graph import Graph
from opdyn._store.documents import LOG


def network_file(store: Path, digest: str) -> Path:
    return store / LOG / "networks" / f"{digest}.npz"


def keep_network(store: Path, graph: Graph) -> None:
    """Unless it is there, and whole."""
    file = network_file(store, graph.digest)
    if is_whole(file):
        return
    facts = {"nodes": graph.nodes, "directed": graph.directed, "names": graph.names}
    arrays: dict[str, Any] = {"links": graph.links, "facts": json.dumps(facts).encode()}
    arrays |= {} if graph.weights is None else {"weights": graph.weights}
    file.parent.mkdir(exist_ok=True)
    with (draft := file.with_suffix(".partial")).open("wb") as output:
        np.savez(output, **arrays)
    draft.replace(file)


def stored_network(store: Path, digest: str) -> Graph:
    try:
        return _remembered(network_file(store, digest).absolute())
    except LookupError:
        raise RunError(f"{store}: has lost a network; run its sweep again to mend it") from None


def is_whole(file: Path) -> bool:
    return _read(file) is not None


@functools.lru_cache(maxsize=4)
def _remembered(file: Path) -> Graph:
    if (graph := _read(file)) is None:
        raise LookupError(file)
    return graph


def _read(file: Path) -> Graph | None:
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
