"""A settled example of each class: Figures 3, 4 and 6."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from opdyn._model.stop import Stop
from opdyn._model.verdict import UNDECIDED
from opdyn._paper.closeups.source import Source
from opdyn._paper.gallery import Panel, gallery
from opdyn._paper.report.measures import matches
from opdyn._simulation.run import run_point
from opdyn._simulation.simulation import Simulation
from opdyn._statistics.intervals import wilson

_TRIES = 5
_PERIODIC_ENDS = 5


def examples(source: Source) -> xr.Dataset:
    """A panel for each class whose share the paper gives."""
    panels = []
    for claim in source.claims:
        if claim.equals is None or claim.measure.of != source.name:
            continue
        ((name, wanted),) = claim.measure.at.items()
        for k in np.flatnonzero(matches(source.runs[name].values, wanted)):
            runs, label = source.runs.isel({name: k}), claim.measure.share or ""
            panel = _example(source, runs, label, runs["label"].values == label)
            paper = {"paper": claim.published, "paper_share": claim.equals / 100}
            panels.append(_with(panel, row=claim.figure[-1], **paper))
    return gallery(panels)


def ends(source: Source) -> xr.Dataset:
    """The first initial condition, its flat end, and its commonest windings."""
    runs = source.runs.isel(initial_draw=0)
    point, period = source.point(runs), runs["period_x"].values
    panels = [Panel(point.model, Simulation(point, 0).state(), {"label": "initial condition"})]
    panels.append(_example(source, runs, "flat 1", runs["label"].values == "flat 1"))
    seen, counts = np.unique(period[runs["kind"].values == "periodic"], return_counts=True)
    commonest = [*seen[np.argsort(-counts, kind="stable")], *(1, -1, 2, -2, 3)]
    for winding in sorted(
        list(dict.fromkeys(commonest))[:_PERIODIC_ENDS], key=lambda q: (abs(q), q)
    ):
        panel = _example(source, runs, f"period {abs(winding):g}", period == winding)
        panels.append(_with(panel, label=f"period {winding:+g}".replace("-", "\u2212")))
    return gallery(panels)


def counted(runs: xr.Dataset, members: np.ndarray) -> dict[str, Any]:
    count, total = int(members.sum()), int(runs["steps"].count())
    low, high = wilson(count, total)
    undecided = int((runs["label"] == UNDECIDED).sum())
    share = {"share": count / total, "low": low, "high": high}
    return {"count": count, "runs": total, **share, "undecided": undecided}


def _example(source: Source, runs: xr.Dataset, label: str, members: np.ndarray) -> Panel:
    """The first stored run of the class that keeps it until settled, or else a rare one."""
    point, facts = source.point(runs), {"label": label, **counted(runs, members)}
    stored = [(point, int(k), {"run": runs["run"].values[k]}) for k in np.flatnonzero(members)]
    for candidate, replicate, note in stored[:_TRIES] + source.rare_runs(point, label):
        result = run_point(replace(candidate, stop=Stop(until="settled")), replicate)
        if result.verdict.label == label:
            return Panel(point.model, result.state, facts | note | {"step": result.steps})
    return Panel(point.model, None, facts)


def _with(panel: Panel, **facts: Any) -> Panel:
    return panel._replace(facts=panel.facts | facts)
