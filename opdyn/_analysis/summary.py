"""The table of all shares and means that can be plotted, with the intervals that plots draw."""

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._analysis.quantities import (
    BIN_CENTRES,
    ENTRY,
    load_runs,
    numeric_variables,
    own_dimensions,
    parameters,
    quantity_of,
    varied_parameters,
)
from opdyn._analysis.states import StateSource, model_of
from opdyn._analysis.statistics import flattened, shares, stacked
from opdyn._measures.built_in import histogram_edges
from opdyn._model.grid import CASE
from opdyn._model.point import Point
from opdyn._model.verdict import KINDS

_ESTIMATE = ["value", "low", "high", "runs"]


def summary_table(runs: xr.Dataset) -> pd.DataFrame:
    """Return a line for each point and each class, kind of class and numeric variable.

    After the point's parameters come the `quantity`, its `statistic` (a share from 0 to 1, or a
    mean), its `value`, the 95% interval from `low` to `high`, and the `runs` that have a value.
    A series has a line for each `step`, and an array for each `entry`. A histogram's lines also
    have the `opinion` at the centre of the bin.
    """
    runs = with_bin_centres(load_runs(runs))
    labels = list(shares(runs)["label"].values)
    kinds = [kind for kind in KINDS if kind not in labels and (runs["kind"] == kind).any()]
    table = stacked(_lines_of(runs, name) for name in [*labels, *kinds, *numeric_variables(runs)])
    of_points = ["point", *(name for name in parameters(runs["steps"]) if name != CASE)]
    first = [*of_points, "quantity", "statistic"]
    along = [
        name for name in table if name not in (*first, *_ESTIMATE, CASE, "model", "row", "_place")
    ]
    return table[table["runs"] > 0].sort_values("_place", kind="stable")[
        [*first, *along, *_ESTIMATE]
    ]


def _lines_of(runs: xr.Dataset, name: str) -> pd.DataFrame:
    """Return the summary's lines for one quantity. `_place` numbers their points, for sorting."""
    quantity, points = quantity_of(runs, name, "table"), runs["steps"].count("replicate")
    found = quantity.estimate().rename(mean="value")
    found["_place"] = points.copy(data=np.arange(points.size).reshape(points.shape))
    if quantity.bin_centres is not None:
        found["opinion"] = ENTRY, quantity.bin_centres
    statistic = "share" if quantity.is_share else "mean"
    return flattened(found).assign(quantity=quantity.name, statistic=statistic)


def with_bin_centres(runs: xr.Dataset, point: Point | None = None) -> xr.Dataset:
    """Return the runs with the attribute BIN_CENTRES on each variable of the built-in `histogram`.

    The bins are those of `point`, by default one of the runs'. A variable gets none if those are
    unknown, differ between points, or are not all there.
    """
    names = [name for name in map(str, runs) if name.endswith("histogram")]
    if not names or any(name.startswith("opinions") for name in varied_parameters(runs)):
        return runs
    if point is None and (source := StateSource.of(runs)):
        counts = runs["steps"].count("replicate")
        point = source.point(model_of(runs.isel(counts.argmax(...) if counts.ndim else {}))._key)
    if point is None:
        return runs
    averaged = point.average.observables if point.average else ()
    rules = {rule.name: rule for rule in (*point.measures, *point.observables)}
    rules |= {f"final_{rule.name}": rule for rule in point.measures}
    rules |= {f"average_{rule.name}": rule for rule in averaged}
    for name in names:
        if (rule := rules.get(name)) and not rule.digest:
            edges = histogram_edges(point.model.parts.opinions, **rule.parameters)
            if [runs.sizes[d] for d in own_dimensions(runs, runs[name])] == [len(edges) - 1]:
                centres = ((edges[1:] + edges[:-1]) / 2).round(12)
                runs = runs.assign({name: runs[name].assign_attrs({BIN_CENTRES: centres})})
    return runs
