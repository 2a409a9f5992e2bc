"""From what the user chose to the picture that shows it, or to an overview if they chose none."""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd
import xarray as xr

from opdyn._analysis.plots.data import (
    MAX_LINES,
    Marks,
    Roles,
    assign_roles,
    class_marks,
    cluster_marks,
    crossing_marks,
    notes_on_runs,
    quantity_marks,
)
from opdyn._analysis.plots.lines import Crossings, Lifetimes, Lines, class_shares_picture
from opdyn._analysis.plots.maps import Bifurcation, ClassMap, MeanMap, PhaseDiagram
from opdyn._analysis.plots.panels import Picture, draw_on_new_figure
from opdyn._analysis.plots.style import Drawing
from opdyn._analysis.quantities import (
    ENTRY,
    STATE_DIMENSIONS,
    load_runs,
    measure_variables,
    parameter_named,
    parameters,
    quantity_of,
)
from opdyn._errors import InputError
from opdyn._model.keys import LETTERS

TIME_UNITS = {"step": "step", "steps": "step", "round": "round", "rounds": "round"}
_MAX_PANELS_OF_A_MEASURE = 3  # in an overview


class Choices(NamedTuple):
    """The arguments of `opdyn.plot` that say what to draw, not yet checked."""

    x: str | None = None
    y: str | xr.DataArray | None = None
    by: str | None = None
    color: str | xr.DataArray | None = None

    @property
    def are_empty(self) -> bool:
        """Whether the user chose nothing."""
        return all(choice is None for choice in self)

    @property
    def y_name(self) -> str | None:
        """The choice of y if it is a name, and not an array."""
        return self.y if isinstance(self.y, str) else None

    @property
    def time_unit(self) -> str | None:
        """The unit of time, step or round, if a choice names one. As y, "steps" is no time."""
        names = (self.x, self.by, self.y if self.y_name in ("step", "round") else None)
        return next((TIME_UNITS[n] for n in names if isinstance(n, str) and n in TIME_UNITS), None)


def picture_of_runs(runs: xr.Dataset, choices: Choices) -> Picture:
    """Return the picture of the runs' classes, or of one quantity.

    It is a map if `y` is a parameter or `color` is chosen, and else it has lines.
    """
    y_name = LETTERS.get(choices.y_name or "", choices.y_name)
    y_is_parameter = y_name in (*parameters(runs), "round")
    if choices.color is not None and choices.y is not None and not y_is_parameter:
        raise InputError("color: needs a parameter as y; give one, or leave color out")
    as_map = y_is_parameter or choices.color is not None
    field, shown = ("color", choices.color) if as_map else ("y", choices.y)
    if shown is None or (isinstance(shown, str) and shown == "label"):
        marks = class_marks(runs)
        roles = _checked_roles(marks, runs, choices, as_map=as_map)
        return ClassMap(marks, roles) if as_map else class_shares_picture(marks, roles)
    quantity = quantity_of(runs, shown, field)
    if not quantity.values.count():
        raise InputError(f"{field}: no run has a value of {quantity.name or 'it'}; choose another")
    marks = quantity_marks(runs, quantity, choices.time_unit)
    if ENTRY in marks.table and not as_map:
        return _picture_of_arrays(marks, runs, choices)
    roles = _checked_roles(marks, runs, choices, as_map=as_map, as_lines=not as_map)
    return (MeanMap if as_map else Lines)(marks, roles)


def _picture_of_arrays(marks: Marks, runs: xr.Dataset, choices: Choices) -> Picture:
    """Return the picture of a measure that is an array, such as a histogram.

    It is a map of the entries against a parameter, or has a line for each of a few entries. The
    entries go along x if no parameter is left for that.
    """
    roles = _checked_roles(
        marks._replace(varied=[n for n in marks.varied if n != ENTRY]), runs, choices
    )
    if roles.x in (None, ENTRY):
        return Lines(
            marks, assign_roles(marks, ENTRY, by=next(iter(roles.panels), None), as_lines=True)
        )
    if ENTRY in roles.panels:
        roles.panels.remove(ENTRY)
    elif marks.table[ENTRY].nunique() > MAX_LINES:
        return MeanMap(marks, replace(roles, y=ENTRY))
    return Lines(marks, replace(roles, lines=ENTRY))


def picture_of_classes(runs: xr.Dataset) -> Picture:
    """Return the default picture of all classes: bars, lines or maps, by how much varies."""
    marks = class_marks(runs)
    roles = assign_roles(marks, as_map=True)
    return ClassMap(marks, roles) if roles.y else class_shares_picture(marks, roles)


def picture_of_clusters(runs: xr.Dataset, clusters: pd.DataFrame, choices: Choices) -> Picture:
    """Return the bifurcation diagram of the table that `opdyn.clusters` made of the runs."""
    if choices.color is not None:
        raise InputError("color: does not go with clusters; leave it out")
    marks = cluster_marks(runs, clusters)
    return Bifurcation(marks, _checked_roles(marks, runs, choices))


def picture_of_crossings(found: xr.Dataset, choices: Choices) -> Picture:
    """Return the picture of what `opdyn.crossing` found: a map if y is chosen, else lines."""
    if choices.color is not None:
        raise InputError("color: does not go with crossings; leave it out")
    marks, as_map = crossing_marks(found), choices.y is not None
    roles = _checked_roles(marks, found, choices, as_map=as_map, as_lines=not as_map)
    return (MeanMap if as_map else Crossings)(marks, roles)


def _checked_roles(
    marks: Marks, data: xr.Dataset, choices: Choices, as_map: bool = False, as_lines: bool = False
) -> Roles:
    """Decide which parameters go along the axes and which tell lines or panels apart.

    The user's `choices` come first. Raises an InputError if they cannot be drawn.
    """
    chosen: dict[str, str] = {}
    for field in ("x", "y", "by") if as_map else ("x", "by"):
        if (given := getattr(choices, field)) is not None:
            known = [*parameters(data), *{ENTRY} & set(marks.table)]
            is_time = isinstance(given, str) and given in TIME_UNITS
            name = "step" if is_time else parameter_named(field, given, known)
            if name not in marks.table:
                raise InputError(f"{field}: only recorded series have a {given}; name one to draw")
            if name in chosen.values():
                raise InputError(f"{field}: {name} is chosen twice; choose another parameter")
            chosen[field] = name
    roles = assign_roles(marks, **chosen, as_map=as_map, as_lines=as_lines)
    if as_map and not (roles.x and roles.y):
        raise InputError("y: a map needs two parameters that vary; give a class or a measure as y")
    return roles


def overview(runs: xr.Dataset, footnote: bool = True) -> Drawing:
    """Draw any sweep: its classes, then its lifetimes, measures and series if it has some."""
    runs = load_runs(runs).drop_dims(STATE_DIMENSIONS, errors="ignore")
    runs = runs.squeeze([d for d in runs["steps"].dims if runs.sizes[d] == 1 and d != "replicate"])
    classes = picture_of_classes(runs)
    if isinstance(classes, ClassMap) and len(classes.panels) == 1:
        classes = PhaseDiagram(classes.marks, classes.roles)
    pictures = [classes]
    if runs.attrs.get("until") == "changed":
        pictures.append(Lifetimes(runs, classes.marks))
    measures = [name for name in measure_variables(runs) if runs[name].count()]
    pictures += [_small_picture_of_measure(runs, name, classes.roles) for name in measures]
    return draw_on_new_figure(pictures, notes_on_runs(runs) if footnote else None)


def _small_picture_of_measure(runs: xr.Dataset, name: str, of_classes: Roles) -> Picture:
    """Return a measure's picture for the overview, with at most three panels.

    It is a map if that of the classes is, unless the measure is a time series or an array.
    """
    picture: Picture
    if of_classes.y and runs[name].ndim == runs["steps"].ndim:
        picture = MeanMap(quantity_marks(runs, quantity_of(runs, name, "y")), of_classes)
    else:
        picture = picture_of_runs(runs, Choices(y=name))
    picture.height = 2.4
    picture.limit_panels(_MAX_PANELS_OF_A_MEASURE)
    return picture
