"""How a run ended, as whole numbers. Stores and plans carry these, and ask here what they mean."""

from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from opdyn._model.point import ENDINGS, Result
from opdyn._model.verdict import FAILED_RUN, MISSING_RUN, Verdict

# A store holds positions in these lists, so add to their ends only.
_KINDS = ("undecided", "flat", "periodic")
_VERDICT_FIELDS = ["kind", "groups", "turns_x", "laps_x", "turns_y", "laps_y", "bands"]
OUTCOME_FIELDS = [*((name, "i4") for name in _VERDICT_FIELDS), ("steps", "i8"), ("ending", "i1")]

OUTCOME_MEANINGS = {
    "label": "the run's class, or undecided; failed or missing where there is no result",
    "kind": "flat, periodic or undecided; failed or missing where there is no result",
    "groups": "groups of over 10% of the agents, in a flat state",
    "period_x": "turns of the opinion circle per lap along x, with its sign",
    "period_y": "turns of the opinion circle per lap along y, with its sign",
    "bands": "separate sheets, in a periodic state",
    "steps": "the step at which the run stopped",
    "stopped_by": "the rule that stopped the run",
}


class OutcomeColumn(NamedTuple):
    """A value for each row, and what stands in for a run that failed or is missing."""

    values: np.ndarray
    failed: Any = np.nan
    missing: Any = np.nan


def encode_outcome(result: Result) -> tuple[int, ...]:
    verdict = result.verdict
    periods = (verdict.period_x, verdict.period_y)
    ratios = (n for p in periods for n in ((0, 0) if p is None else p.as_integer_ratio()))
    kind = (_KINDS.index(verdict.kind), verdict.groups or 0, *ratios, verdict.bands or 0)
    return (*kind, result.steps, ENDINGS.index(result.stopped_by))


def outcome_columns(rows: np.ndarray) -> Iterator[tuple[str, OutcomeColumn]]:
    """Those of OUTCOME_MEANINGS, one at a time."""
    verdicts, which = distinct_verdicts(rows)
    for name in ("label", "kind"):
        words = np.array([getattr(verdict, name) for verdict in verdicts], object)
        yield name, OutcomeColumn(words[which], FAILED_RUN, MISSING_RUN)
    for name in ("groups", "period_x", "period_y", "bands"):
        numbers = np.array([getattr(verdict, name) for verdict in verdicts], float)
        yield name, OutcomeColumn(numbers[which])
    yield "steps", OutcomeColumn(rows["steps"].astype(float))
    yield "stopped_by", OutcomeColumn(np.array(ENDINGS, object)[rows["ending"]], "", "")


def distinct_verdicts(rows: np.ndarray) -> tuple[list[Verdict], np.ndarray]:
    """The verdicts that occur, and each row's position among them."""
    which, first = np.zeros(len(rows), np.int64), np.zeros(min(1, len(rows)), np.int64)
    for column in (rows[name].copy() for name in _VERDICT_FIELDS):  # records sort slowly
        if (column != column[:1]).any():
            together = which << 32 | column.view(np.uint32)
            _, first, which = np.unique(together, return_index=True, return_inverse=True)
    return [_decode(fields) for fields in rows[first][_VERDICT_FIELDS].tolist()], which


def gave_up(rows: np.ndarray) -> np.ndarray:
    return rows["ending"] == ENDINGS.index("limit")


def _decode(fields: Iterable[int]) -> Verdict:
    kind, groups, turns_x, laps_x, turns_y, laps_y, bands = map(int, fields)
    if _KINDS[kind] == "undecided":
        return Verdict()
    periods = Fraction(turns_x, laps_x), Fraction(turns_y, laps_y)
    if _KINDS[kind] == "flat":
        return Verdict("flat", groups, *periods)
    return Verdict("periodic", None, *periods, bands)
