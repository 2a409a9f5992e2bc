"""Pictures of one state: from above, from the side, as a network, and as a histogram.

Each view draws on one Axes, in limits that depend only on the `Scene`, so that the frames of a
film match. `histories` follows a run through time.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy  # which imports its slow parts only on first use
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from opdyn._analysis.plots.colours import Palette
from opdyn._analysis.plots.networks import grid_of_nodes, network_layout, walker_offsets
from opdyn._analysis.plots.style import GREY, OPINION, PAGE_WIDTH, PALE, Style, new_figure
from opdyn._errors import InputError
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.state import State

STATE_VIEWS = ("state", "above", "side", "3d", "network", "histogram")
MAX_COMPONENTS = 2  # of a vector, that get a panel each
_MAX_DOTS = 50_000
_MAX_LINKS = 20_000
_MAX_PIXELS = 1000  # along one side of a lattice
_BINS = 50


@dataclass(frozen=True)
class Scene:
    """What all pictures of one run share: the places where agents can be, and their colours."""

    palette: Palette
    dimensions: int = 1  # of an opinion
    grid: tuple[int, int] | None = None  # the width and height of a lattice, or a grid of nodes
    graph: Graph | None = None  # the network, or the acquaintances, as they ended
    roams: bool = False  # whether agents walk over `graph`, so that `x` is their node

    @classmethod
    def of(cls, model: Model, graph: Graph | None = None, *states: State) -> Self:
        """Return the scene of a model on its `graph`, with colours that span the `states`."""
        space, opinions = model.parts.space, model.parts.opinions
        return cls(
            Palette.of(opinions, *(state.opinion for state in states)),
            opinions.dimensions or 1,
            space.grid[:2] if space.is_lattice else grid_of_nodes(model),
            graph or (_graph_of(states[-1]) if states else None),
            space.has_walkers and not space.is_lattice,
        )

    @classmethod
    def guessed_from(cls, state: State) -> Self:
        """Return a scene for a state that comes from no run, and so has no model.

        Its lattice just holds its agents, and its colours suit the values of its opinions.
        """
        grid = None if state.x is None else (int(state.x.max()) + 1, int(state.y.max()) + 1)
        return cls(
            Palette.guessed_from(state.opinion),
            math.prod(state.opinion.shape[1:]),
            grid,
            _graph_of(state),
        )

    @functools.cached_property
    def node_places(self) -> np.ndarray:
        """The place on the page of each node of `graph`, which is the same in all frames."""
        assert self.graph
        return network_layout(self.graph.nodes, self.graph.links)

    @property
    def is_long(self) -> bool:
        """Whether it has a lattice so wide that a picture of it needs the page's whole width."""
        return self.grid is not None and self.grid[0] > 2.5 * self.grid[1]

    def sites(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """Return each agent's x and y on `grid`."""
        assert self.grid
        if state.x is not None and not self.roams:
            return state.x, state.y
        y, x = np.divmod(state.x if self.roams else np.arange(len(state)), self.grid[0])
        return x, y

    def opinion_name(self, component: int = 0) -> str:
        """Return the name of an axis that shows opinions, or one component of vectors."""
        return OPINION if self.dimensions == 1 else rf"opinion $\phi_{{{component}}}$"

    def set_opinion_axis(self, axis: Axis) -> None:
        """Give an axis the range of an opinion, with a margin, and ticks that suit its kind."""
        low, high = self.palette.span
        margin = 0 if self.palette.is_discrete else 0.03 * (high - low)
        axis.axes.set(**{f"{axis.axis_name}lim": (low - margin, high + margin)})
        if self.palette.span == (0, 1):
            axis.set_ticks([0, 0.5, 1], ["0", "0.5", "1"])
        else:
            axis.set_major_locator(MaxNLocator(6, integer=self.palette.is_discrete))


def _graph_of(state: State) -> Graph | None:
    """Return the network of a state's agents, or else their acquaintances, if it has either."""
    return state._network or (None if state.links is None else Graph(len(state), state.links))


def component(opinion: np.ndarray, k: int) -> np.ndarray:
    """Return component `k` of each agent's opinion. A number is its own component 0."""
    return opinion.reshape(len(opinion), -1)[:, k]


# The views


def above_view(axes: Axes, scene: Scene, state: State) -> None:
    """Draw the lattice from above, with each site in the colour of an agent who stands on it.

    An empty site has a paler shade of the nearest agent's colour, or is white if none is near.
    """
    assert scene.grid
    (width, height), (agent, distance) = scene.grid, nearest_agents(scene, state)
    image = scene.palette(state.opinion[agent.ravel()]).reshape(*agent.shape, 4)
    image[..., 3] = np.select([distance == 0, distance <= 2], [1, 0.85], 0)
    extent = (-0.5, width - 0.5, -0.5, height - 0.5)
    axes.imshow(image, origin="lower", extent=extent, interpolation="none", aspect="auto")
    axes.set_box_aspect(float(np.clip(height / width, 1 / 15, 15)))
    axes.set(xlabel="$x$", ylabel="$y$", xticks=[0, width - 1], yticks=[0, height - 1])
    axes.xaxis.labelpad = axes.yaxis.labelpad = -4  # between the ticks at the two ends
    axes.spines[:].set_visible(True)


def nearest_agents(scene: Scene, state: State) -> tuple[np.ndarray, np.ndarray]:
    """Return for each site, by y and then x, the number of the nearest agent, and its distance.

    Along a side of over `_MAX_PIXELS` sites, neighbouring sites count as one.
    """
    assert scene.grid
    stride = -(-np.array(scene.grid) // _MAX_PIXELS)
    (x, y), (width, height) = scene.sites(state), -(-np.array(scene.grid) // stride)
    agent = np.full((height, width), -1)
    agent[y // stride[1], x // stride[0]] = np.arange(len(state))
    distance, nearest = scipy.ndimage.distance_transform_edt(agent < 0, return_indices=True)
    return agent[tuple(nearest)], distance


def side_view(
    axes: Axes, scene: Scene, state: State | None, size: float | None = None, k: int = 0
) -> None:
    """Draw opinions, or their component `k`, against the place along the lattice's longer side.

    Without a state, only set up the axes.
    """
    assert scene.grid
    along, length = int(np.argmax(scene.grid)), max(scene.grid)
    if state:
        shown = evenly(len(state), _MAX_DOTS)
        places, opinion = scene.sites(state)[along][shown], state.opinion[shown]
        axes.scatter(places, component(opinion, k), **_dot_style(scene, opinion, size))
    axes.set(xlim=(-0.5, length), xticks=[0, length // 2, length])
    axes.set(xlabel=f"${'xy'[along]}$", ylabel=scene.opinion_name(k))
    scene.set_opinion_axis(axes.yaxis)


def space_view(
    axes: Axes, scene: Scene, state: State | None, size: float | None = None, k: int = 0
) -> None:
    """Draw opinions, or their component `k`, as heights above the lattice, on 3D axes.

    Without a state, only set up the axes.
    """
    assert scene.grid
    (width, height), span = scene.grid, scene.palette.span
    if state:
        shown = evenly(len(state), _MAX_DOTS)
        x, y, opinion = (values[shown] for values in (*scene.sites(state), state.opinion))
        style = _dot_style(scene, opinion, size)
        axes.scatter(x, y, component(opinion, k), depthshade=False, **style)
    axes.set(xlim=(0, width), ylim=(0, height), zlim=span)
    axes.set(xticks=[0, width], yticks=[height], zticks=np.trunc(span))
    axes.view_init(elev=20, azim=-68)
    axes.set_box_aspect(None, zoom=0.9)  # or the label of the upright axis is cut off
    axes.grid(False)
    axes.tick_params(pad=-3, labelsize=6)
    upright = scene.opinion_name(k).removeprefix("opinion ")
    for axis, name in ((axes.xaxis, "$x$"), (axes.yaxis, "$y$"), (axes.zaxis, upright)):
        axis.set_pane_color(PALE, 0.45)
        axis.set_rotate_label(False)
        axis.set_label_text(name)
        axis.labelpad = -13


def _dot_style(scene: Scene, opinion: np.ndarray, size: float | None) -> Style:
    """Return the arguments of `scatter` for a dot for each opinion: smaller if there are many."""
    size = size or float(np.clip(5000 / len(opinion), 0.5, 20))
    colours = scene.palette(opinion)
    return {"c": colours, "s": size, "linewidths": 0, "rasterized": len(opinion) > 2000}


def evenly(count: int, most: int) -> slice:
    """Return a slice that takes at most `most` of `count` things, evenly spaced."""
    return slice(None, None, max(1, -(-count // most)))


def network_view(axes: Axes, scene: Scene, state: State) -> None:
    """Draw the state's links, and a dot for each agent: on its node, or round it if it roams."""
    graph = scene.graph if scene.roams else _graph_of(state) or scene.graph
    assert graph
    nodes, links = scene.node_places, graph.links[evenly(len(graph.links), _MAX_LINKS)]
    alpha = float(np.clip(12 / np.sqrt(len(links) + 1), 0.06, 0.8))
    style = {"color": GREY, "alpha": alpha, "linewidth": 0.2 + alpha / 2, "zorder": 1}
    axes.add_collection(LineCollection(nodes[links], rasterized=len(links) > 2000, **style))
    places = nodes[state.x] + walker_offsets(state.x) if scene.roams else nodes
    # In a shuffled order, or the agents with the highest numbers would hide the rest.
    order = np.random.default_rng(0).permutation(len(state))
    size = float(np.clip(2500 / max(len(state), graph.nodes), 1, 60)) / (3 if scene.roams else 1)
    size *= 0.3 if axes.bbox.width < 1.8 * axes.figure.dpi else 1  # in a strip of snapshots
    axes.scatter(*places[order].T, **_dot_style(scene, state.opinion[order], size))
    axes.update_datalim(nodes)
    axes.set_aspect("equal")
    axes.set_axis_off()
    if len(links) < len(graph.links):
        note = f"{len(links):,} of {len(graph.links):,} links"
        axes.text(0.5, 0, note, transform=axes.transAxes, ha="center", va="top", color=GREY)


def histogram_view(axes: Axes, scene: Scene, state: State) -> None:
    """Draw how many agents hold each opinion, in a way that suits the kind of opinion."""
    palette = scene.palette
    if scene.dimensions > 1:
        (_draw_ranked_vectors if palette.is_discrete else _draw_opinion_plane)(axes, scene, state)
        return
    bins = round(np.ptp(palette.span)) if palette.is_discrete else _BINS
    counts, edges = np.histogram(state.opinion.clip(*palette.span), bins, palette.span)
    centres = ((edges[1:] + edges[:-1]) / 2)[counts > 0]
    width = (edges[1] - edges[0]) * (0.8 if bins < _BINS else 1)
    axes.bar(centres, counts[counts > 0], width, color=palette(centres))
    scene.set_opinion_axis(axes.xaxis)
    axes.set(xlabel=OPINION, ylabel="agents", ylim=(0, len(state)))
    if bins > 10:  # minor clusters must show
        _set_count_axis(axes.yaxis, len(state))


def _draw_ranked_vectors(axes: Axes, scene: Scene, state: State) -> None:
    """Draw a dot for each discrete vector that is held, by its rank and its number of agents."""
    held, counts = np.unique(state.opinion, axis=0, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MAX_DOTS]
    axes.scatter(1 + np.arange(len(order)), counts[order], **_dot_style(scene, held[order], 16))
    axes.set(xlabel=f"rank among {len(held):,} distinct opinions", ylabel="agents")
    _set_count_axis(axes.xaxis, len(state))
    _set_count_axis(axes.yaxis, len(state))


def _draw_opinion_plane(axes: Axes, scene: Scene, state: State) -> None:
    """Draw the first two components as a dot for each bin, whose area grows with its agents."""
    (low, high), pairs = scene.palette.span, state.opinion[:, :2]
    bins = ((pairs - low) / (high - low) * _BINS).astype(int).clip(0, _BINS - 1)
    _, first, counts = np.unique(bins @ [_BINS, 1], return_index=True, return_counts=True)
    sizes = 2 + 400 * counts / max(len(state), 50)
    axes.scatter(*pairs[first].T, sizes, scene.palette(pairs[first]), linewidths=0, clip_on=False)
    axes.set(xlabel=scene.opinion_name(0), ylabel=scene.opinion_name(1), box_aspect=1)
    scene.set_opinion_axis(axes.xaxis)
    scene.set_opinion_axis(axes.yaxis)


def _set_count_axis(axis: Axis, most: int) -> None:
    """Make an axis logarithmic, from 1 to `most`."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log", f"{axis.axis_name}lim": (0.6, 1.3 * most)})
    axis.set_major_formatter("{x:,.0f}")
    axis.set_minor_formatter("")


def add_colour_key(axes: Axes, scene: Scene) -> None:
    """Put a colour bar beside the axes, or a square of colours if opinions are vectors.

    Discrete vectors get none, since their colours only tell them apart.
    """
    palette = scene.palette
    inches = axes.figure.dpi_scale_trans + ScaledTranslation(1, 0, axes.transAxes)
    if scene.dimensions == 1:
        beside = blended_transform_factory(inches, axes.transAxes)
        key = axes.inset_axes((0.1, 0, 0.09, 1), transform=beside)
        colours = ScalarMappable(Normalize(*palette.span), palette.colour_map)
        ticks = MaxNLocator(4, steps=[1, 5, 10], integer=palette.is_discrete)
        axes.figure.colorbar(colours, cax=key, label=OPINION, ticks=ticks, format="%g")
    elif not palette.is_discrete:
        key = axes.inset_axes((0.35, 0, 0.5, 0.5), transform=inches)
        pairs = np.stack(np.meshgrid(*[np.linspace(*palette.span, 32)] * 2), axis=-1)
        image = palette(pairs.reshape(-1, 2)).reshape(32, 32, 4)
        key.imshow(image, origin="lower", extent=palette.span * 2)
        key.set(xlabel=r"$\phi_0$", ylabel=r"$\phi_1$", xticks=palette.span, yticks=palette.span)
        for axis in (key.xaxis, key.yaxis):
            axis.set_major_formatter("{x:.2g}")
            axis.labelpad = -4


# Figures of several views


class View(NamedTuple):
    """One panel of a picture of a state."""

    draw: Callable[[Axes, Scene, State], None]
    needs_key: bool = False  # because only colour shows the opinions
    projection: str | None = None


def views_named(name: str, scene: Scene) -> list[View]:
    """Return the panels of one of the STATE_VIEWS. Refuse one that the scene's space lacks.

    `state` shows where the agents are, and then their opinions.
    """
    each = range(min(scene.dimensions, MAX_COMPONENTS))
    views = {"histogram": [View(histogram_view)]}
    if scene.graph:
        views["network"] = [View(network_view, needs_key=True)]
    if scene.grid:
        views["above"] = [View(above_view, needs_key=True)]
        views["side"] = [View(functools.partial(side_view, k=k)) for k in each]
        views["3d"] = [View(functools.partial(space_view, k=k), projection="3d") for k in each]
    if not scene.grid:
        usual = ["network", "histogram"] if scene.graph else ["histogram"]
    elif scene.palette.is_discrete:
        usual = ["above", "histogram"]
    else:
        usual = ["above", "side"] if min(scene.grid) > 1 else ["side"]
    views["state"] = [view for one in usual for view in views[one]]
    if name not in views:
        lacking = "a network" if name == "network" else "a lattice"
        raise InputError(f"view: {name} needs {lacking}; choose from {', '.join(sorted(views))}")
    return views[name]


class StateFigure:
    """A figure with a panel for each of some views, in which one state after another is shown."""

    def __init__(self, scene: Scene, views: list[View], axes: Axes | None = None) -> None:
        self.scene, self._is_own = scene, axes is None
        if axes and axes.name != (views[0].projection or "rectilinear"):
            raise InputError("ax: give axes with projection='3d' for the view 3d, and only for it")
        self._panels = list(zip([axes] if axes else self._new_axes(views), views, strict=False))
        self.figure: Figure = self._panels[0][0].get_figure(root=True)

    def _new_axes(self, views: list[View]) -> list[Axes]:
        """Make a figure with the views in a row, but with a long lattice above the others."""
        count, on_top = len(views), self.scene.is_long and views[0].draw is above_view
        if not on_top:
            is_plane = views[0].draw is histogram_view and self.scene.dimensions > 1
            is_square = count == 1 and (views[0].needs_key or views[0].projection or is_plane)
            figure = new_figure(2.2 if count > 2 else 3, 3.7 if is_square else PAGE_WIDTH)
            cells = figure.add_gridspec(1, count)
            return [
                figure.add_subplot(cells[k], projection=v.projection) for k, v in enumerate(views)
            ]
        heights = [long_lattice_height(self.scene), *[1.7] * (count > 1)]
        figure = new_figure(sum(heights) + 0.7 + 0.4 * (count > 1))
        cells = figure.add_gridspec(len(heights), max(1, count - 1), height_ratios=heights)
        return list(
            map(figure.add_subplot, [cells[0, :], *(cells[1, k] for k in range(count - 1))])
        )

    def show(self, state: State, title: str) -> None:
        """Draw a state under a title, in place of any that this figure showed before."""
        for axes, view in self._panels:
            if self._is_own:
                axes.clear()
            view.draw(axes, self.scene, state)
            # Among several panels, one with an axis of opinion shows what one number's colour is.
            if view.needs_key and len(self._panels) == 1:
                add_colour_key(axes, self.scene)
        if len(self._panels) > 1:
            self.figure.suptitle(title)
        else:
            axes.set_title(title)


def long_lattice_height(scene: Scene) -> float:
    """Return the height in inches of a long lattice that is seen from above, across the page."""
    assert scene.grid
    return 0.88 * PAGE_WIDTH * max(scene.grid[1] / scene.grid[0], 1 / 15)


def state_figure(scene: Scene, state: State, view: str, title: str, axes: Axes | None) -> Figure:
    """Draw one of the STATE_VIEWS on a new figure, or only its first panel on given axes."""
    (drawn := StateFigure(scene, views_named(view, scene), axes)).show(state, title)
    return drawn.figure
