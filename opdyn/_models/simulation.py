"""A run in progress."""

from dataclasses import replace

import numpy as np

from opdyn._kernel.pairs import meet_in_pairs
from opdyn._kernel.steps import make_scratch, take_steps
from opdyn._models.randomness import Streams
from opdyn._models.ticks import scale, to_crowd, to_ticks, to_world
from opdyn._spec.model import Model
from opdyn._spec.state import State

_WORK_PER_CALL = 20_000_000  # agent-steps; Ctrl-C is noticed between calls


class Simulation:
    """The paper's model. Subclasses change `_take_steps`."""

    proof_holds = True  # groups that are out of each other's reach stay so, and converge
    winding_holds = True  # only tearing or joining sheets can change a winding

    def __init__(self, model: Model, start: State, streams: Streams) -> None:
        self.model, self.start, self.step = model, start, 0
        self.crowd, self.world = to_crowd(model, start), to_world(model)
        self._walk_key = streams.key("walk")
        self._scratch = make_scratch(len(start), model.sites)
        # At worst, each agent compares itself with all on its site.
        self._steps_per_call = max(1, int(_WORK_PER_CALL / len(start) / (1 + model.density / 8)))

    def advance_to(self, step: int) -> None:
        while self.step < step:
            last = min(step, self.step + self._steps_per_call)
            self._take_steps(self.step, last)
            self.step = last

    def state(self) -> State:
        crowd = self.crowd
        place = np.empty_like(crowd.agent)
        place[crowd.agent] = np.arange(len(place))
        ticks = crowd.ticks[place]
        # An opinion that has not moved keeps the digits that ticks cannot hold.
        unmoved = ticks == to_ticks(self.model, self.start.opinion)
        opinion = np.where(unmoved, self.start.opinion, ticks / scale(self.model))
        return replace(self.start, x=crowd.x[place], y=crowd.y[place], opinion=opinion)

    def _take_steps(self, first: int, last: int) -> None:
        take_steps(self.crowd, self.world, self._scratch, self._walk_key, first, last)


class Deffuant(Simulation):
    def __init__(self, model: Model, start: State, streams: Streams) -> None:
        super().__init__(model, start, streams)
        self._steps_per_call = _WORK_PER_CALL

    def _take_steps(self, first: int, last: int) -> None:
        meet_in_pairs(self.crowd.ticks, self.world, self._walk_key, first, last)
