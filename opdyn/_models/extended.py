"""A run with variants: the paper's step, with a hook between its parts."""

from opdyn._kernel.hearing import hear_site_mates, make_hearing, move_on, shift_opinions
from opdyn._models.randomness import Streams
from opdyn._models.simulation import Simulation
from opdyn._models.variants import Variant
from opdyn._spec.model import Model
from opdyn._spec.state import State


class Extended(Simulation):
    winding_holds = False  # every variant can unwind a smooth sheet

    def __init__(
        self, model: Model, start: State, streams: Streams, variants: list[type[Variant]]
    ) -> None:
        super().__init__(model, start, streams)
        self._hearing = make_hearing(len(start), self.world)
        self._variants = [variant(self, self._hearing, streams) for variant in variants]
        self.proof_holds = all(variant.proof_holds for variant in self._variants)

    def state(self) -> State:
        state = super().state()
        for variant in self._variants:
            state = variant.report(state)
        return state

    def _take_steps(self, first: int, last: int) -> None:
        for step in range(first, last):
            hear_site_mates(self.crowd, self._hearing)
            for variant in self._variants:
                variant.listen()
            shift_opinions(self.crowd, self._hearing)
            for variant in self._variants:
                variant.act(step)
            move_on(self.crowd, self.world, self._hearing, self._walk_key, step)
