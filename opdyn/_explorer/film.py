"""A run as the frames that the player shows, sent while the run is being computed.

The player has three views: the agents from above, their opinions from the side, and a histogram.
`Film` chooses what each of them shows for a model's space and kind of opinion.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opdyn._analysis.plots.colours import Palette
from opdyn._analysis.plots.networks import grid_of_nodes, node_places, walker_offsets
from opdyn._analysis.plots.states import evenly
from opdyn._errors import InputError, RuleError
from opdyn._explorer.messages import Channel, Columns, Frame, Properties
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.point import Point, Result
from opdyn._model.rules import choose_all
from opdyn._model.state import State
from opdyn._rules.frozen import FrozenRule
from opdyn._simulation.run import measure, run_point
from opdyn._simulation.simulation import Simulation
from opdyn._simulation.starts import graph_of
from opdyn._simulation.stopping import run_to_stop

MAX_AGENTS, MAX_LINKS = 20_000, 5000  # that are drawn
_MAX_DOTS_A_FILM, _FEWEST_FRAMES = 2_000_000, 20
_EVEN_ROUNDS = 10  # after so many rounds, frames lie ever further apart
_DIGITS = 3  # of the numbers in all frames but the last
_BINS = 40
_VIEW_WIDTH = 640  # pixels, roughly


def measures_to_draw(point: Point) -> list[FrozenRule]:
    """Return all of a point's measures, or else some that suit its model."""
    if own := {rule.name: rule for rule in point.all_measures}:
        return list(own.values())
    parts = point.model.parts
    if parts.opinions.values:
        are_spins = parts.opinions.values == 2 and not parts.opinions.dimensions
        names = "magnetization" if are_spins else "largest_share"
        names += ", active_links" if parts.space.agents_are_nodes else ""
    elif parts.space.is_lattice and parts.is_fixed_point:
        names = "global_order, local_order"
    else:
        names = "variance, largest_share"
    return list(choose_all(names, "measure"))


def frame_steps(model: Model, last: int, n_frames: int) -> list[int]:
    """Return at most `n_frames` steps from 0 and before `last`, or fewer if agents are many.

    They lie ever further apart, since most happens early.
    """
    affordable = max(_FEWEST_FRAMES, _MAX_DOTS_A_FILM // min(model.n_agents, MAX_AGENTS))
    shift = _EVEN_ROUNDS * model.parts.steps_per_round
    steps = np.geomspace(shift, last + shift, min(n_frames, affordable)) - shift
    return [step for step in np.unique(np.rint(steps).astype(int)).tolist() if step < last]


class Film:
    """The frames of one run, for a page that draws these `measures`."""

    def __init__(
        self, point: Point, replicate: int, measures: Sequence[FrozenRule], page: Channel
    ) -> None:
        self._point, self._replicate, self._measures, self._page = point, replicate, measures, page
        self._model, self._parts = point.model, point.model.parts
        self._drawn = evenly(point.model.n_agents, MAX_AGENTS)
        self._sent: dict[str, Columns] = {}

    def play(self, n_frames: int) -> Result:
        """Compute the run to its stop, and send its frames on the way. Return its end."""
        simulation = Simulation(self._point, self._replicate)
        graph = simulation.graph
        if self._parts.rewires:  # laid out by its last links, a network shows how it splits
            bare = replace(self._point, record=None, measures=(), average=None)
            graph = run_point(bare, self._replicate).state._network
        self._set_up(simulation.start, graph)
        steps = frame_steps(self._model, self._point.stop.limit(self._model), n_frames)
        simulation.watch(steps, lambda: self._send(simulation.step, simulation.state()))
        verdict, ending = run_to_stop(simulation, self._point.stop)
        end = Result(simulation.state(), verdict, simulation.step, ending)
        self._send(end.steps, end.state, exact=True)
        return end

    def show_end(self, step: int, state: State) -> None:
        """Send a final state as the only frame, which runs none of the model's rules."""
        self._set_up(state, state._network or graph_of(self._point, self._replicate))
        self._send(step, state, exact=True)

    def _set_up(self, first: State, graph: Graph | None) -> None:
        """Place the agents or nodes, and send the views' titles, extents and tooltips."""
        model, space = self._model, self._parts.space
        is_grid = grid_of_nodes(model) is not None and not space.has_walkers
        self._first, self._graph = first, None if is_grid else graph  # whose links are drawn
        self._names = np.array([str(name) for name in first.names or range(len(first))])
        if space.is_lattice:
            title, corners = "From above", np.array([[0, 0], [model.width, model.height]]) - 0.5
        else:
            self._places = node_places(model, graph) if graph else _in_rows(len(first))
            title = "From above" if is_grid else "The network" if graph else "All agents, in rows"
            corners = np.array([self._places.min(axis=0) - 0.5, self._places.max(axis=0) + 0.5])
        width, height = corners[1] - corners[0]
        is_tiled = self._graph is None
        size = 0.3 if graph and space.has_walkers else 1 if is_tiled else 0.45
        tooltips = [(name, f"@{{{name}}}") for name in ("agent", *first._columns())]
        self._page.set(
            above={"height": int(np.clip(_VIEW_WIDTH * height / width + 50, 130, 440))},
            above_title={"text": "; ".join([title, *self._left_out()])},
            above_extent=_extent(*corners.T),
            above_dots={"width": size, "height": size, "border_radius": 0 if is_tiled else 50},
            side_dots={"size": float(np.clip(100 / math.sqrt(len(first)), 2, 7))},
            agent_hover={"tooltips": tooltips},
            **self._opinion_views(),
        )

    def _left_out(self) -> list[str]:
        """Say how many of the agents and links are drawn, if not all are."""
        links = len(self._graph.links) if self._graph else 0
        counts = {"agents": (len(self._first), MAX_AGENTS), "links": (links, MAX_LINKS)}
        return [
            f"{len(range(count)[evenly(count, most)]):,} of {count:,} {name}"
            for name, (count, most) in counts.items()
            if count > most
        ]

    def _opinion_views(self) -> dict[str, Properties]:
        """Return the settings of the colours, the side view and the histogram."""
        opinions, model = self._parts.opinions, self._model
        palette = Palette.of(opinions, self._first.opinion)
        span, colours = palette.span, palette.colour_map(np.arange(palette.colour_map.N))
        if self._has_vectors:
            title, along, upward, extent = "The space of opinions", "opinion[0]", "opinion[1]", span
        elif self._parts.space.is_lattice:
            title, along, upward = "From the side", self._long_side, "opinion"
            extent = (-0.5, max(model.width, model.height) - 0.5)
        else:
            title, along, upward, extent = "Who went where", "first opinion", "opinion", span
        has_side_view = not opinions.values or title == "From the side"
        return {
            "opinion_colours": {"palette": _as_integers(colours), "low": span[0], "high": span[1]},
            "side": {"visible": has_side_view},
            "side_title": {"text": title},
            "side_x": {"axis_label": along},
            "side_y": {"axis_label": upward},
            "side_extent": _extent(extent, span),
            "histogram": {"visible": bool(opinions.values) or not self._has_vectors},
            "histogram_ticks": {"min_interval": 1 if opinions.values else 0},
            "histogram_x": {"axis_label": "opinions, by rank" if self._has_vectors else "opinion"},
        }

    @property
    def _has_vectors(self) -> bool:
        """Whether an opinion is more than one number."""
        return (self._parts.opinions.dimensions or 1) > 1

    @property
    def _long_side(self) -> str:
        """The axis of the lattice along which the side view runs."""
        return "x" if self._model.width >= self._model.height else "y"

    def _send(self, step: int, state: State, exact: bool = False) -> None:
        """Send a state as a frame, without the columns that have not changed since the last."""
        palette = Palette.of(self._parts.opinions, self._first.opinion, state.opinion)
        sources = {
            "agents": self._agents(state, palette),
            "links": self._links(state),
            "bars": self._bars(state, palette),
        }
        changes = {
            source: {
                name: values if exact and not name.startswith("_") else _rounded(values)
                for name, values in columns.items()
                if exact
                or not np.array_equal(values, self._sent.get(source, {}).get(name, [np.nan]))
            }
            for source, columns in sources.items()
        }
        self._sent = sources
        values = [_value_of(rule, self._model, state) for rule in self._measures]
        self._page.add_frame(Frame(step, changes, values))

    def _agents(self, state: State, palette: Palette) -> Columns:
        """Return the drawn agents' own columns, and with a leading `_` those that place them."""
        space, opinion = self._parts.space, state.opinion.reshape(len(state), -1)
        columns: Columns = {"agent": self._names, **state._columns()}
        if space.is_lattice:
            columns |= {"_x": "x", "_y": "y"}
        else:
            walk = space.has_walkers and self._graph
            places = self._places[state.x] + walker_offsets(state.x) if walk else self._places
            columns |= {"_x": places[:, 0], "_y": places[:, 1]}
        if self._has_vectors:
            columns |= {"_along": opinion[:, 0], "_upward": opinion[:, 1]}
        else:
            along = self._long_side if space.is_lattice else self._first.opinion.ravel()
            columns |= {"opinion": opinion[:, 0], "_along": along, "_upward": "opinion"}
        # Otherwise the page looks colours up by itself, which makes frames far smaller.
        if self._has_vectors or not np.isfinite(self._parts.opinions.bounds).all():
            columns["_colour"] = _as_integers(palette(state.opinion))
        return {k: v if isinstance(v, str) else v[self._drawn] for k, v in columns.items()}

    def _links(self, state: State) -> Columns:
        """Return both ends of the drawn links. There are none in a lattice, grid or rows."""
        graph = state._network if self._parts.rewires else self._graph
        ends = np.zeros((0, 4))
        if graph:
            ends = self._places[graph.links[evenly(len(graph.links), MAX_LINKS)]].reshape(-1, 4)
        return dict(zip(("x0", "y0", "x1", "y1"), ends.T, strict=True))

    def _bars(self, state: State, palette: Palette) -> Columns:
        """Return the histogram of all agents. For vectors, it counts the commonest opinions."""
        opinions, width = self._parts.opinions, 0.8
        if self._has_vectors:
            held, counts = np.unique(state.opinion, axis=0, return_counts=True)
            commonest = np.argsort(-counts, kind="stable")[:_BINS]
            held, counts = held[commonest], counts[commonest]
            middles = np.arange(len(commonest)) + 1
        elif opinions.values:
            counts = np.bincount(state.opinion.ravel().astype(int), minlength=opinions.values)
            held = middles = np.arange(opinions.values)
        else:
            counts, edges = np.histogram(state.opinion, _BINS, palette.span)
            held = middles = (edges[1:] + edges[:-1]) / 2
            width = edges[1] - edges[0]
        return {
            "left": middles - width / 2,
            "right": middles + width / 2,
            "top": counts / counts.max(),
            "share": 100 * counts / len(state),
            "colour": _as_integers(palette(held.reshape(-1, *opinions.shape))),
        }


def _value_of(rule: FrozenRule, model: Model, state: State) -> float:
    """Return a measure of a state, or NaN if it is an array or cannot be taken of that state.

    A measure that was written for final states may well fail on earlier ones.
    """
    try:
        value = measure([rule], model, state)[rule.name]
    except (InputError, RuleError):
        return math.nan
    return math.nan if np.ndim(value) else float(value)


def _in_rows(count: int) -> np.ndarray:
    """Return places for agents who have none: in rows, by their numbers."""
    row, column = np.divmod(np.arange(count), math.ceil(2 * math.sqrt(count)))
    return np.column_stack([column, -row])


def _extent(along_x: Sequence[float], along_y: Sequence[float]) -> Properties:
    """Return the properties of a data source that holds the rectangle with these bounds."""
    bounds = zip(("left", "right", "bottom", "top"), (*along_x, *along_y), strict=True)
    return {"data": {name: [bound] for name, bound in bounds}}


def _as_integers(colours: np.ndarray) -> np.ndarray:
    """Pack rows of red, green, blue and alpha, from 0 to 1, into the integers that Bokeh takes."""
    return np.ascontiguousarray(np.rint(255 * colours), np.uint8).view(">u4").ravel()


def _rounded(values: np.ndarray | str) -> np.ndarray | str:
    """Round floats to a thousandth of their range or finer, which makes a frame far smaller."""
    if isinstance(values, str) or values.dtype.kind != "f" or not values.any():
        return values
    return values.round(_DIGITS - min(1, math.ceil(math.log10(abs(values).max()))))
