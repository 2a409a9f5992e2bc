"""A run in progress: its compiled step, its step count, and those who watch it."""

import functools
import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from opdyn._engine.float_state import OutOfRange
from opdyn._engine.stages import read_only
from opdyn._engine.step import FloatStep, build_step
from opdyn._engine.stepper import Stepper
from opdyn._engine.streams import run_streams
from opdyn._errors import RuleError, RunError
from opdyn._measures.classifier import Classification, Classifier, classify_state
from opdyn._model.point import Point
from opdyn._model.state import RunPosition, State, with_links
from opdyn._simulation.starts import first_step, graph_of, start_of


class _Look(NamedTuple):
    """The next step at which an observer is to be called, and its later ones."""

    step: int
    number: int  # which orders the looks at one step
    observer: Callable[[], None]
    later: Iterator[int]


class Simulation:
    """One replicate of one point, which can be advanced, looked at, and taken back.

    `step` counts from this run's own start, also if that was the end of an earlier run.
    """

    def __init__(self, point: Point, replicate: int) -> None:
        model, graph = point.model, graph_of(point, replicate)
        self.model, self.step, self.start = model, 0, start_of(point, replicate, graph)
        self.graph = graph = self.start._network or graph  # which has any links of the start's own
        self.can_prove = model.parts.can_prove(self.start, graph)
        self.on_progress: Callable[[int], None] | None = None

        self._first = RunPosition(point.key, point.seed, replicate, first_step(point, replicate))
        earlier = point.initial._position if point.initial and self._first.step else None
        carryover = earlier.carryover if earlier and earlier.key == point.key else None
        streams = run_streams(model, point.seed, replicate)
        self._step = step = build_step(
            model, self.start, graph, streams, self._first.step, carryover
        )
        end = step.end(point.stop.goal(model))
        self._stepper = Stepper(step.state, step.stage, step.plan.most_work, end)
        self.agents, self.params, self.opinions = step.agents, step.params, step.opinions
        self._looks: list[_Look] = []  # a heap, by step
        self._look_numbers = itertools.count()

    @functools.cached_property
    def classifier(self) -> Classifier:
        """The classifier of a run in fixed point."""
        assert self.model.parts.is_fixed_point
        return Classifier(self.model, self.start, self.graph)

    @property
    def has_ended(self) -> bool:
        """Whether the run has reached its goal `consensus` or `frozen`, and so goes no further."""
        return self._stepper.has_ended

    @property
    def is_the_papers(self) -> bool:
        """Whether the step is the paper's rule and walk, and nothing else."""
        return self._step.plan.is_the_papers

    def compile(self) -> None:
        """Compile the step, or load it from the cache, without taking it. It sets `has_ended`."""
        self._stepper.compile()

    def watch(self, steps: Iterable[int], observer: Callable[[], None]) -> None:
        """Have `observer` called on first reaching each of these steps. That changes no result.

        The steps must be in order.
        """
        later = iter(steps)
        if (step := next(later, None)) is not None:
            heapq.heappush(self._looks, _Look(step, next(self._look_numbers), observer, later))

    def advance_to(self, step: int) -> None:
        """Take steps up to this one, or to the run's end, and call the observers on the way.

        It never goes back.
        """
        while self._looks and self._looks[0].step <= step:
            look = heapq.heappop(self._looks)
            self._take_steps(look.step)
            if self.step < look.step:
                return
            look.observer()
            self.watch(look.later, look.observer)
        self._take_steps(step)

    def save(self) -> Callable[[], None]:
        """Copy the run as it is now, and return a call that brings it back to this step.

        Observers that were called in between are not called again.
        """
        step, restore = self.step, self._stepper.save()

        def go_back() -> None:
            restore()
            self.step = step

        return go_back

    def classify(self) -> Classification:
        """Classify the present state by the best evidence that the model allows."""
        if not self.model.parts.is_fixed_point:
            return Classification(classify_state(self.model, self.state()))
        return self.classifier.classify(self.agents)

    def prove(self) -> Classification:
        """Classify the present state by the proof alone, which is quicker."""
        return self.classifier.prove(self.agents)

    def state(self, resumable: bool = False) -> State:
        """Return the present state, with agents in the order of their numbers.

        Another run can go on from any such state. From a `resumable` one, it does so with the
        very bits of this run.
        """
        self._stepper.wait()
        start, columns = self.start, self._step.changed_columns()
        changes: dict[str, Any] = {k: v for k, v in columns.items() if k not in start.traits}
        if traits := start.traits.keys() & columns.keys():
            changes["traits"] = {**start.traits, **{k: read_only(columns[k]) for k in traits}}
        if self.model.parts.rewires and start._network:
            changes["_network"] = with_links(start._network, columns["links"])
        position = self._first._replace(
            step=self._first.step + self.step,
            carryover=self._step.carryover() if resumable else None,
        )
        return start._with(_position=position, **changes)

    def _take_steps(self, last: int) -> None:
        """Take steps up to `last`, in calls short enough for Ctrl-C and for `on_progress`.

        If the model has compiled rules, an unexpected exception becomes a `RuleError` naming them.
        """
        offset = self._first.step
        while self.step < last and not self.has_ended:
            first, self.step = self.step, self._stepper.next_stop(self.step, last)
            try:
                self.step = self._stepper.take(offset + first, offset + self.step) - offset
            except OutOfRange as error:
                assert isinstance(self._step, FloatStep)
                raise RuleError(f"after {error}, {self._step.explain_range()}") from None
            except Exception as error:
                names = " or ".join(rule.name for rule in self.model.parts.compiled_rules)
                if isinstance(error, RunError | MemoryError) or not names:
                    raise
                raise RuleError(f"rule {names} raised {type(error).__name__}: {error}") from error
            if self.on_progress:
                self.on_progress(self.step)


def frames(point: Point, replicate: int, steps: Iterable[int]) -> Iterator[tuple[int, State]]:
    """Run one replicate, and yield each of these steps with the state at that step."""
    simulation = Simulation(point, replicate)
    for step in steps:
        simulation.advance_to(step)
        yield step, simulation.state()
