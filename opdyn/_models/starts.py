"""Initial conditions."""

from fractions import Fraction

from opdyn._models.randomness import Streams
from opdyn._models.ticks import scale, to_ticks
from opdyn._spec.model import Model
from opdyn._spec.state import State


def draw_start(model: Model, streams: Streams) -> State:
    """Random sites, with random opinions or with a straight sheet of the model's initial period."""
    x, y, opinion = streams.uniform("start", 3 * model.n_agents).reshape(-1, 3).T
    x, y = (x * model.width).astype(int), (y * model.height).astype(int)
    if model.initial_period is not None:
        period = Fraction(model.initial_period)
        lap = (opinion * period.denominator).astype(int)
        opinion = (lap + x / model.width) * float(period) % 1
    return State(x, y, to_ticks(model, opinion) / scale(model))
