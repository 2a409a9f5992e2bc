"""The dataset inside a store, as plain arrays: the dimensions that vary, then replicate."""

import base64
import functools
import json
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from opdyn._model.grid import CASE, Grid, is_number
from opdyn._model.model import DEFAULTS, PAPER_PARAMETERS, Model
from opdyn._model.outcome import OUTCOME_MEANINGS, OutcomeColumn, outcome_columns
from opdyn._store.layout import Block, Layout, Spread
from opdyn._store.rows import DONE, FAILED, has_state
from opdyn._store.store import Store

MEANINGS = {
    **OUTCOME_MEANINGS,
    "error": "what a failed run raised",
    "first_agent": "where the run's n_agents values begin in x, y and opinion",
    "first_link": "where the run's n_links values begin in link_from and link_to",
    "n_links": "links in the final network",
    "point": "with a hyphen and the replicate, the name of a run",
    "run": "the name to replay it by",
    "model": "all parameters, as JSON",
    "replicate": "the number of a run at its point",
    "step": "the recorded steps",
}


class Variable(NamedTuple):
    dimensions: tuple[str, ...]
    values: np.ndarray | Spread  # the latter where most of the box is empty


def point_name(key: int) -> str:
    """It begins with a letter, so that no spreadsheet takes it for a number."""
    return "p" + base64.b32encode(key.to_bytes(8, "little")).decode().lower()[:10]


class View:
    """The entries of `layout` are those of `index`."""

    def __init__(self, store: Store, part: Grid | None = None) -> None:
        self.store, self._grid = store, part or store.catalogue.grid
        self.dimensions = (*self._grid.dimensions, "replicate")
        self._ticks = self._grid.ticks()
        numbering = [{value: k for k, value in enumerate(ticks)} for ticks in self._ticks]
        placed = {tuple(map(dict.get, numbering, self._grid.place(c))): c for c in self._grid.cells}
        corners, shape = sorted(placed), tuple(map(len, self._ticks))
        self._cells = [placed[corner] for corner in corners]
        strides = [math.prod(shape[k + 1 :]) for k in range(len(shape))]
        places = np.array(corners, np.int64) @ np.array(strides, np.int64)
        self.points = Layout(shape, places, np.arange(len(places)))
        self.index = store.index()
        self.layout = self._lay_out()

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """Those of the whole index."""
        return self.index.take()

    @functools.cached_property
    def has_failures(self) -> bool:
        return bool(self.index.failed[self.layout.entries].any())

    @functools.cached_property
    def meanings(self) -> dict[str, str]:
        catalogue = self.store.catalogue
        measures = {
            n: rule.meaning or n for n, rule in catalogue.rules.items() if rule.kind == "measure"
        }
        finals = {self._final(name): measures[name] for name in catalogue.schema.measures}
        return MEANINGS | measures | finals

    def in_order(self, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Rows as they lie in the box, `size` at a time, each with its entry in `points`."""
        for start in range(0, len(self.layout.entries) or 1, size):
            places = self.layout.places[start : start + size] // max(1, self.layout.shape[-1])
            rows = self.index.take(self.layout.entries[start : start + size])
            yield rows, self.points.places.searchsorted(places)

    def within(self, block: Block) -> tuple[np.ndarray, Layout]:
        """The rows in a part of the box, and where in that part they lie."""
        entries = self.layout[block]
        places = np.flatnonzero(entries >= 0)
        layout = Layout(entries.shape, places, np.arange(len(places)))
        return self.index.take(entries.ravel()[places]), layout

    def attributes(self) -> dict[str, Any]:
        catalogue = self.store.catalogue
        texts = [rule.code.text for rule in catalogue.rules.values() if rule.code]
        return {
            "title": "Opinion dynamics of random-walking agents on a lattice",
            "format_version": catalogue.format_version,
            "dynamics_version": catalogue.dynamics_version,
            "seed": catalogue.shared.seed,
            **catalogue.shared.stop.model_dump(exclude_none=True),
            "history": json.dumps(catalogue.history),
            **({"rules": "\n\n\n".join(texts)} if texts else {}),
        }

    def coordinates(self) -> dict[str, Variable]:
        grid, record = self._grid, self.store.catalogue.shared.record
        found = {"replicate": Variable(("replicate",), np.arange(self.layout.shape[-1]))}
        for name, ticks in zip(grid.dimensions, self._ticks, strict=True):
            found[name] = Variable(
                (name,), np.arange(len(ticks)) if name == CASE else _array(ticks)
            )
        for position, name in enumerate(grid.coupled):
            found[name] = Variable((CASE,), _array([case[position] for case in self._ticks[0]]))
        for name, values in self.parameters().items():
            if name not in found:
                found[name] = _squeezed(self._by_point(values))
        found["point"] = self._by_point(self.point_names())
        found["model"] = self._by_point(_array([json.dumps(c.parameters) for c in self._cells]))
        if record:
            found["step"] = Variable(("step",), np.array(record.steps))
        return found

    def parameters(self) -> dict[str, np.ndarray]:
        """Those that are in use, with a value for each entry of `points`."""
        grid, always = self._grid, {*PAPER_PARAMETERS, "density", "interaction"}
        if all(cell.parameters.get("network") for cell in self._cells):
            always = {"n_agents", "threshold", "convergence", "opinions"}
        used = (
            name
            for name, default in DEFAULTS.items()
            if name in always
            or (
                (name not in ("n_agents", "density"))
                and any(cell.parameters.get(name, default) != default for cell in self._cells)
            )
        )
        dotted = (name for cell in self._cells for name in cell.dotted_names())
        names = (*grid.axes, *grid.coupled, *used, *dotted)
        found = {n: _array([cell.value(n) for cell in self._cells]) for n in dict.fromkeys(names)}
        if grid.coupled:
            return {CASE: np.unravel_index(self.points.places, self.points.shape)[0]} | found
        return found

    def model(self, point: int) -> Model:
        """Of an entry of `points`."""
        return self.store.model(self._cells[point])

    def point_names(self) -> np.ndarray:
        return _array([point_name(cell.key) for cell in self._cells])

    def columns(self, rows: np.ndarray) -> Iterator[tuple[str, OutcomeColumn]]:
        """What is known of these runs, one at a time. A time series has a second dimension."""
        failed = rows["status"] == FAILED
        for name, column in outcome_columns(rows):
            column.values[failed] = column.failed
            yield name, column
        if self.has_failures:
            errors = np.full(len(rows), "", object)
            errors[failed] = [self.store.error(row) for row in rows[failed]]
            yield "error", OutcomeColumn(errors, missing="")
        yield from self._measured(rows)

    def positions(self, rows: np.ndarray) -> Iterator[tuple[str, OutcomeColumn]]:
        """Where plain Zarr readers find each run's final state."""
        present = self.store.catalogue.schema.present(self.index.columns)
        fields = {"first_agent": "first_agent"} if "opinion" in present else {}
        if self.index.ends["link"]:
            fields |= {"first_link": "first_link", "n_links": "links"}
        for name, field in fields.items():
            yield name, OutcomeColumn(np.where(has_state(rows), rows[field], -1), missing=-1)

    def by_run(self, values: np.ndarray, missing: Any) -> Variable:
        dimensions = (*self.dimensions, "step") if values.ndim == 2 else self.dimensions
        return _variable(dimensions, Spread(self.layout, values, missing))

    def _by_point(self, values: np.ndarray) -> Variable:
        if values.dtype != object and len(values) < math.prod(self.points.shape):
            values = values.astype(float)  # for NaN where no sweep has asked for a point
        fill = {"O": "none", "f": np.nan}.get(values.dtype.kind, -1)
        return _variable(self.dimensions[:-1], Spread(self.points, values, fill))

    def _measured(self, rows: np.ndarray) -> Iterator[tuple[str, OutcomeColumn]]:
        """The series, then the measures of final states."""
        record, schema = self.store.catalogue.shared.record, self.store.catalogue.schema
        recorded, steps = (record.observables, record.steps) if record else ((), ())
        series = np.full((len(rows), len(recorded), len(steps)), np.nan)
        finals = {name: np.full(len(rows), np.nan) for name in schema.measures}
        sampled = np.flatnonzero(rows["samples"] * (rows["status"] == DONE))
        for k in sampled[
            np.lexsort([rows[f"first_{e}"][sampled] for e in ("sample", "agent")])
        ]:  # in the arrays' order
            series[k].flat, measured = schema.unpack(rows["columns"][k], self.store.values(rows[k]))
            for name, value in measured.items():
                finals[name][k] = value
        for position, rule in enumerate(recorded):
            yield rule.name, OutcomeColumn(series[:, position])
        for name, values in finals.items():
            yield self._final(name), OutcomeColumn(values)

    def _final(self, measure: str) -> str:
        """If it is recorded too, the series has its name."""
        recorded = (rule.name for rule in self.store.catalogue.shared.rules)
        return f"final_{measure}" if measure in recorded else measure

    def _lay_out(self) -> Layout:
        spans = [self.index.span(cell.key) for cell in self._cells]
        lasts = np.array([span.stop - 1 for span in spans if span.start < span.stop], np.int64)
        replicates = int(self.index.replicates(lasts).max(initial=-1)) + 1
        entries = np.concatenate([np.arange(s.start, s.stop, dtype=np.int32) for s in spans])
        places = np.repeat(self.points.places * replicates, [s.stop - s.start for s in spans])
        places += self.index.replicates(slice(None))[entries]
        return Layout((*self.points.shape, replicates), places, entries)


def _variable(dimensions: tuple[str, ...], spread: Spread) -> Variable:
    return Variable(dimensions, spread if spread.layout.is_sparse else spread[()])


def _array(values: list[Any]) -> np.ndarray:
    """Numbers with NaN for None, or else text."""
    if all(is_number(value) or value is None for value in values):
        return np.array(values, float if None in values else None)
    return np.array(["none" if value is None else str(value) for value in values], object)


def _squeezed(variable: Variable) -> Variable:
    """Without the dimensions along which it does not change."""
    dimensions, values = list(variable.dimensions), variable.values
    if isinstance(values, Spread):
        return variable
    for axis in reversed(range(values.ndim)):
        if (values == values.take([0], axis)).all():
            values = values[(slice(None),) * axis + (0, ...)]
            del dimensions[axis]
    return Variable(tuple(dimensions), values)
