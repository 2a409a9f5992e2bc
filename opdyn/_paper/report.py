"""The report of a reproduction: one HTML page, and a compact record to compare with another."""

import base64
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypedDict

import jinja2
import pandas as pd
import xarray as xr

from opdyn._explorer.explore import MEGABYTES, NO_BOKEH, has_bokeh
from opdyn._files.outputs import replacing
from opdyn._model.identity import PAPER_PARAMETERS
from opdyn._model.verdict import UNDECIDED
from opdyn._paper.claims import table_of_runs
from opdyn._paper.verdicts import DIFFERS, FALSE_ALARMS, REPRODUCED, TOO_FEW

_COUNTED_BY = [
    "sweep",
    "point",
    *PAPER_PARAMETERS,
    "interaction",
    "initial_draw",
    "initial_period",
    "label",
]


class ShownFigure(NamedTuple):
    """A figure as the report shows it."""

    number: str
    picture: Path
    caption: str


class Provenance(TypedDict):
    """What a reproduction was made from, as provenance.json has it."""

    scale: str
    runs: int
    undecided: int
    seeds: dict[str, int]
    dynamics_version: int
    software: list[dict[str, object]]


def render(figures: list[ShownFigure], claims: pd.DataFrame, provenance: Provenance) -> str:
    """Return the report as one HTML page with its pictures in it. `claims` comes from `judge`."""
    template = Path(__file__).with_name("report.html").read_text("utf-8")
    rows = [{**row, "text": _estimate_in_words(row)} for _, row in claims.iterrows()]
    sections = [
        {
            "number": figure.number,
            "caption": figure.caption,
            "picture": base64.b64encode(figure.picture.read_bytes()).decode(),
            "claims": [r for r in rows if re.split("[a-z]", r["figure"])[0] == figure.number],
        }
        for figure in figures
    ]
    counts = {
        name: int((claims["verdict"] == name).sum()) for name in (REPRODUCED, DIFFERS, TOO_FEW)
    }
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        sections=sections,
        claims=rows,
        counts=counts,
        open_claims=counts[TOO_FEW],
        provenance=provenance,
        alarms=FALSE_ALARMS,
    )


def write_explorer(runs: xr.Dataset, file: Path) -> None:
    """Save the page of the explorer that the report links to, or else say how to get it."""
    if has_bokeh():
        from opdyn._explorer.saving import save
        from opdyn._explorer.stored import StoredRuns

        save(StoredRuns(runs), file, MEGABYTES)
    else:
        with replacing(file) as draft:
            advice = f"<p>This page is empty, as {NO_BOKEH}</p><p>Then run the workflow again.</p>"
            draft.write_text(f"<!doctype html><title>The explorer</title>{advice}\n", "utf-8")


def _estimate_in_words(row: pd.Series) -> str:
    """Write our estimate for one claim, as in "37.2% (34.3 to 40.2)" or "p = 0.003"."""
    if math.isnan(row["ours"]):
        return "no value"
    if row["unit"] == "p":
        return f"p = {row['ours']:.2g}"
    value, low, high = (f"{row[name]:.3g}" for name in ("ours", "low", "high"))
    interval = f" ({low} to {high})" if row["low"] < row["high"] else ""
    return f"{value}{row['unit']}{interval}"


def class_counts(sweeps: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """Count the runs of each class at each point. `steps` adds up their lengths, as a check."""
    runs = pd.concat(table_of_runs(runs).assign(sweep=name) for name, runs in sweeps.items())
    groups = runs.reindex(columns=[*_COUNTED_BY, "steps"]).groupby(
        _COUNTED_BY, dropna=False, sort=False
    )
    return groups["steps"].agg(count="size", steps="sum").reset_index().convert_dtypes()


def provenance_of(sweeps: Mapping[str, xr.Dataset], scale: str) -> Provenance:
    """Sum up the runs, the seeds and the versions of the software that made these sweeps."""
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
