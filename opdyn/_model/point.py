"""One point of a sweep, and what one run of it gives."""

import functools
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np

from opdyn._model.fields import FieldError, under
from opdyn._model.model import Model
from opdyn._model.parameters import digest
from opdyn._model.record import Record
from opdyn._model.state import State, check_fits
from opdyn._model.stop import Stop
from opdyn._model.ticks import scale_of, to_reach
from opdyn._model.verdict import Verdict
from opdyn._rules.frozen import FrozenRule

# A store holds the position in this list, so add to its end only.
Ending = Literal["proof", "winding", "settled", "change", "horizon", "limit", "rule", "converged"]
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
    measures: tuple[FrozenRule, ...] = ()

    @functools.cached_property
    def key(self) -> int:
        """Its name within a store, where all points share the other fields."""
        return digest(self.model._identity)

    @property
    def rules(self) -> tuple[FrozenRule, ...]:
        recorded = self.record.observables if self.record else ()
        stop = (self.stop.until,) if isinstance(self.stop.until, FrozenRule) else ()
        return (*self.model._rules, *stop, *recorded, *self.measures)


class Piece(NamedTuple):
    """Some runs of one point."""

    point: Point
    replicates: np.ndarray


@dataclass(frozen=True)
class Result:
    """The end of a run. `stopped_by` names the rule that ended it.

    `series` has the recorded values by name, with their `step`. `measures` are of the final state.
    """

    state: State
    verdict: Verdict
    steps: int
    stopped_by: Ending
    series: Mapping[str, np.ndarray] = field(default_factory=dict, compare=False)
    measures: Mapping[str, float] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        lines = [f"<Result: {self.verdict.label}, by {self.stopped_by} at step {self.steps:,}"]
        lines += [f"{self.state!r}", *(f"{k}: {value:.6g}" for k, value in self.measures.items())]
        lines += [f"series: {', '.join(self.series)}"] if self.series else []
        return "\n  ".join(lines) + ">"


def check_start(point: Point) -> None:
    model = point.model
    if point.initial:
        with under("initial"):
            check_fits(point.initial, model)
        for name in ("initial_draw", "initial_period", "start"):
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
    if point.stop.until == "changed" and not (point.initial or model.initial_period or model.start):
        raise FieldError(
            ("until",), "changed needs a prepared start; set initial_period or initial"
        )
    _check_pulls_count(point)


def _check_pulls_count(point: Point) -> None:
    """Opinions are whole ticks, so a pull of half a tick is lost."""
    model, scale = point.model, scale_of(point.model.opinions)
    reach = scale / 2 if model.influence else to_reach(model._typical_threshold, scale)
    if model._typical_convergence * reach > 1 or model._has_unlike_agents:
        return
    name = "threshold" if reach <= 1 else "convergence"
    problem = (
        f"{getattr(model, name):g} is so small that a pair's pull is lost to rounding; "
        f"make threshold x convergence well above {1 / scale:.0e}"
    )
    if point.stop.steps is None and point.stop.max_steps is None:
        raise FieldError((name,), problem)
    logging.getLogger(__name__).warning("%s: %s", name, problem)
