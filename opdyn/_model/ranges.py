"""Lists of values, written out or as a range."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from opdyn._model.fields import FieldError, Real, Spec, Whole, real, under
from opdyn._model.limits import MAX_POINTS

_NUMBER = r"-?(\d+\.?\d*|\.\d+)(e-?\d+)?"
_FOREIGN_RANGE = re.compile(
    rf"{_NUMBER} *(:|\.\.|-|to|\u2013) *{_NUMBER}([: ].*)?|\.\.\.|\u2026"
    r"|(\w+\.)?(a?range|linspace|logspace|geomspace|seq|c)\(.*",
    re.IGNORECASE,
)
_LIST_VALUED = ("uniform", "normal", "columns")  # their lists are one value each


class Range(Spec):
    """From `from` to `to`, both included: by `step`, or in `count` even or `log` spaces."""

    start: Real = Field(alias="from")
    to: Real
    step: Real | None = None
    count: Annotated[Whole, Field(ge=2, le=MAX_POINTS)] | None = None
    log: bool = False

    @model_validator(mode="after")
    def _well_formed(self) -> Self:
        if (self.step is None) == (self.count is None):
            raise ValueError("a range needs either step or count; give one of them")
        if self.step == 0 or (self.step and self.step < 0 < self.to - self.start):
            raise FieldError(("step",), f"never leads to {self.to:g}; make it positive")
        if self.log and self.step:
            raise FieldError(("step",), "does not go with log; give count instead")
        if self.log and min(self.start, self.to) <= 0:
            raise ValueError("a log range cannot reach 0; make from and to positive")
        if self.step and abs((self.to - self.start) / self.step) >= MAX_POINTS:
            raise FieldError(("step",), f"gives over {MAX_POINTS:,} values; make it larger")
        return self

    def values(self) -> list[float]:
        span = self.to - self.start
        if self.step:
            step = math.copysign(self.step, span)
            return [
                real(round(self.start + k * step, 15)) for k in range(int(span / step + 1e-9) + 1)
            ]
        parts = [k / (self.count - 1) for k in range(self.count)] if self.count else []
        if self.log:
            return [real(self.start * (self.to / self.start) ** part) for part in parts]
        return [real(round(self.start + span * part, 15)) for part in parts]


def listed(given: Any, whole_numbers: bool) -> list[Any]:
    """A list from values and ranges, or from one of them. A range of whole numbers is rounded."""
    if hasattr(given, "tolist"):
        given = given.tolist()
    is_list = isinstance(given, list | tuple | range)
    entries = given if is_list else _unbracketed(given)
    values: list[Any] = []
    for k, entry in enumerate(entries):
        with under(*[k] * is_list):
            values += _spelt_out(entry, whole_numbers)
        if len(values) > MAX_POINTS:
            raise FieldError((), f"has over {MAX_POINTS:,} values; use fewer")
    if not values or given is None:
        raise FieldError((), "has no values; give at least one, or remove it")
    return values


def dotted_axes(vary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A list or a range deep inside a setting varies that part, as its dotted name would."""
    for name, given in vary.items():
        if isinstance(given, Mapping) and not _is_range(given) and _varies(given):
            yield from dotted_axes(given, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", [given] if prefix and _is_one_list(name, given) else given


def _varies(given: Any, name: str = "") -> bool:
    if isinstance(given, Mapping):
        return _is_range(given) or any(_varies(part, key) for key, part in given.items())
    is_list = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) > 0
    return is_list and not _is_one_list(name, given)


def _is_one_list(name: str, given: Any) -> bool:
    nested = isinstance(given, list | tuple) and any(isinstance(e, list | tuple) for e in given)
    return name in _LIST_VALUED and not nested


def _is_range(given: Any) -> bool:
    return isinstance(given, Mapping) and bool(given.keys() & {"from", "to", "step", "count"})


def _spelt_out(entry: Any, whole_numbers: bool) -> list[Any]:
    if _is_range(entry):
        values = Range(**{str(key): value for key, value in entry.items()}).values()
        return list(dict.fromkeys(map(round, values) if whole_numbers else values))
    if isinstance(entry, str) and _FOREIGN_RANGE.fullmatch(entry[:100].strip()):
        raise FieldError(
            (),
            f"{entry!r:.40} looks like a range, whose parts each language orders in its own way; "
            "write it like {from: 0.1, to: 0.4, step: 0.1}",
        )
    return [entry]


def _unbracketed(given: Any) -> list[Any]:
    """`0.1, 0.2` is a list. `0,1` may be one number, so it stays whole, and is refused later."""
    if not isinstance(given, str) or "(" in given:
        return [given]
    parts = re.split(r", +|; *|,(?!\d+(?![\d.]))", given.strip().removesuffix(","))
    return [part.strip() for part in parts]
