"""Runs as NetCDF, written a part at a time."""

import contextlib
import io
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from opdyn._assemble.results import joined_names, labelled, run_names
from opdyn._store.layout import Block, Spread, blocks
from opdyn._store.view import View

_log = logging.getLogger(__name__)

_Parts = Iterator[tuple[Block, dict[str, np.ndarray]]]


def write_runs(view: View, path: Path, runs_at_a_time: int) -> None:
    record = view.store.catalogue.shared.record
    if view.layout.is_sparse:
        _log.warning("most of the grid has no run, so the NetCDF file lists runs along `row`")
        frame = xr.Dataset(None, {"step": list(record.steps)} if record else {}, view.attributes())
        sizes, parts = {"row": len(view.layout.entries)}, _listed(view, runs_at_a_time)
        coordinates = ["replicate", *view.parameters()]
    else:
        frame, parts = labelled({}, view), _boxed(view, runs_at_a_time)
        sizes = dict(zip(view.dimensions, view.layout.shape, strict=True))
        coordinates = [name for name in frame.coords if name not in frame.dims]
    path.write_bytes(frame.to_netcdf(engine="h5netcdf"))
    with _PatientFile(path, "r+") as raw, h5netcdf.File(raw, "a") as file:
        file.attrs["coordinates"] = " ".join(coordinates)
        if "row" in sizes:
            file.dimensions["row"] = sizes["row"]
        for block, columns in parts:
            for name, values in columns.items():
                if name not in file.variables:
                    _create(file, name, (*sizes, "step")[: values.ndim], values.dtype)
                    if name in view.meanings:
                        file[name].attrs["long_name"] = view.meanings[name]
                if values.size:
                    file[name][block] = values
            if raw.error:
                break
    if raw.error:
        raise raw.error


def _boxed(view: View, size: int) -> _Parts:
    points = Spread(view.points, view.point_names(), "none")
    replicates = np.arange(view.layout.shape[-1])
    whole = (slice(None),) * len(view.dimensions)
    for block in blocks(view.layout.shape, size) if len(replicates) else [whole]:
        rows, layout = view.within(block)
        found = {name: Spread(layout, c.values, c.missing)[()] for name, c in view.columns(rows)}
        names = joined_names(points[block[:-1]].astype(str)[..., None], replicates[block[-1]])
        yield block, found | {"run": names.astype(object)}


def _listed(view: View, size: int) -> _Parts:
    parameters = view.parameters()
    for k, (rows, points) in enumerate(view.in_order(size)):
        found = {"run": run_names(rows), "replicate": rows["replicate"]}
        found |= {name: values[points] for name, values in parameters.items()}
        found |= {name: column.values for name, column in view.columns(rows)}
        yield (slice(k * size, k * size + len(rows)),), found


def _create(file: Any, name: str, dimensions: tuple[str, ...], dtype: np.dtype) -> None:
    kind = h5py.string_dtype() if dtype.kind == "O" else dtype
    fill = np.nan if dtype.kind == "f" else None
    file.create_variable(name, dimensions, kind, fillvalue=fill)


class _PatientFile(io.FileIO):
    """HDF5 crashes the process after a failed write, so this keeps those in memory instead."""

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self.error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        start, view = self.tell(), memoryview(data).cast("B")
        with self._noting_errors():
            while not self.error and (done := self.tell() - start) < len(view):
                super().write(view[done:])
        if self.error:
            self._unwritten.append((start, bytes(view)))
        self.seek(start + len(view))
        return len(view)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for at, data in self._unwritten:
            first, last = max(at, start), min(at + len(data), start + len(view))
            if first < last:
                view[first - start : last - start] = data[first - at : last - at]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_errors():
            super().truncate(size)
        return size or 0

    @contextlib.contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.error = self.error or error
