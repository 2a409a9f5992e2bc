"""From what the user chose to the picture that shows it."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._errors import InputError
from opdyn._model.keys import LETTERS
from opdyn._plot.bifurcation import Bifurcation
from opdyn._plot.classes import class_picture
from opdyn._plot.lines import Crossings, Lines
from opdyn._plot.maps import CommonestMap, MeanMap
from opdyn._plot.panels import Picture
from opdyn._plot.roles import Roles, assign_roles
from opdyn._plot.rows import (
    Rows,
    class_rows,
    cluster_rows,
    crossing_rows,
    quantity_rows,
    value_text,
)
from opdyn._statistics.parameters import parameter_named, parameters
from opdyn._statistics.quantities import quantity_of


class Choices(NamedTuple):
    x: Any = None
    y: Any = None
    by: Any = None
    color: Any = None

    @property
    def are_open(self) -> bool:
        return all(choice is None for choice in self)


def select(data: xr.Dataset, where: Mapping[str, Any]) -> xr.Dataset:
    """The slice at these values. They may be text, as they come from a command line."""
    if not isinstance(where, Mapping):
        raise InputError("where: give a value for each parameter, like {'threshold': 0.3}")
    for name, wanted in where.items():
        name = parameter_named(
            "where", name, [*parameters(data), *{"replicate"} & set(data.coords)]
        )
        values = data[name]
        if values.ndim > 1:
            raise InputError(
                f"where: {name} follows from {' and '.join(map(str, values.dims))}; select those"
            )
        if not len(found := np.flatnonzero(_equal(values.values.ravel(), wanted))):
            known = [value_text(value, 12) for value in pd.unique(values.values.ravel())]
            some = ", ".join(known if len(known) <= 12 else [*known[:6], "...", *known[-2:]])
            raise InputError(f"where: {name} is never {wanted!s:.60}; choose from {some}")
        if values.ndim:
            data = data.isel({values.dims[0]: found[0] if len(found) == 1 else found})
    return data


def picture_of_runs(runs: xr.Dataset, choices: Choices) -> Picture:
    """If y is a parameter, or there is a colour, it is a map."""
    on_y = isinstance(choices.y, str) and LETTERS.get(choices.y, choices.y) in parameters(runs)
    if choices.color is not None and choices.y is not None and not on_y:
        raise InputError("color: needs a parameter as y; give one, or leave color out")
    as_map = on_y or choices.color is not None
    field, shown = ("color", choices.color) if as_map else ("y", choices.y)
    if shown is None or (isinstance(shown, str) and shown == "label"):
        rows = class_rows(runs)
        roles = _roles(rows, runs, choices, as_map=as_map)
        return CommonestMap(rows, roles) if as_map else class_picture(rows, roles)
    quantity = quantity_of(runs, shown, field)
    if not quantity.values.count():
        raise InputError(f"{field}: no run has a value of {quantity.name or 'it'}; choose another")
    rows = quantity_rows(runs, quantity)
    roles = _roles(rows, runs, choices, as_map=as_map, as_lines=not as_map)
    return (MeanMap if as_map else Lines)(rows, roles)


def picture_of_clusters(runs: xr.Dataset, clusters: pd.DataFrame, choices: Choices) -> Picture:
    rows = cluster_rows(runs, clusters)
    return Bifurcation(rows, _roles(rows, runs, choices))


def picture_of_crossings(found: xr.Dataset, choices: Choices) -> Picture:
    if choices.color is not None:
        raise InputError("color: does not go with crossings; leave it out")
    rows, as_map = crossing_rows(found), choices.y is not None
    roles = _roles(rows, found, choices, as_map=as_map, as_lines=not as_map)
    return (MeanMap if as_map else Crossings)(rows, roles)


def _roles(
    rows: Rows, data: xr.Dataset, choices: Choices, as_map: bool = False, as_lines: bool = False
) -> Roles:
    given = {"x": choices.x, "y": choices.y if as_map else None, "by": choices.by}
    named: dict[str, str] = {}
    for field, name in given.items():
        if name is not None:
            name = parameter_named(field, name, parameters(data))
            if name not in rows.table:
                raise InputError(f"{field}: only recorded series have a {name}; name one to draw")
            if name in named.values():
                raise InputError(f"{field}: {name} is chosen twice; choose another parameter")
            named[field] = name
    roles = assign_roles(
        rows, named.get("x"), named.get("y"), named.get("by"), as_map=as_map, as_lines=as_lines
    )
    if as_map and not (roles.x and roles.y):
        raise InputError("y: a map needs two parameters that vary; give a class or a measure as y")
    return roles


def _equal(values: np.ndarray, wanted: Any) -> np.ndarray:
    wanted = "none" if wanted is None else str(wanted).strip()
    if values.dtype.kind not in "iuf":
        return np.array([str(value) == wanted for value in values])
    try:
        number = np.nan if wanted == "none" else float(wanted)
    except ValueError:
        return np.zeros(len(values), bool)
    return np.isclose(values, number, rtol=1e-11, atol=0, equal_nan=True)
