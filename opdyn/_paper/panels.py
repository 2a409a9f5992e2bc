"""Panels that each show one state of one run, and how a list of them is kept as a Dataset.

`closeups` simulates to make panels, and `figures` draws them without simulating.
"""

import dataclasses
import json
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._analysis.intervals import wilson_interval
from opdyn._model.identity import stored_parameters
from opdyn._model.model import Model, model_from
from opdyn._model.state import State
from opdyn._model.verdict import UNDECIDED

_DRAWN_COLUMNS = ("x", "y", "opinion")
_TABLED_PARAMETERS = ("n_agents", "width", "height", "threshold", "convergence")


class ClassShare(NamedTuple):
    """How many of a point's runs are in a class, with the 95% interval of their share."""

    members: int
    runs: int
    share: float
    low: float
    high: float
    undecided: int

    def __str__(self) -> str:
        return f"{100 * self.share:.1f}% ({100 * self.low:.1f}\u2013{100 * self.high:.1f})"


@dataclasses.dataclass(frozen=True)
class Panel:
    """One state that stands for a class of runs, with the numbers that a figure gives for it."""

    model: Model
    state: State | None  # None if no run could be shown
    label: str
    share: ClassShare
    run: str | None = None
    step: int | None = None
    borrowed: bool | None = None  # the run comes from a larger sweep, and is not counted
    row: str | None = None  # the letter of its row in the figure
    paper: str | None = None  # the published share, in the paper's words
    paper_share: float | None = None
    median_lifetime: float | None = None  # of a transient class, in steps
    outlast_the_limit: int | None = None  # runs that never left a transient class


def class_share(runs: xr.Dataset, is_member: np.ndarray) -> ClassShare:
    """Count the runs of one point that `is_member` marks, among all its finished runs."""
    members, total = int(is_member.sum()), int(runs["steps"].count())
    low, high = wilson_interval(members, total)
    undecided = int((runs["label"] == UNDECIDED).sum())
    return ClassShare(members, total, members / total, float(low), float(high), undecided)


def to_dataset(panels: list[Panel]) -> xr.Dataset:
    """Return the panels as a Dataset, with states along `agent` and all else as JSON."""
    agents = max((panel.model.n_agents for panel in panels), default=0)
    columns = {name: np.full((len(panels), agents), np.nan) for name in _DRAWN_COLUMNS}
    for k, panel in enumerate(panels):
        if panel.state:
            for name, column in columns.items():
                column[k, : len(panel.state)] = getattr(panel.state, name)
    texts = {
        "model": [json.dumps(stored_parameters(panel.model)) for panel in panels],
        "facts": [json.dumps(_facts(panel)) for panel in panels],
    }
    return xr.Dataset(
        {name: (("panel", "agent"), column) for name, column in columns.items()}
        | {name: ("panel", np.array(text, object)) for name, text in texts.items()}
    )


def from_dataset(data: xr.Dataset) -> list[Panel]:
    """Return the panels that `to_dataset` kept."""
    panels = []
    for k in range(data.sizes["panel"]):
        one = data.isel(panel=k)
        facts = json.loads(one["facts"].item())
        share = ClassShare(*facts.pop("share"))
        panels.append(Panel(*model_and_state(one), share=share, **facts))
    return panels


def model_and_state(one: xr.Dataset) -> tuple[Model, State | None]:
    """Read the model and the state from one entry of a close-up, without the NaN that pads it.

    The state is None if the entry has no opinions.
    """
    present = np.isfinite(one["opinion"].values)
    columns = {name: one[name].values[present] for name in _DRAWN_COLUMNS}
    return model_from(json.loads(one["model"].item())), State(**columns) if present.any() else None


def by_row(panels: list[Panel]) -> dict[str | None, list[Panel]]:
    """Group panels by the letter of their row, in order."""
    letters = dict.fromkeys(panel.row for panel in panels)
    return {letter: [panel for panel in panels if panel.row == letter] for letter in letters}


def to_table(panels: list[Panel]) -> pd.DataFrame:
    """Return a row for each panel, with its model's main parameters and every number it gives."""
    rows = [
        {name: getattr(panel.model, name) for name in _TABLED_PARAMETERS}
        | _facts(panel)
        | panel.share._asdict()
        for panel in panels
    ]
    return pd.DataFrame(rows).rename(columns={"members": "count"})


def _facts(panel: Panel) -> dict[str, object]:
    """Return the fields of a panel that are set, other than its model and its state."""
    return {k: v for k, v in vars(panel).items() if v is not None and k not in ("model", "state")}
