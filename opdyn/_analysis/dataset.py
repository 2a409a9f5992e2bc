"""A store as an xarray Dataset. Outcomes and measures are read at once, final states on use."""

import math
import os
from collections.abc import Iterable
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from opdyn._analysis.states import StateSource
from opdyn._files.studies import frozen_rules
from opdyn._model.verdict import OutcomeColumn
from opdyn._rules.frozen import FrozenRule
from opdyn._store.arrays import Shape, padded
from opdyn._store.metadata import MEANINGS
from opdyn._store.rows import by_point
from opdyn._store.store import Store
from opdyn._store.view import SparseArray, Variable, View, block_shape, point_name

_VALUES_AT_A_TIME = 1 << 20


def open_results(store: str | os.PathLike[str], *, rules: Any = None) -> xr.Dataset:
    """Open the runs in a store, also while a sweep adds to it.

    Parameters
    ----------
    store : str or path
        The store's folder, or a zip file of it.
    rules : path or list, optional
        Your own rules, or the file that holds them. Only states that must be computed again need
        them, as in a store that kept only verdicts. The store's own copy of them is never run.

    Returns
    -------
    xarray.Dataset
        The runs, with a dimension for each parameter that varies, and then `replicate`. Final
        states (`x`, `y`, `opinion`) are read only when used. Beyond a run's last agent, places are
        -1 and opinions are NaN. Opinions that are vectors, and measures that return arrays, have a
        last dimension such as `opinion_index`. If most of the grid holds no run, all variables are
        Dask arrays.

    Examples
    --------
    >>> import opdyn
    >>> spec = {"runs": 3, "model": {"width": 20, "height": 3}, "vary": {"threshold": [0.2, 0.4]}}
    >>> _ = opdyn.sweep(spec, "opened.zarr", workers=1)
    >>> dict(opdyn.open_results("opened.zarr")["label"].sizes)
    {'threshold': 2, 'replicate': 3}
    """
    opened = Store(store)
    return dataset_with_states(View(opened), frozen_rules(rules, opened.metadata.rules))


def dataset_with_states(view: View, rules: Iterable[FrozenRule] = ()) -> xr.Dataset:
    """Return a view's runs with their final states as lazy arrays.

    `rules` are those of the user's that may run, where a state must be computed again.
    """
    runs = dataset_without_states(view)
    StateSource(view, rules).attach_to(runs)
    for name, column in view.store.metadata.schema.present(view.index.columns).items():
        if column.extent != "sample":
            sizes = view.state_sizes(column)
            runs_a_chunk = 4 * _VALUES_AT_A_TIME // max(1, math.prod(sizes.values()))
            chunks = (*block_shape(view.layout.shape, runs_a_chunk), *[-1] * len(sizes))
            lazy = _as_dask_array(_PaddedColumn(view, name, tuple(sizes.values())), chunks)
            runs[name] = (*view.dimensions, *sizes), lazy, {"long_name": column.meaning}
    return runs


def dataset_without_states(view: View) -> xr.Dataset:
    """Return a view's runs with their names, outcomes and measures, but no final states."""
    columns = view.columns(view.rows)
    runs = labelled_dataset({name: view.by_run(name, column) for name, column in columns}, view)
    if view.layout.is_sparse:
        names = view.by_run("run", OutcomeColumn(run_names(view.rows), missing=""))
    else:
        points = runs["point"].values.astype(str)[..., None]
        names = Variable(view.dimensions, join_run_names(points, runs["replicate"].values))
    return runs.assign(run=(*_for_xarray(names), {"long_name": MEANINGS["run"]}))


def labelled_dataset(variables: dict[str, Variable], view: View) -> xr.Dataset:
    """Return a Dataset of the variables, with the view's coordinates, attributes and meanings."""
    runs = xr.Dataset(
        {name: _for_xarray(variable) for name, variable in variables.items()},
        {name: _for_xarray(variable) for name, variable in view.coordinates().items()},
        view.attributes(),
    )
    for name in view.meanings.keys() & runs.variables.keys():
        runs[name].attrs["long_name"] = view.meanings[name]
    return runs


def run_names(rows: np.ndarray) -> np.ndarray:
    """Return the name of the run in each of a store's rows, by which it can be replayed."""
    return join_run_names(by_point(rows, point_name, str), rows["replicate"]).astype(object)


def join_run_names(points: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    """Join points' names and replicates with a hyphen. The two arrays are broadcast together."""
    return np.strings.add(points, np.array([f"-{k}" for k in replicates.tolist()], str))


class _PaddedColumn:
    """A column of final states as an array that reads from the store when it is indexed.

    Each run has `state_shape` in it. Smaller states, and runs that lack the column, are padded
    with -1 or NaN.
    """

    def __init__(self, view: View, name: str, state_shape: Shape) -> None:
        self._view, self._name, self._state_shape = view, name, state_shape
        self._column = view.store.metadata.schema.columns[name]
        self.shape = view.layout.shape + state_shape
        self.dtype, self.ndim = np.dtype(self._column.dtype), len(self.shape)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        depth, fill = len(self._view.layout.shape), self._column.fill
        entries, store = self._view.layout[key[:depth]], self._view.store
        box = np.full(entries.shape + self._state_shape, fill, self.dtype)
        for place in map(tuple, np.argwhere(entries >= 0)):
            row = self._view.rows[entries[place]]
            if row["columns"] & store.metadata.schema.bits[self._name]:
                values = store.values(row)[self._name]  # a run's checksum covers all columns
                box[place] = padded(values, self._state_shape, fill)
        return box[(slice(None),) * entries.ndim + key[depth:]]


def _for_xarray(variable: Variable) -> tuple[tuple[str, ...], np.ndarray | dask.array.Array]:
    """Return a variable's dimensions and values, which are lazy if its box is mostly empty."""
    dimensions, values = variable
    if isinstance(values, SparseArray):
        return dimensions, _as_dask_array(values, block_shape(values.shape, _VALUES_AT_A_TIME))
    return dimensions, values


def _as_dask_array(
    values: SparseArray | _PaddedColumn, chunks: tuple[int, ...]
) -> dask.array.Array:
    """Wrap an object that can be sliced as a Dask array, without reading or hashing it."""
    meta = np.empty(0, values.dtype)
    return dask.array.from_array(values, chunks, name=False, fancy=False, meta=meta)
