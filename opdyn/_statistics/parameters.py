"""Which parameters a Dataset varies."""

from collections.abc import Collection
from typing import Any

import xarray as xr

from opdyn._errors import InputError, suggestion
from opdyn._model.grid import CASE
from opdyn._model.keys import LETTERS

_NOT_PARAMETERS = ("replicate", "point", "model", "label", "agent", "link")


def parameters(data: xr.Dataset) -> list[str]:
    """All that it has, fixed or varied."""
    return [str(name) for name in data.coords if name not in _NOT_PARAMETERS]


def varied(data: xr.Dataset) -> list[str]:
    """Its dimensions, with the parameters of its cases in place of `case`."""
    dimensions = [name for name in parameters(data) if data.sizes.get(name, 1) > 1]
    of_cases = case_parameters(data) or [CASE] if CASE in dimensions else []
    return of_cases + [name for name in dimensions if name != CASE]


def case_parameters(data: xr.Dataset) -> list[str]:
    """Those that differ between cases, but not those that merely follow from the others."""
    along = [name for name in parameters(data) if data[name].dims == (CASE,) and name != CASE]
    cases = data[CASE].to_dataframe(name="_")[along]
    names = [name for name in along if cases[name].nunique(dropna=False) > 1]
    follows = {"n_agents", "density"} if {"width", "height"} & set(names) else {"density"}
    fewer = [name for name in names if name not in follows]
    return fewer if fewer and not cases.duplicated(fewer).any() else names


def parameter_named(field: str, name: Any, known: Collection[str]) -> str:
    """The paper's letters will do, as in a sweep file."""
    if not isinstance(name, str):
        raise InputError(f"{field}: give the name of one parameter, like threshold")
    if (spelt_out := LETTERS.get(name, name)) not in known:
        raise InputError(f"{field}: {name!r:.60} is not a parameter; {suggestion(name, known)}")
    return spelt_out
