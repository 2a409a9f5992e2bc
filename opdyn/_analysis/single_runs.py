"""One run to draw: a State, a Result or a stored run, and how to compute its earlier states."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opdyn._analysis.plots.histories import TIME_VIEWS, Clock, History
from opdyn._analysis.plots.states import STATE_VIEWS, Scene, state_figure, views_named
from opdyn._analysis.plots.style import styled
from opdyn._analysis.states import StateSource, final_state, model_of
from opdyn._analysis.summary import with_bin_centres
from opdyn._errors import InputError
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.point import Point, Result
from opdyn._model.state import State
from opdyn._simulation.starts import graph_of
from opdyn._store.store import missing_rules


@dataclass(frozen=True)
class SingleRun:
    """The last state of a run, with what is known of how it came about."""

    state: State
    model: Model | None = None  # None for a state that the user made
    steps: int | None = None
    label: str = ""
    # Called only if the run must be computed again, since that may need the user's rules.
    find_point: Callable[[], Point] | None = None
    remark: str = ""  # a second line for the title

    @classmethod
    def of_state(cls, state: State) -> Self:
        """Take a state, with the model and the step of the run that it came from, if any."""
        return cls(state, state._model, state._position and state._position.step)

    @classmethod
    def of_result(cls, result: Result) -> Self:
        """Take the result of a run. Of one that the user made up, only the state counts."""
        if (point := result._point) is None:
            return cls.of_state(result.state)
        return cls(result.state, point.model, result.steps, result.verdict.label, lambda: point)

    @classmethod
    def of_stored(cls, run: xr.Dataset, remark: str = "") -> Self:
        """Take a Dataset in which one finished run is selected."""
        steps, label = int(run["steps"].values.item()), run["label"].values.item()
        find_point = functools.partial(_stored_point, run)
        return cls(final_state(run), model_of(run), steps, label, find_point, remark)

    def clock(self, unit: str | None = None) -> Clock:
        """Return the clock that counts in rounds, unless `unit` is "step"."""
        return Clock(self.model.parts.steps_per_round if self.model and unit != "step" else 1)

    def title(self, clock: Clock) -> str:
        """Return a title like "flat 2, at step 300", with as much of that as is known."""
        when = "" if self.steps is None else f"at {clock.text(self.steps)}"
        return "\n".join(filter(None, [", ".join(filter(None, [self.label, when])), self.remark]))

    def scene(self, *earlier: State) -> Scene:
        """Return the scene in which to draw the state, and some `earlier` ones of its run."""
        if self.model is None:
            return Scene.guessed_from(self.state)
        graph, position = None, self.state._position
        if self.model.parts.space.has_walkers and position:  # a state lacks a network to roam
            graph = graph_of(
                Point(self.model, position.seed, initial=self.state), position.replicate
            )
        return Scene.of(self.model, graph, *earlier, self.state)

    def history(self, unit: str | None = None) -> History:
        """Return the run with a way to compute it again, which checks that it ends as it did."""
        from opdyn._simulation.simulation import frames  # Numba is slow to import

        if self.find_point is None or self.steps is None:
            raise InputError("runs: a State has no past; give the Result of run, or a stored run")
        point, position = self.find_point(), self.state._position
        assert position

        def states_at(steps: Sequence[int]) -> Iterator[tuple[int, State]]:
            for step, state in frames(point, position.replicate, steps):
                if step == self.steps and not np.array_equal(state.opinion, self.state.opinion):
                    raise InputError(
                        "runs: this run does not follow from its parameters and seed; select it "
                        "from open_results(STORE), or see what `opdyn replay` says of it"
                    )
                yield step, state

        [(_, start)], clock = states_at([0]), self.clock(unit)
        return History(
            self.scene(start), clock, self.title(clock), self.steps, self.state, states_at
        )

    def draw(self, view: str, unit: str | None = None, axes: Axes | None = None) -> Figure:
        """Draw a view of the run: on `axes` in the user's style, or else on a new figure."""

        def figure() -> Figure:
            if view in TIME_VIEWS:
                return TIME_VIEWS[view](self.history(unit), axes)
            return state_figure(self.scene(), self.state, view, self.title(self.clock(unit)), axes)

        return figure() if axes else styled(figure)()


def check_view(view: object, of_a_film: bool = False, model: Model | None = None) -> None:
    """Raise an InputError unless `view` is the name of a view, and one that suits any `model`.

    A film's view must show one state.
    """
    known = STATE_VIEWS if of_a_film else (*STATE_VIEWS, *TIME_VIEWS)
    if view not in known:
        what = "a view of one state, as a film needs" if of_a_film else "a view"
        raise InputError(f"view: {view!r:.60} is not {what}; choose from {', '.join(known)}")
    if model and view in STATE_VIEWS:
        has_links = model.parts.space.network or model.acquaintances
        views_named(view, Scene.of(model, Graph.tidy(1, np.zeros(0)) if has_links else None))


def _stored_point(run: xr.Dataset) -> Point:
    """Return what one run was computed from, with any start, links and rules that its sweep had.

    Refuses a rule that the user has not given.
    """
    model, seed = model_of(run), int(run.attrs["seed"])
    if (source := StateSource.of(run)) is None:
        return Point(model, seed)
    point = source.point(model._key)
    if lacking := missing_rules(point):
        raise InputError(
            f"rules: computing this run again needs your rule {lacking[0]}; give the command "
            "--rules FILE.py, or give open_results rules='FILE.py'"
        )
    return replace(point, seed=seed)


def as_dataset(result: Result) -> xr.Dataset:
    """Return a result's outcome, measures and series, laid out like a sweep of one run."""
    verdict, series = result.verdict, dict(result.series)
    outcome = {"label": verdict.label, "kind": verdict.kind, "stopped_by": result.stopped_by}
    lengths = {"steps": result.steps, "rounds": result.rounds}
    run = xr.Dataset(outcome | lengths, {"step": series.pop("step")} if series else {})
    for along, measured in (((), result.measures), (("step",), series)):
        for name, values in measured.items():
            name = f"final_{name}" if not along and name in series else name
            run[name] = (*along, f"{name}_index")[: np.ndim(values)], values
    run = run.expand_dims("replicate")
    return with_bin_centres(run, result._point) if result._point else run
