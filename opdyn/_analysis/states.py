"""Final states out of a Dataset of runs: one state, a function of each, or their clusters."""

import itertools
import json
import logging
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._analysis.quantities import (
    STATE_DIMENSIONS,
    check_box,
    check_runs,
    note_runs_without_value,
    parameters,
)
from opdyn._analysis.recompute import recomputed_state
from opdyn._errors import InputError
from opdyn._measures.clusters import Clusters, find_clusters
from opdyn._model.model import Model, model_from
from opdyn._model.point import Point
from opdyn._model.scope import Scope, within
from opdyn._model.state import State
from opdyn._rules.frozen import FrozenRule
from opdyn._simulation.starts import as_end_of_run
from opdyn._store.arrays import Shape, padded
from opdyn._store.rows import has_state, values_to_state
from opdyn._store.schema import COLUMNS, LINK_COLUMNS, TRAIT_PREFIX, Values
from opdyn._store.store import missing_rules, stored_point
from opdyn._store.view import View

_log = logging.getLogger(__name__)


def final_state(run: xr.Dataset) -> State:
    """Return the state in which one run of a sweep ended.

    Parameters
    ----------
    run : xarray.Dataset
        One finished run, selected from what `sweep` or `open_results` returns.

    Returns
    -------
    State
        The same state as `opdyn.run` gives for that model, seed and replicate. A run that starts
        from it goes on where this one stopped. If the store kept only verdicts, it is computed
        again.

    Examples
    --------
    >>> import opdyn
    >>> spec = {"runs": 2, "seed": 5, "model": {"width": 20, "height": 3}}
    >>> runs = opdyn.sweep(spec, "ends.zarr", workers=1)
    >>> state = opdyn.final_state(runs.sel(replicate=1))
    >>> state == opdyn.run(opdyn.Model(width=20, height=3), seed=5, replicate=1).state
    True
    """
    if run["steps"].size != 1:
        left = ", ".join(str(name) for name, size in run["steps"].sizes.items() if size != 1)
        raise InputError(f"that is {run['steps'].size} runs; select one value of {left}")
    if np.isnan(run["steps"].values.item()):
        raise InputError(f"that run is {run['label'].values.item()}, so it has no final state")
    columns = {name: _read_locally(run[name]).ravel() for name in _state_columns(run)}
    replicate, steps = run["replicate"].item(), int(run["steps"].values.item())
    return _unpadded_state(run, model_of(run), replicate, steps, columns)


def apply(function: Callable[[Model, State], Any], runs: xr.Dataset) -> xr.DataArray | xr.Dataset:
    """Call a function on the final state of each run, reading a few states at a time.

    Parameters
    ----------
    function : callable
        Called as ``function(model, state)``. It may return a number, text, an array, or a dict
        of those.
    runs : xarray.Dataset
        The runs of a sweep, from `sweep` or `open_results`, or a selection of them.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The results, laid out like the runs, with NaN for a run that failed or is missing. Dicts
        give a Dataset, with a variable for each key. If the function gives NaN for a run, `plot`
        and `crossing` leave that run out, also from a condition such as ``result < 0.1``.

    Examples
    --------
    >>> import opdyn
    >>> spec = {"runs": 2, "model": {"height": 3}, "vary": {"width": [10, 20]}}
    >>> runs = opdyn.sweep(spec, "sizes.zarr", workers=1)
    >>> opdyn.apply(lambda model, state: len(state), runs).values.tolist()
    [[30, 30], [60, 60]]
    """
    steps = runs["steps"]
    check_box(runs)
    runs = runs if "replicate" in runs.dims else runs.expand_dims("replicate")
    grid = runs["steps"].transpose(..., "replicate")
    results = np.full(grid.shape, np.nan, object)
    for place, model, state in _final_states(runs):
        results[place] = function(model, state)
    has_keys = any(isinstance(result, Mapping) for result in results.flat)
    applied = _as_dataset(results, grid) if has_keys else _as_data_array(results, grid, "value")
    for values in applied.values() if has_keys else [applied]:
        note_runs_without_value(values, runs)
    return applied if "replicate" in steps.dims else applied.squeeze("replicate")


def clusters(runs: xr.Dataset, resolution: float | None = None) -> pd.DataFrame:
    """List the clusters of opinion in the final state of each finished run.

    Parameters
    ----------
    runs : xarray.Dataset
        The runs of a sweep, from `sweep` or `open_results`, or a selection of them.
    resolution : float, optional
        Find clusters from the opinions alone, and count those closer than this as one. Without
        it, these are the clusters that measures such as `n_clusters` count.

    Returns
    -------
    pandas.DataFrame
        A row for each cluster, with its `position`, `size`, `share` and `width`. Before those come
        the run's name, replicate, parameters and label. The parameter `width` is called
        `lattice_width` here. Vectors give `position_0`, `position_1` and so on.

    Examples
    --------
    >>> import opdyn
    >>> model = {"width": 20, "height": 3, "opinions": "line", "threshold": 1}
    >>> runs = opdyn.sweep({"runs": 2, "model": model}, "clusters.zarr", workers=1)
    >>> opdyn.clusters(runs)[["replicate", "size", "share"]]
       replicate  size  share
    0          0    60    1.0
    1          1    60    1.0
    """
    check_runs(runs)
    found: list[Clusters] = []

    def find_and_number(model: Model, state: State) -> int:
        found.append(find_clusters(model, state, resolution))
        return len(found) - 1

    numbers = apply(find_and_number, runs)
    finished = numbers.notnull().values
    in_order = [found[int(number)] for number in numbers.values[finished]]
    counts = np.array([len(one.size) for one in in_order], int)

    def for_each_cluster(name: str) -> np.ndarray:
        values = runs[name].variable.set_dims(dict(numbers.sizes)).values
        return values[finished].repeat(counts)

    names = ["run", "replicate", *(n for n in parameters(numbers) if n != "step"), "label"]
    table = periods_as_numbers(pd.DataFrame({name: for_each_cluster(name) for name in names}))
    columns = cluster_columns(in_order, max((one.position.shape[1:] for one in found), default=()))
    return table.rename(columns={"width": "lattice_width"}).assign(**columns)


def cluster_columns(of_runs: list[Clusters], opinion_shape: Shape) -> dict[str, np.ndarray]:
    """Join the clusters of several runs into columns, with positions padded to `opinion_shape`."""
    positions = [padded(one.position, (len(one.size), *opinion_shape), np.nan) for one in of_runs]
    columns = {"position": np.concatenate(positions or [np.zeros(0)])}
    for name in ("size", "share", "width"):
        columns[name] = np.concatenate([getattr(one, name) for one in of_runs] or [np.zeros(0)])
    return flat_columns(columns)


def flat_columns(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Split each array that has several values in a line into NAME_0, NAME_1 and so on."""
    return {
        "_".join(map(str, (name, *index))): values[:, *index]
        for name, values in columns.items()
        for index in np.ndindex(values.shape[1:])
    }


def periods_as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with numbers in place of the parameter `initial_period`'s fractions.

    A Dataset has text such as `-1/2` there, which a spreadsheet would take for a date.
    """
    if "initial_period" not in table:
        return table
    periods = table["initial_period"]
    numbers = {text: float(Fraction(text)) for text in set(periods.dropna()) - {"none"}}
    return table.assign(initial_period=periods.map(numbers).astype(float))


def model_of(point: xr.Dataset) -> Model:
    """Return the model of a Dataset in which one point of the sweep is selected."""
    return _parse_model(point["model"].values.item(), point)


class StateSource:
    """The store behind a Dataset, for what its variables lack: networks and dropped states.

    `rules` are those of the user's that may run, where a state must be computed again.
    """

    def __init__(self, view: View, rules: Iterable[FrozenRule] = ()) -> None:
        self.store, self._view, self._rules = view.store, view, tuple(rules)
        self._points: dict[int, Point] = {}
        self._has_warned = False

    def __deepcopy__(self, memo: object) -> Self:
        return self  # xarray copies a Dataset's encoding

    @staticmethod
    def of(runs: xr.Dataset) -> "StateSource | None":
        """Return the source of a Dataset, or None if the Dataset did not come from a store."""
        return runs.encoding.get("state_source")

    def attach_to(self, runs: xr.Dataset) -> None:
        """Make this the source of a Dataset, and of all selections from it."""
        runs.encoding = {"state_source": self}  # unlike an attribute, it is written to no file

    def row(self, model: Model, replicate: int) -> np.void:
        """Return the store's row for one run."""
        return self._view.rows[self._view.index.find(model._key, np.array([replicate]))][0]

    def point(self, key: int) -> Point:
        """Return the stored point with this key, with those of the user's rules that may run."""
        if key not in self._points:
            self._points[key] = stored_point(self.store, key, self._rules)
        return self._points[key]

    def columns(self, row: np.void) -> Values:
        """Return the columns of a finished run's final state.

        If the store dropped it, the run is repeated, with a warning the first time. That raises an
        InputError if it needs a rule that the user has not given.
        """
        if has_state(row):
            return self.store.values(row)
        if lacking := missing_rules(point := self.point(int(row["point"]))):
            raise InputError(
                f"{self.store.path}: kept only verdicts, and its states need your rule "
                f"{lacking[0]}; give --rules FILE.py to `opdyn plot`, or rules='FILE.py' to "
                "open_results, or sweep again with keep: states"
            )
        if not self._has_warned:
            _log.warning(f"{self.store.path}: kept only verdicts, so states are computed again")
            self._has_warned = True
        return recomputed_state(point, row)

    def state(self, model: Model, replicate: int, steps: int, columns: Values) -> State:
        """Build a final state from its columns, with its network, names and position in its run."""
        # The stored point is slower to build, but only it has the code of the user's rules.
        metadata = self.store.metadata
        has_rules = model.start or any(rule.code for rule in metadata.rules.values())
        point = self.point(model._key) if has_rules else replace(metadata.shared, model=model)
        return as_end_of_run(values_to_state(columns), point, replicate, steps)


def _final_states(runs: xr.Dataset) -> Iterator[tuple[tuple[int, ...], Model, State]]:
    """Yield each finished run's index in the grid, with `replicate` last, its model and state."""
    dimensions = runs["steps"].transpose(..., "replicate").dims
    for chunk in _state_chunks(runs, dimensions):
        part = runs.isel(dict(zip(dimensions, chunk, strict=True)))
        steps = part["steps"].transpose(*dimensions).values
        if not (places := np.argwhere(~np.isnan(steps)).tolist()):
            continue
        models = part["model"].variable.set_dims({d: part.sizes[d] for d in dimensions}).values
        names, replicates = _state_columns(part), part["replicate"].values.tolist()
        columns = {name: _read_locally(part[name].transpose(*dimensions, ...)) for name in names}
        for text, at_point in itertools.groupby(map(tuple, places), models.__getitem__):
            model = _parse_model(text, runs)
            for place in at_point:
                of_run = {name: values[place] for name, values in columns.items()}
                in_runs = tuple(k + side.start for k, side in zip(place, chunk, strict=True))
                replicate = replicates[place[-1]]
                state = _unpadded_state(runs, model, replicate, int(steps[place]), of_run)
                yield in_runs, model, state


def _state_chunks(runs: xr.Dataset, dimensions: Iterable[Hashable]) -> Iterator[tuple[slice, ...]]:
    """Yield the slices of each chunk of states. Reading part of one costs as much as the whole."""
    chunks = runs["opinion"].chunksizes if "opinion" in runs else {}
    edges = (np.cumsum([0, *chunks.get(name, [runs.sizes[name]])]).tolist() for name in dimensions)
    return itertools.product(*(map(slice, along, along[1:]) for along in edges))


def _parse_model(text: str, runs: xr.Dataset) -> Model:
    """Build a model from its JSON, with its network and rules taken from the runs' store."""
    source = StateSource.of(runs)
    with within(source.store.scope() if source else Scope()):
        return model_from(json.loads(text))


def _read_locally(column: xr.DataArray) -> np.ndarray:
    """Read a lazy array in this process, since workers of the user's Client may lack the store."""
    return column.variable.compute(scheduler="threads").values


def _state_columns(runs: xr.Dataset) -> list[str]:
    """List the variables of a Dataset that make up its final states."""
    long = [name for name in map(str, runs) if set(STATE_DIMENSIONS) & set(runs[name].dims)]
    # The user may have added variables of their own along `agent`.
    if source := StateSource.of(runs):
        return [name for name in long if name in source.store.metadata.schema.columns]
    return [name for name in long if name in COLUMNS or name.startswith(TRAIT_PREFIX)]


def _without_padding(name: str, values: np.ndarray, model: Model) -> np.ndarray:
    """Return one run's column of a state without the -1 or NaN that pads it in a Dataset."""
    column = COLUMNS.get(name)
    kept = values[values >= 0 if column and column.fill == -1 else np.isfinite(values)]
    is_opinion = column and column.has_opinion_shape
    return kept.reshape(-1, *model.parts.opinions.shape) if is_opinion else kept


def _unpadded_state(
    runs: xr.Dataset, model: Model, replicate: int, steps: int, in_dataset: Values
) -> State:
    """Build one run's state from the Dataset's padded columns, or compute it if it was dropped."""
    filled = {name: _without_padding(name, values, model) for name, values in in_dataset.items()}
    columns = {name: values for name, values in filled.items() if len(values)}
    source = StateSource.of(runs)
    if "opinion" not in columns:
        if source is None:
            raise InputError("runs: these have no final states; select from open_results(STORE)")
        columns = source.columns(source.row(model, replicate))
    if model.acquaintances or model.parts.rewires:  # a network with no links is still a network
        columns = dict.fromkeys(LINK_COLUMNS, np.zeros(0)) | columns
    return source.state(model, replicate, steps, columns) if source else values_to_state(columns)


def _as_dataset(results: np.ndarray, grid: xr.DataArray) -> xr.Dataset:
    """Turn an array of dicts, one for each run of the grid, into a variable for each key."""
    columns: dict[str, np.ndarray] = {}
    for place, result in np.ndenumerate(results):
        if result is None or result is np.nan:
            continue
        if not isinstance(result, Mapping):
            raise InputError("function: returned a dict for only some runs; return one for all")
        for key, value in result.items():
            if key in grid.coords:
                raise InputError(f"function: returned the key {key}, which is taken; rename it")
            if key not in columns:
                columns[key] = np.full(grid.shape, np.nan, object)
            columns[key][place] = value
    return xr.Dataset({key: _as_data_array(values, grid, key) for key, values in columns.items()})


def _as_data_array(results: np.ndarray, grid: xr.DataArray, name: str) -> xr.DataArray:
    """Label an array of results like the grid. Their own dimensions are `name`_0 and so on."""
    values = _stacked(results)
    extra = tuple(f"{name}_{k}" for k in range(values.ndim - grid.ndim))
    meaning = {"long_name": f"{name} of a function of the final state"}
    return xr.DataArray(values, grid.coords, grid.dims + extra, attrs=meaning)


def _stacked(results: np.ndarray) -> np.ndarray:
    """Make an array of objects numeric if all are numbers or arrays of one shape, else keep it.

    Among arrays, the NaN of a run without a result becomes an array of NaN.
    """
    if any(isinstance(result, str) for result in results.flat):
        return results
    try:
        stacked = np.array(np.broadcast_arrays(*results.flat))
    except ValueError:
        return results
    same = len({np.shape(result) for result in results.flat if result is not np.nan}) <= 1
    return stacked.reshape(results.shape + stacked.shape[1:]) if same else results
