"""The values that a sweep takes its parameters through: lists, ranges and sampled spans."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from opdyn._model.fields import AnyCase, FieldError, Real, Spec, Whole, real, under
from opdyn._model.keys import NETWORK_KEYS
from opdyn._model.limits import MAX_POINTS
from opdyn._model.network_input import is_graph_object

WHOLE_PARAMETERS = (
    *("n_agents", "width", "height", "radius", "initial_draw", "acquaintances.degree"),
    *("opinions.values", "opinions.dimensions"),
    *(f"{n}.{k}" for n in NETWORK_KEYS for k in ("nodes", "width", "height", "blocks")),
)
_NUMBER = r"-?(\d+\.?\d*|\.\d+)(e-?\d+)?"
_RANGE_OF_ANOTHER_LANGUAGE = re.compile(
    rf"{_NUMBER} *(:|\.\.|-|to|\u2013) *{_NUMBER}([: ].*)?|\.\.\.|\u2026"
    r"|(\w+\.)?(a?range|linspace|logspace|geomspace|seq|c)\(.*",
    re.IGNORECASE,
)
# The keys whose lists are one value each, and no axis.
_LIST_VALUED = ("uniform", "normal", "power_law", "columns", "graph")
_SAMPLE_DIGITS = 9  # few enough that no maths library's last digit renames a point


class Range(Spec):
    """From `from` to `to`, both included: by `step`, or in `count` even or `log` spaces."""

    start: Real = Field(alias="from")
    to: Real
    step: Real | None = None
    count: Annotated[Whole, Field(ge=2, le=MAX_POINTS)] | None = None
    log: bool = False

    @model_validator(mode="after")
    def _is_well_formed(self) -> Self:
        """Require either `count` or a `step` that leads to `to` in at most `MAX_POINTS` values.

        A `log` range needs `count`, and positive ends.
        """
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
        """Return the numbers in the range to 12 digits. `step` takes its sign from the two ends."""
        span = self.to - self.start
        if self.step:
            step = math.copysign(self.step, span)
            return [
                real(round(self.start + k * step, 15)) for k in range(int(span / step + 1e-9) + 1)
            ]
        fractions = [k / (self.count - 1) for k in range(self.count)] if self.count else []
        if self.log:
            return [real(self.start * (self.to / self.start) ** part) for part in fractions]
        return [real(round(self.start + span * part, 15)) for part in fractions]


class Span(Spec):
    """From `from` to `to`, evenly or in `log` space."""

    start: Real = Field(alias="from")
    to: Real
    log: bool = False

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        """Refuse a single value or a list in place of a span, and then unknown keys."""
        if not isinstance(fields, Mapping | Span):
            raise ValueError("needs a span; write it like {from: 0.1, to: 0.4}")
        return super()._only_known_keys(fields)  # type: ignore[operator]

    @model_validator(mode="after")
    def _is_well_formed(self) -> Self:
        """Refuse a span whose `to` is not above `from`, or a logarithmic one that reaches 0."""
        if self.start >= self.to:
            raise FieldError(("to",), f"must be above from, which is {self.start:g}; raise it")
        if self.log and self.start <= 0:
            raise ValueError("a log span cannot reach 0; make from positive")
        return self

    def at(self, fraction: float, whole: bool) -> float:
        """Return the value at a fraction of the way through the span.

        If it must be `whole`, the first and last numbers are as likely as the others.
        """
        low, high = self.start, self.to + whole
        value = low * (high / low) ** fraction if self.log else low + (high - low) * fraction
        return math.floor(value) if whole else float(f"{value:.{_SAMPLE_DIGITS}g}")


class Sample(Spec):
    """Points spread over several parameters. Each other key names one, and gives its span."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Span]

    points: Annotated[Whole, Field(ge=1, le=MAX_POINTS)]
    """How many to draw. Sobol's are most even at a power of 2."""
    method: Annotated[Literal["sobol", "latin_hypercube"], AnyCase] = "sobol"
    """More Sobol points keep the earlier ones. A larger Latin hypercube is a new one."""

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        """Require at least one parameter. The model later checks their names."""
        if isinstance(fields, Mapping) and not fields.keys() - cls.model_fields.keys():
            raise ValueError("has no parameter; add one, like threshold: {from: 0.1, to: 0.4}")
        return fields

    def cases(self, seed: int) -> list[dict[str, float]]:
        """Draw the points, and return each distinct one as a case of the sweep."""
        from scipy.stats import qmc  # slow to import

        spans = sorted(self.__pydantic_extra__.items())  # so that their order changes no point
        for name, span in spans:
            if name in WHOLE_PARAMETERS and not (span.start.is_integer() and span.to.is_integer()):
                raise FieldError((name,), "takes whole numbers; round from and to")
        if self.method == "sobol":
            power = (self.points - 1).bit_length()
            rows = qmc.Sobol(len(spans), rng=seed).random_base2(power)[: self.points]
        else:
            rows = qmc.LatinHypercube(len(spans), rng=seed).random(self.points)
        cases = (
            {
                name: span.at(fraction, name in WHOLE_PARAMETERS)
                for (name, span), fraction in zip(spans, row, strict=True)
            }
            for row in rows.tolist()
        )
        return list({tuple(case.values()): case for case in cases}.values())


def listed(given: Any, whole_numbers: bool) -> list[Any]:
    """Spell out a value, a range, an array, or a list of values and ranges, as a list of values.

    With `whole_numbers`, the values of a range are rounded.
    """
    if hasattr(given, "__array__") and np.ndim(given) == 1:
        # A float32 keeps its type, by which it is later read as the decimals that it shows.
        array = np.asarray(given)
        given = list(array) if array.dtype in (np.float32, np.float16) else array.tolist()
    is_list = isinstance(given, list | tuple | range)
    values: list[Any] = []
    for k, entry in enumerate(given if is_list else _split_at_commas(given)):
        with under(*[k] if is_list else []):
            values += _spelt_out(entry, whole_numbers)
        if len(values) > MAX_POINTS:
            raise FieldError((), f"has over {MAX_POINTS:,} values; use fewer")
    if not values or given is None:
        raise FieldError((), "has no values; give at least one, or remove it")
    return values


def dotted_axes(vary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each axis under its dotted name. A list deep inside a setting varies that part."""
    for name, given in vary.items():
        if _is_mapping(given) and not _is_range(given) and _varies(given):
            yield from dotted_axes(given, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", [given] if prefix and _is_one_list(name, given) else given


def _varies(given: Any, name: str = "") -> bool:
    """Tell whether a setting holds a list of values or a range, at any depth."""
    if _is_mapping(given):
        return _is_range(given) or any(_varies(part, key) for key, part in given.items())
    is_list = isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) == 1
    return is_list and not _is_one_list(name, given)


def _is_one_list(name: str, given: Any) -> bool:
    """Tell whether a list is the one value of a key that takes a list, such as `uniform`."""
    nested = isinstance(given, list | tuple) and any(isinstance(e, list | tuple) for e in given)
    return name in _LIST_VALUED and not nested


def _is_mapping(given: Any) -> bool:
    """Tell whether a value holds keys. One kind of SciPy matrix is a dict, but does not."""
    return isinstance(given, Mapping) and not is_graph_object(given)


def _is_range(given: Any) -> bool:
    """Tell whether a value is a mapping with any of the keys `from`, `to`, `step` and `count`."""
    return _is_mapping(given) and bool(given.keys() & {"from", "to", "step", "count"})


def _spelt_out(entry: Any, whole_numbers: bool) -> list[Any]:
    """Return the distinct values of a range, or a single value as a list of one.

    Text that looks like another language's range, such as `1:5`, is refused.
    """
    if _is_range(entry):
        values = Range(**{str(key): value for key, value in entry.items()}).values()
        return list(dict.fromkeys(map(round, values) if whole_numbers else values))
    if isinstance(entry, str) and _RANGE_OF_ANOTHER_LANGUAGE.fullmatch(entry[:100].strip()):
        raise FieldError(
            (),
            f"{entry!r:.40} looks like a range, whose parts each language orders in its own way; "
            "write it like {from: 0.1, to: 0.4, step: 0.1}",
        )
    if isinstance(entry, np.generic):
        return [float(str(entry)) if isinstance(entry, np.floating) else entry.item()]
    return [entry]


def _split_at_commas(given: Any) -> list[Any]:
    """Split text such as `0.1, 0.2`. As `0,1` may be one number, it stays whole, to be refused."""
    if not isinstance(given, str) or "(" in given:
        return [given]
    parts = re.split(r", +|; *|,(?!\d+(?![\d.]))", given.strip().removesuffix(","))
    return [part.strip() for part in parts]
