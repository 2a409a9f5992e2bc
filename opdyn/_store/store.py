"""A store as it stood when it was opened. Reading needs no lock, since stores only grow."""

import os
import socket
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._errors import RunError
from opdyn._model.graph import Graph
from opdyn._model.grid import Cell
from opdyn._model.model import Model, model_from
from opdyn._model.scope import Scope, within
from opdyn._rules.frozen import FrozenRule
from opdyn._store.arrays import GrowingArray
from opdyn._store.catalogue import Catalogue, by_lower_name
from opdyn._store.documents import HEAD, STUDY, read_document, store_folder
from opdyn._store.folders import LOG
from opdyn._store.index import Index
from opdyn._store.networks import network_file, read_network
from opdyn._store.rows import checksums, crc, has_state, state_crc
from opdyn._store.runlog import RunLog, damage
from opdyn._store.schema import VALUES_PER_CHUNK, Values


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).expanduser()
        self.folder = folder = store_folder(self.path)
        self.log = RunLog(folder)
        # The head before the study, which then lists every point that the head counts.
        head, study = read_document(folder, HEAD), read_document(folder, STUDY)
        if study is None:
            raise RunError(f"{path}: has lost both copies of {LOG}/{STUDY}.json; use a new store")
        self.arrays: dict[str, GrowingArray] = {}
        self._networks: dict[str, Graph] = {}
        self.adopt(Catalogue.from_json(study))
        self.head = head or new_head(self.catalogue.format_version, self.log.surviving_length())

    def adopt(self, catalogue: Catalogue) -> None:
        self.catalogue, folder = catalogue, self.folder
        for name, column in catalogue.schema.columns.items():
            if name not in self.arrays:
                place = folder / LOG / name if column.extent == "sample" else folder / name
                layout = [column.extent], (VALUES_PER_CHUNK,), column.dtype, column.fill
                self.arrays[name] = GrowingArray(place, *layout)

    def model(self, cell: Cell, rules: Iterable[FrozenRule] = ()) -> Model:
        """It can run if the user's rules are among `rules`."""
        with within(Scope(rules=by_lower_name(rules), stored_graph=self.network)):
            return model_from(cell.parameters)

    def network(self, digest: str) -> Graph:
        graph = self._networks.get(digest) or read_network(self.folder / network_file(digest))
        if graph is None:
            raise RunError(f"{self.path}: has lost a network; run its sweep again to mend it")
        return self._networks.setdefault(digest, graph)

    def index(self) -> Index:
        index = Index(self.log, self.head["rows"], self.catalogue.cells)
        if not index.is_whole:
            raise self.damage()
        return index

    def column(self, row: np.void, name: str) -> np.ndarray:
        """One run's part of a column, unchecked."""
        extent = self.catalogue.schema.columns[name].extent
        first = int(row[f"first_{extent}"])
        return self.arrays[name].read(first, first + int(row[f"{extent}s"]))

    def whole_values(self, row: np.void) -> Values | None:
        """All of one run's values, or None if they are not what was written."""
        present, bits = int(row["columns"]), self.catalogue.schema.bits
        values = {name: self.column(row, name) for name, bit in bits.items() if present & bit}
        return values if crc(values) == checksums(row)[1] else None

    def values(self, row: np.void) -> Values:
        values = self.whole_values(row)
        if values is None:
            raise self.damage()
        return values

    def state_crc(self, row: np.void) -> int:
        return state_crc(self.values(row)) if has_state(row) else checksums(row)[0]

    def error(self, row: np.void) -> str:
        """What a failed run raised."""
        errors, number = self.head["errors"], row["error"]
        return errors[number] if number < len(errors) else "an error that was not kept"

    def damage(self) -> RunError:
        if not (self.folder / LOG).exists():
            return RunError(
                f"{self.path}: cannot be found from {socket.gethostname()}; if that is a worker "
                'of your Dask Client, read here instead, with .compute(scheduler="threads")'
            )
        return damage(self.path)


def new_head(format_version: int, rows: int = 0) -> dict[str, Any]:
    """`rows` is the commit point: what lies beyond it in any array is not part of the store."""
    progress = {"points": 0, "runs": 0, "missing": 0, "failed": 0, "classes": {}}
    return {
        "format_version": format_version,
        "rows": rows,
        "errors": [],
        "progress": progress,
        "published": None,
    }
