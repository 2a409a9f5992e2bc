"""A store's runs, states, links, clusters, time series or summary as a file for other tools.

Only a part of a table is in memory at a time, so it may be larger than memory.
"""

import contextlib
import functools
import io
import logging
import math
import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import xarray as xr

from opdyn._analysis.dataset import (
    dataset_without_states,
    join_run_names,
    labelled_dataset,
    run_names,
)
from opdyn._analysis.states import StateSource, cluster_columns, flat_columns, periods_as_numbers
from opdyn._analysis.summary import summary_table
from opdyn._errors import InputError
from opdyn._files.outputs import replacing
from opdyn._measures.clusters import find_clusters
from opdyn._model.verdict import outcome_columns
from opdyn._store.arrays import padded
from opdyn._store.rows import DONE
from opdyn._store.schema import LINK_COLUMNS, Column
from opdyn._store.view import Block, SparseArray, View, blocks

_log = logging.getLogger(__name__)

FORMATS = {
    "runs": (".csv", ".parquet", ".nc"),
    **dict.fromkeys(("states", "links", "clusters", "series", "summary"), (".csv", ".parquet")),
}
_FORMULA = re.compile(r"[=+@\t\r]|-(?![\d.]+$)")  # how a formula begins, in a spreadsheet
_RUNS_AT_A_TIME = 50_000
_SAMPLES_AT_A_TIME = 1_000_000
_LINES_AT_A_TIME = 500_000
_LINKS_AN_AGENT = 10  # a guess, which only sets the size of a table's parts

_Columns = dict[str, np.ndarray]


def export(view: View, path: Path, table: str = "runs") -> int:
    """Write one of the tables in FORMATS to a file, and return the number of runs in it.

    The path's suffix chooses the format. The table of runs has failed runs too. The others are
    of the finished runs, and compute again any state that they need and lack.
    """
    finished = int((~view.index.failed[view.layout.entries]).sum())
    if table != "runs" and not finished:
        raise InputError(f"{view.store.path}: has no finished runs; run its sweep")
    parts = {
        "runs": _run_table,
        "states": _state_table,
        "links": _link_table,
        "clusters": _cluster_table,
        "series": _series_table,
        "summary": _summary_table,
    }[table](view)
    with replacing(path) as draft:
        if draft.suffix == ".nc":
            _write_netcdf(view, draft)
        else:
            write_table(parts, draft)
    return len(view.layout.entries) if table == "runs" else finished


def write_table(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write a table as Parquet if the path ends in .parquet, or else as CSV.

    The table comes in at least one part, and all parts have the same columns. `initial_period`
    becomes numbers, and in CSV, text that looks like a formula gets an apostrophe.
    """
    parts = map(periods_as_numbers, parts)
    first = next(parts)
    if path.suffix == ".parquet":
        table = pyarrow.Table.from_pandas(first, preserve_index=False)
        with pyarrow.parquet.ParquetWriter(path, table.schema) as writer:
            writer.write_table(table)
            for part in parts:
                writer.write_table(pyarrow.Table.from_pandas(part, table.schema, False))
    else:
        _without_formulas(first).to_csv(path, index=False, lineterminator="\n")
        for part in map(_without_formulas, parts):
            part.to_csv(path, mode="a", header=False, index=False, lineterminator="\n")


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """Put an apostrophe before text such as `=x`, which a spreadsheet would compute."""
    for name in [name for name, dtype in table.dtypes.items() if dtype.kind == "O"]:
        texts = table[name].dropna().unique()
        if quoted := {text: f"'{text}" for text in texts if _FORMULA.match(str(text))}:
            column = table[name].mask(table[name].isin(quoted), table[name].map(quoted))
            table = table.assign(**{name: column})
    return table


def _runs_at_a_time(view: View) -> int:
    """Return how many runs to hold in memory, which is fewer if each has long time series."""
    return max(1, min(_RUNS_AT_A_TIME, _SAMPLES_AT_A_TIME // view.samples_a_run))


def _naming_columns(rows: np.ndarray) -> _Columns:
    """Return the columns `run` and `replicate` for a store's rows, with which each table begins."""
    return {"run": run_names(rows), "replicate": rows["replicate"].astype(np.int64)}


def _run_table(view: View) -> Iterator[pd.DataFrame]:
    """Yield parts of the table with a line for each run, and a column for each of its values."""
    shared, parameters = view.store.metadata.shared, view.parameters()
    steps = shared.record.steps if shared.record else ()
    for rows, points in view.in_order(_runs_at_a_time(view)):
        columns = _naming_columns(rows) | {"seed": np.full(len(rows), shared.seed)}
        columns |= {name: values[points] for name, values in parameters.items()}
        for name, column in view.columns(rows):
            if "step" in view.dimensions_of(name):
                columns |= {f"{name}_{step}": column.values[:, k] for k, step in enumerate(steps)}
            else:
                columns[name] = column.values
        columns = flat_columns(columns)
        columns |= {name: pd.array(columns[name], "Int64") for name in ("groups", "bands", "steps")}
        yield pd.DataFrame(columns)


def _state_table(view: View) -> Iterator[pd.DataFrame]:
    """Yield parts of the table with a line for each agent. A column that a run lacks is empty."""
    source, metadata = StateSource(view), view.store.metadata
    columns = {n: c for n, c in _state_columns(view, source).items() if c.extent == "agent"}
    names_at = functools.lru_cache(1)(functools.partial(_agent_names, view))
    has_names = any(names_at(point) is not None for point in range(len(view.points.entries)))

    def agents_of(row: np.void, point: int) -> _Columns:
        values = source.columns(row)
        lines = {"agent": np.arange(count := len(values["opinion"]))}
        if has_names:
            lines["name"] = np.full(count, None) if (names := names_at(point)) is None else names
        for name, column in columns.items():
            shape = (count, *metadata.opinion_shape) if column.has_opinion_shape else (count,)
            lines[name] = padded(values.get(name, np.zeros(0)), shape, np.nan)
        return lines

    types = {name: "Int32" for name, column in columns.items() if column.dtype == "int32"}
    if all(cell.value("opinions.values") for cell in metadata.grid.cells):
        opinions = flat_columns({"opinion": np.zeros((0, *metadata.opinion_shape))})
        types |= dict.fromkeys(opinions, "Int32")
    types |= {"name": "string"} if has_names else {}
    return (part.astype(types) for part in _long_table(view, _most_opinions(view), agents_of))


def _link_table(view: View) -> Iterator[pd.DataFrame]:
    """Yield parts of the table with a line for each link of a run in which links can change."""
    source = StateSource(view)
    if not LINK_COLUMNS.keys() <= _state_columns(view, source).keys():
        raise InputError(
            f"{view.store.path}: has no links that change; for a fixed network, use "
            "opdyn.final_state(run).to_networkx()"
        )

    def links_of(row: np.void, point: int) -> _Columns:
        values = source.columns(row)
        return {name: values.get(name, np.zeros(0, np.int32)) for name in LINK_COLUMNS}

    return _long_table(view, _LINKS_AN_AGENT * _most_opinions(view), links_of)


def _state_columns(view: View, source: StateSource) -> dict[str, Column]:
    """Return the columns that some run has. If states were dropped, compute one at each point."""
    schema, present = view.store.metadata.schema, view.index.columns
    if view.store.metadata.drops_states:
        for rows in map(view.index.blocks, map(view.index.span, view.index.finished_points)):
            first = next(row for block in rows for row in block if row["status"] == DONE)
            present |= sum(schema.bits[name] for name in source.columns(first))
    return schema.present(present)


def _agent_names(view: View, point: int) -> np.ndarray | None:
    """Return as text the names of the agents at a point, or None if they have none."""
    model = view.model(point)
    graph = model.parts.own_nodes
    names = replace(view.store.metadata.shared, model=model).agent_names or (graph and graph.names)
    return np.array([str(name) for name in names], object) if names else None


def _cluster_table(view: View) -> Iterator[pd.DataFrame]:
    """Yield parts of the table with a line for each cluster of each final state."""
    source, model_at = StateSource(view), functools.lru_cache(1)(view.model)

    def clusters_of(row: np.void, point: int) -> _Columns:
        model = model_at(point)
        state = source.state(model, int(row["replicate"]), int(row["steps"]), source.columns(row))
        return cluster_columns([find_clusters(model, state)], view.store.metadata.opinion_shape)

    return _long_table(view, _most_opinions(view), clusters_of)


def _series_table(view: View) -> Iterator[pd.DataFrame]:
    """Yield parts of the table with a line for each recorded step that a run reached."""
    if not (record := view.store.metadata.shared.record):
        raise InputError(f"{view.store.path}: has no series; sweep with record, into a new store")
    steps = np.array(record.steps)
    shapes = {rule.name: tuple(view.inner_sizes[rule.name].values()) for rule in record.observables}

    def steps_of(row: np.void, point: int) -> _Columns:
        samples, reached = view.store.samples(row), steps <= row["steps"]
        series = {name: padded(samples[name], shape, np.nan) for name, shape in shapes.items()}
        return {name: values[reached] for name, values in ({"step": steps} | series).items()}

    return _long_table(view, max(map(math.prod, shapes.values())), steps_of)


def _summary_table(view: View) -> Iterator[pd.DataFrame]:
    """Yield the table of each point's shares and means, with their intervals, in one part."""
    yield summary_table(dataset_without_states(view))


def _most_opinions(view: View) -> int:
    """Return the number of agents in the view's largest model, times the length of an opinion."""
    return int(view.parameters()["n_agents"].max()) * math.prod(view.store.metadata.opinion_shape)


def _long_table(
    view: View, most_values: int, lines_of: Callable[[np.void, int], _Columns]
) -> Iterator[pd.DataFrame]:
    """Yield parts of a table with several lines for each finished run.

    `lines_of(row, point)` gives a run's columns. Before those come its name, replicate, varied
    parameters and label. `most_values`, the most that a run has in one of its columns, only sets
    the size of the parts.
    """
    grid = view.store.metadata.grid
    varied = {n: v for n, v in view.parameters().items() if n in (*grid.dimensions, *grid.coupled)}
    for rows, points in view.in_order(max(1, _LINES_AT_A_TIME // most_values)):
        rows, points = rows[done := rows["status"] == DONE], points[done]
        if not len(rows):
            continue
        of_runs = list(map(lines_of, rows, points.tolist()))
        lines = flat_columns({n: np.concatenate([one[n] for one in of_runs]) for n in of_runs[0]})
        runs = _naming_columns(rows)
        runs |= {f"lattice_{n}" if n in lines else n: v[points] for n, v in varied.items()}
        runs["label"] = dict(outcome_columns(rows))["label"].values
        counts = [len(next(iter(one.values()))) for one in of_runs]
        yield pd.DataFrame({name: values.repeat(counts) for name, values in runs.items()} | lines)


def _write_netcdf(view: View, path: Path) -> None:
    """Write the runs as NetCDF: on the sweep's grid, or as a list if that is mostly empty."""
    record = view.store.metadata.shared.record
    if view.layout.is_sparse:
        _log.warning("most of the grid has no run, so the NetCDF file lists runs along `row`")
        empty = xr.Dataset(None, {"step": list(record.steps)} if record else {}, view.attributes())
        sizes, parts = {"row": len(view.layout.entries)}, _blocks_of_the_list(view)
        coordinates = ["replicate", *view.parameters()]
    else:
        empty, parts = labelled_dataset({}, view), _blocks_of_the_grid(view)
        sizes = dict(zip(view.dimensions, view.layout.shape, strict=True))
        coordinates = [name for name in empty.coords if name not in empty.dims]
    path.write_bytes(empty.to_netcdf(engine="h5netcdf"))
    with _DeferredErrorFile(path, "r+") as raw, h5netcdf.File(raw, "a") as file:
        file.attrs["coordinates"] = " ".join(coordinates)
        for name, size in ChainMap(sizes, *view.inner_sizes.values()).items():
            if name not in file.dimensions:
                file.dimensions[name] = size
        for block, columns in parts:
            for name, values in columns.items():
                if name not in file.variables:
                    dimensions = (*sizes, *view.inner_sizes.get(name, ()))
                    _create_variable(file, name, dimensions, values.dtype)
                    if name in view.meanings:
                        file[name].attrs["long_name"] = view.meanings[name]
                if values.size:
                    file[name][block] = values
            if raw.error:
                break
    if raw.error:
        raise raw.error


def _blocks_of_the_grid(view: View) -> Iterator[tuple[Block, _Columns]]:
    """Yield each block of the sweep's grid, with the values of all variables in it."""
    points = SparseArray(view.points, view.point_names(), "none")
    replicates = np.arange(view.layout.shape[-1])
    whole = (slice(None),) * len(view.dimensions)
    for block in blocks(view.layout.shape, _runs_at_a_time(view)) if len(replicates) else [whole]:
        rows, layout = view.within(block)
        columns = {
            name: SparseArray(layout, c.values, c.missing)[()] for name, c in view.columns(rows)
        }
        names = join_run_names(points[block[:-1]].astype(str)[..., None], replicates[block[-1]])
        yield block, columns | {"run": names.astype(object)}


def _blocks_of_the_list(view: View) -> Iterator[tuple[Block, _Columns]]:
    """Yield each stretch of the list of runs, with the values of all variables in it."""
    parameters, size = view.parameters(), _runs_at_a_time(view)
    for k, (rows, points) in enumerate(view.in_order(size)):
        columns = {"run": run_names(rows), "replicate": rows["replicate"]}
        columns |= {name: values[points] for name, values in parameters.items()}
        columns |= {name: column.values for name, column in view.columns(rows)}
        yield (slice(k * size, k * size + len(rows)),), columns


def _create_variable(
    file: h5netcdf.File, name: str, dimensions: tuple[str, ...], dtype: np.dtype
) -> None:
    """Add an empty variable to a NetCDF file. Python objects are stored as text."""
    stored_type = {"O": h5py.string_dtype(), "b": np.int8}.get(dtype.kind, dtype)
    fill = np.nan if dtype.kind == "f" else None
    variable = file.create_variable(name, dimensions, stored_type, fillvalue=fill)
    if dtype.kind == "b":  # NetCDF has no such type, and this is how xarray marks it
        variable.attrs["dtype"] = "bool"


class _DeferredErrorFile(io.FileIO):
    """A file that notes a failed write in `error` instead of raising it.

    HDF5 crashes the process after a failed write, as on a full disk. So from then on this file
    keeps writes in memory and serves reads from them, until HDF5 has closed it.
    """

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        """Write all of the bytes, to memory if the disk has failed."""
        start, view = self.tell(), memoryview(data).cast("B")
        with self._noting_errors():
            while not self.error and (done := self.tell() - start) < len(view):
                super().write(view[done:])
        if self.error:
            self._unwritten.append((start, bytes(view)))
        self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        """Fill the buffer from the disk and from the writes in memory, with zeros past the end."""
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for at, data in self._unwritten:
            first, last = max(at, start), min(at + len(data), start + len(view))
            if first < last:
                view[first - start : last - start] = data[first - at : last - at]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        """Resize the file, noting a failure in `error`."""
        with self._noting_errors():
            super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        """Swallow any OSError in the block, and keep the first one in `error`."""
        try:
            yield
        except OSError as error:
            self.error = self.error or error
