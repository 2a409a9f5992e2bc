"""Lifetimes, from sweeps with `until: changed`."""

import warnings

import numpy as np
import scipy  # which imports its slow `stats` only on first use
import xarray as xr

from opdyn._errors import InputError


def survival(runs: xr.Dataset) -> xr.Dataset:
    """The Kaplan-Meier share of runs whose winding is unchanged after each `time`, in steps.

    Runs that reach their limit are censored. `low` and `high` bound the 95% interval, and
    `median` is infinite while over half survive. A curve is NaN beyond its longest run.
    """
    if runs.attrs.get("until") != "changed":
        raise InputError("survival needs the runs of a sweep with `until: changed`")
    steps, changed = runs["steps"], runs["stopped_by"] == "change"
    times = np.union1d([0], steps.values[np.isfinite(steps.values)])
    curves = xr.apply_ufunc(
        lambda steps, changed: _curves(steps, changed, times),
        steps,
        changed,
        input_core_dims=[["replicate"]] * 2,
        output_core_dims=[["time"]] * 3,
        vectorize=True,
    )
    result = xr.Dataset(
        dict(zip(("survival", "low", "high"), curves, strict=True)), {"time": times}
    )
    count = steps.count("replicate")
    for name, curve in zip(("median", "median_low", "median_high"), curves, strict=True):
        halved = result["time"].where(curve <= 0.5 + 1e-12, np.inf)
        result[name] = halved.min("time").where(count > 0)
    return result.assign(runs=count, censored=count - changed.sum("replicate")).drop_attrs()


def _curves(steps: np.ndarray, changed: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, ...]:
    steps, changed = steps[np.isfinite(steps)], changed[np.isfinite(steps)]
    if not len(steps):
        return (np.full(len(times), np.nan),) * 3
    curve = scipy.stats.ecdf(scipy.stats.CensoredData(steps[changed], right=steps[~changed])).sf
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        bounds = curve.confidence_interval(method="log-log")
    share, low, high = (part.evaluate(times) for part in (curve, bounds.low, bounds.high))
    # Greenwood's formula says nothing where all or none survive. The exact binomial bound does.
    exact = 0.025 ** (1 / len(steps))
    low = np.select([share == 1, share == 0], [exact, 0], low)
    high = np.select([share == 1, share == 0], [1, 1 - exact], high)
    known = (times <= steps.max()) | (share == 0)
    return tuple(np.where(known, part, np.nan) for part in (share, low, high))
