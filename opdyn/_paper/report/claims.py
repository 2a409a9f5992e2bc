"""The keys of a claims file."""

from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from opdyn._files.settings import settings_from
from opdyn._model.fields import Real, Spec, Whole


class Measure(Spec):
    """A share or a mean over chosen runs, or an exact number."""

    share: str | None = None
    mean: str | None = None
    exact: str | None = None
    of: str = ""  # a sweep, or bands
    at: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    away_from: dict[str, Any] = {}  # noqa: RUF012
    among: str = "any"
    besides: str | None = None
    pooled: bool = False  # stays pooled when its claim goes through `each` value

    @model_validator(mode="after")
    def _one_quantity(self) -> Self:
        if [self.share, self.mean, self.exact].count(None) != 2:
            raise ValueError("needs exactly one of share, mean and exact")
        return self


class Claim(Spec):
    figure: str
    says: str
    paper: str | None = None
    measure: Measure
    minus: Measure | None = None
    over: Measure | None = None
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
        tests = ("equals", "above", "below", "between", "never", "varies_with")
        if sum(getattr(self, test) is not None for test in tests) != 1:
            raise ValueError(f"needs exactly one test; choose from {', '.join(tests)}")
        return self

    @property
    def published(self) -> str:
        return self.paper or f"{self.equals:g}{'' if self.measure.exact else '%'}"


class _ClaimsFile(Spec):
    claims: list[Claim]


def read_claims(path: Path) -> list[Claim]:
    with settings_from(path) as fields:
        return _ClaimsFile(**fields).claims
