"""Opening a store."""

import os
from collections.abc import Iterable
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from opdyn._assemble.origin import Origin
from opdyn._files.studies import frozen_rules
from opdyn._rules.frozen import FrozenRule
from opdyn._store.layout import Spread, block_shape
from opdyn._store.store import Store
from opdyn._store.view import MEANINGS, Variable, View, point_name

_VALUES_AT_A_TIME = 1 << 20


def open_results(store: str | os.PathLike[str], *, rules: Any = None) -> xr.Dataset:
    """The runs in a store, also while a sweep adds to it. Dimensions: what varies, then replicate.

    Final states (`x`, `y`, `opinion`) are read only when used. Beyond a run's last agent,
    places are -1 and opinions are NaN. If most places in the box hold no run, all variables
    are Dask arrays. The store may be zipped. If it kept only verdicts, states that depend on your
    own rules can be computed again only if you give them as `rules`: a file, or a list.
    """
    return with_states(View(Store(store)), frozen_rules(rules))


def with_states(view: View, rules: Iterable[FrozenRule] = ()) -> xr.Dataset:
    runs = outcomes(view)
    # Unlike an attribute, it is written to no file.
    runs.encoding = {"origin": Origin(view.store, view.index, rules)}
    for name, column in view.store.catalogue.schema.present(view.index.columns).items():
        if column.extent != "sample":
            padded = _PaddedColumn(view, name)
            chunks = block_shape(
                padded.shape[:-1], 4 * _VALUES_AT_A_TIME // max(1, padded.shape[-1])
            )
            lazy = _lazy(padded, (*chunks, -1))
            runs[name] = (*view.dimensions, column.extent), lazy, {"long_name": column.meaning}
    return runs


def outcomes(view: View) -> xr.Dataset:
    """All but the final states."""
    columns = view.columns(view.rows)
    runs = labelled({name: view.by_run(c.values, c.missing) for name, c in columns}, view)
    if view.layout.is_sparse:
        names = view.by_run(run_names(view.rows), "")
    else:
        points = runs["point"].values.astype(str)
        names = Variable(view.dimensions, joined_names(points[..., None], runs["replicate"].values))
    return runs.assign(run=(*_for_xarray(names), {"long_name": MEANINGS["run"]}))


def labelled(variables: dict[str, Variable], view: View) -> xr.Dataset:
    """With the view's coordinates and attributes."""
    runs = xr.Dataset(
        {name: _for_xarray(variable) for name, variable in variables.items()},
        {name: _for_xarray(variable) for name, variable in view.coordinates().items()},
        view.attributes(),
    )
    for name in view.meanings.keys() & runs.variables.keys():
        runs[name].attrs["long_name"] = view.meanings[name]
    return runs


def run_names(rows: np.ndarray) -> np.ndarray:
    keys, which = np.unique(rows["point"], return_inverse=True)
    points = np.array([point_name(key) for key in keys.tolist()], str)
    return joined_names(points[which], rows["replicate"]).astype(object)


def joined_names(points: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    return np.strings.add(points, np.array([f"-{k}" for k in replicates.tolist()], str))


def _for_xarray(variable: Variable) -> tuple[tuple[str, ...], Any]:
    dimensions, values = variable
    if isinstance(values, Spread):
        return dimensions, _lazy(values, block_shape(values.shape, _VALUES_AT_A_TIME))
    return dimensions, values


def _lazy(values: Any, chunks: tuple[int, ...]) -> Any:
    meta = np.empty(0, values.dtype)
    return dask.array.from_array(values, chunks, name=False, fancy=False, meta=meta)


class _PaddedColumn:
    """A column as a box, with a last dimension as long as the longest run."""

    def __init__(self, view: View, name: str) -> None:
        schema = view.store.catalogue.schema
        self._view, self._name, self._column = view, name, schema.columns[name]
        self.shape = (*view.layout.shape, int(view.rows[f"{self._column.extent}s"].max()))
        self.dtype, self.ndim = np.dtype(self._column.dtype), len(self.shape)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        index = self._view.layout[key[:-1]]
        rows, store = self._view.rows, self._view.store
        box = np.full((*index.shape, self.shape[-1]), self._column.fill, self.dtype)
        for place in map(tuple, np.argwhere(index >= 0)):
            if rows["columns"][k := index[place]] & store.catalogue.schema.bits[self._name]:
                values = store.values(rows[k])[self._name]  # a run's checksum covers all columns
                box[place][: len(values)] = values
        return box[..., key[-1]]
