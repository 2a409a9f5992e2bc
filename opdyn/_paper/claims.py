"""Claims: how a file states them, and the estimates that stored runs give for what they measure.

`verdicts` then decides whether each claim holds.
"""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self, SupportsFloat

import numpy as np
import pandas as pd
import scipy  # which imports its slow `stats` only on first use
import xarray as xr
from pydantic import ValidationInfo, field_validator, model_validator

from opdyn._analysis.intervals import student_interval, wilson_interval
from opdyn._errors import InputError, suggestion
from opdyn._files.settings import settings_from
from opdyn._model.fields import Real, Spec, Whole
from opdyn._model.opinions import Circle, Line
from opdyn._model.verdict import KINDS, is_class_name
from opdyn._paper.formulas import binder_cumulants, three_group_spells, three_point_mean

Tables = Mapping[str, pd.DataFrame]  # the runs of each sweep, from `table_of_runs`
Where = Mapping[str, Any]  # parameters, each with a value or with [lowest, highest]

_PAIR = np.array([0.8, 0.2])
_STRAIGHT = np.linspace(0.1, 0.9, 9)
# The numbers that `exact` can name.
_EXACT: dict[str, Callable[[], SupportsFloat]] = {
    "difference on a line": lambda: abs(Line().difference(*_PAIR)),
    "difference on a circle": lambda: abs(Circle().difference(*_PAIR)),
    "shift of a straight line": lambda: (
        abs(three_point_mean(_STRAIGHT) - _STRAIGHT).max().round(12)
    ),
}
# The classes that `share` and `among` can name, besides any label or kind.
_CLASSES: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "any": lambda runs: pd.Series(True, runs.index),
    "flat": lambda runs: _is_level(runs),
    "fractional": lambda runs: (runs["period_x"] % 1 > 0) | (runs["period_y"] % 1 > 0),
    "along x": lambda runs: runs["period_x"].abs() > 0,
    "along y": lambda runs: runs["period_y"].abs() > 0,
    "both ways": lambda runs: (runs["period_x"] * runs["period_y"]).abs() > 0,
    "three groups": lambda runs: runs["seen"],
    "broken three groups": lambda runs: runs["seen"] & (runs["kind"] != "undecided"),
    "lasting three groups": lambda runs: runs["lifetime"] > 10,
    "consensus": lambda runs: (
        (runs["kind"] == "consensus") | (_is_level(runs) & (runs["n_clusters"] == 1))
    ),
    "two clusters": lambda runs: _is_level(runs) & (runs["n_clusters"] == 2),
    "one major cluster": lambda runs: _is_level(runs) & (runs["major_clusters"] == 1),
}


class Quantity(Spec):
    """What a claim measures: a share or a mean over chosen runs, or an exact number."""

    share: str | None = None
    mean: str | None = None
    exact: str | None = None
    of: str = ""  # a sweep, or bands
    at: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    away_from: dict[str, Any] = {}  # noqa: RUF012
    among: str = "any"
    besides: str | None = None
    pooled: bool = False  # stays pooled when its claim goes through `each` value

    @field_validator("share", "among", "besides")
    @classmethod
    def _is_a_class(cls, name: str | None, field: ValidationInfo) -> str | None:
        """Refuse a name that no run can have, since its share would silently be 0."""
        named = {"share": [*_CLASSES, "commonest"], "among": [*_CLASSES], "besides": []}
        known = named[str(field.field_name)]
        if name is None or name in known or is_class_name(name):
            return name
        cure = suggestion(name, dict.fromkeys([*known, *KINDS, "flat 1", "split 2", "period 1"]))
        raise ValueError(f"{name!r:.40} is neither a class nor a label; {cure}")

    @field_validator("exact")
    @classmethod
    def _is_an_exact_number(cls, name: str | None) -> str | None:
        """Refuse a name that is not in `_EXACT`."""
        if name is None or name in _EXACT:
            return name
        raise ValueError(f"{name!r:.40} is no exact number; {suggestion(name, _EXACT)}")

    @model_validator(mode="after")
    def _one_quantity(self) -> Self:
        """Require exactly one of `share`, `mean` and `exact`."""
        if [self.share, self.mean, self.exact].count(None) != 2:
            raise ValueError("needs exactly one of share, mean and exact")
        return self


class Claim(Spec):
    """A published statement, the quantity that it is about, and the one test that it must pass."""

    figure: str
    says: str
    paper: str | None = None
    measure: Quantity
    minus: Quantity | None = None
    over: Quantity | None = None
    each: str | None = None
    least_runs: Whole = 30  # at every point that it rests on

    equals: Real | None = None
    above: Real | None = None
    below: Real | None = None
    between: tuple[Real, Real] | None = None
    never: bool | None = None
    varies_with: str | None = None

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        """Require exactly one test, such as `equals` or `above`."""
        tests = ("equals", "above", "below", "between", "never", "varies_with")
        if sum(getattr(self, test) is not None for test in tests) != 1:
            raise ValueError(f"needs exactly one test; choose from {', '.join(tests)}")
        return self

    @property
    def published(self) -> str:
        """The published value, as the report shows it."""
        if self.paper or self.equals is None:
            return self.paper or ""
        return f"{self.equals:g}{'' if self.measure.exact else '%'}"


class _ClaimsFile(Spec):
    """The keys of a file of claims."""

    claims: list[Claim]


def read_claims(path: Path) -> list[Claim]:
    """Read a file of claims, such as data/claims.yaml."""
    with settings_from(path) as fields:
        return _ClaimsFile(**fields).claims


class Estimate(NamedTuple):
    """A value with its confidence interval, and the number of runs behind it."""

    value: float
    low: float
    high: float
    runs: int = 0
    fewest_runs: float = 0  # at any of its points

    def minus(self, other: "Estimate") -> "Estimate":
        """Return the difference of two estimates, with Newcombe's interval."""
        value = self.value - other.value
        down = math.hypot(self.value - self.low, other.high - other.value)
        up = math.hypot(self.high - self.value, other.value - other.low)
        fewest_runs = min(self.fewest_runs, other.fewest_runs)
        return Estimate(value, value - down, value + up, self.runs, fewest_runs)

    def over(self, other: "Estimate") -> "Estimate":
        """Return the ratio of two estimates, with Newcombe's interval on their logarithms."""
        return self._mapped(_logarithm).minus(other._mapped(_logarithm))._mapped(math.exp)

    def _mapped(self, function: Callable[[float], float]) -> "Estimate":
        """Apply a rising function to the value and to both ends of the interval."""
        return self._replace(
            value=function(self.value), low=function(self.low), high=function(self.high)
        )


NO_ESTIMATE = Estimate(math.nan, math.nan, math.nan)


def table_of_runs(runs: xr.Dataset) -> pd.DataFrame:
    """Return a row for each finished run, undecided ones included, without states or records.

    A record of `three_groups` becomes the columns of `three_group_spells`, and time averages of
    `m2` and `m4` become the column `binder`.
    """
    if "three_groups" in runs:
        runs = runs.merge(three_group_spells(runs), compat="override")
    if "average_m2" in runs and "average_m4" in runs:
        runs = runs.assign(binder=binder_cumulants(runs))
    runs = runs.drop_dims([d for d in runs.dims if d not in runs["steps"].dims])
    return runs.to_dataframe().reset_index().dropna(subset="steps")


def check_names(claim: Claim, tables: Tables) -> None:
    """Refuse a claim that names a sweep, a parameter or a measure that the tables lack."""
    for quantity in (claim.measure, claim.minus, claim.over):
        if quantity is None or quantity.exact:
            continue
        place = f"the claim {claim.says!r:.80}"
        if quantity.of not in tables:
            cure = suggestion(quantity.of, tables)
            raise InputError(f"{place}: of: there is no sweep {quantity.of!r:.40}; {cure}")
        columns = list(tables[quantity.of])
        own = (quantity.mean, *quantity.at, *quantity.away_from)
        for name in (*own, claim.varies_with, None if quantity.pooled else claim.each):
            if name and name not in columns:
                cure = suggestion(name, columns)
                raise InputError(f"{place}: the runs of {quantity.of} have no {name}; {cure}")


def chosen_runs(quantity: Quantity, tables: Tables, only: Where) -> pd.DataFrame:
    """Return the runs of a quantity's table that match its `at`, and none of its `away_from`.

    Unless it is pooled, they must also match `only`. Its `among` is not applied here.
    """
    runs = tables[quantity.of]
    # `only` first, since it leaves the fewest rows to copy.
    for name, wanted in (*(() if quantity.pooled else only.items()), *quantity.at.items()):
        runs = runs[matches(runs[name], wanted)]
    for name, unwanted in quantity.away_from.items():
        runs = runs[~matches(runs[name], unwanted)]
    return runs


def matches(values: np.ndarray | pd.Series, wanted: str | float | list[str]) -> np.ndarray:
    """Mark the values that equal `wanted`, or lie within it if it is [lowest, highest]."""
    if isinstance(wanted, list):
        return (values >= float(wanted[0])) & (values <= float(wanted[1]))
    return values == (float(wanted) if values.dtype.kind in "if" else wanted)


def estimate(quantity: Quantity, tables: Tables, only: Where, level: float) -> Estimate:
    """Estimate a quantity from its runs, with an interval at the confidence `level`.

    A share is in percent, and an exact number uses no runs. If no run counts, it is NO_ESTIMATE.
    """
    if quantity.exact:
        value = float(_EXACT[quantity.exact]())
        return Estimate(value, value, value, 0, math.inf)
    runs = chosen_runs(quantity, tables, only)
    fewest = runs.groupby("point").size().min()
    runs = runs[_in_class(runs, quantity.among)]
    if runs.empty:
        return NO_ESTIMATE
    if quantity.mean:
        return _mean_over_points(runs, quantity.mean, level)._replace(fewest_runs=fewest)
    if quantity.share == "commonest":
        labels = runs["label"][~_has_label_or_kind(runs, quantity.besides)]
        count = labels.value_counts().values.max(initial=0)
    else:
        count = _in_class(runs, quantity.share or "").sum()
    return percent(count, len(runs), level)._replace(fewest_runs=fewest)


def percent(count: float, runs: int, level: float) -> Estimate:
    """Return `count` out of `runs` in percent, with Wilson's interval at the confidence `level`."""
    low, high = wilson_interval(count, runs, scipy.stats.norm.ppf((1 + level) / 2))
    return Estimate(100 * count / runs, 100 * low, 100 * high, runs)


def _mean_over_points(runs: pd.DataFrame, name: str, level: float) -> Estimate:
    """Estimate the mean of a column, with all points weighing alike however many runs each has.

    It is NaN if any point has no value, and its interval is NaN if any has only one.
    """
    points = runs.groupby("point")[name].agg(["mean", "var", "count"])
    value = points["mean"].mean(skipna=False)
    error = math.sqrt((points["var"] / points["count"]).sum(skipna=False)) / len(points)
    count = int(points["count"].sum())
    return Estimate(*student_interval(value, error, count - len(points), level), count)


def _logarithm(value: float) -> float:
    """Return a finite logarithm even at or below 0, which an interval from few runs can reach."""
    return math.log(max(value, 1e-100))


def _in_class(runs: pd.DataFrame, name: str) -> pd.Series:
    """Mark the runs that are in one of `_CLASSES`, or else have this label or kind."""
    return _CLASSES[name](runs) if name in _CLASSES else _has_label_or_kind(runs, name)


def _has_label_or_kind(runs: pd.DataFrame, name: str | None) -> pd.Series:
    """Mark the runs that have this label, or this kind."""
    return runs["kind" if name in KINDS else "label"] == name


def _is_level(runs: pd.DataFrame) -> pd.Series:
    """Mark the runs that ended without a winding, whether in large groups or in fragments."""
    return runs["kind"].isin(("flat", "fragmented"))
