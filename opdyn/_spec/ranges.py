"""Lists of values, written out or as a range."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from opdyn._spec.fields import FieldError, Real, Spec, Whole, real
from opdyn._spec.limits import MAX_POINTS


class Range(Spec):
    """From `from` to `to`, both included: by `step`, or in `count` even or `log` spaces."""

    start: Real = Field(alias="from")
    to: Real
    step: Annotated[Real, Field(gt=0)] | None = None
    count: Annotated[Whole, Field(ge=2, le=MAX_POINTS)] | None = None
    log: bool = False

    @model_validator(mode="after")
    def _well_formed(self) -> Self:
        if (self.step is None) == (self.count is None):
            raise ValueError("a range needs either step or count; give one of them")
        if self.log and self.step:
            raise FieldError(("step",), "does not go with log; give count instead")
        if self.log and min(self.start, self.to) <= 0:
            raise ValueError("a log range cannot reach 0; make from and to positive")
        if self.step and abs(self.to - self.start) / self.step >= MAX_POINTS:
            raise FieldError(("step",), f"gives over {MAX_POINTS:,} values; make it larger")
        return self

    def values(self) -> list[float]:
        span = self.to - self.start
        if self.step:
            step = self.step if span >= 0 else -self.step
            return [
                real(round(self.start + k * step, 15)) for k in range(int(span / step + 1e-9) + 1)
            ]
        parts = [k / (self.count - 1) for k in range(self.count)] if self.count else []
        if self.log:
            return [real(self.start * (self.to / self.start) ** part) for part in parts]
        return [real(round(self.start + span * part, 15)) for part in parts]


def listed(given: Any, whole_numbers: bool) -> list[Any]:
    """A list from a list, a range or one value. A range of whole numbers is rounded."""
    if isinstance(given, Mapping) and given.keys() & {"from", "to", "step", "count"}:
        values = Range(**{str(key): value for key, value in given.items()}).values()
        return list(dict.fromkeys(map(round, values) if whole_numbers else values))
    if hasattr(given, "tolist"):
        given = given.tolist()
    values = list(given) if isinstance(given, list | tuple | range) else [given]
    if not values or given is None:
        raise FieldError((), "has no values; give at least one, or remove it")
    return values
