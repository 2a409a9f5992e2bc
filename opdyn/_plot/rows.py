"""What is drawn, as a table: a row for each mark, with the parameters of its point."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._model.grid import CASE
from opdyn._model.verdict import UNDECIDED
from opdyn._plot.shares import SHARE, axis_name, literal
from opdyn._statistics.parameters import case_parameters, parameters, varied
from opdyn._statistics.quantities import Quantity, estimate
from opdyn._statistics.shares import shares

MAX_NAMED_CASES = 12


class Rows(NamedTuple):
    table: pd.DataFrame  # parameters that are not numbers are ordered categories
    varied: list[str]
    of_cases: list[str]  # those of them that change together
    meaning: str  # of the columns mean, low and high
    is_share: bool = False
    notes: tuple[str, ...] = ()

    @property
    def lacking(self) -> bool:
        """Whether some runs finished, but have no value."""
        return "finished" in self.table and (self.table["runs"] < self.table["finished"]).any()

    def name_of(self, parameter: str) -> str:
        named = parameter == CASE and self.table[CASE].dtype == "category"
        return ", ".join(map(axis_name, self.of_cases if named else [parameter]))


def class_rows(runs: xr.Dataset) -> Rows:
    found = shares(runs)
    percent = 100 * found[["share", "low", "high"]].rename(share="mean")
    rows = _rows(percent.assign(count=found["count"], runs=found["runs"]), SHARE, True)
    return rows._replace(notes=_on_labels(found["label"].values))


def quantity_rows(runs: xr.Dataset, quantity: Quantity) -> Rows:
    found, name = estimate(quantity), axis_name(quantity.name)
    has_value = quantity.values.notnull()
    found["undecided"] = ((runs["label"] == UNDECIDED) & has_value).sum("replicate")
    found["finished"] = runs["steps"].count("replicate")
    if not quantity.is_share:
        return _rows(found, name or "mean")
    found = found.assign(100 * found[["mean", "low", "high"]])
    rows = _rows(found, f"{name}: {SHARE}" if name else SHARE, True)
    return rows._replace(notes=_on_labels([quantity.name]))


def crossing_rows(found: xr.Dataset) -> Rows:
    of, level = axis_name(found.attrs["of"]), found.attrs["level"]
    if found.attrs["share"]:
        passes = f"{of or 'the share'} passes {100 * level:g}%"
    else:
        passes = f"{of or 'the mean'} passes {level:g}"
    meaning = f"{axis_name(found.attrs['along'])} at which\n{passes}"
    return _rows(found.rename(crossing="mean"), meaning)


def cluster_rows(runs: xr.Dataset, clusters: pd.DataFrame) -> Rows:
    each = _rows(runs[["run"]], "cluster position")
    marks = clusters[["run", "position", "share", "label"]].drop_duplicates()
    return each._replace(table=each.table.merge(marks, on="run"))


def value_text(value: Any, digits: int = 4) -> str:
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e9:
            return str(int(value))
        return "none" if np.isnan(value) else f"{value:.{digits}g}"
    return str(value)


def shown_text(value: Any) -> str:
    text = value_text(value).replace('"', "")
    return literal(text if len(text) <= 40 else f"{text[:24]}\u2026{text[-15:]}")


def _rows(data: xr.Dataset, meaning: str, is_share: bool = False) -> Rows:
    data = data.assign_coords({name: data[name] for name in data.dims if name not in data.coords})
    names, of_cases = varied(data), case_parameters(data) if CASE in data.dims else []
    data = data.drop_vars("model", errors="ignore")
    table = (data if data.dims else data.expand_dims("row")).to_dataframe().reset_index()
    if "point" in table:  # a grid that grew can have places that no sweep asked for
        table = table[table["point"] != "none"].copy()
    for name in parameters(data):
        if table[name].dtype.kind not in "iuf" or not np.isfinite(table[name]).all():
            codes, values = pd.factorize(table[name], use_na_sentinel=False)
            table[name] = _in_order(np.array([value_text(v, 12) for v in values], object)[codes])
    if of_cases and data.sizes[CASE] <= MAX_NAMED_CASES:
        cases = table.drop_duplicates(CASE).set_index(CASE)[of_cases].astype(object)
        texts = cases.map(value_text).agg(", ".join, axis=1)
        table[CASE] = _in_order(table[CASE].map(texts)) if texts.is_unique else table[CASE]
    return Rows(table, names, of_cases, meaning, is_share)


def _on_labels(labels: Iterable[str]) -> tuple[str, ...]:
    counts_groups = any(label.startswith("flat ") for label in labels)
    return ("flat n counts only groups of over 10% of the agents",) * counts_groups


def _in_order(texts: Any) -> pd.Categorical:
    return pd.Categorical(texts, pd.unique(texts), ordered=True)
