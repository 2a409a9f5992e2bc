"""How often each class occurs."""

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._model.verdict import FAILED_RUN, MISSING_RUN, UNDECIDED, label_order
from opdyn._statistics.intervals import wilson


def shares(runs: xr.Dataset) -> xr.Dataset:
    """Each class's `count` and `share` at each point, with its 95% interval, `low` to `high`.

    Shares are of the `runs` that finished. `undecided` is always among the labels.
    """
    return shares_by(runs["label"])


def shares_by(labels: xr.DataArray) -> xr.Dataset:
    # A box that is mostly empty is lazy, and too large to hold whole.
    parts = labels.data.blocks.ravel() if labels.chunks else [labels.values]
    seen = {name for part in parts for name in pd.unique(np.asarray(part).ravel())}
    seen -= {FAILED_RUN, MISSING_RUN}
    names = sorted({name for name in seen if isinstance(name, str)} | {UNDECIDED}, key=label_order)
    labels = labels.rename(None)
    count = xr.concat([(labels == name).sum("replicate") for name in names], "label").compute()
    count = count.assign_coords(label=np.array(names, object)).transpose(..., "label")
    failed = (labels == FAILED_RUN).sum("replicate").compute()
    return proportion(count, count.sum("label")).assign(failed=failed).drop_attrs()


def proportion(count: xr.DataArray, runs: xr.DataArray) -> xr.Dataset:
    low, high = wilson(count, runs)
    share = count / runs.where(runs > 0)
    return xr.Dataset({"count": count, "runs": runs, "share": share, "low": low, "high": high})
