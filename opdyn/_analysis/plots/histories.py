"""Pictures of one run through time: opinions or places against time, snapshots, and a film."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from PIL import Image

from opdyn._analysis.plots.colours import Palette
from opdyn._analysis.plots.states import (
    MAX_COMPONENTS,
    Scene,
    StateFigure,
    above_view,
    add_colour_key,
    component,
    evenly,
    long_lattice_height,
    nearest_agents,
    views_named,
)
from opdyn._analysis.plots.style import PALE, new_figure, styled
from opdyn._errors import InputError
from opdyn._files.outputs import replacing
from opdyn._model.state import State

_MAX_AGENTS = 2000  # that get a line or a row each
_MAX_STACKED = 20  # discrete opinions
_TIMES = 150
_SNAPSHOTS = (0, 0.02, 0.1, 0.4, 1)  # as shares of a run's length: most happens early
_FILM_FRAMES, _FILM_DPI = 60, 100
_FRAME_MS, _LAST_FRAME_MS = 120, 2000


class Clock(NamedTuple):
    """The unit in which a picture gives time: rounds of so many steps, or else steps."""

    steps_per_unit: int = 1

    @property
    def unit(self) -> str:
        """The unit's name."""
        return "step" if self.steps_per_unit == 1 else "round"

    def text(self, step: int) -> str:
        """Write a time like "step 1,200" or "round 3.25"."""
        time = step / self.steps_per_unit
        return f"{self.unit} {time:,.0f}" if time >= 100 else f"{self.unit} {time:.3g}"


class History(NamedTuple):
    """A run that has ended, and a way to see its earlier states."""

    scene: Scene
    clock: Clock
    title: str
    last_step: int
    end: State
    states_at: Callable[[Sequence[int]], Iterator[tuple[int, State]]]  # for steps in rising order

    def at(self, shares: Sequence[float] | np.ndarray) -> Iterator[tuple[int, State]]:
        """Yield the steps nearest to these shares of the run's length, each once with its state."""
        steps = np.rint(np.multiply(shares, self.last_step)).astype(np.int64)
        return self.states_at(np.unique(steps).tolist())


class _Samples(NamedTuple):
    """What was read from a run's state at each of about 300 times."""

    times: np.ndarray
    values: np.ndarray  # by time first
    settles_early: bool


def _sample(history: History, read: Callable[[State], np.ndarray]) -> _Samples:
    """Go through a run, and `read` its states at times that suit a linear or a logarithmic axis."""
    early = (np.geomspace(1, history.last_step + 1, _TIMES) - 1) / max(history.last_step, 1)
    some, end = evenly(len(history.end), _MAX_AGENTS), history.end.opinion
    steps, values, to_go = [], [], []
    for step, state in history.at(np.append(np.linspace(0, 1, _TIMES + 1), early)):
        steps.append(step)
        values.append(read(state))
        to_go.append(_mean_distance(history.scene.palette, state.opinion[some], end[some]))
    times = np.array(steps) / history.clock.steps_per_unit
    # A long run settles early if it goes over half of its way in the first fiftieth of its time.
    settles_early = times[-1] >= 100 and np.interp(times[-1] / 50, times, to_go) < to_go[0] / 2
    return _Samples(times, np.array(values), settles_early)


def _mean_distance(palette: Palette, one: np.ndarray, other: np.ndarray) -> float:
    """Return the mean difference of two arrays of opinions, or the share of unequal values."""
    gaps = one != other if palette.is_discrete else abs(one - other)
    return (np.minimum(gaps, 1 - gaps) if palette.wraps else gaps).mean()


def _whole_ticks() -> MaxNLocator:
    """Return a locator of ticks at round, whole numbers."""
    return MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True)


def _set_time_axis(axes: Axes, clock: Clock, samples: _Samples) -> None:
    """Make x the axis of time, which is logarithmic if the run settles early."""
    if samples.settles_early:
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
    else:
        axes.xaxis.set_major_locator(_whole_ticks())
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.set(xlabel=clock.unit, xlim=(0, samples.times[-1] or 1))


def opinions_figure(history: History, given: Axes | None) -> Figure:
    """Draw each agent's opinion against time, or the shares of discrete opinions.

    A new figure has a panel for each of a vector's first components. `given` axes get the first.
    """
    scene, agents, title = history.scene, len(history.end), history.title
    count = 1 if scene.palette.is_discrete else min(scene.dimensions, MAX_COMPONENTS)
    panels = (
        [given] if given else new_figure(2.2 + 1.2 * count).subplots(count, squeeze=False)[:, 0]
    )
    if scene.palette.is_discrete:
        samples = _draw_stacked_shares(panels[0], history)
    else:
        samples = _sample(history, lambda state: state.opinion[evenly(agents, _MAX_AGENTS)].copy())
        for k, axes in enumerate(panels):
            _draw_paths(axes, scene, samples, k)
        if (drawn := samples.values.shape[1]) < agents:
            title += f"; {drawn:,} of {agents:,} agents"
    for axes in panels:
        _set_time_axis(axes, history.clock, samples)
    panels[0].set_title(title)
    return panels[0].get_figure(root=True)


def _draw_paths(axes: Axes, scene: Scene, samples: _Samples, k: int) -> None:
    """Draw a line for component `k` of each agent's opinion, coloured by its first opinion."""
    palette, times = scene.palette, samples.times
    opinions = np.array([component(opinion, k) for opinion in samples.values])
    agents, colours = opinions.shape[1], palette(samples.values[0])
    owners, lines = zip(*agent_lines(times, opinions, palette.wraps), strict=True)
    width = float(np.clip(8 / np.sqrt(agents), 0.25, 1.2))
    style = {"colors": colours[list(owners)], "linewidths": width, "rasterized": agents > 200}
    axes.add_collection(LineCollection(lines, **style))
    axes.scatter(np.full(agents, times[-1]), opinions[-1], 4, colours, linewidths=0, clip_on=False)
    low, high = min(palette.span[0], opinions.min()), max(palette.span[1], opinions.max())
    margin = 0 if palette.wraps else 0.02 * (high - low)
    axes.set(ylabel=scene.opinion_name(k), ylim=(low - margin, high + margin))


def agent_lines(
    times: np.ndarray, opinions: np.ndarray, on_circle: bool
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each line of `opinions[time, agent]` as its agent, and its pairs of time and opinion.

    On a circle an agent has a line for each lap, so that one which leaves at the top comes back
    at the bottom, and never crosses the picture.
    """
    paths = np.unwrap(opinions, period=1, axis=0) if on_circle else opinions
    for agent, path in enumerate(paths.T):
        laps = np.floor(path) if on_circle else np.zeros(len(path))
        for lap in np.unique(laps):
            visits = np.flatnonzero(laps == lap)
            stretch = slice(max(visits[0] - 1, 0), visits[-1] + 2)
            yield agent, np.column_stack([times[stretch], path[stretch] - lap])


def _draw_stacked_shares(axes: Axes, history: History) -> _Samples:
    """Stack the shares of discrete opinions against time, and return those shares.

    Of many opinions, only the commonest at the end are told apart, and the others are grey.
    """
    scene, values = history.scene, round(np.ptp(history.scene.palette.span))
    is_complete = scene.dimensions == 1 and values <= _MAX_STACKED
    held, counts = np.unique(history.end.opinion, axis=0, return_counts=True)
    shown = np.arange(values) if is_complete else held[np.argsort(-counts)[:_MAX_STACKED]]

    def shares_in(state: State) -> np.ndarray:
        opinions = state.opinion.reshape(len(state), -1)
        return np.array([(opinions == one).all(axis=1).mean() for one in shown])

    samples = _sample(history, shares_in)
    axes.stackplot(samples.times, samples.values.T, colors=scene.palette(shown), linewidth=0)
    axes.set(ylabel="share of agents", ylim=(0, 1), facecolor=PALE)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if is_complete:
        add_colour_key(axes, scene)
    else:
        axes.set_ylabel("share of agents with the opinions\nthat are commonest at the end")
    return samples


def spacetime_figure(history: History, given: Axes | None) -> Figure:
    """Draw place against time, coloured by opinion, on a new figure or on `given` axes.

    The places are those on a line along the middle of a lattice, where each has the colour of the
    nearest agent. Without a lattice, each agent has a row, in the order of the final opinions.
    """
    scene, end, axes = history.scene, history.end, given or new_figure(3.4).subplots()
    if scene.grid:
        along, length = int(np.argmax(scene.grid)), max(scene.grid)
        name = f"${'xy'[along]}$" + (" along the middle" if min(scene.grid) > 1 else "")
    else:
        order = np.lexsort(end.opinion.reshape(len(end), -1).T[::-1])[evenly(len(end), _MAX_AGENTS)]
        name, length = "agents, in the order of their final opinions", len(end)

    def colours_in(state: State) -> np.ndarray:
        if not scene.grid:
            return scene.palette(state.opinion[order])
        agents = np.moveaxis(nearest_agents(scene, state)[0], along, 0)
        return scene.palette(state.opinion[agents[len(agents) // 2]])

    samples = _sample(history, colours_in)
    times, colours = samples.times, samples.values.swapaxes(0, 1)
    edges = np.concatenate([[0], (times[1:] + times[:-1]) / 2, [times[-1] or 1]])
    axes.pcolormesh(edges, np.linspace(0, length, len(colours) + 1) - 0.5, colours, rasterized=True)
    axes.yaxis.set_major_locator(_whole_ticks())
    axes.set(ylabel=name, title=history.title)
    _set_time_axis(axes, history.clock, samples)
    add_colour_key(axes, scene)
    return axes.get_figure(root=True)


def snapshots_figure(history: History, given: Axes | None) -> Figure:
    """Draw a strip of five states from the start to the end, or a column of long lattices."""
    if given:
        raise InputError("ax: holds one panel, but snapshots need several; leave it out")
    scene, snapshots = history.scene, list(history.at(_SNAPSHOTS))
    view, count = views_named("state", scene)[0], len(snapshots)
    if scene.is_long and view.draw is above_view:
        figure = new_figure(0.7 + count * (0.25 + long_lattice_height(scene)))
        panels = figure.subplots(count, squeeze=False).ravel()
    else:
        figure = new_figure(1.85 if count > 3 else 3)
        panels = figure.subplots(1, count, squeeze=False).ravel()
    for axes, (step, state) in zip(panels, snapshots, strict=True):
        view.draw(axes, scene, state)
        axes.set_title(history.clock.text(step))
        axes.label_outer()
    if view.needs_key:
        add_colour_key(panels[-1], scene)
    figure.suptitle(history.title)
    return figure


TIME_VIEWS = {
    "history": opinions_figure,
    "spacetime": spacetime_figure,
    "snapshots": snapshots_figure,
}


@styled
def write_film(history: History, view: str, path: Path) -> None:
    """Write a GIF of a run in one of the views of a state, which lingers on the last frame.

    Its frames lie ever further apart, since most happens early.
    """
    drawn = StateFigure(history.scene, views_named(view, history.scene))
    drawn.figure.set_dpi(_FILM_DPI)
    canvas, images = FigureCanvasAgg(drawn.figure), []
    for step, state in history.at(np.linspace(0, 1, _FILM_FRAMES) ** 3):
        drawn.show(state, history.clock.text(step))
        canvas.draw()
        drawn.figure.set_layout_engine("none")  # or the axes would shift from frame to frame
        images.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    durations = [_FRAME_MS] * (len(images) - 1) + [_LAST_FRAME_MS]
    with replacing(path) as draft:
        images[0].save(draft, save_all=True, append_images=images[1:], duration=durations, loop=0)
