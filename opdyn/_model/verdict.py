"""How a run ends: the class of its state, the reason for its stop, and their form in a store.

A store holds each run's *outcome* as a few whole numbers. Stores and plans carry those numbers,
and ask here what they mean.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, get_args

import numpy as np

if TYPE_CHECKING:
    from opdyn._model.point import Result

# A store holds positions in these two lists, so add to their ends only.
Kind = Literal["undecided", "flat", "periodic", "fragmented", "consensus", "majority", "split"]
Ending = Literal[
    "proof",
    "winding",
    "settled",
    "change",
    "horizon",
    "limit",
    "rule",
    "converged",
    "consensus",
    "frozen",
]
KINDS: tuple[Kind, ...] = get_args(Kind)
ENDINGS: tuple[Ending, ...] = get_args(Ending)

UNDECIDED, FRAGMENTED = "undecided", "fragmented"
FAILED_RUN, MISSING_RUN = "failed", "missing"  # the labels of runs that have no verdict
MAJOR_SHARE = 0.1  # the paper counts the groups that hold more than this share of the agents


@dataclass(frozen=True)
class Verdict:
    """The class of a state, as `classify` returns it and as a `Result` holds it.

    Parameters
    ----------
    kind : {"flat", "periodic", "fragmented", "undecided", "consensus", "majority", "split"}
        A *flat* state has at least half of its agents in groups of over 10% each. A *fragmented*
        one has fewer in such groups. In a *periodic* one, opinion winds round the circle as one
        goes round the torus. A state is *undecided* if none of these can be read.

        Under an update rule, and for real or vector opinions, three kinds take the place of flat.
        In *consensus* all agents agree. Otherwise, at least half of them are in one group of over
        10%, a *majority*, or are *split* between several such groups.
    groups : int or None
        The number of groups of over 10% of the agents, unless the state is periodic or undecided.
    period_x, period_y : Fraction or None
        The turns of the opinion circle for each lap of the lattice, with their sign. They are 0
        in a flat or a fragmented state of the paper's opinions, and None in an undecided one. For
        all other opinions they are None, and the measures `winding_x` and `winding_y` give them.
    bands : int or None
        The number of separate sheets, in a periodic state.

    Examples
    --------
    >>> import opdyn
    >>> model = opdyn.Model(network="complete", threshold=0.2)
    >>> verdict = opdyn.classify(model, opdyn.State(opinion=[0.2, 0.2, 0.7, 0.7]))
    >>> verdict.label, verdict.kind, verdict.groups
    ('flat 2', 'flat', 2)
    """

    kind: Kind = "undecided"
    groups: int | None = None
    period_x: Fraction | None = None
    period_y: Fraction | None = None
    bands: int | None = None

    @property
    def label(self) -> str:
        """The name of the class, such as `flat 2`, `period 1/2`, `consensus` or `split 3`.

        Examples
        --------
        >>> import opdyn
        >>> from fractions import Fraction
        >>> opdyn.Verdict("periodic", period_x=Fraction(-1, 2), period_y=Fraction(0), bands=1).label
        'period 1/2'
        """
        if self.kind in ("flat", "split"):
            return f"{self.kind} {self.groups}"
        if self.kind == "periodic" and (self.period_x or self.period_y):
            wound = (abs(period) for period in (self.period_x, self.period_y) if period)
            return "period " + ",".join(_format_period(period, self.bands or 1) for period in wound)
        return self.kind

    def as_dict(self) -> dict[str, Any]:
        """Return the label and the fields as JSON values.

        Returns
        -------
        dict
            A period is given as text, such as "-1/2", so that it stays exact.

        Examples
        --------
        >>> import opdyn
        >>> opdyn.Verdict().as_dict()["label"]
        'undecided'
        """
        return {
            "label": self.label,
            "kind": self.kind,
            "groups": self.groups,
            "period_x": None if self.period_x is None else str(self.period_x),
            "period_y": None if self.period_y is None else str(self.period_y),
            "bands": self.bands,
        }


def unwound_verdict(groups: int, is_flat: bool) -> Verdict:
    """Return the verdict on a state that does not wind: flat with so many groups, or fragmented."""
    return Verdict("flat" if is_flat else "fragmented", groups, Fraction(0), Fraction(0))


def is_class_name(name: str) -> bool:
    """Tell whether text is a kind of class, or is spelt as a label, like `flat 2`."""
    counted = r"(flat|split) [1-9]\d*|period \d+(/\d+)?(,\d+(/\d+)?)?"
    return name in KINDS or re.fullmatch(counted, name) is not None


def label_order(label: str) -> tuple[int, int, list[Fraction], str]:
    """Return a sort key for labels: from agreement to fragments, then by period, then the rest."""
    word, _, rest = label.partition(" ")
    classes = ("consensus", "majority", "flat", "split", FRAGMENTED, "period", "periodic")
    if word not in classes or rest[:1].isalpha():
        return len(classes), 0, [], label
    numbers = [Fraction(part) for part in rest.split(",") if part]
    return classes.index(word), len(numbers), numbers, label


def _format_period(period: Fraction, bands: int) -> str:
    """Write a period as the paper does, times `bands`/`bands`: two sheets of period 1 are `2/2`."""
    turns, laps = period.numerator * bands, period.denominator * bands
    return str(turns) if laps == 1 else f"{turns}/{laps}"


# A verdict's fields in a store. A period is turns over laps, and 0 stands for None.
_VERDICT_FIELDS = ["kind", "groups", "turns_x", "laps_x", "turns_y", "laps_y", "bands"]
OUTCOME_FIELDS = [*((name, "i4") for name in _VERDICT_FIELDS), ("steps", "i8"), ("ending", "i1")]

OUTCOME_MEANINGS = {
    "label": "the run's class, or undecided; failed or missing where there is no result",
    "kind": "the kind of the run's class; failed or missing where there is no result",
    "groups": "groups of over 10% of the agents, unless the state is periodic or undecided",
    "period_x": "turns of the opinion circle per lap along x, with its sign",
    "period_y": "turns of the opinion circle per lap along y, with its sign",
    "bands": "separate sheets, in a periodic state",
    "steps": "the step at which the run stopped",
    "stopped_by": "the rule that stopped the run",
}


class OutcomeColumn(NamedTuple):
    """A value for each stored row, and what stands in for a run that failed or is missing."""

    values: np.ndarray
    failed: float | str = np.nan
    missing: float | str = np.nan


def encode_outcome(result: "Result") -> tuple[int, ...]:
    """Return a run's verdict, steps and ending as the whole numbers of `OUTCOME_FIELDS`."""
    verdict = result.verdict
    return (
        KINDS.index(verdict.kind),
        verdict.groups or 0,
        *_turns_and_laps(verdict.period_x),
        *_turns_and_laps(verdict.period_y),
        verdict.bands or 0,
        result.steps,
        ENDINGS.index(result.stopped_by),
    )


def outcome_columns(rows: np.ndarray) -> Iterator[tuple[str, OutcomeColumn]]:
    """Decode stored rows into the variables of `OUTCOME_MEANINGS`, one at a time to save memory."""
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
    """Return the verdicts that occur in stored rows, and each row's position among them."""
    which, first = np.zeros(len(rows), np.int64), np.zeros(min(1, len(rows)), np.int64)
    for column in (rows[name].copy() for name in _VERDICT_FIELDS):  # records sort slowly
        if (column != column[:1]).any():
            together = which << 32 | column.view(np.uint32)
            _, first, which = np.unique(together, return_index=True, return_inverse=True)
    return [_decode_verdict(fields) for fields in rows[first][_VERDICT_FIELDS].tolist()], which


def gave_up(rows: np.ndarray) -> np.ndarray:
    """Tell for each stored row whether its run was stopped by the limit on its steps."""
    return rows["ending"] == ENDINGS.index("limit")


def _turns_and_laps(period: Fraction | None) -> tuple[int, int]:
    """Return a period's numerator and denominator, or two zeros if there is no period."""
    return (0, 0) if period is None else period.as_integer_ratio()


def _decode_verdict(fields: Iterable[int]) -> Verdict:
    """Rebuild a verdict from its whole numbers in a store."""
    number, groups, turns_x, laps_x, turns_y, laps_y, bands = map(int, fields)
    kind = KINDS[number]
    if kind == "undecided":
        return Verdict()
    period_x = Fraction(turns_x, laps_x) if laps_x else None
    period_y = Fraction(turns_y, laps_y) if laps_y else None
    if kind == "periodic":
        return Verdict(kind, None, period_x, period_y, bands)
    return Verdict(kind, groups, period_x, period_y)
