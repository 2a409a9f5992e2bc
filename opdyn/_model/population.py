"""How agents differ, and whom they know."""

import difflib
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, PlainValidator, model_validator

from opdyn._model.fields import AnyCase, FieldError, Real, Spec, Whole, real

Probability = Annotated[Real, Field(ge=0, le=1)]


class Distribution(Spec):
    """A parameter that each agent draws for itself."""

    uniform: tuple[Real, Real] | None = None
    """[lowest, highest]"""
    normal: tuple[Real, Real] | None = None
    """[mean, standard deviation], cut off where the parameter's range ends"""

    @model_validator(mode="after")
    def _one_valid_law(self) -> Self:
        if (self.uniform is None) == (self.normal is None):
            raise ValueError("give either uniform: [lowest, highest] or normal: [mean, deviation]")
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise FieldError(("uniform",), "the bounds are reversed; put the lowest first")
        if self.normal and self.normal[1] < 0:
            raise FieldError(("normal",), "the deviation is negative; make it 0 or more")
        return self

    @property
    def anchors(self) -> tuple[float, float]:
        """The values that must themselves be valid: the bounds, or the mean twice."""
        return self.uniform or (self.normal or (0.0,))[:1] * 2  # type: ignore[return-value]

    @property
    def is_constant(self) -> bool:
        return self.normal[1] == 0 if self.normal else self.anchors[0] == self.anchors[1]


def _number_or_distribution(value: Any) -> float | Distribution:
    if isinstance(value, Mapping):
        value = Distribution(**{str(key): entry for key, entry in value.items()})
    if isinstance(value, Distribution):
        return value.anchors[0] if value.is_constant else value
    return real(value)


Trait = Annotated[
    float | Distribution,
    PlainValidator(_number_or_distribution, json_schema_input_type=float | Distribution),
]


def anchors(trait: float | Distribution) -> tuple[float, ...]:
    return trait.anchors if isinstance(trait, Distribution) else (trait,)


def centre(trait: float | Distribution) -> float:
    return sum(trait.anchors) / 2 if isinstance(trait, Distribution) else trait


class Share(Spec):
    """A named part of the population. What it leaves out comes from the model."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Real]  # its values of the model's traits

    share: Probability
    threshold: Real | None = None
    convergence: Probability | None = None
    """0 makes zealots."""
    opinion: Probability | None = None
    """The opinion that they all start with."""

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        """The model checks the other keys against its traits. A misspelt `share` cannot wait."""
        incomplete = isinstance(fields, Mapping) and "share" not in fields
        if incomplete and difflib.get_close_matches("share", map(str, fields)):
            return super()._only_known_keys(fields)  # type: ignore[operator]
        return fields


class Acquaintances(Spec):
    """An evolving, undirected network whose links count as neighbours."""

    start: Annotated[Literal["empty", "random", "small_world"], AnyCase] = "empty"
    """How links are drawn at step 0, unless the initial state brings its own."""
    degree: Annotated[Whole, Field(ge=0, le=1000)] = 4
    """The mean number of acquaintances. Until it is reached, agents gain without dropping."""
    rewiring: Probability = 1.0
    """The chance, at each step, that an agent looks for a new acquaintance."""
    shortcuts: Probability = 0.1
    """The share of a small world's links that lead to a random agent."""
