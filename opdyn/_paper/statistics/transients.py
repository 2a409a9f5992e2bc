"""The three groups of Figure 8h, from a record of `three_groups`."""

import xarray as xr

_LEAST_SIGHTINGS = 2  # one could be a passing shape


def three_group_spells(runs: xr.Dataset) -> xr.Dataset:
    """Whether each run was `seen` in that state, and from which step to which.

    `lifetime` is in units of the usual formation time: the median step of the verdict.
    """
    sighted = runs["three_groups"] == 1
    seen = sighted.sum("step") >= _LEAST_SIGHTINGS
    steps = runs["step"].astype(float)
    first = steps.where(sighted, float("inf")).min("step").where(seen)
    last = steps.where(sighted, 0).max("step").where(seen)
    lifetime = (last - first) / runs["steps"].median("replicate")
    return xr.Dataset({"seen": seen, "first": first, "last": last, "lifetime": lifetime})
