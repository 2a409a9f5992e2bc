"""The mean over replicates, with Student's 95% interval."""

import numpy as np
import xarray as xr
from scipy.special import stdtrit


def mean(values: xr.DataArray, over: str = "replicate") -> xr.Dataset:
    """NaN values are left out. With fewer than two `runs` there is no interval."""
    runs = values.count(over)
    centre = values.sum(over) / runs.where(runs > 0)
    freedom = (runs - 1).where(runs > 1)
    error = np.sqrt(((values - centre) ** 2).sum(over) / freedom / runs)
    half = stdtrit(freedom, 0.975) * error
    found = {"mean": centre, "low": centre - half, "high": centre + half, "runs": runs}
    return xr.Dataset(found).drop_attrs()
