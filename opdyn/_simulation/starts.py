"""The state and the network with which a run begins.

A start takes each column from the first of these that has it: the initial state or the start rule,
the attributes of the network's nodes, the model's named shares, and the model itself.

The engine is imported only where something is drawn, since readers of a store call
`as_end_of_run`, and should not wait for Numba.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from opdyn._errors import InputError
from opdyn._model.graph import Graph
from opdyn._model.identity import as_json
from opdyn._model.model import Model
from opdyn._model.network import DrawnNetwork, GivenNetwork
from opdyn._model.point import Point, audience_sizes, check_start_agrees
from opdyn._model.population import DIGITS, Distribution
from opdyn._model.state import NetworkDraw, RunPosition, State, in_order_of, with_links

if TYPE_CHECKING:
    from opdyn._engine.streams import Streams


def start_of(point: Point, replicate: int, graph: Graph | None) -> State:
    """Build the state at a run's first step, on its `graph`, drawing whatever is not given."""
    from opdyn._engine.networks import draw_acquaintances
    from opdyn._engine.streams import start_streams

    model, space = point.model, point.model.parts.space
    streams, nodes = start_streams(model, point.seed, replicate), model.parts.own_nodes
    prepared = point.ordered_initial or (_by_rule(model, streams) if model.start else None)
    given = {**(nodes.start if nodes else {}), **(prepared.arrays() if prepared else {})}
    columns = dict(given)
    if "opinion" not in given or (space.has_places and "x" not in given):
        columns = _random_places_and_opinions(model, streams) | given
    if not space.has_places:
        columns = {name: columns[name] for name in columns if name not in ("x", "y")}
    if point.links is not None:
        columns["links"] = point.links
    elif model.acquaintances and "links" not in columns:
        columns["links"] = draw_acquaintances(model.acquaintances, model.n_agents, streams)
    elif graph and model.parts.rewires and "links" not in columns:
        columns["links"] = graph.links
    columns = _drawn_traits(model, streams, but=given) | columns

    first = prepared.first_opinion if prepared else None
    if model.parts.population.shares:
        # A start rule draws opinions, as the model would. So a share's opinion replaces those.
        fixed = {k: v for k, v in given.items() if k != "opinion" or not point.starts_by_rule}
        fixed |= {} if first is None else {"first_opinion": first}
        links = Graph.tidy(model.n_agents, columns["links"]) if "links" in columns else None
        _apply_shares(model, columns, fixed, streams, graph if space.agents_are_nodes else links)
    if "opinion" not in given:
        columns["opinion"] = model.parts.opinions.rounded(columns["opinion"])
    start = State._from_arrays(columns)
    if nodes and "opinion" in nodes.start:
        model.parts.check_opinions(start.opinion)
    first, names = start.opinion if first is None else first, prepared and prepared.names
    first = model.parts.opinions.conformed(first)
    start = start._with(first_opinion=first, names=names or point.agent_names)
    return _in_model(start, point, replicate, graph)


def graph_of(point: Point, replicate: int) -> Graph | None:
    """Return the network that a run's agents sit on or walk over, drawing it if it is not given.

    It is None on a lattice and where all meet. A network that is only named is refused.
    """
    network, space = point.model.parts.space.network, point.model.parts.space
    if isinstance(network, GivenNetwork) and network.graph is None:
        raise InputError(f"this model only names {network.name}; give it the network itself")
    if not isinstance(network, DrawnNetwork):
        return network.graph if network else None
    from opdyn._engine.networks import draw_network

    draw, initial = _network_draw(point, replicate), point.initial
    assert draw
    if initial and initial._network and initial._network_draw == draw:
        return initial._network
    return draw_network(network, space.nodes, np.uint64(draw.key))


def as_end_of_run(state: State, point: Point, replicate: int, steps: int) -> State:
    """Give a stored final state all that its run's own had: network, names and position.

    A store keeps no drawn network and no first opinions, since drawing them again is quicker than
    reading them. First opinions are drawn only if something reads them.
    """
    model = point.model
    needs_start = point.reads_first_opinions and (not model.start or model.start.is_runnable)
    graph = graph_of(point, replicate) if model.parts.space.agents_are_nodes else None
    first = start_of(point, replicate, graph).first_opinion if needs_start else None
    position = RunPosition(point.key, point.seed, replicate, first_step(point, replicate) + steps)
    state = state._with(first_opinion=first, names=point.agent_names, _position=position)
    return _in_model(state, point, replicate, graph)


def first_step(point: Point, replicate: int) -> int:
    """Return the step from which a run's draws count: 0, unless it goes on with an earlier run."""
    position = point.initial._position if point.initial else None
    is_same_run = position and (position.seed, position.replicate) == (point.seed, replicate)
    return position.step if position and is_same_run else 0


def _network_draw(point: Point, replicate: int) -> NetworkDraw | None:
    """Return the settings and the random key of a run's drawn network, or None if none is drawn.

    A start from an earlier run keeps that run's, if the settings are the same.
    """
    space = point.model.parts.space
    if not isinstance(space.network, DrawnNetwork):
        return None
    from opdyn._engine.streams import network_streams

    settings, earlier = as_json(space.network), point.initial and point.initial._network_draw
    if earlier and earlier.settings == settings:
        return earlier
    streams = network_streams(point.model, point.seed, replicate, space.network.draw)
    return NetworkDraw(settings, int(streams.key("network")))


def _in_model(state: State, point: Point, replicate: int, graph: Graph | None) -> State:
    """Return the state with its model, that model's type of opinions, and its network's draw.

    If its agents are the nodes, it also gets the graph, with the state's own links if it has any.
    Agents without names then take those of their nodes.
    """
    model, draw = point.model, _network_draw(point, replicate)
    opinion = model.parts.opinions.conformed(state.opinion)
    state = state._with(opinion=opinion, _model=model, _network_draw=draw)
    if graph is None or not model.parts.space.agents_are_nodes:
        return state
    graph = graph if state.links is None else with_links(graph, state.links)
    return state._with(_network=graph, names=state.names or graph.names)


def _random_places_and_opinions(model: Model, streams: "Streams") -> dict[str, np.ndarray]:
    """Draw sites, with random opinions or with a straight sheet of the model's initial period."""
    width, height, _ = model.parts.space.grid
    x, y, opinion = streams.uniform("start", 3 * model.n_agents).reshape(-1, 3).T
    x, y = (x * width).astype(int), (y * height).astype(int)
    if model.initial_period is not None:
        period = Fraction(model.initial_period)
        lap = (opinion * period.denominator).astype(int)
        opinion = (lap + x / width) * float(period) % 1
    opinions = model.parts.opinions
    if opinions.dimensions:
        components = streams.uniform("components", model.n_agents * opinions.dimensions)
        opinion = components.reshape(model.n_agents, -1)
    return {"x": x, "y": y, "opinion": opinions.from_uniform(opinion)}


def _drawn_traits(
    model: Model, streams: "Streams", but: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Draw each trait, and thresholds and convergences that vary, `but` for the given ones."""
    parts, population, edge = model.parts, model.parts.population, 10**-DIGITS
    widest = 0.5 - edge if parts.opinions.wraps else 1.0
    thresholds = (edge, widest) if parts.is_fixed_point else (0.0, np.inf)
    ranges = {"threshold": thresholds, "convergence": (0.0, 1.0)}
    columns = {}
    for name, law in population.laws.items():
        varies = population.varies(name) or name in parts.written
        if name in but or (name in ranges and not varies):
            continue
        if isinstance(law, Distribution):
            uniforms = streams.uniform(name if name in ranges else f"trait {name}", model.n_agents)
            columns[name] = law.draw(uniforms, *ranges.get(name, (-np.inf, np.inf)))
        else:
            columns[name] = np.full(model.n_agents, law)
    return columns


def _apply_shares(
    model: Model,
    columns: dict[str, np.ndarray],
    fixed: Mapping[str, np.ndarray],
    streams: "Streams",
    graph: Graph | None,
) -> None:
    """Pick each named share's agents, and write their values into `columns`, in place.

    The columns that are in `fixed` stay as they are.
    """
    population = model.parts.population
    shuffled = np.argsort(streams.uniform("shares", population.size), kind="stable")
    members = population.members(fixed, shuffled, audience_sizes(graph, population.size))
    columns["opinion"] = columns["opinion"].copy()  # a start rule's is read-only
    for name, agents in members.items():
        for column, value in population.shares[name].columns.items():
            if column not in fixed:
                columns[column][agents] = value


def _by_rule(model: Model, streams: "Streams") -> State:
    """Call the model's start rule, and fail in its name unless the state fits the model."""
    rule, nodes = model.start, model.parts.own_nodes
    assert rule
    start = rule(model, np.random.default_rng(int(streams.key(f"rule {rule.name}"))))
    if not isinstance(start, State):
        raise rule.fault(f"returned a {type(start).__name__}; return opdyn.State(opinion=...)")
    if len(start) != model.n_agents:
        raise rule.fault(f"made {len(start)} agents; make model.n_agents, {model.n_agents}")
    try:
        model.parts.check_fits(start)
        start = in_order_of(nodes, start) if nodes else start
        check_start_agrees(model, start, by_rule=True)
    except InputError as error:
        raise rule.fault(f"made a state that does not fit: {error}") from None
    return start
