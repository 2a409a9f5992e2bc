"""The dataset inside a store, as plain arrays: the dimensions that vary, then replicate."""

import base64
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from opdyn._spec.grid import CASE, Grid, is_number
from opdyn._spec.model import DEFAULTS, PAPER_PARAMETERS
from opdyn._spec.outcome import OUTCOME_MEANINGS, outcome_columns
from opdyn._spec.record import OBSERVABLES
from opdyn._store.rows import DONE, FAILED, rows_of
from opdyn._store.store import Store
from opdyn._version import FORMAT_VERSION

MEANINGS = {
    **OUTCOME_MEANINGS,
    "error": "what a failed run raised",
    "first_agent": "where the run's n_agents values begin in x, y and opinion",
    "first_link": "where the run's n_links values begin in link_from and link_to",
    "n_links": "links in the final network",
    "point": "with a hyphen and the replicate, the name of a run",
    "model": "all parameters, as JSON",
    "replicate": "the number of a run at its point",
    "step": "the recorded steps",
    **OBSERVABLES,
}


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray


def point_name(key: int) -> str:
    """It begins with a letter, so that no spreadsheet takes it for a number."""
    return "p" + base64.b32encode(key.to_bytes(8, "little")).decode().lower()[:10]


class View:
    def __init__(self, store: Store, part: Grid | None = None) -> None:
        self.store, self.rows = store, store.runs()
        self._grid = grid = part or store.catalogue.grid
        if part:
            self.rows = self.rows[np.isin(self.rows["point"], [cell.key for cell in part.cells])]
        self._ticks = grid.ticks()
        numbering = [{value: k for k, value in enumerate(ticks)} for ticks in self._ticks]
        self._places = [tuple(map(dict.get, numbering, grid.place(cell))) for cell in grid.cells]
        self.dimensions = (*grid.dimensions, "replicate")
        replicates = int(self.rows["replicate"].max(initial=-1)) + 1
        # Each run's position in `rows`, or -1.
        self.index = np.full((*map(len, self._ticks), replicates), -1, np.int32)
        spans = rows_of(self.rows, (cell.key for cell in grid.cells))
        for place, span in zip(self._places, spans, strict=True):
            self.index[place][self.rows["replicate"][span]] = range(span.start, span.stop)

    def attributes(self) -> dict[str, Any]:
        catalogue = self.store.catalogue
        return {
            "title": "Opinion dynamics of random-walking agents on a lattice",
            "format_version": FORMAT_VERSION,
            "dynamics_version": catalogue.dynamics_version,
            "seed": catalogue.shared.seed,
            **catalogue.shared.stop.model_dump(exclude_none=True),
            "history": json.dumps(catalogue.history),
        }

    def coordinates(self) -> dict[str, Variable]:
        grid, record = self._grid, self.store.catalogue.shared.record
        found = {"replicate": Variable(("replicate",), np.arange(self.index.shape[-1]))}
        for name, ticks in zip(grid.dimensions, self._ticks, strict=True):
            found[name] = Variable(
                (name,), np.arange(len(ticks)) if name == CASE else _array(ticks)
            )
        for position, name in enumerate(grid.coupled):
            found[name] = Variable((CASE,), _array([case[position] for case in self._ticks[0]]))
        for name, default in DEFAULTS.items():
            used = name in (*PAPER_PARAMETERS, "density", "interaction") or any(
                cell.parameters[name] != default for cell in grid.cells
            )
            if used and name not in found:
                found[name] = _squeezed(self._by_cell([cell.value(name) for cell in grid.cells]))
        found["point"] = self._by_cell([point_name(cell.key) for cell in grid.cells])
        found["model"] = self._by_cell([json.dumps(cell.parameters) for cell in grid.cells])
        if record:
            found["step"] = Variable(("step",), np.array(record.steps))
        return found

    def outcomes(self) -> Iterator[tuple[str, Variable]]:
        """One at a time, to spare memory."""
        rows = self.rows
        for name, column in outcome_columns(rows):
            yield name, self._by_run(*column)
        if (failed := rows["status"] == FAILED).any():
            errors = np.full(len(rows) + 1, "", object)
            errors[:-1][failed] = [self.store.error(row) for row in rows[failed]]
            yield "error", Variable(self.dimensions, errors[self.index])
        yield from self._series()

    def positions(self) -> Iterator[tuple[str, Variable]]:
        """Where plain Zarr readers find each run's final state."""
        yield "first_agent", self._by_run(self.rows["first_agent"], -1, -1)
        if self.rows["links"].any():
            yield "first_link", self._by_run(self.rows["first_link"], -1, -1)
            yield "n_links", self._by_run(self.rows["links"], -1, -1)

    def _series(self) -> Iterator[tuple[str, Variable]]:
        record, rows = self.store.catalogue.shared.record, self.rows
        if record is None:
            return
        samples = np.full((len(rows) + 1, len(record.observables), len(record.steps)), np.nan)
        for k in np.argsort(rows["first_sample"]):  # in the array's order
            if rows["status"][k] == DONE:
                samples[k].flat = self.store.values(rows[k])["samples"]
        for position, name in enumerate(record.observables):
            yield name, Variable((*self.dimensions, "step"), samples[:, position][self.index])

    def _by_run(self, values: np.ndarray, failed: Any = np.nan, missing: Any = np.nan) -> Variable:
        values = np.append(values, np.array([missing], values.dtype))
        values[:-1][self.rows["status"] == FAILED] = failed
        return Variable(self.dimensions, values[self.index])

    def _by_cell(self, values: list[Any]) -> Variable:
        shape = self.index.shape[:-1]
        which = np.full(shape, -1)
        for k, place in enumerate(self._places):
            which[place] = k
        holes = [None] if (which < 0).any() else []
        return Variable(self.dimensions[:-1], _array(values + holes)[which.ravel()].reshape(shape))


def _array(values: list[Any]) -> np.ndarray:
    """Numbers with NaN for None, or else text."""
    if all(is_number(value) or value is None for value in values):
        return np.array(values, float if None in values else None)
    return np.array(["none" if value is None else str(value) for value in values], object)


def _squeezed(variable: Variable) -> Variable:
    """Without the dimensions along which it does not change."""
    dimensions, values = list(variable.dimensions), variable.values
    for axis in reversed(range(values.ndim)):
        if (values == values.take([0], axis)).all():
            values = values[(slice(None),) * axis + (0, ...)]
            del dimensions[axis]
    return Variable(tuple(dimensions), values)
