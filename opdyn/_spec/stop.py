"""When a run ends."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from opdyn._spec.fields import AnyCase, FieldError, Spec, Whole
from opdyn._spec.limits import MAX_STEPS
from opdyn._spec.model import Model

Step = Annotated[Whole, Field(ge=0, le=MAX_STEPS)]


class Stop(Spec):
    until: Annotated[Literal["decided", "settled", "changed"], AnyCase] | None = None
    """Stop once the class is known (the default), the state is straight, or its winding changes."""
    steps: Step | None = None
    """Take exactly this many steps instead, and classify the state that they lead to."""
    max_steps: Step | None = None
    """Give up here. The default grows with the lattice, and as density and convergence fall."""

    @model_validator(mode="after")
    def _one_way_to_stop(self) -> Self:
        if self.steps is not None and (self.until or self.max_steps is not None):
            raise FieldError(("steps",), "fixes a run's length; remove it, or until and max_steps")
        if self.steps is None and self.until is None:
            self.__dict__["until"] = "decided"
        return self

    def limit(self, model: Model) -> int:
        """The most steps that a run of this model takes."""
        if self.steps is not None:
            return self.steps
        if self.max_steps is not None:
            return self.max_steps
        if model.interaction == "deffuant":
            return _rounded(20 * model.n_agents * meeting_time(model) / model._typical_threshold)
        walls = 4 if model.lattice == "rectangle" else 1
        crossing = walls * max(model.width, model.height) ** 2
        return _rounded(10 * crossing + 100_000 + 20 * meeting_time(model))


def default_horizon(model: Model) -> int:
    """The length of a run that no rule can stop soundly: time enough to form sheets."""
    return _rounded(max(model.width, model.height) ** 2 / 2 + meeting_time(model))


def meeting_time(model: Model) -> float:
    """Steps in which an agent is pulled all the way to its company about 100 times."""
    company = 1 if model.interaction == "deffuant" else min(1, model.density)
    return 100 / max(model._typical_convergence * company, 1 / MAX_STEPS)


def _rounded(steps: float) -> int:
    return min(math.ceil(round(steps, 3)), MAX_STEPS)
