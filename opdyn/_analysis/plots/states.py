"""Pictures of single runs: one state, a film of states, and opinions against time.

Each agent is a dot or a line, coloured by its opinion. `networks` draws states without a lattice.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubplotParams
from matplotlib.ticker import MaxNLocator
from PIL import Image

from opdyn._analysis.plots.style import (
    OPINION,
    PAGE_WIDTH,
    PALE,
    Style,
    new_figure,
    opinion_colours,
    styled,
)
from opdyn._files.outputs import replacing
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.point import Result
from opdyn._model.state import State

_MAX_DOTS = 50_000
_MAX_LINES = 2000
_FRAME_MS, _LAST_FRAME_MS = 120, 2000


@styled
def state_figure(model: Model, result: Result, graph: Graph | None) -> Figure:
    """Draw the state in which a run ended. `graph` is the network that agents stand on, or roam."""
    figure, title = new_figure(3.0), f"{result.verdict.label}, at step {result.steps:,}"
    _draw_state(figure, model, result.state, graph, title)
    return figure


@styled
def animate(
    model: Model, frames: Iterable[tuple[int, State]], graph: Graph | None, path: Path
) -> None:
    """Write a GIF that shows each state of `frames` under its step, and lingers on the last."""
    images = []
    for step, state in frames:
        # Fixed margins, or the axes would shift from frame to frame.
        margins = SubplotParams(left=0.08, right=0.96, bottom=0.15, top=0.88)
        figure = Figure((PAGE_WIDTH, 3.0), subplotpars=margins, layout="none")
        _draw_state(figure, model, state, graph, f"step {step:,}")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    durations = [_FRAME_MS] * (len(images) - 1) + [_LAST_FRAME_MS]
    with replacing(path) as draft:
        images[0].save(draft, save_all=True, append_images=images[1:], duration=durations, loop=0)


def side_view(
    axes: Axes, model: Model, state: State | None, size: float = 2, along: str = "x"
) -> None:
    """Draw opinions against the place `along` x or y, for the first `_MAX_DOTS` agents.

    Without a state, only set up the axes.
    """
    length = model.width if along == "x" else model.height
    if state:
        places = getattr(state, along)[:_MAX_DOTS]
        axes.scatter(places, state.opinion[:_MAX_DOTS], **_dot_style(model, state, size))
    axes.set(xlim=(-0.5, length), xticks=[0, length // 2, length], ylim=(-0.03, 1.03))
    axes.set_yticks([0, 0.5, 1], ["0", "0.5", "1"])


def space_view(axes: Axes, model: Model, state: State | None, size: float = 2) -> None:
    """Draw the first `_MAX_DOTS` agents' opinions as heights above the lattice, on 3D axes.

    Without a state, only set up the axes.
    """
    if state:
        x, y, opinion = (values[:_MAX_DOTS] for values in (state.x, state.y, state.opinion))
        axes.scatter(x, y, opinion, depthshade=False, **_dot_style(model, state, size))
    axes.set(xlim=(0, model.width), ylim=(0, model.height), zlim=(0, 1))
    axes.set(xticks=[0, model.width], yticks=[model.height], zticks=[0, 1])
    axes.view_init(elev=20, azim=-68)
    axes.set_box_aspect(None, zoom=0.9)  # or the label of the upright axis is cut off
    axes.grid(False)
    axes.tick_params(pad=-3, labelsize=6)
    for axis, name in ((axes.xaxis, "$x$"), (axes.yaxis, "$y$"), (axes.zaxis, r"$\phi$")):
        axis.set_pane_color(PALE, 0.45)
        axis.set_rotate_label(False)
        axis.set_label_text(name)
        axis.labelpad = -13


def _draw_state(
    figure: Figure, model: Model, state: State, graph: Graph | None, title: str
) -> None:
    """Fill a figure with the views of a state that suit the model's space."""
    if not model.parts.space.is_lattice:
        from opdyn._analysis.plots.networks import network_views  # NetworkX is slow to import

        figure.suptitle("; ".join([title, *network_views(figure, model, state, graph)]))
        return
    size = float(np.clip(5000 / len(state), 0.5, 20))
    along = "x" if model.width >= model.height else "y"
    is_plane = min(model.width, model.height) > 1
    side = figure.add_subplot(1, 1 + is_plane, 1)
    side_view(side, model, state, size, along)
    side.set(xlabel=f"${along}$", ylabel=OPINION)
    if is_plane:
        space_view(figure.add_subplot(1, 2, 2, projection="3d"), model, state, size)
    shown = f" (the first {_MAX_DOTS:,} agents)" if len(state) > _MAX_DOTS else ""
    figure.suptitle(title + shown)


def _dot_style(model: Model, state: State, size: float) -> Style:
    """Return the arguments of `scatter` that colour a dot for each agent by its opinion."""
    colours = opinion_colours(model.parts.opinions.name)(state.opinion[:_MAX_DOTS])
    return {"c": colours, "s": size, "linewidths": 0, "rasterized": len(state) > 2000}


def agents_to_draw(count: int) -> slice:
    """Return a slice that takes at most `_MAX_LINES` of `count` agents, evenly spaced."""
    return slice(None, None, -(-count // _MAX_LINES))


@styled
def history_figure(
    model: Model, steps: np.ndarray, opinions: np.ndarray, title: str = "", axes: Axes | None = None
) -> Figure:
    """Draw a line for each agent of `opinions[step, agent]`, coloured by its first opinion.

    Only `agents_to_draw` are drawn, on `axes` or else on a new figure. The axis of steps is
    logarithmic if the run settles early.
    """
    axes = axes or new_figure(3.4).subplots()
    steps, opinions = np.asarray(steps), np.asarray(opinions)
    opinions = opinions[:, agents_to_draw(opinions.shape[1])]
    agents, on_circle = opinions.shape[1], model.parts.opinions.wraps
    colours = opinion_colours(model.parts.opinions.name)(opinions[0])
    owners, lines = zip(*_agent_lines(steps, opinions, on_circle), strict=True)
    width = float(np.clip(8 / np.sqrt(agents), 0.25, 1.2))
    style = {"colors": colours[list(owners)], "linewidths": width, "rasterized": agents > 200}
    axes.add_collection(LineCollection(lines, **style))
    axes.scatter(np.full(agents, steps[-1]), opinions[-1], 4, colours, linewidths=0, clip_on=False)
    if _settles_early(steps, opinions, on_circle):
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.xaxis.set_major_formatter("{x:,.0f}")
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    margin = 0 if on_circle else 0.02
    axes.set(xlabel="step", xlim=(steps[0], max(steps[-1], steps[0] + 1)))
    axes.set(ylabel=OPINION, ylim=(-margin, 1 + margin))
    some = f"{agents:,} of {model.n_agents:,} agents" if agents < model.n_agents else ""
    axes.set_title("; ".join(filter(None, [title, some])))
    return axes.get_figure(root=True)


def _agent_lines(
    steps: np.ndarray, opinions: np.ndarray, on_circle: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each line to draw as its agent's number, and its pairs of step and opinion.

    On a circle an agent has a line for each lap, so that one which leaves at the top comes back
    at the bottom, and never crosses the picture.
    """
    paths = np.unwrap(opinions, period=1, axis=0) if on_circle else opinions
    for agent, path in enumerate(paths.T):
        laps = np.floor(path) if on_circle else np.zeros(len(path))
        for lap in np.unique(laps):
            visits = np.flatnonzero(laps == lap)
            stretch = slice(max(visits[0] - 1, 0), visits[-1] + 2)
            yield agent, np.column_stack([steps[stretch], path[stretch] - lap])


def _settles_early(steps: np.ndarray, opinions: np.ndarray, on_circle: bool) -> bool:
    """Tell whether a run has 100 steps or more, and goes most of its way in the first fiftieth.

    That is, the mean distance to the final opinions has by then fallen below half of its start.
    """
    to_go = abs(opinions - opinions[-1])
    to_go = (np.minimum(to_go, 1 - to_go) if on_circle else to_go).mean(axis=1)
    return steps[-1] >= 100 and np.interp(steps[-1] / 50, steps, to_go) < to_go[0] / 2
