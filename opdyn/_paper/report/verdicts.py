"""Does a claim hold? `differs` needs evidence that allows for the number of claims."""

import math
from typing import Any

import pandas as pd
from scipy import stats

from opdyn._paper.report.claims import Claim, Measure
from opdyn._paper.report.measures import NOTHING, Estimate, Tables, chosen_runs, estimate, percent

REPRODUCED, DIFFERS, TOO_FEW = "reproduced", "differs", "too few runs"

FALSE_ALARMS = 0.05  # the chance that any true claim is said to differ
_PAPER_RUNS = 1000
_ROUNDING = 0.5  # the paper gives whole percents
_WIDEST = 5.0  # half of a 95% interval that can confirm a share, in percent
_LEAST_IN_A_CLASS = 20
_EXACT = 1e-9  # room for floating point


def judge(claims: list[Claim], tables: Tables) -> pd.DataFrame:
    """A row a claim."""
    return pd.DataFrame(_judge(claim, tables, FALSE_ALARMS / len(claims)) for claim in claims)


def _judge(claim: Claim, tables: Tables, alpha: float) -> dict[str, Any]:
    where = ""
    if claim.varies_with:
        verdict, ours = _variation(claim, tables, alpha)
    else:
        places: list[dict[str, Any]] = [{}]
        if claim.each:
            values = sorted(chosen_runs(claim.measure, tables, {})[claim.each].unique())
            places = [{claim.each: value} for value in values] or places
        trials = [(*_trial(claim, tables, only, alpha / len(places)), only) for only in places]
        verdict, ours, only = min(trials, key=lambda trial: _standing(claim, *trial[:2]))
        where = "".join(f"worst at {name} {value}" for name, value in only.items())
    return {
        "figure": claim.figure,
        "claim": claim.says,
        "paper": claim.published,
        "test": _test_in_words(claim),
        "ours": ours.value,
        "low": ours.low,
        "high": ours.high,
        "unit": "p" if claim.varies_with else "%" if claim.measure.share else "",
        "where": where,
        "runs": ours.runs,
        "verdict": verdict,
    }


def _trial(
    claim: Claim, tables: Tables, only: dict[str, Any], alpha: float
) -> tuple[str, Estimate]:
    ours, strict = (_quantity(claim, tables, only, level) for level in (0.95, 1 - alpha))
    if claim.never and ours.value > 0:
        return DIFFERS, ours
    if ours.thinnest < claim.least_runs or math.isnan(ours.low):
        return TOO_FEW, ours
    if claim.equals is not None and not claim.measure.exact:
        gap = strict.minus(percent(claim.equals / 100 * _PAPER_RUNS, _PAPER_RUNS, 1 - alpha))
        differs = gap.low > _ROUNDING or gap.high < -_ROUNDING
        sure = (ours.high - ours.low) / 2 <= min(_WIDEST, max(claim.equals, 1))
    else:
        lowest, highest = _bounds(claim)
        differs = strict.high < lowest or strict.low > highest
        sure = bool(claim.never) or (lowest < ours.low and ours.high < highest)
    return DIFFERS if differs else REPRODUCED if sure else TOO_FEW, ours


def _quantity(claim: Claim, tables: Tables, only: dict[str, Any], level: float) -> Estimate:
    value = estimate(claim.measure, tables, only, level)
    if claim.minus:
        return value.minus(estimate(claim.minus, tables, only, level))
    if claim.over:
        return value.over(estimate(claim.over, tables, only, level))
    return value


def _variation(claim: Claim, tables: Tables, alpha: float) -> tuple[str, Estimate]:
    """Pearson's test that all values have the same shares. Rare classes count as one."""
    runs = chosen_runs(claim.measure, tables, {})
    common = runs.groupby("label")["label"].transform("size") >= _LEAST_IN_A_CLASS
    counts = pd.crosstab(runs[claim.varies_with], runs["label"].where(common, "rare"))
    fewest = counts.sum(axis=1).min()
    if len(counts) < 2 or fewest < claim.least_runs:
        return TOO_FEW, NOTHING._replace(runs=len(runs))
    p_value = stats.chi2_contingency(counts).pvalue
    verdict = REPRODUCED if p_value < alpha else DIFFERS if fewest >= _PAPER_RUNS else TOO_FEW
    return verdict, NOTHING._replace(value=p_value, runs=len(runs))


def _bounds(claim: Claim) -> tuple[float, float]:
    if claim.equals is not None and claim.measure.exact:
        return claim.equals - _EXACT, claim.equals + _EXACT
    lowest = -math.inf if claim.above is None else claim.above
    return claim.between or (lowest, math.inf if claim.below is None else claim.below)


def _standing(claim: Claim, verdict: str, ours: Estimate) -> tuple[int, float]:
    """Lowest for the trial that speaks most against the claim."""
    lowest, highest = _bounds(claim)
    room = min(ours.value - lowest, highest - ours.value)
    return (DIFFERS, TOO_FEW, REPRODUCED).index(verdict), math.inf if math.isnan(room) else room


def _test_in_words(claim: Claim) -> str:
    if claim.varies_with:
        return f"chi-squared test of equal shares for each {claim.varies_with}"
    quantity = _in_words(claim.measure)
    for word, other in (("minus", claim.minus), ("over", claim.over)):
        quantity += f", {word} {_in_words(other)}," if other else ""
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


def _in_words(measure: Measure) -> str:
    def listed(settings: dict[str, Any]) -> str:
        spelt = {k: " to ".join(v) if isinstance(v, list) else v for k, v in settings.items()}
        return ", ".join(f"{name} {value}" for name, value in spelt.items())

    parts = [
        measure.exact or (f"mean {measure.mean}" if measure.mean else f"share of {measure.share}"),
        measure.besides and f"besides {measure.besides}",
        measure.among != "any" and f"among {measure.among}",
        measure.at and f"({listed(measure.at)})",
        measure.away_from and f"away from {listed(measure.away_from)}",
        measure.pooled and "pooled",
    ]
    return " ".join(str(part) for part in parts if part)
