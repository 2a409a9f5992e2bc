"""The table of all shares and means that can be plotted, with the intervals that plots draw."""

import pandas as pd
import xarray as xr

from opdyn._analysis.quantities import (
    load_runs,
    numeric_variables,
    parameters,
    quantity_of,
)
from opdyn._analysis.statistics import shares
from opdyn._model.grid import CASE

_ESTIMATE = ["value", "low", "high", "runs"]


def summary_table(runs: xr.Dataset) -> pd.DataFrame:
    """Return a line for each point and each class, kind of class and numeric variable.

    After the point's parameters come the `quantity`, its `statistic` (a share from 0 to 1, or a
    mean), its `value`, the 95% interval from `low` to `high`, and the `runs` that have a value.
    A series has a line for each `step`, and an array a line for each entry.
    """
    runs = load_runs(runs)
    labels = list(shares(runs)["label"].values)
    kinds = [kind for kind in ("flat", "periodic") if (runs["kind"] == kind).any()]
    table = pd.concat(_lines_of(runs, name) for name in [*labels, *kinds, *numeric_variables(runs)])
    of_points = ["point", *(name for name in parameters(runs["steps"]) if name != CASE)]
    first = [*of_points, "quantity", "statistic"]
    along = [name for name in table if name not in (*first, *_ESTIMATE, CASE, "model")]
    return table[table["runs"] > 0].sort_index(kind="stable")[[*first, *along, *_ESTIMATE]]


def _lines_of(runs: xr.Dataset, name: str) -> pd.DataFrame:
    """Return the summary's lines for one quantity, indexed by the number of their point."""
    quantity, points = quantity_of(runs, name, "table"), runs["steps"].count("replicate")
    numbers = points.copy(data=pd.RangeIndex(points.size).to_numpy().reshape(points.shape))
    found = quantity.estimate().rename(mean="value").assign(_point=numbers).expand_dims("_row")
    lines = found.to_dataframe().reset_index().drop(columns="_row").set_index("_point")
    if "step" in lines:  # so that it stays a whole number beside lines that have none
        lines["step"] = lines["step"].astype("Int64")
    return lines.assign(quantity=quantity.name, statistic="share" if quantity.is_share else "mean")
