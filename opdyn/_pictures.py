"""`opdyn.plot`. It reads states and recomputes runs, which the drawing code may not do."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from opdyn._errors import InputError
from opdyn._model.point import Point
from opdyn._model.state import State
from opdyn._plot.choices import (
    Choices,
    picture_of_clusters,
    picture_of_crossings,
    picture_of_runs,
    select,
)
from opdyn._plot.history import agents_to_draw, history_figure
from opdyn._plot.overview import classes_of, overview
from opdyn._plot.pages import notes_on_crossings, notes_on_runs, on_a_page, on_axes
from opdyn._statistics.quantities import loaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# What needs Numba is imported where it is used, since most pictures do not.

OF_STATES = ("clusters", "opinion")  # the choices of y that read final states
_FRAMES = 150


def plot(
    runs: xr.Dataset,
    x: str | None = None,
    y: str | xr.DataArray | None = None,
    by: str | None = None,
    *,
    color: str | xr.DataArray | None = None,
    where: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> "Figure":
    """Draw a sweep, one run of it, or what `crossing` returns. With no choices, an overview.

    `x` is a parameter, or "step" for a recorded series. `y` is a class's label, a measure's name,
    a DataArray, "clusters" for a bifurcation diagram, or "opinion" for one run's course. If `y` is
    a second parameter, the picture is a map of `color`. `by` gives a line or a panel to each value
    of a parameter, and `where` keeps one value of some. Others that vary get panels.
    """
    if ax is not None and not isinstance(ax, Axes):
        raise InputError("ax: give one Matplotlib Axes, or leave it out")
    choices, of_states = Choices(x, y, by, color), y if isinstance(y, str) else None
    if where is not None and isinstance(runs, xr.Dataset):
        runs = select(runs, where)
    if isinstance(runs, xr.Dataset) and "crossing" in runs and "along" in runs.attrs:
        picture, notes = picture_of_crossings(runs, choices), notes_on_crossings(runs)
    else:
        selected, runs = runs, loaded(runs)
        is_one_run = "replicate" not in selected.dims and runs["steps"].size == 1
        if of_states in OF_STATES and color is not None:
            raise InputError(f"color: does not go with {y}; leave it out")
        if of_states == "opinion" or (is_one_run and choices.are_open):
            return _one_run(runs, choices, ax)
        if choices.are_open and ax is None:
            return overview(runs).figure
        if of_states == "clusters":
            from opdyn._assemble.clusters import clusters

            picture = picture_of_clusters(runs, clusters(runs), choices)
        else:
            picture = classes_of(runs) if choices.are_open else picture_of_runs(runs, choices)
        notes = notes_on_runs(runs)
    return on_a_page([picture], notes) if ax is None else on_axes(picture, notes, ax)


def recompute_opinions(
    point: Point, replicate: int, last: int
) -> tuple[np.ndarray, np.ndarray, State]:
    """Steps up to `last`, the opinions to draw at each, and the last state."""
    from opdyn._simulation.frames import frames

    # Close together at first, to suit a logarithmic axis too.
    spread = np.append(np.linspace(0, last, _FRAMES + 1), np.geomspace(1, last + 1, _FRAMES) - 1)
    steps, opinions = np.unique(np.rint(spread).astype(np.int64)), []
    for _, state in frames(point, replicate, steps.tolist()):
        opinions.append(state.opinion[agents_to_draw(len(state))].copy())
    return steps, np.array(opinions), state


def _one_run(run: xr.Dataset, choices: Choices, axes: Axes | None) -> "Figure":
    from opdyn._assemble.states import final_state, model_of

    if choices.by is not None or choices.x not in (None, "step"):
        raise InputError("y: opinion is drawn against step, for one run; leave out x and by")
    if left := [str(name) for name, size in run["steps"].sizes.items() if size > 1]:
        raise InputError(f"y: opinion is of one run; select one value of {', '.join(left)}")
    point, last = Point(model_of(run), int(run.attrs["seed"])), int(run["steps"].item())
    steps, opinions, end = recompute_opinions(point, int(run["replicate"].item()), last)
    if not np.array_equal(end.opinion, final_state(run).opinion):
        raise InputError(
            "runs: this run does not follow from its parameters alone, as when its sweep gave "
            f"initial or links; use `opdyn replay STORE --run {run['run'].item()} --plot FILE`"
        )
    title = f"{run['label'].item()}, at step {last:,}"
    return history_figure(point.model, steps, opinions, title, axes)
