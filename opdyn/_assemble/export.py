"""A row a run, for other tools."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._files.text import replacing
from opdyn._spec.verdict import MISSING_RUN

FORMATS = (".csv", ".parquet", ".nc")
_VERDICT = ["label", "kind", "groups", "period_x", "period_y", "bands", "steps", "stopped_by"]


def export(runs: xr.Dataset, path: Path) -> int:
    """Returns the number of runs. NetCDF keeps the dataset's own dimensions."""
    with replacing(path) as draft:
        if draft.suffix == ".nc":
            runs.to_netcdf(draft, engine="h5netcdf")
        elif draft.suffix == ".parquet":
            run_table(runs).to_parquet(draft, index=False)
        else:
            run_table(runs).to_csv(draft, index=False, lineterminator="\n")
    return int((runs["label"] != MISSING_RUN).sum())


def run_table(runs: xr.Dataset) -> pd.DataFrame:
    """Failed runs have a row; missing ones have none. A recorded step is a column."""
    labels = runs["label"]
    stored = (labels != MISSING_RUN).values

    def column(values: xr.DataArray) -> np.ndarray:
        return values.variable.set_dims(dict(labels.sizes)).values[stored]

    parameters = [n for n in runs.coords if n not in ("replicate", "point", "model", "step")]
    names = ["run", "replicate", *parameters, *_VERDICT, *runs.keys() & {"error"}]
    columns = {name: column(runs[name]) for name in names}
    for name, series in runs.items():
        for step in series["step"].values if "step" in series.dims else ():
            columns[f"{name}_{step}"] = column(series.sel(step=step))
    table = pd.DataFrame(columns).astype(dict.fromkeys(("groups", "bands", "steps"), "Int64"))
    for name in ("period_x", "period_y"):
        spelt = {p: str(Fraction(p).limit_denominator()) for p in table[name].dropna().unique()}
        table[name] = table[name].map(spelt).astype("string")
    table.insert(2, "seed", runs.attrs["seed"])
    return table
