"""Final states, out of a Dataset."""

import itertools
import json
from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr

from opdyn._assemble.origin import Origin
from opdyn._errors import InputError
from opdyn._model.model import Model, model_from
from opdyn._model.scope import Scope, within
from opdyn._model.state import State
from opdyn._store.schema import is_of_agents, to_state


def final_state(run: xr.Dataset) -> State:
    """The end of one run, as in `final_state(runs.sel(threshold=0.3, replicate=0))`."""
    if run["steps"].size != 1:
        left = ", ".join(str(name) for name, size in run["steps"].sizes.items() if size != 1)
        raise InputError(f"that is {run['steps'].size} runs; select one value of {left}")
    if np.isnan(run["steps"].values.item()):
        raise InputError(f"that run is {run['label'].values.item()}, so it has no final state")
    columns = {name: _read_here(run[name]).ravel() for name in _state_columns(run)}
    return _state(model_of(run), columns, run, run["replicate"].item())


def model_of(point: xr.Dataset) -> Model:
    return _model(point["model"].values.item(), point)


def final_states(runs: xr.Dataset) -> Iterator[tuple[tuple[int, ...], Model, State]]:
    """Of each finished run, with its place along the dimensions of `steps`, replicate last."""
    steps = runs["steps"].transpose(..., "replicate")
    for block in _blocks(runs, steps.dims):
        part = runs.isel(dict(zip(steps.dims, block, strict=True)))
        finished = part["steps"].transpose(*steps.dims).notnull()
        if not (places := np.argwhere(finished.values).tolist()):
            continue
        texts = part["model"].variable.set_dims(dict(finished.sizes)).values
        columns = {n: _read_here(part[n].transpose(*steps.dims, ...)) for n in _state_columns(part)}
        replicates = part["replicate"].values.tolist()
        for text, at_point in itertools.groupby(map(tuple, places), texts.__getitem__):
            model = _model(text, runs)
            for place in at_point:
                own = {name: values[place] for name, values in columns.items()}
                in_all = tuple(k + side.start for k, side in zip(place, block, strict=True))
                yield in_all, model, _state(model, own, runs, replicates[place[-1]])


def _blocks(runs: xr.Dataset, dimensions: tuple[Hashable, ...]) -> Iterator[tuple[slice, ...]]:
    """The chunks in which states are read, since a part of one costs as much as the whole."""
    chunks = runs["opinion"].chunksizes if "opinion" in runs else {}
    edges = (np.cumsum([0, *chunks.get(name, [runs.sizes[name]])]).tolist() for name in dimensions)
    return itertools.product(*(map(slice, along, along[1:]) for along in edges))


def _model(text: str, runs: xr.Dataset) -> Model:
    origin = _origin(runs)
    with within(Scope(stored_graph=origin.store.network) if origin else Scope()):
        return model_from(json.loads(text))


def _read_here(column: xr.DataArray) -> np.ndarray:
    """Dask would send the read to the user's own Client, whose workers may lack the store."""
    return column.variable.compute(scheduler="threads").values


def _state_columns(runs: xr.Dataset) -> list[str]:
    return [n for n in map(str, runs) if is_of_agents(n) or n in ("link_from", "link_to")]


def _state(model: Model, padded: dict[str, np.ndarray], runs: xr.Dataset, replicate: int) -> State:
    filled = {n: v[np.isfinite(v) if n.startswith("agent_") else v >= 0] for n, v in padded.items()}
    values, origin = {name: part for name, part in filled.items() if len(part)}, _origin(runs)
    if "opinion" not in values:
        if origin is None:
            raise InputError("runs: these have no final states; select from open_results(STORE)")
        values = origin.dropped_state(model, replicate)
    if model.acquaintances:  # a network with no links is still a network
        values = dict.fromkeys(("link_from", "link_to"), np.zeros(0)) | values
    return origin.state(model, replicate, values) if origin else to_state(values)


def _origin(runs: xr.Dataset) -> Origin | None:
    return runs.encoding.get("origin")
