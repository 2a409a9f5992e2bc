"""A row a run, for other tools. Only a part of the table is in memory at a time."""

import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet

from opdyn._assemble import netcdf
from opdyn._assemble.results import run_names
from opdyn._files.outputs import replacing
from opdyn._store.view import View

FORMATS = (".csv", ".parquet", ".nc")
_FORMULA = re.compile(r"[=+@\t\r]|-(?![\d/]+$)")  # but a period like -1/2 is ours
_RUNS_AT_A_TIME = 50_000
_SAMPLES_AT_A_TIME = 1_000_000


def export(view: View, path: Path) -> int:
    """Returns the number of runs. NetCDF keeps the dataset's box, unless that is mostly empty."""
    record = view.store.catalogue.shared.record
    samples = len(record.steps) * len(record.observables) if record else 1
    size = max(1, min(_RUNS_AT_A_TIME, _SAMPLES_AT_A_TIME // samples))
    with replacing(path) as draft:
        if draft.suffix == ".nc":
            netcdf.write_runs(view, draft, size)
        else:
            write_table(_run_table(view, size), draft)
    return len(view.layout.entries)


def write_table(parts: Iterator[pd.DataFrame], path: Path) -> None:
    """As Parquet or else CSV. There is at least one part, and all have the same columns."""
    first = next(parts)
    if path.suffix == ".parquet":
        table = pyarrow.Table.from_pandas(first, preserve_index=False)
        with pyarrow.parquet.ParquetWriter(path, table.schema) as writer:
            writer.write_table(table)
            for part in parts:
                writer.write_table(pyarrow.Table.from_pandas(part, table.schema, False))
    else:
        _without_formulas(first).to_csv(path, index=False, lineterminator="\n")
        for part in map(_without_formulas, parts):
            part.to_csv(path, mode="a", header=False, index=False, lineterminator="\n")


def _without_formulas(table: pd.DataFrame) -> pd.DataFrame:
    """An apostrophe keeps a spreadsheet from computing a name like `=x`."""
    for name in [name for name, kind in table.dtypes.items() if kind.kind == "O"]:
        texts = table[name].dropna().unique()
        if quoted := {text: f"'{text}" for text in texts if _FORMULA.match(text)}:
            table = table.replace({name: quoted})
    return table


def _run_table(view: View, size: int) -> Iterator[pd.DataFrame]:
    """Failed runs have a row; missing ones have none. A recorded step is a column."""
    shared, parameters = view.store.catalogue.shared, view.parameters()
    steps = shared.record.steps if shared.record else ()
    for rows, points in view.in_order(size):
        columns = {"run": run_names(rows), "replicate": rows["replicate"].astype(np.int64)}
        columns["seed"] = np.full(len(rows), shared.seed)
        columns |= {name: values[points] for name, values in parameters.items()}
        for name, (values, *_) in view.columns(rows):
            if values.ndim == 1:
                columns[name] = values
            else:
                columns |= {f"{name}_{step}": v for step, v in zip(steps, values.T, strict=True)}
        columns |= {name: pd.array(columns[name], "Int64") for name in ("groups", "bands", "steps")}
        columns |= {name: _as_fractions(columns[name]) for name in ("period_x", "period_y")}
        yield pd.DataFrame(columns)


def _as_fractions(periods: np.ndarray) -> pd.Series:
    spelt = {
        p: str(Fraction(p).limit_denominator()) for p in np.unique(periods[~np.isnan(periods)])
    }
    return pd.Series(periods).map(spelt).astype("string")
