"""One point of a sweep, and what one run of it gives."""

import functools
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np

from opdyn._spec.fields import FieldError, under
from opdyn._spec.model import Model, digest
from opdyn._spec.record import Record
from opdyn._spec.state import State, check_fits
from opdyn._spec.stop import Stop
from opdyn._spec.verdict import Verdict

# A store holds the position in this list, so add to its end only.
Ending = Literal["proof", "winding", "settled", "change", "horizon", "limit"]
ENDINGS: tuple[Ending, ...] = get_args(Ending)


@dataclass(frozen=True, eq=False)
class Point:
    """Everything that determines a run, but for its replicate number."""

    model: Model
    seed: int = 0
    stop: Stop = field(default_factory=Stop)
    initial: State | None = None
    links: np.ndarray | None = None
    record: Record | None = None

    @functools.cached_property
    def key(self) -> int:
        """Its name within a store, where all points share the other fields."""
        return digest(self.model._identity)


class Piece(NamedTuple):
    """Some runs of one point."""

    point: Point
    replicates: np.ndarray


@dataclass(frozen=True)
class Result:
    """The end of a run. `stopped_by` names the rule that ended it."""

    state: State
    verdict: Verdict
    steps: int
    stopped_by: Ending


def check_start(point: Point) -> None:
    model = point.model
    if point.initial:
        with under("initial"):
            check_fits(point.initial, model)
        for name in ("initial_draw", "initial_period"):
            if getattr(model, name) is not None:
                raise FieldError(("initial",), f"{name} also sets the start; keep one of them")
    if point.links is not None and model.acquaintances is None:
        raise FieldError(("links",), "needs acquaintances in the model; add them, or remove links")
    if point.links is not None and point.links.max(initial=0) >= model.n_agents:
        raise FieldError(
            ("links",),
            f"names agent {point.links.max()}, but agents count from 0 to {model.n_agents - 1}; "
            "renumber them, or raise n_agents",
        )
    if point.stop.until == "changed" and not point.initial and model.initial_period is None:
        raise FieldError(
            ("until",), "changed needs a prepared start; set initial_period or initial"
        )
