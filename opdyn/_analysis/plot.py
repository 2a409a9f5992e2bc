"""`opdyn.plot`: from the user's choices to a figure.

This module reads final states and repeats runs, which the drawing code in `plots` may not do.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opdyn._analysis.plots.choices import (
    Choices,
    overview,
    picture_of_classes,
    picture_of_clusters,
    picture_of_crossings,
    picture_of_runs,
    select,
)
from opdyn._analysis.plots.data import notes_on_crossings, notes_on_runs
from opdyn._analysis.plots.panels import draw_on_axes, draw_on_new_figure
from opdyn._analysis.plots.states import agents_to_draw, history_figure
from opdyn._analysis.quantities import load_runs
from opdyn._analysis.states import StateSource, clusters, final_state, model_of
from opdyn._errors import InputError
from opdyn._model.point import Point
from opdyn._model.state import State
from opdyn._store.store import missing_rules

NEED_STATES = ("clusters", "opinion")  # the choices of y that read final states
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
) -> Figure:
    """Draw a sweep, one run of it, or what `crossing` returns. With no choices, an overview.

    Points are never averaged together: a parameter that varies, and is not chosen here, gets
    lines or panels.

    Parameters
    ----------
    runs : xarray.Dataset
        The runs of a sweep, a selection of them, or the result of `crossing`.
    x : str, optional
        A parameter, or "step" for a recorded series.
    y : str or xarray.DataArray, optional
        A class's label, a measure's name, an array with a value for each run, "clusters" for a
        bifurcation diagram, or "opinion" for one run's course. A second parameter gives a map.
    by : str, optional
        A parameter, each of whose values gets a line or a panel.
    color : str or xarray.DataArray, optional
        What a map shows: a label, a measure or an array. The default is the commonest class.
    where : dict, optional
        The one value to keep of some parameters, or of `replicate`.
    ax : matplotlib.axes.Axes, optional
        Where to draw a picture of one panel, in your own style.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, or the one that holds `ax`.

    Examples
    --------
    >>> import opdyn
    >>> spec = {"runs": 3, "model": {"width": 20, "height": 3}, "vary": {"threshold": [0.2, 0.4]}}
    >>> runs = opdyn.sweep(spec, "drawn.zarr", workers=1)
    >>> figure = opdyn.plot(runs, x="threshold", y="flat")
    >>> figure.axes[0].get_ylabel()
    'flat: share of runs (%)'
    """
    if ax is not None and not isinstance(ax, Axes):
        raise InputError("ax: give one Matplotlib Axes, or leave it out")
    choices = Choices(x, y, by, color)
    if where is not None and isinstance(runs, xr.Dataset):
        runs = select(runs, where)
    if isinstance(runs, xr.Dataset) and "crossing" in runs and "along" in runs.attrs:
        picture, notes = picture_of_crossings(runs, choices), notes_on_crossings(runs)
    else:
        selected, runs = runs, load_runs(runs)
        is_one_run = "replicate" not in selected.dims and runs["steps"].size == 1
        if choices.y_name in NEED_STATES and color is not None:
            raise InputError(f"color: does not go with {y}; leave it out")
        if choices.y_name == "opinion" or (is_one_run and choices.are_empty):
            return _plot_history(runs, choices, ax)
        if choices.are_empty and ax is None:
            return overview(runs).figure
        if choices.y_name == "clusters":
            picture = picture_of_clusters(runs, clusters(runs), choices)
        elif choices.are_empty:
            picture = picture_of_classes(runs)
        else:
            picture = picture_of_runs(runs, choices)
        notes = notes_on_runs(runs)
    return draw_on_new_figure([picture], notes) if ax is None else draw_on_axes(picture, notes, ax)


class History(NamedTuple):
    """The course of one run, at enough steps and for enough agents to draw it."""

    steps: np.ndarray
    opinions: np.ndarray  # by step, then by agent
    end: State


def recompute_history(point: Point, replicate: int, last_step: int) -> History:
    """Repeat a run up to `last_step`. Return its opinions at about 300 steps, and its last state.

    Of many agents, only those that `agents_to_draw` selects have their opinions kept.
    """
    from opdyn._simulation.simulation import frames  # Numba is slow to import

    even = np.linspace(0, last_step, _FRAMES + 1)
    early = np.geomspace(1, last_step + 1, _FRAMES) - 1  # to suit a logarithmic axis too
    steps, opinions = np.unique(np.rint(np.append(even, early)).astype(np.int64)), []
    for _, state in frames(point, replicate, steps.tolist()):
        opinions.append(state.opinion[agents_to_draw(len(state))].copy())
    return History(steps, np.array(opinions), state)


def _plot_history(run: xr.Dataset, choices: Choices, axes: Axes | None) -> Figure:
    """Repeat one stored run, check that it ends as it did, and draw its opinions against time."""
    if choices.by is not None or choices.x not in (None, "step"):
        raise InputError("y: opinion is drawn against step, for one run; leave out x and by")
    if left := [str(name) for name, size in run["steps"].sizes.items() if size > 1]:
        raise InputError(f"y: opinion is of one run; select one value of {', '.join(left)}")
    point, last_step = _point_of(run), int(run["steps"].item())
    history = recompute_history(point, int(run["replicate"].item()), last_step)
    if not np.array_equal(history.end.opinion, final_state(run).opinion):
        raise InputError(
            "runs: this run does not follow from its parameters and seed; select it from "
            "open_results(STORE), or use "
            f"`opdyn replay STORE --run {run['run'].item()} --plot FILE`"
        )
    title = f"{run['label'].item()}, at step {last_step:,}"
    return history_figure(point.model, history.steps, history.opinions, title, axes)


def _point_of(run: xr.Dataset) -> Point:
    """Return what one run was computed from, with any start, links and rules that its sweep had.

    Without a store, that is only its model and seed. Refuses a rule that the user has not given.
    """
    model, seed = model_of(run), int(run.attrs["seed"])
    if (source := StateSource.of(run)) is None:
        return Point(model, seed)
    point = source.point(model._key)
    if lacking := missing_rules(point):
        raise InputError(
            f"runs: repeating this run needs your rule {lacking[0]}; give open_results "
            f"rules='FILE.py', or use `opdyn replay STORE --run {run['run'].item()} "
            "--rules FILE.py --plot FILE`"
        )
    return replace(point, seed=seed)
