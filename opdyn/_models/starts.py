"""From a point and a replicate number to a simulation at step 0."""

from dataclasses import replace
from fractions import Fraction

from opdyn._models.extended import Extended
from opdyn._models.randomness import Streams, run_streams, start_streams
from opdyn._models.simulation import Deffuant, Simulation
from opdyn._models.ticks import scale, to_ticks
from opdyn._models.variants import VARIANTS
from opdyn._models.variants.unlike import share_members
from opdyn._spec.model import Model
from opdyn._spec.point import Point
from opdyn._spec.state import State


def begin(point: Point, replicate: int) -> Simulation:
    model = point.model
    streams = start_streams(model, point.seed, replicate)
    start = point.initial or draw_start(model, streams)
    if point.links is not None:
        start = replace(start, links=point.links)
    for variant in VARIANTS:
        start = variant.prepare(model, start, streams)

    streams = run_streams(model, point.seed, replicate)
    if variants := [variant for variant in VARIANTS if variant.applies(model, start)]:
        return Extended(model, start, streams, variants)
    return (Deffuant if model.interaction == "deffuant" else Simulation)(model, start, streams)


def draw_start(model: Model, streams: Streams) -> State:
    """Random sites, with random opinions or with a straight sheet of the model's initial period."""
    x, y, opinion = streams.uniform("start", 3 * model.n_agents).reshape(-1, 3).T
    x, y = (x * model.width).astype(int), (y * model.height).astype(int)
    if model.initial_period is not None:
        period = Fraction(model.initial_period)
        lap = (opinion * period.denominator).astype(int)
        opinion = (lap + x / model.width) * float(period) % 1
    for name, members in share_members(model, model.n_agents).items():
        if model.population[name].opinion is not None:
            opinion[members] = model.population[name].opinion
    return State(x, y, to_ticks(model, opinion) / scale(model))
