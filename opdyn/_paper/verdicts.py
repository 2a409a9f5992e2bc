"""Verdicts on claims: reproduced, differs, or too few runs.

A claim differs only on evidence that allows for the number of claims that are tested together.
"""

import math
from typing import NamedTuple

import pandas as pd
from scipy import stats

from opdyn._paper.claims import (
    NO_ESTIMATE,
    Claim,
    Estimate,
    Quantity,
    Tables,
    Where,
    check_names,
    chosen_runs,
    estimate,
    percent,
)

REPRODUCED, DIFFERS, TOO_FEW = "reproduced", "differs", "too few runs"

FALSE_ALARMS = 0.05  # the chance that any true claim is said to differ
_PAPER_RUNS = 1000
_ROUNDING = 0.5  # the paper gives whole percents
_WIDEST = 5.0  # half of a 95% interval that can confirm a share, in percent
_LEAST_IN_A_CLASS = 20
_EXACT = 1e-9  # room for floating point


class Finding(NamedTuple):
    """The outcome of one test of a claim."""

    verdict: str
    ours: Estimate
    where: str = ""  # for a claim about `each` value of a parameter, the value that was tested


def judge(claims: list[Claim], tables: Tables) -> pd.DataFrame:
    """Test each claim, and return a row with its test in words, our estimate and the verdict."""
    for claim in claims:
        check_names(claim, tables)
    alpha = FALSE_ALARMS / len(claims)
    return pd.DataFrame(_table_row(claim, _test(claim, tables, alpha)) for claim in claims)


def _table_row(claim: Claim, finding: Finding) -> dict[str, str | float]:
    """Return a claim's row of claims.csv."""
    return {
        "figure": claim.figure,
        "claim": claim.says,
        "paper": claim.published,
        "test": _test_in_words(claim),
        "ours": finding.ours.value,
        "low": finding.ours.low,
        "high": finding.ours.high,
        "unit": "p" if claim.varies_with else "%" if claim.measure.share else "",
        "where": finding.where,
        "runs": finding.ours.runs,
        "verdict": finding.verdict,
    }


def _test(claim: Claim, tables: Tables, alpha: float) -> Finding:
    """Test a claim, with the chance `alpha` of a false alarm. Of `each` value, report the worst."""
    if claim.varies_with:
        return _test_variation(claim, tables, alpha)
    places: list[Where] = [{}]
    if claim.each:
        values = sorted(chosen_runs(claim.measure, tables, {})[claim.each].unique())
        places = [{claim.each: value} for value in values] or places
    findings = (_test_value(claim, tables, only, alpha / len(places)) for only in places)
    return min(findings, key=lambda finding: _support(claim, finding))


def _test_value(claim: Claim, tables: Tables, only: Where, alpha: float) -> Finding:
    """Hold a claim's quantity, among the runs at `only`, to its published value or its bounds.

    It differs if its interval at confidence `1 - alpha` rules them out, or if what should `never`
    occur does. It is reproduced if its 95% interval is within the bounds, or is narrow enough for a
    published share, or if `never` holds. Otherwise, or below `least_runs`, it has too few runs.
    """
    ours, strict = (_claimed_quantity(claim, tables, only, level) for level in (0.95, 1 - alpha))
    where = "".join(f"worst at {name} {value}" for name, value in only.items())
    if claim.never and ours.value > 0:
        return Finding(DIFFERS, ours, where)
    if ours.fewest_runs < claim.least_runs or math.isnan(ours.low):
        return Finding(TOO_FEW, ours, where)
    if claim.equals is not None and not claim.measure.exact:
        gap = strict.minus(percent(claim.equals / 100 * _PAPER_RUNS, _PAPER_RUNS, 1 - alpha))
        differs = gap.low > _ROUNDING or gap.high < -_ROUNDING
        sure = (ours.high - ours.low) / 2 <= min(_WIDEST, max(claim.equals, 1))
    else:
        lowest, highest = _bounds(claim)
        differs = strict.high < lowest or strict.low > highest
        sure = bool(claim.never) or (lowest < ours.low and ours.high < highest)
    return Finding(DIFFERS if differs else REPRODUCED if sure else TOO_FEW, ours, where)


def _claimed_quantity(claim: Claim, tables: Tables, only: Where, level: float) -> Estimate:
    """Estimate what a claim is about: its `measure`, or that `minus` or `over` another."""
    value = estimate(claim.measure, tables, only, level)
    if claim.minus:
        return value.minus(estimate(claim.minus, tables, only, level))
    if claim.over:
        return value.over(estimate(claim.over, tables, only, level))
    return value


def _test_variation(claim: Claim, tables: Tables, alpha: float) -> Finding:
    """Test a claim that shares vary with a parameter, by Pearson's test. Pool rare classes.

    It is reproduced if p < `alpha`, and else differs only if each value has `_PAPER_RUNS` runs.
    The estimate's value is p.
    """
    runs = chosen_runs(claim.measure, tables, {})
    common = runs.groupby("label")["label"].transform("size") >= _LEAST_IN_A_CLASS
    counts = pd.crosstab(runs[claim.varies_with], runs["label"].where(common, "rare"))
    fewest = counts.sum(axis=1).min()
    if len(counts) < 2 or fewest < claim.least_runs:
        return Finding(TOO_FEW, NO_ESTIMATE._replace(runs=len(runs)))
    p_value = stats.chi2_contingency(counts).pvalue
    verdict = REPRODUCED if p_value < alpha else DIFFERS if fewest >= _PAPER_RUNS else TOO_FEW
    return Finding(verdict, NO_ESTIMATE._replace(value=p_value, runs=len(runs)))


def _bounds(claim: Claim) -> tuple[float, float]:
    """Return the lowest and the highest value that a claim allows.

    Both are infinite for `never`, and for `equals` unless the quantity is exact.
    """
    if claim.equals is not None and claim.measure.exact:
        return claim.equals - _EXACT, claim.equals + _EXACT
    lowest = -math.inf if claim.above is None else claim.above
    return claim.between or (lowest, math.inf if claim.below is None else claim.below)


def _support(claim: Claim, finding: Finding) -> tuple[int, float]:
    """Return a sort key that is lowest for the finding that speaks most against the claim."""
    lowest, highest = _bounds(claim)
    room = min(finding.ours.value - lowest, highest - finding.ours.value)
    rank = (DIFFERS, TOO_FEW, REPRODUCED).index(finding.verdict)
    return rank, math.inf if math.isnan(room) else room


def _test_in_words(claim: Claim) -> str:
    """Describe the test of a claim, as in "share of flat (lattice rectangle) is above 95"."""
    if claim.varies_with:
        return f"chi-squared test of equal shares for each {claim.varies_with}"
    quantity = _quantity_in_words(claim.measure)
    for word, other in (("minus", claim.minus), ("over", claim.over)):
        quantity += f", {word} {_quantity_in_words(other)}," if other else ""
    lowest, highest = _bounds(claim)
    if highest - lowest < 3 * _EXACT:
        demand = f"{(lowest + highest) / 2:g}"
    elif claim.equals is not None:
        demand = f"{claim.equals:g}, within both sampling errors and rounding"
    elif claim.between:
        demand = f"between {lowest:.9g} and {highest:.9g}"
    else:
        demand = f"above {lowest:g}" if claim.above is not None else f"below {highest:g}"
    each = f", for each {claim.each}" if claim.each else ""
    return f"{quantity} is {'zero' if claim.never else demand}{each}"


def _quantity_in_words(quantity: Quantity) -> str:
    """Describe a quantity, as in "mean groups among flat (threshold 0.2)"."""

    def listed(settings: Where) -> str:
        spelt = {k: " to ".join(v) if isinstance(v, list) else v for k, v in settings.items()}
        return ", ".join(f"{name} {value}" for name, value in spelt.items())

    parts = [
        quantity.exact
        or (f"mean {quantity.mean}" if quantity.mean else f"share of {quantity.share}"),
        quantity.besides and f"besides {quantity.besides}",
        quantity.among != "any" and f"among {quantity.among}",
        quantity.at and f"({listed(quantity.at)})",
        quantity.away_from and f"away from {listed(quantity.away_from)}",
        quantity.pooled and "pooled",
    ]
    return " ".join(str(part) for part in parts if part)
