"""From a claim's measure to a number with an interval."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy  # which imports its slow `stats` only on first use
import xarray as xr

from opdyn._model.model import Model
from opdyn._paper.report.claims import Measure
from opdyn._paper.statistics.schematics import three_point_mean
from opdyn._paper.statistics.transients import three_group_spells
from opdyn._parts.reference import difference
from opdyn._statistics.intervals import wilson

Tables = Mapping[str, pd.DataFrame]

_LINE = np.linspace(0.1, 0.9, 9)
_EXACT = {
    "difference on a line": lambda: abs(difference(Model(opinions="line"), 0.8, 0.2)),
    "difference on a circle": lambda: abs(difference(Model(opinions="circle"), 0.8, 0.2)),
    "shift of a straight line": lambda: abs(three_point_mean(_LINE) - _LINE).max().round(12),
}
_CLASSES = {
    "flat": lambda runs: runs["kind"] == "flat",
    "periodic": lambda runs: runs["kind"] == "periodic",
    "fractional": lambda runs: (runs["period_x"] % 1 > 0) | (runs["period_y"] % 1 > 0),
    "along x": lambda runs: runs["period_x"].abs() > 0,
    "along y": lambda runs: runs["period_y"].abs() > 0,
    "both ways": lambda runs: (runs["period_x"] * runs["period_y"]).abs() > 0,
    "three groups": lambda runs: runs["seen"],
    "broken three groups": lambda runs: runs["seen"] & (runs["kind"] != "undecided"),
    "lasting three groups": lambda runs: runs["lifetime"] > 10,
    "consensus": lambda runs: (runs["kind"] == "flat") & (runs["n_clusters"] == 1),
    "two clusters": lambda runs: (runs["kind"] == "flat") & (runs["n_clusters"] == 2),
    "one major cluster": lambda runs: (runs["kind"] == "flat") & (runs["major_clusters"] == 1),
}


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    runs: int = 0
    thinnest: float = 0  # the fewest runs at any of its points

    def minus(self, other: "Estimate") -> "Estimate":
        """Newcombe's interval for a difference, from the intervals of its two terms."""
        value = self.value - other.value
        down = math.hypot(self.value - self.low, other.high - other.value)
        up = math.hypot(self.high - self.value, other.value - other.low)
        thinnest = min(self.thinnest, other.thinnest)
        return Estimate(value, value - down, value + up, self.runs, thinnest)

    def over(self, other: "Estimate") -> "Estimate":
        """The same, on logarithms."""
        return self._mapped(_logarithm).minus(other._mapped(_logarithm))._mapped(math.exp)

    def _mapped(self, function: Callable[[float], float]) -> "Estimate":
        return self._replace(
            value=function(self.value), low=function(self.low), high=function(self.high)
        )


NOTHING = Estimate(math.nan, math.nan, math.nan)


def as_table(runs: xr.Dataset) -> pd.DataFrame:
    """A row for each finished run, undecided ones included."""
    if "three_groups" in runs:
        runs = runs.merge(three_group_spells(runs), compat="override")
    runs = runs.drop_dims([d for d in runs.dims if d not in runs["steps"].dims])
    return runs.to_dataframe().reset_index().dropna(subset="steps")


def chosen_runs(measure: Measure, tables: Tables, only: Mapping[str, Any]) -> pd.DataFrame:
    runs = tables[measure.of]
    # `only` first, since it leaves the fewest rows to copy.
    for name, wanted in (*(() if measure.pooled else only.items()), *measure.at.items()):
        runs = runs[matches(runs[name], wanted)]
    for name, unwanted in measure.away_from.items():
        runs = runs[~matches(runs[name], unwanted)]
    return runs


def matches(values: Any, wanted: Any) -> Any:
    """`wanted` is a value, or [lowest, highest]."""
    if isinstance(wanted, list):
        return (values >= float(wanted[0])) & (values <= float(wanted[1]))
    return values == (float(wanted) if values.dtype.kind in "if" else wanted)


def estimate(measure: Measure, tables: Tables, only: Mapping[str, Any], level: float) -> Estimate:
    if measure.exact:
        value = float(_EXACT[measure.exact]())
        return Estimate(value, value, value, 0, math.inf)
    runs = chosen_runs(measure, tables, only)
    thinnest = runs.groupby("point").size().min()
    runs = runs[_in_class(runs, measure.among)]
    if runs.empty:
        return NOTHING
    if measure.mean:
        return _mean(runs, measure.mean, level)._replace(thinnest=thinnest)
    if measure.share == "commonest":
        count = runs["label"][runs["label"] != measure.besides].value_counts().values.max(initial=0)
    else:
        count = _in_class(runs, measure.share or "").sum()
    return percent(count, len(runs), level)._replace(thinnest=thinnest)


def percent(count: float, runs: int, level: float) -> Estimate:
    low, high = wilson(count, runs, scipy.stats.norm.ppf((1 + level) / 2))
    return Estimate(100 * count / runs, 100 * low, 100 * high, runs)


def _mean(runs: pd.DataFrame, name: str, level: float) -> Estimate:
    """Points weigh alike, however many runs each has."""
    points = runs.groupby("point")[name].agg(["mean", "var", "count"])
    value = points["mean"].mean(skipna=False)
    error = math.sqrt((points["var"] / points["count"]).sum(skipna=False)) / len(points)
    half = error * scipy.stats.t.ppf((1 + level) / 2, points["count"].sum() - len(points))
    return Estimate(value, value - half, value + half, int(points["count"].sum()))


def _logarithm(value: float) -> float:
    return math.log(max(value, 1e-100))  # an interval from few runs can reach below 0


def _in_class(runs: pd.DataFrame, name: str) -> pd.Series:
    if name == "any":
        return pd.Series(True, runs.index)
    return _CLASSES[name](runs) if name in _CLASSES else runs["label"] == name
