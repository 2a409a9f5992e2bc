"""A run in progress."""

from collections import deque
from collections.abc import Callable, Iterable

import numpy as np

from opdyn._classify.reading import Reader, Reading
from opdyn._engine.stepper import Stepper
from opdyn._errors import RuleError, RunError
from opdyn._model.graph import Graph
from opdyn._model.network import DrawnNetwork
from opdyn._model.point import Point
from opdyn._model.state import State
from opdyn._model.ticks import to_ticks
from opdyn._parts.compose import Composition
from opdyn._parts.randomness import run_streams
from opdyn._simulation.starts import graph_of, start_of


class Simulation:
    def __init__(self, point: Point, replicate: int) -> None:
        model, start = point.model, start_of(point, replicate)
        # A state brings along the network that was drawn for it.
        is_drawn = model._space == "network" and isinstance(model.network, DrawnNetwork)
        graph = (start._network if is_drawn else None) or graph_of(model, point.seed, replicate)
        self.model, self.step = model, 0
        self.start = start._with(_network=graph if model.network else None)
        self.reader = Reader(model, self.start)
        self.on_progress: Callable[[int], None] | None = None

        self._parts = Composition(model, start, graph, run_streams(model, point.seed, replicate))
        self._stepper = Stepper(self._parts.run, self._parts.step, self._parts.outline.most_work)
        self.crowd, self.world, _ = self._parts.run
        self.watch((), lambda step, state: None)

    @property
    def can_prove(self) -> bool:
        """Whether groups that are out of each other's reach stay so, and converge."""
        return self._parts.step.proves and not (self._parts.ties and not self.model.mobility)

    @property
    def is_the_papers(self) -> bool:
        return self._parts.outline.is_the_papers

    def compile(self) -> None:
        self._stepper.compile()

    def watch(self, steps: Iterable[int], observer: Callable[[int, State], None]) -> None:
        """Show it the state on first reaching each of these steps. That changes nothing."""
        self._watched, self._observer = deque(steps), observer

    def advance_to(self, step: int) -> None:
        while self._watched and self._watched[0] <= step:
            self._take_steps(self._watched.popleft())
            self._observer(self.step, self.state())
        self._take_steps(step)

    def save(self) -> Callable[[], None]:
        """Returns a call that brings the run back to this step."""
        step, restore = self.step, self._stepper.save()

        def go_back() -> None:
            restore()
            self.step = step

        return go_back

    def read(self) -> Reading:
        return self.reader.read(self.crowd)

    def read_proof(self) -> Reading:
        return self.reader.read_proof(self.crowd)

    def state(self) -> State:
        self._stepper.wait()
        crowd, start = self.crowd, self.start
        place = np.empty_like(crowd.agent)
        place[crowd.agent] = np.arange(len(place))
        ticks = crowd.ticks[place]
        # An opinion that has not moved keeps the digits that ticks cannot hold.
        unmoved = ticks == to_ticks(start.opinion, self.world.scale)
        changes = {"opinion": np.where(unmoved, start.opinion, ticks / self.world.scale)}
        if self.model._has_walkers:
            changes |= {"x": crowd.x[place], "y": crowd.y[place]}
        if ties := self._parts.ties:
            changes["links"] = Graph.tidy(len(start), ties.links()).links
        return start._with(**changes)

    def _take_steps(self, last: int) -> None:
        while self.step < last:
            first, self.step = self.step, self._stepper.next_stop(self.step, last)
            try:
                self._stepper.take(first, self.step)
            except Exception as error:
                names = " or ".join(rule.name for rule in self.model._compiled_rules)
                if isinstance(error, RunError | MemoryError) or not names:
                    raise
                raise RuleError(f"rule {names} raised {type(error).__name__}: {error}") from error
            if self.on_progress:
                self.on_progress(self.step)
