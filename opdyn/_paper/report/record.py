"""The compact record of a reproduction, for comparing it with another."""

import json
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from opdyn._model.model import PAPER_PARAMETERS
from opdyn._model.verdict import UNDECIDED
from opdyn._paper.report.measures import as_table

_KEYS = [
    "sweep",
    "point",
    *PAPER_PARAMETERS,
    "interaction",
    "initial_draw",
    "initial_period",
    "label",
]


def class_counts(sweeps: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """A row for each class at each point. `steps` adds up their stopping steps, as a check."""
    runs = pd.concat(as_table(runs).assign(sweep=name) for name, runs in sweeps.items())
    groups = runs.reindex(columns=[*_KEYS, "steps"]).groupby(_KEYS, dropna=False, sort=False)
    return groups["steps"].agg(count="size", steps="sum").reset_index().convert_dtypes()


def provenance(sweeps: Mapping[str, xr.Dataset], scale: str) -> dict[str, Any]:
    entries = (entry for runs in sweeps.values() for entry in json.loads(runs.attrs["history"]))
    software = {json.dumps({k: v for k, v in e.items() if k != "time"}): None for e in entries}
    return {
        "scale": scale,
        "runs": sum(int(runs["steps"].count()) for runs in sweeps.values()),
        "undecided": sum(int((runs["label"] == UNDECIDED).sum()) for runs in sweeps.values()),
        "seeds": {name: runs.attrs["seed"] for name, runs in sweeps.items()},
        "dynamics_version": max(runs.attrs["dynamics_version"] for runs in sweeps.values()),
        "software": [json.loads(text) for text in software],
    }
