"""State files: a row an agent, with the columns x, y and opinion."""

import csv
import logging
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np

from opdyn._errors import InputError
from opdyn._files.agent_tables import AgentTable
from opdyn._files.outputs import PICTURE_FORMATS, check_output, replacing
from opdyn._files.tables import read_number
from opdyn._model.fields import GROUPED_DIGITS
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.state import AgentError, State, check_fits

_log = logging.getLogger(__name__)
_PICTURES = (*PICTURE_FORMATS, ".gif", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp", ".mp4")
_OTHER_FORMATS = (
    *_PICTURES,
    *(".parquet", ".feather", ".nc", ".h5", ".hdf5", ".zarr", ".npy", ".npz", ".mat", ".pkl"),
    *(".xls", ".xlsx", ".ods", ".json", ".yaml", ".yml", ".xml", ".html", ".graphml", ".gml"),
    *(".gz", ".bz2", ".xz", ".zip", ".rds", ".pickle", ".gexf"),
)


class StateFile:
    """A state, which remembers its lines so as to point at a site off the lattice."""

    def __init__(self, path: Path, traits: Collection[str] = ()) -> None:
        self._path = path
        self._table = table = AgentTable(path, traits)
        numeric = (name for name in table.names if name != "acquaintances")
        self._columns = columns = {name: self._numbers(name) for name in numeric}
        places = {name: columns.pop(name) for name in "xy" if name in columns}
        if table.is_from_netlogo:  # whose turtles stand anywhere on a patch
            places = {name: np.floor(values + 0.5) for name, values in places.items()}
        self._places, corner = places, {name: values.min() for name, values in places.items()}
        self.is_centred = table.is_from_netlogo and bool(min(corner.values()) < 0)
        self.state = self._counted_from(corner if self.is_centred else {})  # see `on`

    def check_fits(self, model: Model) -> None:
        if self._places.keys() == {"x"} and model._space == "lattice" and model.height > 1:
            raise InputError(f"{self._path}: has no column y; add it, or set height to 1")
        try:
            check_fits(self.state, model)
        except AgentError as error:
            raise self._table.error(error.agent, error.problem) from None
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None

    def on(self, model: Model) -> State:
        """Places about a centre become sites of this lattice."""
        self.check_fits(model)
        if not self._places and model._has_walkers:
            _log.warning(f"{self._path}: has no columns x and y, so agents get random places")
        if not self.is_centred:
            return self.state
        sizes = {"x": model.width, "y": model.height}
        corner = {
            name: np.clip(-(sizes[name] // 2), places.max() - sizes[name] + 1, places.min())
            for name, places in self._places.items()
        }
        shown = ", ".join(f"{place:g}" for place in corner.values())
        _log.warning(f"{self._path}: its place ({shown}) is site (0, 0)")
        return self._counted_from(corner)

    def mention_order(self, graph: Graph) -> None:
        """A network's nodes take the rows in order, whatever the rows call themselves."""
        nodes = [str(name) for name in graph.names or range(graph.nodes)]
        for column, names in self._table.identities().items():
            counted = (np.diff([read_number(name) for name in names]) == 1).all()
            if names != nodes and (set(names) == set(nodes) or not counted):
                _log.warning(
                    f"{self._path}: column {column} is ignored, and its rows go to the nodes "
                    f"{', '.join(nodes[:3]):.60}, ... in turn; sort them in that order"
                )

    def _counted_from(self, corner: dict[str, float]) -> State:
        places = {name: values - corner.get(name, 0) for name, values in self._places.items()}
        try:
            return State._from_arrays(self._columns | places | {"links": self._links()})
        except AgentError as error:
            raise self._table.error(error.agent, error.problem) from None

    def _numbers(self, name: str) -> np.ndarray:
        cells = self._table.column(name)
        is_site = name in ("x", "y") and not self._table.is_from_netlogo
        if is_site and not all(re.search(r"[.,]\d{3}$", cell) for cell in cells):
            for agent, cell in enumerate(cells):
                if GROUPED_DIGITS.fullmatch(cell):
                    raise self._table.error(
                        agent, f"{name} {cell} could be read in two ways; use digits only"
                    )
        values = np.array([read_number(cell) for cell in cells])
        for k in np.flatnonzero(~np.isfinite(values))[:1].tolist():
            raise self._table.error(k, f"{name} is {cells[k]!r:.40}; give a number")
        return values

    def _links(self) -> np.ndarray | None:
        if "acquaintances" not in self._table.names:
            return None
        links, cells = [], self._table.column("acquaintances")
        for agent, cell in enumerate(cells):
            for other in re.findall(r"[^\s,;\[\]]+", cell):
                number = read_number(other)
                if not (number.is_integer() and 0 <= number < len(cells) and number != agent):
                    raise self._table.error(
                        agent, f"acquaintance {other!r:.40} should be another agent's row, from 0"
                    )
                links.append((agent, int(number)))
        return np.array(links)


def check_state_output(path: Path) -> None:
    """Any name will do, but one that promises another format."""
    if (suffix := path.suffix.lower()) in _OTHER_FORMATS:
        picture = "; for a picture, use --plot" if suffix in _PICTURES else ""
        raise InputError(f"{path}: a state is saved as CSV; end the name with .csv{picture}")
    check_output(path)


def write_state(state: State, path: Path) -> None:
    columns = {name: array.tolist() for name, array in state.arrays().items()}
    if state.links is not None:
        known: list[list[str]] = [[] for _ in range(len(state))]
        for one, other in columns.pop("links"):
            known[one].append(str(other))
            known[other].append(str(one))
        columns["acquaintances"] = [" ".join(others) for others in known]
    with replacing(path) as draft, draft.open("w", newline="") as file:
        writer = csv.writer(
            file, "excel-tab" if draft.suffix == ".tsv" else "excel", lineterminator="\n"
        )
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))
