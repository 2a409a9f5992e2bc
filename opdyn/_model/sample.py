"""Points spread over several parameters at once, where a grid would be too large."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from opdyn._model.fields import AnyCase, FieldError, Real, Spec, Whole
from opdyn._model.keys import WHOLE_PARAMETERS
from opdyn._model.limits import MAX_POINTS

_DIGITS = 9  # few enough that no maths library's last digit renames a point


class Span(Spec):
    """From `from` to `to`, evenly or in `log` space."""

    start: Real = Field(alias="from")
    to: Real
    log: bool = False

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        if not isinstance(fields, Mapping | Span):
            raise ValueError("needs a span; write it like {from: 0.1, to: 0.4}")
        return super()._only_known_keys(fields)  # type: ignore[operator]

    @model_validator(mode="after")
    def _well_formed(self) -> Self:
        if self.start >= self.to:
            raise FieldError(("to",), f"must be above from, which is {self.start:g}; raise it")
        if self.log and self.start <= 0:
            raise ValueError("a log span cannot reach 0; make from positive")
        return self

    def at(self, part: float, whole: bool) -> float:
        """`part` is from 0 to 1. The first and last whole numbers are as likely as the others."""
        low, high = self.start, self.to + whole
        value = low * (high / low) ** part if self.log else low + (high - low) * part
        return math.floor(value) if whole else float(f"{value:.{_DIGITS}g}")


class Sample(Spec):
    """Every other key names a parameter, and gives its span."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Span]

    points: Annotated[Whole, Field(ge=1, le=MAX_POINTS)]
    """How many to draw. Sobol's are most even at a power of 2."""
    method: Annotated[Literal["sobol", "latin_hypercube"], AnyCase] = "sobol"
    """More Sobol points keep the earlier ones. A larger Latin hypercube is a new one."""

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        if isinstance(fields, Mapping) and not fields.keys() - cls.model_fields.keys():
            raise ValueError("has no parameter; add one, like threshold: {from: 0.1, to: 0.4}")
        return fields

    def cases(self, seed: int) -> list[dict[str, float]]:
        from scipy.stats import qmc  # slow to import

        spans = sorted(self.__pydantic_extra__.items())  # so that their order changes no point
        for name, span in spans:
            if name in WHOLE_PARAMETERS and not (span.start.is_integer() and span.to.is_integer()):
                raise FieldError((name,), "takes whole numbers; round from and to")
        if self.method == "sobol":
            power = (self.points - 1).bit_length()
            parts = qmc.Sobol(len(spans), rng=seed).random_base2(power)[: self.points]
        else:
            parts = qmc.LatinHypercube(len(spans), rng=seed).random(self.points)
        cases = (
            {
                name: span.at(part, name in WHOLE_PARAMETERS)
                for (name, span), part in zip(spans, row, strict=True)
            }
            for row in parts.tolist()
        )
        return list({tuple(case.values()): case for case in cases}.values())
