"""The class of a state."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

UNDECIDED = "undecided"
FAILED_RUN, MISSING_RUN = "failed", "missing"  # the labels of runs that have no verdict


@dataclass(frozen=True)
class Verdict:
    """Flat with some `groups`, periodic with `bands` sheets of one period, or undecided.

    A period is turns of the opinion circle per lap of the lattice, with its sign.
    """

    kind: Literal["flat", "periodic", "undecided"] = "undecided"
    groups: int | None = None
    period_x: Fraction | None = None
    period_y: Fraction | None = None
    bands: int | None = None

    @property
    def label(self) -> str:
        if self.kind == "flat":
            return f"flat {self.groups}"
        if self.kind == "undecided":
            return UNDECIDED
        wound = (abs(period) for period in (self.period_x, self.period_y) if period)
        return "period " + ",".join(_spell(period, self.bands or 1) for period in wound)

    def as_dict(self) -> dict[str, Any]:
        """The fields as JSON values."""
        return {
            "label": self.label,
            "kind": self.kind,
            "groups": self.groups,
            "period_x": None if self.period_x is None else str(self.period_x),
            "period_y": None if self.period_y is None else str(self.period_y),
            "bands": self.bands,
        }


def flat(groups: int) -> Verdict:
    return Verdict("flat", groups, Fraction(0), Fraction(0))


def label_order(label: str) -> tuple[Any, ...]:
    """A sort key: flat, then by period, then whatever is not a class."""
    kind, _, rest = label.partition(" ")
    if kind not in ("flat", "period"):
        return (2, label)
    numbers = [Fraction(part) for part in rest.split(",") if part]
    return (kind == "period", len(numbers), numbers, label)


def _spell(period: Fraction, bands: int) -> str:
    turns, laps = period.numerator * bands, period.denominator * bands
    return str(turns) if laps == 1 else f"{turns}/{laps}"
