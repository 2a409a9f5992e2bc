"""States in and out: reading a file or a DataFrame of agents for a model, and saving a state."""

import contextlib
import csv
import logging
import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from opdyn._errors import InputError
from opdyn._files.outputs import PICTURE_FORMATS, check_output, replacing
from opdyn._files.text import about, decode, read_bytes
from opdyn._model.graph import Graph
from opdyn._model.limits import MAX_TABLE_FILE_BYTES
from opdyn._model.model import Model
from opdyn._model.state import AgentError, State, in_order_of

if TYPE_CHECKING:
    from pandas import DataFrame

_log = logging.getLogger(__name__)
_PICTURES = (*PICTURE_FORMATS, ".gif", ".jpg", ".jpeg", ".eps", ".tif", ".tiff", ".webp", ".mp4")
_OTHER_FORMATS = (
    *_PICTURES,
    *(".parquet", ".feather", ".nc", ".h5", ".hdf5", ".zarr", ".npy", ".npz", ".mat", ".pkl"),
    *(".xls", ".xlsx", ".ods", ".json", ".yaml", ".yml", ".xml", ".html", ".graphml", ".gml"),
    *(".gz", ".bz2", ".xz", ".zip", ".rds", ".pickle", ".gexf"),
)


def read_state(
    source: "State | str | os.PathLike[str] | DataFrame", model: Model, needs_places: bool = False
) -> State:
    """Return the state in a file or a DataFrame, checked against the model. A State stays as it is.

    With `needs_places`, a table of walkers that lacks their places is refused.
    """
    if isinstance(source, State):
        return source
    file = StateFile(source, model.traits)
    if needs_places and file.state.x is None and model.parts.space.has_walkers:
        raise InputError(f"{file.name}: has no column x; a class needs the agents' places")
    graph = model.parts.given_graph
    return file.on(model, [graph] if graph and model.network else [])


class StateFile:
    """A table of agents from a file or a DataFrame, whose errors point to the agent's line.

    `state` is what it holds before a model is known, and `on` fits that to a model.
    """

    def __init__(
        self, source: "str | os.PathLike[str] | DataFrame", traits: Collection[str] = ()
    ) -> None:
        from opdyn._files.agent_tables import AgentTable  # Arrow is slow to import

        is_path = isinstance(source, str | os.PathLike)
        if not is_path and not hasattr(source, "to_csv"):
            kind = type(source).__name__
            raise InputError(f"this {kind} is not a state; give a State, a file or a DataFrame")
        self.name = str(source) if is_path else "the DataFrame"
        with self._errors_by_line():
            if isinstance(source, str | os.PathLike):
                path = Path(os.path.expanduser(source))
                text = decode(read_bytes(path, MAX_TABLE_FILE_BYTES)[0])
            else:
                text = source.to_csv(quoting=csv.QUOTE_ALL, lineterminator="\n")
            self._agents = AgentTable(text, traits, self.name, None if is_path else ",")
            self.state = State._from_arrays(self._agents.arrays)
        self.is_centred = bool(self._agents.corner)

    def check_fits(self, model: Model) -> None:
        """Refuse places and values that the model does not allow."""
        with self._errors_by_line():
            lacks_y = self._agents.arrays.keys() & {"x", "y"} == {"x"}
            if lacks_y and model.parts.space.is_lattice and model.height > 1:
                raise InputError("has no column y; add it, or set height to 1")
            model.parts.check_fits(self.state)

    def on(self, model: Model, graphs: Sequence[Graph] = ()) -> State:
        """Check the state against a model, and return it with the agents' names.

        `graphs` are the user's networks whose nodes the agents are. The names must be theirs, and
        the agents come in the order of the first. NetLogo's centred places move onto the lattice.
        """
        self.check_fits(model)
        if self.state.x is None and model.parts.space.has_walkers:
            _log.warning(f"{self.name}: has no columns x and y, so agents get random places")
        state = self._centred_on(model) if self.is_centred else self.state
        nodes = (graphs[0].names or range(graphs[0].nodes)) if graphs else None
        with self._errors_by_line():
            if names := self._agents.names(nodes):
                state = replace(state, names=tuple(names))
            for graph in reversed(graphs):
                state = in_order_of(graph, state)
        return state

    def _centred_on(self, model: Model) -> State:
        """Return the state with the table's (0, 0) as near the lattice's centre as lets it fit.

        A warning says which of the table's places became site (0, 0).
        """
        sizes, places, corner = {"x": model.width, "y": model.height}, {}, []
        for name, lowest in self._agents.corner.items():
            sites = getattr(self.state, name)
            shift = np.clip(lowest + sizes[name] // 2, 0, sizes[name] - 1 - sites.max())
            places[name] = sites + shift
            corner.append(f"{lowest - shift:g}")
        _log.warning(f"{self.name}: its place ({', '.join(corner)}) is site (0, 0)")
        return replace(self.state, **places)

    @contextlib.contextmanager
    def _errors_by_line(self) -> Iterator[None]:
        """Add the table's name to errors raised in the block, and to an agent's error its line."""
        with about(self.name):
            try:
                yield
            except AgentError as error:
                line = self._agents.lines[error.agent]
                raise InputError(f"{error.problem} (line {line})") from None


def check_state_output(path: Path) -> None:
    """Refuse a name for a saved state that cannot be written, or promises a format but CSV."""
    if (suffix := path.suffix.lower()) in _OTHER_FORMATS:
        picture = "; for a picture, use --plot" if suffix in _PICTURES else ""
        raise InputError(f"{path}: a state is saved as CSV; end the name with .csv{picture}")
    check_output(path)


def write_state(state: State, path: Path, first_opinions: bool = False) -> None:
    """Save a state as CSV, or with tabs as .tsv. `first_opinions` asks for their column too."""
    columns: dict[str, list[Any]] = {"name": list(map(str, state.names))} if state.names else {}
    for name, values in state._columns().items():
        if name == "first_opinion" and not first_opinions:
            continue
        parts = {f"{name}_{k}": part for k, part in enumerate(values.T)} if values.ndim > 1 else {}
        columns |= {title: part.tolist() for title, part in (parts or {name: values}).items()}
    if state.links is not None:
        known: list[list[str]] = [[] for _ in range(len(state))]
        for one, other in state.links.tolist():
            known[one].append(str(other))
            known[other].append(str(one))
        columns["acquaintances"] = [" ".join(others) for others in known]
    # Without quotes, a row whose name begins with # would be read as a comment.
    is_plain = not any(name.startswith(("#", "%", "//")) for name in columns.get("name", ()))
    quoting: Any = csv.QUOTE_MINIMAL if is_plain else csv.QUOTE_NONNUMERIC
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        separator = "\t" if draft.suffix == ".tsv" else ","
        writer = csv.writer(file, delimiter=separator, lineterminator="\n", quoting=quoting)
        writer.writerows([columns, *zip(*columns.values(), strict=True)])
