"""What a user may name in a Dataset of runs: its parameters, and the quantities to average.

A quantity is the share of a class or a condition, or the mean of a number that each run has.
`crossing` and `plot` both get theirs from `quantity_of`, which decides which runs count.
"""

import re
import zlib
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._analysis.statistics import mean_with_interval, share_with_interval
from opdyn._errors import InputError, suggestion
from opdyn._model.grid import CASE
from opdyn._model.keys import LETTERS
from opdyn._model.limits import MAX_RUNS
from opdyn._model.verdict import (
    FAILED_RUN,
    KINDS,
    MISSING_RUN,
    OUTCOME_MEANINGS,
    UNDECIDED,
    label_order,
)

STATE_DIMENSIONS = ("agent", "link")
ENTRY = "entry"  # the dimension of a quantity that has an array for each run
BIN_CENTRES = "bin_centres"  # an attribute of a histogram's variable, once it is to be drawn
_NOT_PARAMETERS = ("replicate", "point", "model", "label", *STATE_DIMENSIONS)
_OF_THE_VERDICT = OUTCOME_MEANINGS.keys() - {"steps", "stopped_by"}
_SIGNED = ("winding_x", "winding_y", "period_x", "period_y")  # opposite windings would cancel
_RANGES = {  # of the built-in measures that are not counts
    **dict.fromkeys(("largest_share", "global_order", "local_order", "three_groups"), (0, 1)),
    **dict.fromkeys(("effective_clusters", "entropy", "variance", "band_width"), (0, np.inf)),
    **dict.fromkeys(("histogram", "active_links"), (0, 1)),
    **dict.fromkeys(("abs_magnetization", "rounds"), (0, np.inf)),
}
_RUNS_WITHOUT_VALUE = "runs_without_value_"  # begins the name of an attribute that lists them


def check_runs(runs: object) -> None:
    """Raise an InputError unless `runs` is a Dataset of runs."""
    if not isinstance(runs, xr.Dataset) or not {"label", "steps"} <= set(runs.data_vars):
        raise InputError("runs: give the Dataset that `sweep` or `open_results` returns")


def check_box(runs: xr.Dataset) -> None:
    """Raise an InputError if the runs' grid has too many places to hold a value for each."""
    if (places := runs["steps"].size) > 2 * MAX_RUNS:
        raise InputError(
            f"runs: they lie in a box of {places:,} places, which is too large to fill; "
            "select some points or replicates, as in runs.isel(replicate=slice(100))"
        )


def load_runs(runs: xr.Dataset) -> xr.Dataset:
    """Return the runs with all but their states in memory, and with the dimension `replicate`.

    Raises an InputError if none has finished, or if their grid is too large for memory.
    """
    check_runs(runs)
    check_box(runs)
    states = {n: runs[n].variable for n in runs if set(STATE_DIMENSIONS) & set(runs[n].dims)}
    runs = runs.drop_vars(states).compute(scheduler="threads").assign(states)
    if not runs["steps"].count():
        raise InputError("runs: none has finished; run the sweep, or select others")
    return runs if "replicate" in runs.dims else runs.expand_dims("replicate")


def parameters(data: xr.Dataset | xr.DataArray) -> list[str]:
    """List the parameters among the coordinates, fixed or varied. `step` counts as one.

    The entries of an array count too, but not in a Dataset of runs, where few variables have them.
    """
    names = [str(name) for name in data.coords if name not in _NOT_PARAMETERS]
    if isinstance(data, xr.DataArray) or "steps" not in data:
        return names
    return [name for name in names if not own_dimensions(data, data[name])]


def own_dimensions(runs: xr.Dataset, values: xr.DataArray) -> list[str]:
    """List the dimensions of an array other than `step` and those along which the runs lie."""
    return [str(name) for name in values.dims if name not in (*runs["steps"].dims, "step")]


def varied_parameters(data: xr.Dataset) -> list[str]:
    """List the parameters with several values: those that differ between cases, then the axes."""
    dimensions = [name for name in parameters(data) if data.sizes.get(name, 1) > 1]
    if CASE not in dimensions:
        return dimensions
    return (case_parameters(data) or [CASE]) + [name for name in dimensions if name != CASE]


def case_parameters(data: xr.Dataset) -> list[str]:
    """List the parameters that differ between cases.

    `density` is left out, and so is `n_agents` if the lattice's size differs, provided that the
    others still tell all cases apart.
    """
    along = [name for name in parameters(data) if data[name].dims == (CASE,) and name != CASE]
    cases = data[CASE].to_dataframe(name="_")[along]
    names = [name for name in along if cases[name].nunique(dropna=False) > 1]
    derived = {"n_agents", "density"} if {"width", "height"} & set(names) else {"density"}
    fewer = [name for name in names if name not in derived]
    return fewer if fewer and not cases.duplicated(fewer).any() else names


def parameter_named(field: str, name: object, known: Collection[str]) -> str:
    """Return the full name of a `known` parameter, given that name or the paper's letter for it.

    Any other name raises an InputError about the argument `field`.
    """
    if not isinstance(name, str):
        raise InputError(f"{field}: give the name of one parameter, like threshold")
    if (full_name := LETTERS.get(name, name)) not in known:
        raise InputError(f"{field}: {name!r:.60} is not a parameter; {suggestion(name, known)}")
    return full_name


@dataclass(frozen=True)
class Quantity:
    """A value for each run, which is to be averaged over the replicates of each point."""

    name: str
    values: xr.DataArray  # floats, with NaN for a run that has no value
    is_share: bool = False  # then the values are 0 and 1
    is_class: bool = False  # then an undecided run has 0, though it might have come to have 1
    bounds: tuple[float, float] = (-np.inf, np.inf)  # within which its true mean must lie
    bin_centres: np.ndarray | None = None  # the opinions, if its entries are a histogram's bins

    def estimate(self) -> xr.Dataset:
        """Return the `mean` at each point, its 95% interval from `low` to `high`, and `runs`.

        A share, from 0 to 1, has Wilson's interval. A mean has Student's, clipped to `bounds`.
        """
        if self.is_share:
            count, runs = self.values.sum("replicate"), self.values.count("replicate")
            return share_with_interval(count, runs).drop_vars("count").rename(share="mean")
        found = mean_with_interval(self.values)
        return found.assign(found[["low", "high"]].clip(*self.bounds))


def quantity_of(runs: xr.Dataset, of: object, field: str) -> Quantity:
    """Return the quantity that `of` stands for: a label, a kind, a variable's name or a DataArray.

    Anything else raises an InputError about the argument `field`.
    """
    if isinstance(of, xr.DataArray):
        # A comparison keeps the name of what it compares, which would mislabel its share.
        name = "" if of.dtype == bool and of.name in runs else str(of.name or "")
        return _of_array(runs, of, name, field)
    if not isinstance(of, str):
        raise InputError(f"{field}: give a class's label, a measure's name or a DataArray")
    if of in numeric_variables(runs):
        return _of_variable(runs, of, field)
    labels = set(pd.unique(runs["label"].values.ravel())) - {FAILED_RUN, MISSING_RUN}
    if of not in labels and of not in KINDS:
        classes = {label for label in labels if isinstance(label, str)} | set(KINDS)
        known = [*numeric_variables(runs), *sorted(classes, key=label_order)]
        raise InputError(
            f"{field}: these runs have no measure or class {of!r:.60}; {suggestion(of, known)}"
        )
    in_class = _for_each_run(runs, runs["kind" if of in KINDS else "label"] == of, field)
    return Quantity(of, in_class, is_share=True, is_class=of != UNDECIDED)


def numeric_variables(runs: xr.Dataset) -> list[str]:
    """List the variables that hold a number or an array of them for each run, or a time series."""
    return [
        str(name)
        for name, values in runs.items()
        if values.dtype.kind in "biuf"
        and set(values.dims) >= set(runs["steps"].dims)
        and not set(values.dims) & set(STATE_DIMENSIONS)
        and len(own_dimensions(runs, values)) <= 1
    ]


def measure_variables(runs: xr.Dataset) -> list[str]:
    """List the numeric variables that are no part of every run's outcome."""
    of_outcomes = (*OUTCOME_MEANINGS, _rounds_name(runs))
    return [name for name in numeric_variables(runs) if name not in of_outcomes]


def steps_per_round(runs: xr.Dataset) -> xr.DataArray:
    """Return the steps in a round at each point, or 1 if no run there tells that."""
    rounds = runs.get(_rounds_name(runs), runs["steps"])
    return (runs["steps"] / rounds).max({"replicate"} & set(rounds.dims)).round().fillna(1)


def _rounds_name(runs: xr.Dataset) -> str:
    """Return the name of the runs' lengths in rounds, which gives way to a user's measure."""
    return "rounds_" if "rounds_" in runs else "rounds"


def note_runs_without_value(values: xr.DataArray, runs: xr.Dataset) -> None:
    """Add to `values`, in place, an attribute naming the finished runs for which it is all NaN.

    A condition that is computed from the array inherits the attribute, and so can leave those runs
    out. Its name ends in a checksum, since xarray drops attributes on which two arrays disagree.
    """
    steps = runs["steps"]
    lacking = steps.notnull() & values.isnull().all(set(values.dims) - set(steps.dims))
    if lacking.any():
        names = " ".join(runs["run"].transpose(*lacking.dims).values[lacking.values])
        values.attrs[f"{_RUNS_WITHOUT_VALUE}{zlib.crc32(names.encode()):08x}"] = names


def _of_variable(runs: xr.Dataset, name: str, field: str) -> Quantity:
    """Return the quantity for a numeric variable of the runs. Windings lose their sign."""
    if runs[name].dtype == bool:
        return _of_array(runs, runs[name], name, field)
    values, measure = _for_each_run(runs, runs[name], field), re.sub("^(average|final)_", "", name)
    if measure in _SIGNED:
        return Quantity(f"|{name}|", abs(values), bounds=(0, np.inf))
    is_count = not ((values < 0) | (values > np.floor(values))).any()
    bounds = _RANGES.get(measure, (0 if is_count else -np.inf, np.inf))
    return Quantity(name, values, bounds=bounds, bin_centres=runs[name].attrs.get(BIN_CENTRES))


def _of_array(runs: xr.Dataset, array: xr.DataArray, name: str, field: str) -> Quantity:
    """Return the quantity for a user's array: a share if it is true or false, and else a mean.

    Comparing NaN gives an answer, though the run has none. So a condition, even one turned into
    0 and 1, counts only the runs that have the measure, or the result of `apply`, that it is about.
    Raises an InputError if some runs lack a measure, and a condition's sources are unknown.
    """
    values, is_share = _for_each_run(runs, array, field), array.dtype == bool
    if not is_share and not array.isin([0, 1]).all():
        return Quantity(name, values)
    for key, names in array.attrs.items():
        if str(key).startswith(_RUNS_WITHOUT_VALUE):
            values = values.where(~runs["run"].astype(str).isin(names.split()))
    sources = _source_variables(runs, array)
    gaps = {n: _gaps(runs, n, array) for n in measure_variables(runs)}
    gaps = {n: gap for n, gap in gaps.items() if (gap & values.notnull()).any()}
    if gaps and is_share and not sources and "long_name" not in array.attrs:
        first, names = next(iter(gaps)), " and ".join(gaps)
        raise InputError(
            f"{field}: some finished runs have no value of {names}, and must not count in a "
            f"condition on that; to leave them out, call the condition .rename({first!r}), or "
            f"if it does not depend on that, give runs.drop_vars({list(gaps)})"
        )
    for source in gaps.keys() & sources:
        values = values.where(~gaps[source])
    return Quantity(name, values, is_share, is_class=is_share and bool(sources & _OF_THE_VERDICT))


def _source_variables(runs: xr.Dataset, condition: xr.DataArray) -> set[str]:
    """Return the variables of the runs from which a condition was computed, if that is known.

    xarray keeps a variable's name and `long_name` in a result, unless it combines several.
    """
    variables = {str(name): values for name, values in runs.items() if values.dtype != bool}
    if condition.name in variables:
        return {str(condition.name)}
    meaning = condition.attrs.get("long_name")
    return {
        n for n, values in variables.items() if meaning and values.attrs.get("long_name") == meaning
    }


def _gaps(runs: xr.Dataset, measure: str, condition: xr.DataArray) -> xr.DataArray:
    """Mark the runs that lack a measure, or a series at the steps that the condition has.

    If the condition names no step, a run lacks a series only if all of it is NaN.
    """
    lacking = runs[measure].isnull().all(own_dimensions(runs, runs[measure]))
    if "step" in lacking.dims and "step" in condition.coords:
        lacking = lacking.reindex(step=np.atleast_1d(condition["step"]), fill_value=False)
    if "step" in lacking.dims and "step" not in condition.dims:
        lacking = lacking.all("step")
    return lacking.reset_coords(drop=True)


def _for_each_run(runs: xr.Dataset, values: xr.DataArray, field: str) -> xr.DataArray:
    """Return the values as floats laid out like the runs, with NaN for runs that did not finish.

    If each run has an array, its dimension is called ENTRY.
    """
    steps = runs["steps"]
    if runs.sizes["replicate"] == 1 and "replicate" not in values.dims:
        values = values.expand_dims("replicate")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{field}: must hold numbers, or true and false; compare text with ==")
    # Not by `sel`, which would take a parameter that is true or false for a mask.
    shared = [d for d in steps.dims if d in values.dims]
    places = {d: values.get_index(d).get_indexer(steps.get_index(d)) for d in shared}
    if len(shared) < steps.ndim or any((along < 0).any() for along in places.values()):
        raise InputError(f"{field}: lacks some of these runs; compute it from them")
    values = values.reset_coords(drop=True).isel(places)
    extra = own_dimensions(runs, values)
    if len(extra) > 1 or set(extra) & set(STATE_DIMENSIONS):
        names = ", ".join(sorted(extra))
        raise InputError(f"{field}: has more than one value a run; select one value of {names}")
    if extra:
        entries = values[extra[0]].values
        values = values.drop_vars(extra, errors="ignore").swap_dims({extra[0]: ENTRY})
        values = values.assign_coords({ENTRY: entries})
    values = values.compute(scheduler="threads")  # the user's Client may lack the store
    return values.astype(float).where(steps.notnull()).rename(None).drop_attrs()
