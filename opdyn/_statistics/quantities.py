"""What a user asks about: the share of a class, or the mean of a number that each run has."""

from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from opdyn._errors import InputError, suggestion
from opdyn._model.verdict import FAILED_RUN, MISSING_RUN, UNDECIDED, label_order
from opdyn._statistics.means import mean
from opdyn._statistics.shares import proportion

_SIGNED = ("winding_x", "winding_y", "period_x", "period_y")  # opposite windings would cancel
_MAX_PLACES = 50_000_000
_KINDS = ("flat", "periodic", UNDECIDED)


class Quantity(NamedTuple):
    name: str
    values: xr.DataArray  # a float for each run, and NaN where it has none
    is_share: bool = False  # then the values are 0 and 1
    is_class: bool = False  # then an undecided run has 0, though it might have come to have 1


def check_runs(runs: Any) -> None:
    if not isinstance(runs, xr.Dataset) or not {"label", "steps"} <= set(runs.data_vars):
        raise InputError("runs: give the Dataset that `sweep` or `open_results` returns")


def loaded(runs: Any) -> xr.Dataset:
    """The runs with all but their states in memory, and with the dimension `replicate`."""
    check_runs(runs)
    if runs["steps"].size > _MAX_PLACES:
        raise InputError(
            f"runs: they lie in a box of {runs['steps'].size:,} places, which is too large to "
            "fill; select some points or replicates, as in runs.isel(replicate=slice(100))"
        )
    states = [name for name in runs if {"agent", "link"} & set(runs[name].dims)]
    runs = (
        runs.drop_vars(states)
        .compute(scheduler="threads")
        .assign({name: runs[name].variable for name in states})
    )
    if not runs["steps"].count():
        raise InputError("runs: none has finished; run the sweep, or select others")
    return runs if "replicate" in runs.dims else runs.expand_dims("replicate")


def numbers_in(runs: xr.Dataset) -> list[str]:
    """The variables that hold a number, or a series of them, for each run."""
    dimensions = set(runs["steps"].dims)
    return [
        str(name)
        for name, values in runs.items()
        if values.dtype.kind in "biuf" and set(values.dims) - {"step"} == dimensions
    ]


def quantity_of(runs: xr.Dataset, of: Any, field: str) -> Quantity:
    """`of` is a label, a kind, a variable's name or a DataArray. Errors name `field`."""
    if isinstance(of, xr.DataArray):
        is_share = of.dtype == bool
        # A comparison keeps the name of what it compares, which would mislabel its share.
        name = "" if is_share and of.name in runs else str(of.name or "")
        return Quantity(name, _for_each_run(runs, of, field), is_share)
    if not isinstance(of, str):
        raise InputError(f"{field}: give a class's label, a measure's name or a DataArray")
    if of in numbers_in(runs):
        values = _for_each_run(runs, runs[of], field)
        if of in _SIGNED:
            return Quantity(f"|{of}|", abs(values))
        return Quantity(of, values, runs[of].dtype == bool)
    labels = set(pd.unique(runs["label"].values.ravel())) - {FAILED_RUN, MISSING_RUN}
    if of not in labels and of not in _KINDS:
        known = [*numbers_in(runs), *sorted(labels | set(_KINDS), key=label_order)]
        raise InputError(
            f"{field}: these runs have no measure or class {of!r:.60}; {suggestion(of, known)}"
        )
    chosen = runs["kind" if of in _KINDS else "label"] == of
    return Quantity(of, _for_each_run(runs, chosen, field), True, of != UNDECIDED)


def estimate(quantity: Quantity) -> xr.Dataset:
    """The `mean` at each point, with a 95% interval from `low` to `high`, and its `runs`."""
    values = quantity.values
    if quantity.is_share:
        found = proportion(values.sum("replicate"), values.count("replicate"))
        return found.drop_vars("count").rename(share="mean")
    found = mean(values)
    if values.min() >= 0:  # Student's interval does not know where counts and shares end
        top = 1 if values.max() <= 1 else None
        return found.assign(low=found["low"].clip(min=0), high=found["high"].clip(0, top))
    return found


def _for_each_run(runs: xr.Dataset, values: xr.DataArray, field: str) -> xr.DataArray:
    steps = runs["steps"]
    if runs.sizes["replicate"] == 1 and "replicate" not in values.dims:
        values = values.expand_dims("replicate")
    if values.dtype.kind not in "biuf":
        raise InputError(f"{field}: must hold numbers, or true and false; compare text with ==")
    try:
        values = values.reset_coords(drop=True).sel({d: steps[d].values for d in steps.dims})
    except (KeyError, ValueError):
        raise InputError(f"{field}: lacks some of these runs; compute it from them") from None
    if extra := set(values.dims) - {*steps.dims, "step"}:
        names = ", ".join(sorted(map(str, extra)))
        raise InputError(f"{field}: has more than one value a run; select one value of {names}")
    # A comparison is false for a run that is missing, and must not count as an answer.
    values = values.compute(
        scheduler="threads"
    )  # not on the user's Client, which may lack the store
    return values.astype(float).where(steps.notnull()).rename(None).drop_attrs()
