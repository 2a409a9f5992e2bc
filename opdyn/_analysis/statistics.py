"""Summaries over the replicates of each point: shares of classes, means and survival curves.

They are Datasets. `flattened` and `stacked` turn them into tables.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._analysis.intervals import (
    kaplan_meier,
    median_lifetime,
    student_interval,
    wilson_interval,
)
from opdyn._errors import InputError
from opdyn._model.verdict import FAILED_RUN, MISSING_RUN, UNDECIDED, label_order


def shares(runs: xr.Dataset) -> xr.Dataset:
    """Count how often each class occurs at each point of a sweep.

    Parameters
    ----------
    runs : xarray.Dataset
        The runs of a sweep, from `sweep` or `open_results`, or a selection of them.

    Returns
    -------
    xarray.Dataset
        For each point and `label`, the `count` of runs, their `share`, and Wilson's 95% interval
        from `low` to `high`. Shares are of the `runs` that finished, and `failed` counts those
        that raised an error. `undecided` is always among the labels.

    Examples
    --------
    >>> import opdyn
    >>> model = {"width": 20, "height": 3, "opinions": "line", "threshold": 1}
    >>> runs = opdyn.sweep({"runs": 4, "model": model}, "agreed.zarr", workers=1)
    >>> found = opdyn.shares(runs).sel(label="flat 1")
    >>> found["share"].item(), round(found["low"].item(), 2)
    (1.0, 0.51)
    """
    return label_shares(runs["label"])


def label_shares(labels: xr.DataArray) -> xr.Dataset:
    """Return what `shares` does, for any array with a label for each run."""
    # A box that is mostly empty is lazy, and too large to hold whole.
    parts = labels.data.blocks.ravel() if labels.chunks else [labels.values]
    seen = {name for part in parts for name in pd.unique(np.asarray(part).ravel())}
    seen -= {FAILED_RUN, MISSING_RUN}
    names = sorted({name for name in seen if isinstance(name, str)} | {UNDECIDED}, key=label_order)
    labels = labels.rename(None)
    count = xr.concat([(labels == name).sum("replicate") for name in names], "label").compute()
    count = count.assign_coords(label=np.array(names, object)).transpose(..., "label")
    failed = (labels == FAILED_RUN).sum("replicate").compute()
    return share_with_interval(count, count.sum("label")).assign(failed=failed).drop_attrs()


def share_with_interval(count: xr.DataArray, runs: xr.DataArray) -> xr.Dataset:
    """Return `count`, `runs`, their ratio `share`, and its 95% interval from `low` to `high`."""
    low, high = wilson_interval(count, runs)
    share = count / runs.where(runs > 0)
    return xr.Dataset({"count": count, "runs": runs, "share": share, "low": low, "high": high})


def mean_with_interval(values: xr.DataArray, over: str = "replicate") -> xr.Dataset:
    """Return the `mean` along a dimension, Student's 95% interval `low` to `high`, and `runs`.

    NaN values are left out, and `runs` counts the others. Fewer than two give no interval.
    """
    runs = values.count(over)
    mean = values.sum(over) / runs.where(runs > 0)
    freedom = (runs - 1).where(runs > 1)
    standard_error = np.sqrt(((values - mean) ** 2).sum(over) / freedom / runs)
    estimates = student_interval(mean, standard_error, freedom)
    return xr.Dataset(estimates._asdict() | {"runs": runs}).drop_attrs()


def survival(runs: xr.Dataset) -> xr.Dataset:
    """Estimate how long a winding lasts, by Kaplan and Meier's method.

    Parameters
    ----------
    runs : xarray.Dataset
        The runs of a sweep with ``until: changed``. Those that reached their limit are censored.

    Returns
    -------
    xarray.Dataset
        For each point, `survival` is the share of runs whose winding is unchanged after each
        `time`, in steps, and `low` and `high` bound its 95% interval. A curve is NaN beyond its
        longest run. `median` is infinite while over half survive, and lies between `median_low`
        and `median_high`. `runs` and `censored` are counts.

    Examples
    --------
    >>> import opdyn
    >>> model = {"width": 40, "height": 3, "threshold": 0.45, "initial_period": 1}
    >>> spec = {"runs": 3, "model": model, "until": "changed", "max_steps": 50}
    >>> curve = opdyn.survival(opdyn.sweep(spec, "lifetimes.zarr", workers=1))
    >>> curve["survival"].sel(time=0).item(), curve["runs"].item()
    (1.0, 3)
    """
    if runs.attrs.get("until") != "changed":
        raise InputError("survival needs the runs of a sweep with `until: changed`")
    steps, changed = runs["steps"], runs["stopped_by"] == "change"
    times = np.union1d([0], steps.values[np.isfinite(steps.values)])
    curves = xr.apply_ufunc(
        lambda lifetimes, ended: kaplan_meier(lifetimes, ended, times),
        steps,
        changed,
        input_core_dims=[["replicate"]] * 2,
        output_core_dims=[["time"]] * 3,
        vectorize=True,
    )
    found = xr.Dataset(dict(zip(("survival", "low", "high"), curves, strict=True)), {"time": times})
    count = steps.count("replicate")
    for name, curve in zip(("median", "median_low", "median_high"), curves, strict=True):
        median = xr.apply_ufunc(median_lifetime, times, curve, input_core_dims=[[], ["time"]])
        found[name] = median.where(count > 0)
    return found.assign(runs=count, censored=count - changed.sum("replicate")).drop_attrs()


def stacked(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """Put tables one below another. Whole numbers stay whole, also in a column that some lack."""
    whole = (
        table.astype(dict.fromkeys(table.select_dtypes("integer"), "Int64")) for table in tables
    )
    return pd.concat(whole, ignore_index=True)


def flattened(data: xr.Dataset) -> pd.DataFrame:
    """Return a table with a row for each entry of a Dataset, and its coordinates as columns."""
    return (data if data.dims else data.expand_dims("row")).to_dataframe().reset_index()
