"""The runs of a store as a box, with a dimension for each varied parameter and one for replicates.

A study that has grown may leave most of its box empty. So the box is kept as a list of the places
that are filled, and its arrays are made only when they are indexed.
"""

import base64
import functools
import itertools
import json
import math
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from opdyn._model.grid import CASE, Grid, is_number, look_up
from opdyn._model.identity import PAPER_PARAMETERS
from opdyn._model.model import DEFAULTS, Model
from opdyn._model.verdict import OutcomeColumn, outcome_columns
from opdyn._store.arrays import padded
from opdyn._store.metadata import MEANINGS, ROUNDS_MEANING
from opdyn._store.rows import DONE, FAILED, by_point, has_state
from opdyn._store.schema import Column
from opdyn._store.store import Store

_SMALL_BOX = 1_000_000  # places
_MOST_PLACES_AN_ENTRY = 4
_OPINION_KEYS = ("opinions.values", "opinions.dimensions")

Block = tuple[slice, ...]


class Layout:
    """The filled places of a box: entry `entries[k]` lies at `places[k]`.

    Places count through the box in C order, and ascend.
    """

    def __init__(self, shape: tuple[int, ...], places: np.ndarray, entries: np.ndarray) -> None:
        self.shape, self.places, self.entries = shape, places, entries
        self.is_sparse = math.prod(shape) > max(_SMALL_BOX, _MOST_PLACES_AN_ENTRY * len(places))

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        """Return the entry at each place in a part of the box, or -1 where there is none."""
        if not self.shape:
            return self.entries[0]
        key = (*key, *[slice(None)] * (len(self.shape) - len(key)))
        *front, last = (np.arange(n)[part] for n, part in zip(self.shape, key, strict=True))
        lines = np.zeros((), np.int64)  # where each wanted line along the last dimension begins
        for length, positions in zip(self.shape[1:], front, strict=True):
            lines = np.add.outer(lines, positions) * length
        low, high = (last.min(), last.max() + 1) if last.size else (0, 0)
        first, end = (self.places.searchsorted(lines.ravel() + k) for k in (low, high))
        line = np.repeat(np.arange(lines.size), end - first)
        filled = np.arange(len(line)) + (end - np.cumsum(end - first))[line]
        part = np.full((lines.size, high - low), -1, np.int32)
        part[line, self.places[filled] - lines.ravel()[line] - low] = self.entries[filled]
        return part.take(last - low, axis=1).reshape(lines.shape + last.shape)

    def tiling(self, size: int) -> tuple[tuple[int, ...], list[Block]]:
        """Return a tile shape of about `size` places, and the tiles that together hold all entries.

        In a sparse box, the shape is the one that needs the fewest places for that.
        """
        if not self.is_sparse:
            return block_shape(self.shape, size), list(blocks(self.shape, size))
        *front, last = self.shape
        widths = (min(1 << k, last) for k in range(size.bit_length()))
        shapes = sorted({(*block_shape(front, size // width), width) for width in widths})
        shape = min(shapes, key=lambda s: len(self._filled_tiles(s)) * max(math.prod(s), size))
        corners = np.unravel_index(self._filled_tiles(shape), _block_counts(self.shape, shape))
        return shape, [_block_at(corner, shape) for corner in zip(*corners, strict=True)]

    def _filled_tiles(self, tile: tuple[int, ...]) -> np.ndarray:
        """Return the numbers of the tiles of this shape that hold an entry."""
        along = zip(np.unravel_index(self.places, self.shape), tile, strict=True)
        corners = [positions // side for positions, side in along]
        return np.unique(np.ravel_multi_index(corners, _block_counts(self.shape, tile)))


class SparseArray:
    """One value for each entry of a layout, and `fill` elsewhere. Indexing gives a NumPy array."""

    def __init__(self, layout: Layout, values: np.ndarray, fill: Any) -> None:
        self.layout, self.fill = layout, fill
        self.shape, self.dtype = layout.shape + values.shape[1:], values.dtype
        self.ndim = len(self.shape)
        self._values = np.concatenate([values, np.full((1, *values.shape[1:]), fill, self.dtype)])

    def __getitem__(self, key: tuple[int | slice, ...]) -> np.ndarray:
        depth = len(self.layout.shape)
        entries = self.layout[key[:depth]]
        values = self._values[(slice(None), *key[depth:])]
        return values[entries.ravel()].reshape(entries.shape + values.shape[1:])


def block_shape(shape: Sequence[int], size: int) -> tuple[int, ...]:
    """Return the shape of the largest contiguous part of a box that has at most `size` places."""
    sides: list[int] = []
    for length in reversed(shape):
        sides.insert(0, max(1, min(length, size)))
        size //= sides[0]
    return tuple(sides)


def blocks(shape: tuple[int, ...], size: int) -> Iterator[Block]:
    """Yield slices that cover a whole box in order, each with at most `size` places."""
    sides = block_shape(shape, size)
    corners = itertools.product(*map(range, _block_counts(shape, sides)))
    return (_block_at(corner, sides) for corner in corners)


def _block_counts(shape: tuple[int, ...], sides: tuple[int, ...]) -> list[int]:
    """Return how many blocks with these sides it takes to cover each dimension of a box."""
    return [-(-length // side) for length, side in zip(shape, sides, strict=True)]


def _block_at(corner: Sequence[int], sides: tuple[int, ...]) -> Block:
    """Return the slices of the block at a position in the grid of blocks with these sides."""
    return tuple(slice(k * n, (k + 1) * n) for k, n in zip(map(int, corner), sides, strict=True))


class Variable(NamedTuple):
    """An array of the dataset, with the names of its dimensions."""

    dimensions: tuple[str, ...]
    values: np.ndarray | SparseArray  # the latter where most of the box is empty


def point_name(key: int) -> str:
    """Return a point's short name. Its first letter keeps spreadsheets from seeing a number."""
    return "p" + base64.b32encode(key.to_bytes(8, "little")).decode().lower()[:10]


def run_name(row: np.void) -> str:
    """Return the name of the run in a row of the log: its point's name, and its replicate."""
    return f"{point_name(int(row['point']))}-{row['replicate']}"


class View:
    """The dataset of a store, or of the `part` of its grid, as plain arrays.

    `layout` places the entries of `index` in the box of runs. `points` places the points in that
    box without its last dimension, which is `replicate`.
    """

    def __init__(self, store: Store, part: Grid | None = None) -> None:
        self.store, self._grid = store, part or store.metadata.grid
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
        self.layout = self._lay_out_runs()

    @functools.cached_property
    def rows(self) -> np.ndarray:
        """The row of each entry of the index."""
        return self.index.take()

    @functools.cached_property
    def has_failures(self) -> bool:
        """Whether any run in the box has failed."""
        return bool(self.index.failed[self.layout.entries].any())

    @functools.cached_property
    def meanings(self) -> dict[str, str]:
        """The `long_name` of each variable that has one."""
        metadata = self.store.metadata
        meanings = MEANINGS | {metadata.free_name("rounds"): ROUNDS_MEANING}
        for variable, name in metadata.schema.variables.items():
            meaning = metadata.rules[name].meaning or name
            is_mean = variable not in (name, metadata.schema.final_name(name))
            meanings[variable] = f"mean over time: {meaning}" if is_mean else meaning
        return meanings

    @functools.cached_property
    def inner_sizes(self) -> dict[str, dict[str, int]]:
        """For each series, average and measure, its dimensions within one run, and their lengths.

        Those are `step` for a series, and then an index if the measure returns arrays. The index
        is as long as the longest of them in the store.
        """
        metadata, longest = self.store.metadata, Counter[str]()
        schema = metadata.schema
        for rows in self.index.blocks() if schema.variables else ():
            with_arrays = rows[rows["samples"] > schema.count_numbers(rows["columns"])]
            for row in np.sort(with_arrays, order="first_sample"):
                for variable, length in self.store.array_lengths(row).items():
                    name = schema.variables[variable]
                    longest[name] = max(longest[name], length)
        return {
            variable: ({"step": schema.n_steps} if variable in schema.recorded else {})
            | ({metadata.index_name(name): longest[name]} if longest[name] else {})
            for variable, name in schema.variables.items()
        }

    @property
    def samples_a_run(self) -> int:
        """The number of values that one run has in all series, averages and measures, or 1."""
        return sum(math.prod(sizes.values()) for sizes in self.inner_sizes.values()) or 1

    def state_sizes(self, column: Column) -> dict[str, int]:
        """Return the dimensions that a column of final states has in one run, at their longest."""
        metadata = self.store.metadata
        lengths = metadata.opinion_dimensions
        counts = self.rows[f"{column.extent}s"]
        if column.extent == "agent" and lengths:
            counts = counts // by_point(self.rows, lambda key: lengths.get(key, 1), int)
        sizes = {column.extent: int(counts.max())}
        if column.has_opinion_shape and lengths:
            (sizes[metadata.index_name("opinion")],) = metadata.opinion_shape
        return sizes

    def dimensions_of(self, name: str) -> tuple[str, ...]:
        """Return the dimensions of a variable that `columns` or `positions` yields."""
        return (*self.dimensions, *self.inner_sizes.get(name, ()))

    def in_order(self, size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rows in the box's order, `size` at a time, with their entries in `points`.

        A box without runs yields one pair of empty arrays.
        """
        for start in range(0, len(self.layout.entries) or 1, size):
            places = self.layout.places[start : start + size] // max(1, self.layout.shape[-1])
            rows = self.index.take(self.layout.entries[start : start + size])
            yield rows, self.points.places.searchsorted(places)

    def within(self, block: Block) -> tuple[np.ndarray, Layout]:
        """Return the rows in a part of the box, and their layout within that part."""
        entries = self.layout[block]
        places = np.flatnonzero(entries >= 0)
        layout = Layout(entries.shape, places, np.arange(len(places)))
        return self.index.take(entries.ravel()[places]), layout

    def attributes(self) -> dict[str, Any]:
        """Return the dataset's attributes: versions, seed, stop, average, history and rules."""
        metadata = self.store.metadata
        texts = [rule.code.text for rule in metadata.rules.values() if rule.code]
        average = metadata.shared.average
        return {
            "title": "Opinion dynamics, simulated by opdyn",
            "format_version": self.store.head["format_version"],
            "dynamics_version": metadata.dynamics_version,
            "seed": metadata.shared.seed,
            **metadata.shared.stop.model_dump(exclude_none=True),
            **({"average": average.model_dump_json()} if average else {}),
            "history": json.dumps(metadata.history),
            **({"rules": "\n\n\n".join(texts)} if texts else {}),
        }

    def coordinates(self) -> dict[str, Variable]:
        """Return the dataset's coordinates: its dimensions, all parameters, and the points."""
        grid, record = self._grid, self.store.metadata.shared.record
        found = {"replicate": Variable(("replicate",), np.arange(self.layout.shape[-1]))}
        for name, ticks in zip(grid.dimensions, self._ticks, strict=True):
            values = np.arange(len(ticks)) if name == CASE else _parameter_array(ticks)
            found[name] = Variable((name,), values)
        for position, name in enumerate(grid.coupled):
            cases = [case[position] for case in self._ticks[0]]
            found[name] = Variable((CASE,), _parameter_array(cases))
        for name, values in self.parameters().items():
            if name not in found:
                found[name] = _without_constant_dimensions(self._by_point(values))
        found["point"] = self._by_point(self.point_names())
        models = [json.dumps(cell.parameters) for cell in self._cells]
        found["model"] = self._by_point(np.array(models, object))
        if record:
            found["step"] = Variable(("step",), np.array(record.steps))
        return found

    def parameters(self) -> dict[str, np.ndarray]:
        """Return the parameters to show, with a value for each entry of `points`.

        They are those that vary or differ from their defaults, those of rules, and the paper's.
        If every point has a network, those of the paper's that concern the lattice are left out.
        """
        grid, cells = self._grid, self._cells
        always = {*PAPER_PARAMETERS, "density", "interaction"}
        if all(cell.parameters.get("network") for cell in cells):
            always = {"n_agents", "threshold", "convergence", "opinions"}
        changed = {
            name
            for name, default in DEFAULTS.items()
            if any(cell.parameters.get(name, default) != default for cell in cells)
        }
        shown = always | set(filter(self.store.metadata.is_parameter, changed - {"density"}))
        used = (name for name in DEFAULTS if name in shown)
        dotted = [name for name in _OPINION_KEYS if any(look_up(c.parameters, name) for c in cells)]
        dotted += (name for cell in cells for name in cell.dotted_names())
        names = dict.fromkeys((*grid.axes, *grid.coupled, *used, *dotted))
        found = {name: _parameter_array([cell.value(name) for cell in cells]) for name in names}
        if grid.coupled:
            return {CASE: np.unravel_index(self.points.places, self.points.shape)[0]} | found
        return found

    def model(self, point: int) -> Model:
        """Return the model of an entry of `points`."""
        return self.store.model(self._cells[point])

    def point_names(self) -> np.ndarray:
        """Return the name of each entry of `points`."""
        return np.array([point_name(cell.key) for cell in self._cells], object)

    def columns(self, rows: np.ndarray) -> Iterator[tuple[str, OutcomeColumn]]:
        """Yield these runs' outcomes, errors and measures by name, with their `inner_sizes`."""
        metadata, failed = self.store.metadata, rows["status"] == FAILED
        for name, column in outcome_columns(rows):
            column.values[failed] = column.failed
            yield name, column
            if name == "steps":
                rounds = column.values / by_point(rows, metadata.steps_per_round, float)
                yield metadata.free_name("rounds"), OutcomeColumn(rounds)
        if self.has_failures:
            errors = np.full(len(rows), "", object)
            errors[failed] = [self.store.error(row) for row in rows[failed]]
            yield "error", OutcomeColumn(errors, missing="")
        yield from self._sample_columns(rows)

    def positions(self, rows: np.ndarray) -> Iterator[tuple[str, OutcomeColumn]]:
        """Yield where these runs' final states lie in the long columns, with -1 for no state."""
        present = self.store.metadata.schema.present(self.index.columns)
        fields = {"first_agent": "first_agent"} if "opinion" in present else {}
        if self.index.ends["link"]:
            fields |= {"first_link": "first_link", "n_links": "links"}
        for name, field in fields.items():
            yield name, OutcomeColumn(np.where(has_state(rows), rows[field], -1), missing=-1)

    def by_run(self, name: str, column: OutcomeColumn) -> Variable:
        """Return a variable over the box of runs, from its column for all of `rows`."""
        values = SparseArray(self.layout, column.values, column.missing)
        return _dense_unless_sparse(self.dimensions_of(name), values)

    def _by_point(self, values: np.ndarray) -> Variable:
        """Return a variable over the box of points, from a value for each entry of `points`."""
        if values.dtype != object and len(values) < math.prod(self.points.shape):
            values = values.astype(float)  # for NaN where no sweep has asked for a point
        fill = {"O": "none", "f": np.nan, "i": -1, "b": False}[values.dtype.kind]
        return _dense_unless_sparse(self.dimensions[:-1], SparseArray(self.points, values, fill))

    def _sample_columns(self, rows: np.ndarray) -> Iterator[tuple[str, OutcomeColumn]]:
        """Yield the series, averages and final measures of these runs, padded with NaN."""
        columns = {
            name: np.full((len(rows), *sizes.values()), np.nan)
            for name, sizes in self.inner_sizes.items()
        }
        sampled = np.flatnonzero(rows["samples"] * (rows["status"] == DONE))
        as_stored = np.lexsort([rows["first_sample"][sampled], rows["first_agent"][sampled]])
        for k in sampled[as_stored]:
            for name, values in self.store.samples(rows[k]).items():
                columns[name][k] = padded(values, columns[name].shape[1:], np.nan)
        return ((name, OutcomeColumn(values)) for name, values in columns.items())

    def _lay_out_runs(self) -> Layout:
        """Return the layout of the index's entries in a box as long as the last replicate needs."""
        spans = [self.index.span(cell.key) for cell in self._cells]
        lasts = np.array([span.stop - 1 for span in spans if span.start < span.stop], np.int64)
        replicates = int(self.index.replicates(lasts).max(initial=-1)) + 1
        entries = np.concatenate([np.arange(s.start, s.stop, dtype=np.int32) for s in spans])
        places = np.repeat(self.points.places * replicates, [s.stop - s.start for s in spans])
        places += self.index.replicates(slice(None))[entries]
        return Layout((*self.points.shape, replicates), places, entries)


def _dense_unless_sparse(dimensions: tuple[str, ...], array: SparseArray) -> Variable:
    """Return a variable with the values in a NumPy array, unless most of their box is empty."""
    return Variable(dimensions, array if array.layout.is_sparse else array[()])


def _parameter_array(values: Sequence[Any]) -> np.ndarray:
    """Return a parameter's values as the first type that holds them all exactly.

    The types are bool, int64, float64 with NaN for None, and text with "none" for None.
    """
    if all(isinstance(value, int) and -(2**63) <= value < 2**63 for value in values):
        return np.array(values)
    if all(value is None or _is_exact_float(value) for value in values):
        return np.array(values, float)
    words = ("none" if value is None else str(value) for value in values)
    # The name of a file may hold bytes that are not UTF-8.
    return np.array([word.encode(errors="backslashreplace").decode() for word in words], object)


def _is_exact_float(value: Any) -> bool:
    """Return whether a value is a number that a float64 holds without rounding."""
    if isinstance(value, int):
        return abs(value) <= sys.float_info.max and float(value) == value
    return is_number(value)


def _without_constant_dimensions(variable: Variable) -> Variable:
    """Return a variable without the dimensions along which it is constant, unless it is sparse."""
    dimensions, values = list(variable.dimensions), variable.values
    if isinstance(values, SparseArray):
        return variable
    for axis in reversed(range(values.ndim)):
        if (values == values.take([0], axis)).all():
            values = values[(slice(None),) * axis + (0, ...)]
            del dimensions[axis]
    return Variable(tuple(dimensions), values)
