"""Where a share or a mean passes a level, for each value of the other parameters."""

import math
import numbers

import numpy as np
import xarray as xr

from opdyn._errors import InputError
from opdyn._model.grid import CASE
from opdyn._model.verdict import UNDECIDED
from opdyn._statistics.parameters import case_parameters, parameter_named, parameters, varied
from opdyn._statistics.passage import passage
from opdyn._statistics.quantities import loaded, quantity_of


def crossing(
    runs: xr.Dataset, of: str | xr.DataArray, along: str | None = None, level: float | None = None
) -> xr.Dataset:
    """The value of the parameter `along` at which the share or mean `of` passes `level`.

    `of` is a class's label, a measure's name, or a DataArray like `runs.major_clusters == 1`.
    A share's level is one half unless given. The result has `crossing`, its 95% interval from
    `low` to `high`, and the counts `runs` and `undecided`. `crossing` is NaN unless the level is
    passed just once, and an end of the interval is infinite if it may lie outside the sweep.
    """
    runs = loaded(runs)
    quantity = quantity_of(runs, of, "of")
    level = _level(level, quantity.is_share)
    along, dimension = _along(runs, along)
    undecided = runs["label"] == UNDECIDED
    at_most = quantity.values + undecided if quantity.is_class else quantity.values
    places = runs[along].values.astype(float)
    over = [dimension, "replicate"]
    ends = xr.apply_ufunc(
        lambda values, at_most: passage(places, values, at_most, level, quantity.is_share),
        quantity.values,
        at_most,
        input_core_dims=[over] * 2,
        output_core_dims=[[]] * 3,
        vectorize=True,
    )
    found = dict(zip(("crossing", "low", "high"), ends, strict=True))
    found |= {"runs": quantity.values.count(over), "undecided": undecided.sum(over)}
    asked = {"of": quantity.name, "along": along, "level": level}
    return xr.Dataset(found).drop_attrs().assign_attrs(asked, share=int(quantity.is_share))


def _level(level: float | None, is_share: bool) -> float:
    if level is None and is_share:
        return 0.5
    if not isinstance(level, numbers.Real) or not math.isfinite(level):
        raise InputError("level: give the number that the mean should pass, like level=1.5")
    if is_share and not 0 < level < 1:
        raise InputError(f"level: a share cannot pass {level:g}; give a level between 0 and 1")
    return float(level)


def _along(runs: xr.Dataset, along: str | None) -> tuple[str, str]:
    """The parameter, and the dimension on which it lies."""
    choices = [name for name in varied(runs) if name != "step"]
    if not choices:
        raise InputError("runs: no parameter varies; sweep over at least two values of one")
    if along is None and len(choices) > 1:
        raise InputError(f"along: name the parameter to search; choose from {', '.join(choices)}")
    along = choices[0] if along is None else parameter_named("along", along, parameters(runs))
    values = runs[along]
    if values.ndim != 1 or values.size < 2 or along == "step":
        raise InputError(f"along: {along} is no axis of the sweep; use {' or '.join(choices)}")
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise InputError(f"along: {along} has values that are not numbers; select those that are")
    if values.dims == (CASE,):
        cases = values.sortby(values).to_dataframe(name="_")
        for name in case_parameters(runs):
            if not (cases[name].is_monotonic_increasing or cases[name].is_monotonic_decreasing):
                raise InputError(f"along: the cases also differ in {name}; put {along} under vary")
    if len(np.unique(values)) < values.size:
        raise InputError(f"along: {along} has a value twice; put it under vary")
    return along, str(values.dims[0])
