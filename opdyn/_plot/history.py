"""One run's opinions against time."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from opdyn._model.model import Model
from opdyn._plot.style import OPINION, opinion_colours, page, styled

_MAX_AGENTS = 2000


def agents_to_draw(count: int) -> slice:
    return slice(None, None, -(-count // _MAX_AGENTS))


@styled
def history_figure(
    model: Model, steps: np.ndarray, opinions: np.ndarray, title: str = "", axes: Any = None
) -> Any:
    """A line for each agent of `opinions[step, agent]`, coloured by its first opinion."""
    axes = axes or page(3.4).subplots()
    steps, opinions = np.asarray(steps), np.asarray(opinions)
    opinions = opinions[:, agents_to_draw(opinions.shape[1])]
    agents, on_circle = opinions.shape[1], model.opinions == "circle"
    colours = opinion_colours(model.opinions)(opinions[0])
    paths = np.unwrap(opinions, period=1, axis=0) if on_circle else opinions
    lines, owners = _laps(steps, paths) if on_circle else _lines(steps, paths)
    width = float(np.clip(8 / np.sqrt(agents), 0.25, 1.2))
    look = {"colors": colours[owners], "linewidths": width, "rasterized": agents > 200}
    axes.add_collection(LineCollection(lines, **look))
    axes.scatter(np.full(agents, steps[-1]), opinions[-1], 4, colours, linewidths=0, clip_on=False)
    if _is_over_early(steps, opinions, on_circle):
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


def _lines(steps: np.ndarray, paths: np.ndarray) -> tuple[list[np.ndarray], list[int]]:
    return [np.column_stack([steps, path]) for path in paths.T], list(range(paths.shape[1]))


def _laps(steps: np.ndarray, paths: np.ndarray) -> tuple[list[np.ndarray], list[int]]:
    """A line that leaves at the top comes back at the bottom, and never crosses the picture."""
    lines, owners = [], []
    for agent, path in enumerate(paths.T):
        laps = np.floor(path)
        for lap in np.unique(laps):
            visits = np.flatnonzero(laps == lap)
            stretch = slice(max(visits[0] - 1, 0), visits[-1] + 2)
            lines.append(np.column_stack([steps[stretch], path[stretch] - lap]))
            owners.append(agent)
    return lines, owners


def _is_over_early(steps: np.ndarray, opinions: np.ndarray, on_circle: bool) -> bool:
    """Whether agents go most of their way in the first fiftieth of the time."""
    to_go = abs(opinions - opinions[-1])
    to_go = (np.minimum(to_go, 1 - to_go) if on_circle else to_go).mean(axis=1)
    return steps[-1] >= 100 and np.interp(steps[-1] / 50, steps, to_go) < to_go[0] / 2
