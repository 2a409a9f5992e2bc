"""Opening a store."""

import os
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from opdyn._store.rows import BITS, COLUMNS
from opdyn._store.store import Store
from opdyn._store.view import MEANINGS, View


def open_results(store: str | os.PathLike[str]) -> xr.Dataset:
    """The runs in a store, also while a sweep adds to it. Dimensions: what varies, then replicate.

    Final states (`x`, `y`, `opinion`) are read only when used. Beyond a run's last agent,
    places are -1 and opinions are NaN.
    """
    return with_states(View(Store(store)))


def with_states(view: View) -> xr.Dataset:
    runs = outcomes(view)
    present = np.bitwise_or.reduce(view.rows["columns"], initial=0)
    for name, column in COLUMNS.items():
        if present & BITS[name] and column.extent != "sample":
            padded = _PaddedColumn(view, name)
            chunks = ("auto",) * view.index.ndim + (-1,)
            with dask.config.set({"array.chunk-size": "32MiB"}):
                lazy = dask.array.from_array(
                    padded, chunks, name=False, fancy=False, meta=np.empty(0, padded.dtype)
                )
            runs[name] = (*view.dimensions, column.extent), lazy, {"long_name": column.meaning}
    return runs


def outcomes(view: View) -> xr.Dataset:
    """All but the final states."""
    runs = xr.Dataset(
        {name: tuple(variable) for name, variable in view.outcomes()},
        {name: tuple(variable) for name, variable in view.coordinates().items()},
        view.attributes(),
    )
    for name in MEANINGS.keys() & runs.variables.keys():
        runs[name].attrs["long_name"] = MEANINGS[name]
    points, replicates = runs["point"].values.astype(str), runs["replicate"].values
    suffixes = np.array([f"-{replicate}" for replicate in replicates], str)
    names = np.strings.add(points[..., None], suffixes)
    return runs.assign(run=(view.dimensions, names, {"long_name": "the name to replay it by"}))


class _PaddedColumn:
    """A column as a box, with a last dimension as long as the longest run."""

    def __init__(self, view: View, name: str) -> None:
        self._view, self._name, self._column = view, name, COLUMNS[name]
        self.shape = (*view.index.shape, int(view.rows[f"{self._column.extent}s"].max()))
        self.dtype, self.ndim = np.dtype(self._column.dtype), len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        index = np.asarray(self._view.index[key[:-1]])
        rows, store = self._view.rows, self._view.store
        box = np.full((*index.shape, self.shape[-1]), self._column.fill, self.dtype)
        for place, k in np.ndenumerate(index):
            if k >= 0 and rows["columns"][k] & BITS[self._name]:
                values = store.values(rows[k])[self._name]  # a run's checksum covers all columns
                box[place][: len(values)] = values
        return box[..., key[-1]]
