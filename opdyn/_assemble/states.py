"""Final states, out of a Dataset."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from opdyn._errors import InputError
from opdyn._spec.limits import MAX_RUNS
from opdyn._spec.model import Model, model_from
from opdyn._spec.scope import Scope, within
from opdyn._spec.state import State
from opdyn._store.networks import stored_network
from opdyn._store.schema import is_of_agents, to_state

_AGENTS_AT_A_TIME = 2_000_000


def final_state(run: xr.Dataset) -> State:
    """The end of one run, as in `final_state(runs.sel(threshold=0.3, replicate=0))`."""
    if run["steps"].size != 1:
        left = ", ".join(str(name) for name, size in run["steps"].sizes.items() if size != 1)
        raise InputError(f"that is {run['steps'].size} runs; select one value of {left}")
    if np.isnan(run["steps"].values.item()):
        raise InputError(f"that run is {run['label'].values.item()}, so it has no final state")
    columns = {name: run[name].values.ravel() for name in _state_columns(run)}
    return _state(model_of(run), columns, run, run["replicate"].item())


def model_of(point: xr.Dataset) -> Model:
    source = point.encoding.get("source")
    with within(Scope(stored_graph=lambda digest: source and stored_network(Path(source), digest))):
        return model_from(json.loads(point["model"].values.item()))


def apply(function: Callable[[Model, State], Any], runs: xr.Dataset) -> xr.DataArray:
    """`function(model, state)` for each run's final state, and NaN where there is none.

    It may return a number, text or an array. States are read a few at a time.
    """
    steps = runs["steps"]
    if steps.size > 2 * MAX_RUNS:
        raise InputError(
            f"these runs lie in a box of {steps.size:,} places, which is too large to fill; "
            "select some points or replicates, as in runs.sel(replicate=[0])"
        )
    runs = runs if "replicate" in runs.dims else runs.expand_dims("replicate")
    grid = runs["steps"].transpose(..., "replicate").compute()
    results = np.full(grid.shape, np.nan, object)
    block = max(1, _AGENTS_AT_A_TIME // runs.sizes.get("agent", 1))
    for place in np.ndindex(grid.shape[:-1]):
        point = runs.isel(dict(zip(grid.dims, place, strict=False)))
        finished = np.flatnonzero(np.isfinite(grid.values[place]))
        for start in range(0, len(finished), block):
            model, chosen = model_of(point), finished[start : start + block]
            part = point[_state_columns(point)].isel(replicate=chosen)
            columns = {str(name): part[name].transpose("replicate", ...).values for name in part}
            for k, replicate in enumerate(chosen):
                own = {name: values[k] for name, values in columns.items()}
                state = _state(model, own, runs, part["replicate"].values[k].item())
                results[(*place, replicate)] = function(model, state)
    values = _as_numbers(results)
    extra = tuple(f"value_{k}" for k in range(values.ndim - grid.ndim))
    applied = xr.DataArray(values, grid.coords, grid.dims + extra)
    return applied if "replicate" in steps.dims else applied.squeeze("replicate")


def _state_columns(runs: xr.Dataset) -> list[str]:
    return [n for n in map(str, runs) if is_of_agents(n) or n in ("link_from", "link_to")]


def _state(model: Model, padded: dict[str, np.ndarray], runs: xr.Dataset, replicate: int) -> State:
    filled = {n: v[np.isfinite(v) if n.startswith("agent_") else v >= 0] for n, v in padded.items()}
    # A network with no links is still a network.
    unlinked = dict.fromkeys(("link_from", "link_to") if model.acquaintances else (), np.zeros(0))
    state = to_state(unlinked | {name: values for name, values in filled.items() if len(values)})
    if model._space != "network" or "seed" not in runs.encoding:
        return state
    from opdyn._run.starts import on_its_network  # Numba is slow to import

    return on_its_network(state, model, runs.encoding["seed"], replicate)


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
