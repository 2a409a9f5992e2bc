"""How a run is asked to end, and how long it may take. `_simulation/stopping.py` has the rules."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from opdyn._errors import InputError
from opdyn._model.fields import FieldError, Real, Spec, Whole, keyword
from opdyn._model.limits import MAX_STEPS
from opdyn._model.model import Model
from opdyn._model.parameters import plain
from opdyn._model.rules import check_names, choose
from opdyn._rules.frozen import FrozenRule

Step = Annotated[Whole, Field(ge=0, le=MAX_STEPS)]
GOALS = ("decided", "settled", "changed", "converged")
_TOLERANCE = 1e-4


def _goal_or_rule(given: Any) -> str | FrozenRule:
    if isinstance(given, str) and keyword(given) in GOALS:
        return keyword(given)
    try:
        rule = choose(given, "stop")
    except InputError as error:
        if not str(error).startswith("unknown stop"):
            raise
        raise InputError(f"{error}; built in are {', '.join(GOALS)}") from None
    check_names([rule], taken=GOALS)
    return rule


_Until = Annotated[
    str | FrozenRule,
    PlainValidator(_goal_or_rule, json_schema_input_type=Literal[*GOALS] | str | dict[str, Any]),
    PlainSerializer(plain),
]


class Stop(Spec):
    until: _Until | None = None
    """decided (the default), settled, changed, converged, or a stop rule of your own."""
    steps: Step | None = None
    """Take exactly this many steps instead, and classify the state that they lead to."""
    max_steps: Step | None = None
    """Give up here. The default grows with the lattice, and as density and convergence fall."""
    tolerance: Annotated[Real, Field(ge=0, le=1)] | None = None
    """With until: converged, how wide a cluster may still be. The default is 0.0001."""

    @model_validator(mode="after")
    def _one_way_to_stop(self) -> Self:
        if self.steps is not None and (self.until or self.max_steps is not None):
            raise FieldError(("steps",), "fixes a run's length; remove it, or until and max_steps")
        if self.steps is None and self.until is None:
            self.__dict__["until"] = "decided"
        if self.tolerance is not None and self.until != "converged":
            raise FieldError(("tolerance",), "has no effect without until: converged; add that")
        if self.tolerance is None and self.until == "converged":
            self.__dict__["tolerance"] = _TOLERANCE
        return self

    def with_limit(self, max_steps: int) -> "Stop":
        if self.steps is not None:
            return self
        return Stop(until=self.until, max_steps=max_steps, tolerance=self.tolerance)

    def limit(self, model: Model) -> int:
        """The most steps that a run of this model takes."""
        if self.steps is not None:
            return self.steps
        if self.max_steps is not None:
            return self.max_steps
        return model.parts.limit


def default_horizon(model: Model) -> int:  # TEMPORARY: use model.parts.horizon
    return model.parts.horizon


def meeting_time(model: Model) -> float:  # TEMPORARY: use model.parts.meeting_time
    return model.parts.meeting_time


def steps_a_round(model: Model) -> int:  # TEMPORARY: use model.parts.steps_per_round
    return model.parts.steps_per_round
