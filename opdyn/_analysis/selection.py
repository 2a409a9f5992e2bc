"""Choosing among the runs of a Dataset with `where`: by parameter, replicate, class or name."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._analysis.plots.data import SELECTION
from opdyn._analysis.plots.style import value_label, value_text
from opdyn._analysis.quantities import (
    check_box,
    parameter_named,
    parameters,
    steps_per_round,
    varied_parameters,
)
from opdyn._errors import InputError
from opdyn._model.verdict import KINDS, MISSING_RUN

OF_EACH_RUN = ("label", "stopped_by", "run")  # the keys of `where` that can differ within a point


def select(data: xr.Dataset, where: Mapping[str, object]) -> xr.Dataset:
    """Keep what has the values in `where`, which may be text from a command line.

    A parameter's dimension is dropped, unless several cases have the value. Runs that have another
    value of a key in OF_EACH_RUN become missing. A value that nothing has is refused.
    """
    if not isinstance(where, Mapping):
        raise InputError("where: give a value for each parameter, like {'threshold': 0.3}")
    for given in sorted(where, key=lambda name: name in (*OF_EACH_RUN, "round")):
        others = [name for name in ("replicate", *OF_EACH_RUN) if name in data.variables]
        if given == "round" and "step" in data.coords:
            data = _keep_round(data, where[given])
            continue
        name = parameter_named("where", given, [*parameters(data), *others])
        data = (_keep_runs if name in OF_EACH_RUN else _keep_slice)(data, name, where[given])
    return data


def first_run(runs: xr.Dataset) -> xr.Dataset:
    """Select the first finished run, in the order of the points and then of their replicates."""
    check_box(runs)
    finished = runs["steps"].notnull().compute(scheduler="threads")
    if not finished.any():
        raise InputError("runs: none has finished; run the sweep, or select others")
    place = np.unravel_index(finished.values.argmax(), finished.shape)
    return runs.isel(dict(zip(finished.dims, place, strict=True)))


def describe_choice(run: xr.Dataset, among: xr.Dataset) -> str:
    """Say where one run lies `among` others, like "threshold = 0.3, replicate = 2"."""
    names = [name for name in varied_parameters(among) if run[name].ndim == 0]
    return ", ".join(f"{name} = {value_label(run[name].item())}" for name in [*names, "replicate"])


def _keep_slice(data: xr.Dataset, name: str, wanted: object) -> xr.Dataset:
    """Keep the places along a coordinate at which it has the wanted value."""
    values = data[name]
    if values.ndim > 1:
        axes = " and ".join(map(str, values.dims))
        raise InputError(f"where: {name} follows from {axes}; select those")
    if not len(found := np.flatnonzero(_matches(values.values.ravel(), wanted))):
        raise _never(name, wanted, values.values)
    return (
        data.isel({values.dims[0]: found[0] if len(found) == 1 else found}) if values.ndim else data
    )


def _keep_round(runs: xr.Dataset, wanted: object) -> xr.Dataset:
    """Keep the recorded step that ends the wanted round, which must be the same at all points."""
    lengths = np.unique(steps_per_round(runs))
    if len(lengths) > 1:
        raise InputError(
            "where: a round's length varies; select one value of n_agents too, or give a step"
        )
    runs = runs.assign_coords(round=runs["step"] / lengths[0])
    return _keep_slice(runs, "round", wanted).drop_vars("round")


def _keep_runs(runs: xr.Dataset, name: str, wanted: object) -> xr.Dataset:
    """Make those runs missing whose variable `name` is not the wanted one.

    A label may also be given by its kind, such as `periodic`.
    """
    check_box(runs)
    text, finished = str(wanted).strip(), runs["steps"].notnull()
    values = runs["kind" if name == "label" and text in KINDS else name]
    if not (kept := ((values == text) & finished).compute(scheduler="threads")).any():
        raise _never(name, wanted, runs[name].values[finished.values])
    left_out = {"steps": np.nan, "label": MISSING_RUN, "kind": MISSING_RUN, "stopped_by": ""}
    runs = runs.assign({n: runs[n].where(kept, other) for n, other in left_out.items()})
    remark = f"only runs with {name} {value_label(text)}"
    return runs.assign_attrs({SELECTION: [*runs.attrs.get(SELECTION, ()), remark]})


def _matches(values: np.ndarray, wanted: object) -> np.ndarray:
    """Mark the values that equal `wanted`, or that it spells, with numbers compared to 11 digits.

    None and "none" match NaN.
    """
    text = "none" if wanted is None else str(wanted).strip()
    if values.dtype.kind not in "iuf":
        text = text.capitalize() if values.dtype == bool else text
        return np.array([str(value) == text for value in values])
    try:
        number = np.nan if text == "none" else float(text)
    except ValueError:
        return np.zeros(len(values), bool)
    return np.isclose(values, number, rtol=1e-11, atol=0, equal_nan=True)


def _never(name: str, wanted: object, values: np.ndarray) -> InputError:
    """Return the error for a value that nothing has, which lists some of those that there are."""
    texts = [value_text(value, 12) for value in pd.unique(values.ravel())]
    some = ", ".join(texts if len(texts) <= 12 else [*texts[:6], "...", *texts[-2:]])
    return InputError(f"where: {name} is never {wanted!s:.60}; choose from {some}")
