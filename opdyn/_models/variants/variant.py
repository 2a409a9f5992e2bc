"""What a variant may change. Each hook does nothing unless the variant overrides it."""

from opdyn._kernel.hearing import Hearing
from opdyn._models.randomness import Streams
from opdyn._models.simulation import Simulation
from opdyn._spec.model import Model
from opdyn._spec.state import State


class Variant:
    # Whether the proof of flatness stays sound. A run that it does not stop goes to a horizon.
    proof_holds = False

    def __init__(self, simulation: Simulation, hearing: Hearing, streams: Streams) -> None:
        self.model, self.crowd, self.world = simulation.model, simulation.crowd, simulation.world
        self.hearing = hearing

    @staticmethod
    def prepare(model: Model, start: State, streams: Streams) -> State:
        """Add to the initial state what the model asks for and the state lacks."""
        return start

    @staticmethod
    def applies(model: Model, start: State) -> bool:
        """False at the neutral setting, which leaves the run to the fast kernel."""
        raise NotImplementedError

    def listen(self) -> None:
        """Let agents hear others, besides those on their own site."""

    def act(self, step: int) -> None:
        """Change anything, after opinions have shifted and before agents move."""

    def report(self, state: State) -> State:
        """Add what the variant keeps to a snapshot of the run."""
        return state
