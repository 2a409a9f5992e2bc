"""The consensus threshold: where half of the runs end in a single cluster."""

import xarray as xr

import opdyn


def consensus_threshold(runs: xr.Dataset) -> xr.Dataset:
    return opdyn.crossing(runs, (runs["n_clusters"] == 1).rename("consensus"), along="threshold")
