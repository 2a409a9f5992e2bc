"""The state and the network with which a run begins."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from opdyn._errors import InputError
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.network import GivenNetwork
from opdyn._model.point import Point
from opdyn._model.state import State, check_fits
from opdyn._model.ticks import scale_of, to_ticks
from opdyn._parts.acquaintances import draw_links
from opdyn._parts.population import set_shares, with_traits
from opdyn._parts.randomness import Streams, network_streams, start_streams
from opdyn._parts.spaces.drawn import draw_network
from opdyn._parts.world import to_world


def start_of(point: Point, replicate: int) -> State:
    """What the given start lacks is drawn."""
    model = point.model
    streams = start_streams(model, point.seed, replicate)
    start = point.initial or (_by_rule(model, streams) if model.start else _drawn(model, streams))
    if start.x is None and model._has_places:
        drawn = _drawn(model, streams)
        start = start._with(x=drawn.x, y=drawn.y)
    elif not model._has_places:
        start = start._with(x=None, y=None)
    if point.links is not None:
        start = replace(start, links=point.links)
    elif model.acquaintances and start.links is None:
        start = replace(start, links=draw_links(model.acquaintances, len(start), streams))
    return with_traits(model, start, streams)


def graph_of(model: Model, seed: int, replicate: int) -> Graph | None:
    """The network that agents stand on, or roam. None for the lattice, and for everyone."""
    network = model.network or model.roam
    if network is None or model._space == "complete":
        return None
    if isinstance(network, GivenNetwork):
        if network.graph is None:
            raise InputError(f"this model only names {network.name}; give it the network itself")
        return network.graph
    key = network_streams(model, seed, replicate, network.draw).key("network")
    return draw_network(network, model.sites if model.roam else model.n_agents, key)


def on_its_network(state: State, model: Model, seed: int, replicate: int) -> State:
    """A store keeps no drawn network, since drawing it again is quicker than reading it."""
    return state._with(_network=graph_of(model, seed, replicate)) if model.network else state


def _drawn(model: Model, streams: Streams) -> State:
    """Random sites, with random opinions or with a straight sheet of the model's initial period."""
    world, scale = to_world(model), scale_of(model.opinions)
    x, y, opinion = streams.uniform("start", 3 * model.n_agents).reshape(-1, 3).T
    x, y = (x * world.width).astype(int), (y * world.height).astype(int)
    if model.initial_period is not None:
        period = Fraction(model.initial_period)
        lap = (opinion * period.denominator).astype(int)
        opinion = (lap + x / model.width) * float(period) % 1
    set_shares(model.population, "opinion", opinion)
    return State(x, y, to_ticks(opinion, scale) / scale)


def _by_rule(model: Model, streams: Streams) -> State:
    rule = model.start
    assert rule
    start = rule(model, np.random.default_rng(int(streams.key(f"rule {rule.name}"))))
    if not isinstance(start, State):
        raise rule.fault(f"returned a {type(start).__name__}; return opdyn.State(opinion=...)")
    if len(start) != model.n_agents:
        raise rule.fault(f"made {len(start)} agents; make model.n_agents, {model.n_agents}")
    try:
        check_fits(start, model)
    except InputError as error:
        raise rule.fault(f"made a state that does not fit: {error}") from None
    opinion = start.opinion.copy()
    set_shares(model.population, "opinion", opinion)
    return start._with(opinion=opinion)
