"""`opdyn.plot` and `opdyn.animate`: from the user's choices to a figure or a film.

This module reads final states and repeats runs, which the drawing code in `plots` may not do.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from opdyn._analysis.plots.choices import (
    TIME_UNITS,
    Choices,
    overview,
    picture_of_classes,
    picture_of_clusters,
    picture_of_crossings,
    picture_of_runs,
)
from opdyn._analysis.plots.data import agents_table, notes_on_crossings, notes_on_runs
from opdyn._analysis.plots.histories import write_film
from opdyn._analysis.plots.overlays import Plot, draw_on_axes
from opdyn._analysis.plots.panels import draw_on_new_figure
from opdyn._analysis.plots.style import Drawing, axis_name, value_label
from opdyn._analysis.quantities import check_runs, load_runs, parameters
from opdyn._analysis.selection import OF_EACH_RUN, describe_choice, first_run, select
from opdyn._analysis.single_runs import SingleRun, as_dataset, check_view
from opdyn._analysis.states import clusters
from opdyn._analysis.summary import with_bin_centres
from opdyn._errors import InputError
from opdyn._files.outputs import check_output
from opdyn._model.point import Result
from opdyn._model.state import State


def plot(
    runs: xr.Dataset | Result | State,
    x: str | None = None,
    y: str | xr.DataArray | None = None,
    by: str | None = None,
    *,
    color: str | xr.DataArray | None = None,
    where: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
    view: str | None = None,
    label: str | None = None,
    footnote: bool = True,
) -> Figure:
    """Draw a sweep, one run, one state, or what `crossing` returns.

    With no choices, a sweep gets an overview. Points are never averaged together: a parameter that
    varies, and is not chosen here, gets lines or panels.

    Parameters
    ----------
    runs : xarray.Dataset, Result or State
        The runs of a sweep or a selection of them, the result of `crossing` or `run`, or a state.
    x : str, optional
        A parameter, or "step" or "round" for time.
    y : str or xarray.DataArray, optional
        A class's label, a measure's name, an array with a value for each run, or "clusters" for a
        bifurcation diagram. A second parameter gives a map. "opinion" is ``view="history"``.
    by : str, optional
        A parameter, each of whose values gets a line or a panel.
    color : str or xarray.DataArray, optional
        What a map shows: a label, a measure or an array. The default is the shares of all classes.
    where : dict, optional
        The value to keep of some parameters, or of `replicate`, `label`, `stopped_by` or `run`.
        A picture of one run shows the first that is left.
    ax : matplotlib.axes.Axes, optional
        Where to draw a picture of one panel, in your own style. Several plots can share it.
    view : str, optional
        A picture of one run. Its last state is shown by "above", "side", "3d", "network" and
        "histogram", and by "state", which has those that suit the model. Its course is shown by
        "history" (opinions against time), "spacetime" (place against time) and "snapshots".
    label : str, optional
        This plot's name in the legend of `ax`. The default says how it differs from the others.
    footnote : bool, default True
        Whether to say below a sweep's picture how many runs it has, and what its marks mean.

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
    >>> figure = opdyn.plot(opdyn.run(opdyn.Model(width=20, height=3), steps=50), view="snapshots")
    """
    if ax is not None and not isinstance(ax, Axes):
        raise InputError("ax: give one Matplotlib Axes, or leave it out")
    if label is not None and ax is None:
        raise InputError("label: names a plot on your own axes; give ax, or choose a class with y")
    return draw(
        runs, x, y, by, color=color, where=where, view=view, ax=ax, label=label, footnote=footnote
    ).figure


def draw(
    runs: xr.Dataset | Result | State,
    x: str | None = None,
    y: str | xr.DataArray | None = None,
    by: str | None = None,
    *,
    color: str | xr.DataArray | None = None,
    where: Mapping[str, Any] | None = None,
    view: str | None = None,
    ax: Axes | None = None,
    label: str | None = None,
    footnote: bool = True,
) -> Drawing:
    """Return the figure of `plot` with its numbers. Those of one run are its last state."""
    choices = Choices(x, y, by, color)
    if view := _view_of_one_run(runs, choices, where or {}, view):
        run = _single_run(runs, where)
        return Drawing(run.draw(view, choices.time_unit, ax), agents_table(run.state))
    data = as_dataset(runs) if isinstance(runs, Result) else runs
    if isinstance(data, xr.Dataset) and "crossing" in data and "along" in data.attrs:
        data = select(data, where or {})
        picture, notes = picture_of_crossings(data, choices), notes_on_crossings(data)
    else:
        check_runs(data)
        data = with_bin_centres(load_runs(select(data, where or {})))
        if choices.are_empty and ax is None:
            return overview(data, footnote)
        notes = notes_on_runs(data)
        if choices.y_name == "clusters":
            picture = picture_of_clusters(data, clusters(data), choices)
        elif choices.are_empty:
            picture = picture_of_classes(data)
        else:
            picture = picture_of_runs(data, choices)
    if ax is None:
        return draw_on_new_figure([picture], notes if footnote else None)
    facts = {"": picture.marks.name} | _fixed_values(data, where or {})
    draw_on_axes(Plot(picture, notes if footnote else None, facts, label), ax)
    return Drawing(ax.get_figure(root=True), picture.numbers())


def animate(
    run: xr.Dataset | Result,
    to: str | os.PathLike[str],
    *,
    where: Mapping[str, Any] | None = None,
    view: str = "state",
) -> None:
    """Compute a run again, and write a film of it from its start to its end.

    Parameters
    ----------
    run : Result or xarray.Dataset
        What `run` returns, or runs of a sweep.
    to : str or path
        The file to write, whose name ends in ``.gif``.
    where : dict, optional
        As for `plot`. The film is of the first run that is left.
    view : {"state", "above", "side", "3d", "network", "histogram"}
        How each frame shows the state, as for `plot`.

    Examples
    --------
    >>> import opdyn
    >>> result = opdyn.run(opdyn.Model(width=10, height=10), steps=2)
    >>> opdyn.animate(result, "run.gif", view="above")
    """
    check_output(path := Path(to).expanduser(), (".gif",))
    check_view(view, of_a_film=True)
    write_film(_single_run(run, where).history(), view, path)


def _view_of_one_run(
    runs: object, choices: Choices, where: Mapping[str, Any], view: str | None
) -> str | None:
    """Return the view to draw if the arguments of `plot` ask for one run, and else None.

    They do so with a `view`, with y as "opinion", or with no choices and `_is_one_run`.
    """
    if view is None and choices.y_name == "opinion":
        view, choices = "history", choices._replace(y=None)
    elif view is None and (isinstance(runs, State) or choices.are_empty):
        if isinstance(runs, State | Result):
            view = "state"
        elif isinstance(runs, xr.Dataset) and _is_one_run(runs, where):
            view = "history"
    if view is None:
        return None
    check_view(view)
    if isinstance(choices.x, str) and choices.x in TIME_UNITS:
        choices = choices._replace(x=None)
    for field in (field for field, given in choices._asdict().items() if given is not None):
        raise InputError(f"{field}: does not go with a picture of one run; leave it out")
    return view


def _is_one_run(runs: xr.Dataset, where: Mapping[str, Any]) -> bool:
    """Tell whether `where` names a run or a class, or leaves one point and one replicate."""
    left = select(runs, where)
    if "steps" not in left:
        return False
    is_single = "replicate" not in left.dims and left["steps"].size == 1
    return is_single or "label" in where or "run" in where


def _single_run(runs: object, where: Mapping[str, Any] | None) -> SingleRun:
    """Return the run to draw. Among a sweep's, it is the first that `where` leaves."""
    if isinstance(runs, State | Result) and where:
        raise InputError("where: chooses among the runs of a sweep; leave it out")
    if isinstance(runs, State):
        return SingleRun.of_state(runs)
    if isinstance(runs, Result):
        return SingleRun.of_result(runs)
    check_runs(runs)
    assert isinstance(runs, xr.Dataset)
    left = [str(name) for name, size in runs["steps"].sizes.items() if size > 1]
    if left and not where:
        raise InputError(
            f"where: this picture is of one run; select one value of {', '.join(left)}, or a label"
        )
    run = first_run(select(runs, where or {}))
    return SingleRun.of_stored(run, describe_choice(run, runs) if left else "")


def _fixed_values(data: xr.Dataset, where: Mapping[str, Any]) -> dict[str, str]:
    """Describe by name each parameter with one value, and each condition on single runs."""
    values = {name: data[name].values.item() for name in parameters(data) if data[name].size == 1}
    if {"density", "n_agents"} <= values.keys():  # either says it all
        del values["n_agents" if "density" in where else "density"]
    values |= {name: where[name] for name in OF_EACH_RUN if name in where}
    return {name: f"{axis_name(name)} = {value_label(value)}" for name, value in values.items()}
