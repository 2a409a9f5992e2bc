"""A gallery is a Dataset of single states, each with the facts that its panel reports."""

import json
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._model.model import Model, model_from
from opdyn._model.state import State

_COLUMNS = ("x", "y", "opinion")


class Panel(NamedTuple):
    model: Model
    state: State | None  # None if no run could be shown
    facts: dict[str, Any]


def gallery(panels: list[Panel]) -> xr.Dataset:
    agents = max((panel.model.n_agents for panel in panels), default=0)
    values = np.full((len(_COLUMNS), len(panels), agents), np.nan)
    for k, (_, state, _) in enumerate(panels):
        if state:
            values[:, k, : len(state)] = state.x, state.y, state.opinion
    texts = {
        "model": [json.dumps(panel.model._as_dict()) for panel in panels],
        "facts": [json.dumps(panel.facts, default=float) for panel in panels],
    }
    return xr.Dataset(
        {name: (("panel", "agent"), column) for name, column in zip(_COLUMNS, values, strict=True)}
        | {name: ("panel", np.array(text, object)) for name, text in texts.items()}
    )


def panels_of(data: xr.Dataset) -> list[Panel]:
    each = (data.isel(panel=k) for k in range(data.sizes["panel"]))
    return [Panel(*model_and_state(one), json.loads(one["facts"].item())) for one in each]


def model_and_state(one: xr.Dataset) -> tuple[Model, State | None]:
    there = np.isfinite(one["opinion"].values)
    state = State(*(one[name].values[there] for name in _COLUMNS)) if there.any() else None
    return model_from(json.loads(one["model"].item())), state


def rows_of(panels: list[Panel]) -> dict[str, list[Panel]]:
    names = dict.fromkeys(panel.facts["row"] for panel in panels)
    return {name: [panel for panel in panels if panel.facts["row"] == name] for name in names}


def facts_table(panels: list[Panel]) -> pd.DataFrame:
    named = ("n_agents", "width", "height", "threshold", "convergence")
    return pd.DataFrame({n: getattr(model, n) for n in named} | facts for model, _, facts in panels)
