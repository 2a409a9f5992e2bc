"""Pictures of one state: each agent is a dot, coloured by its opinion."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubplotParams
from PIL import Image

from opdyn._files.outputs import replacing
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.point import Result
from opdyn._model.state import State
from opdyn._plot.style import OPINION, PAGE_WIDTH, PALE, opinion_colours, page, styled

_MAX_DOTS = 50_000
_FRAME_MS, _LAST_FRAME_MS = 120, 2000


def side_view(
    axes: Any, model: Model, state: State | None, size: float = 2, along: str = "x"
) -> None:
    length = model.width if along == "x" else model.height
    if state:
        places = getattr(state, along)[:_MAX_DOTS]
        axes.scatter(places, state.opinion[:_MAX_DOTS], **_dots(model, state, size))
    axes.set(xlim=(-0.5, length), ylim=(-0.03, 1.03), yticks=[0, 0.5, 1], xticks=_ticks(length))
    axes.set_yticklabels(["0", "0.5", "1"])


def space_view(axes: Any, model: Model, state: State | None, size: float = 2) -> None:
    """On 3D axes."""
    if state:
        x, y, opinion = (values[:_MAX_DOTS] for values in (state.x, state.y, state.opinion))
        axes.scatter(x, y, opinion, depthshade=False, **_dots(model, state, size))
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


@styled
def state_figure(model: Model, result: Result, graph: Graph | None) -> Figure:
    """`graph` is the network that the agents stand on, or roam."""
    figure, title = page(3.0), f"{result.verdict.label}, at step {result.steps:,}"
    _two_views(figure, model, result.state, graph, title)
    return figure


@styled
def animate(
    model: Model, frames: Iterable[tuple[int, State]], graph: Graph | None, path: Path
) -> None:
    pictures = []
    for step, state in frames:
        margins = SubplotParams(left=0.08, right=0.96, bottom=0.15, top=0.88)
        # Fixed, or the axes would shift from frame to frame.
        figure = Figure((PAGE_WIDTH, 3.0), subplotpars=margins, layout="none")  # type: ignore[arg-type]
        _two_views(figure, model, state, graph, f"step {step:,}")
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    durations = [_FRAME_MS] * (len(pictures) - 1) + [_LAST_FRAME_MS]
    with replacing(path) as draft:
        pictures[0].save(
            draft, save_all=True, append_images=pictures[1:], duration=durations, loop=0
        )


def _two_views(figure: Figure, model: Model, state: State, graph: Graph | None, title: str) -> None:
    if model._space != "lattice":
        from opdyn._plot.networks import network_views  # NetworkX is slow to import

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


def _dots(model: Model, state: State, size: float) -> dict[str, Any]:
    colours = opinion_colours(model.opinions)(state.opinion[:_MAX_DOTS])
    return {"c": colours, "s": size, "linewidths": 0, "rasterized": len(state) > 2000}


def _ticks(length: int) -> list[int]:
    return [0, length // 2, length]
