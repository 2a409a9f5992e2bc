"""A user's function of each final state, laid out like the runs."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from opdyn._assemble.states import final_states
from opdyn._errors import InputError
from opdyn._model.limits import MAX_RUNS
from opdyn._model.model import Model
from opdyn._model.state import State


def apply(function: Callable[[Model, State], Any], runs: xr.Dataset) -> xr.DataArray | xr.Dataset:
    """`function(model, state)` for each run's final state, and NaN where there is none.

    It may return a number, text or an array. A dict of those gives a Dataset, with a variable for
    each key. States are read a few at a time.
    """
    steps = runs["steps"]
    if steps.size > 2 * MAX_RUNS:
        raise InputError(
            f"these runs lie in a box of {steps.size:,} places, which is too large to fill; "
            "select some points or replicates, as in runs.sel(replicate=[0])"
        )
    runs = runs if "replicate" in runs.dims else runs.expand_dims("replicate")
    grid = runs["steps"].transpose(..., "replicate")
    results = np.full(grid.shape, np.nan, object)
    for place, model, state in final_states(runs):
        results[place] = function(model, state)
    has_keys = any(isinstance(result, Mapping) for result in results.flat)
    applied = _by_key(results, grid) if has_keys else _laid_out(results, grid, "value")
    return applied if "replicate" in steps.dims else applied.squeeze("replicate")


def _by_key(results: np.ndarray, grid: xr.DataArray) -> xr.Dataset:
    columns: dict[Any, np.ndarray] = {}
    for place, result in np.ndenumerate(results):
        if not isinstance(result, Mapping):
            if result is None or result is np.nan:
                continue
            raise InputError("function: returned a dict for only some runs; return one for all")
        for key, value in result.items():
            if key in grid.coords:
                raise InputError(f"function: returned the key {key}, which is taken; rename it")
            if key not in columns:
                columns[key] = np.full(grid.shape, np.nan, object)
            columns[key][place] = value
    return xr.Dataset({key: _laid_out(values, grid, key) for key, values in columns.items()})


def _laid_out(results: np.ndarray, grid: xr.DataArray, name: str) -> xr.DataArray:
    values = _as_numbers(results)
    extra = tuple(f"{name}_{k}" for k in range(values.ndim - grid.ndim))
    return xr.DataArray(values, grid.coords, grid.dims + extra)


def _as_numbers(results: np.ndarray) -> np.ndarray:
    """If they are all numbers, or arrays of one shape."""
    if any(isinstance(result, str) for result in results.flat):
        return results
    try:
        stacked = np.array(np.broadcast_arrays(*results.flat))
    except ValueError:
        return results
    same = len({np.shape(r) for r in results.flat if r is not np.nan}) <= 1
    return stacked.reshape(results.shape + stacked.shape[1:]) if same else results
