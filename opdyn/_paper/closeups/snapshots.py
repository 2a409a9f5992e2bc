"""One run over time: Figure 2."""

import numpy as np
import xarray as xr

from opdyn._paper.closeups.examples import counted
from opdyn._paper.closeups.source import Source
from opdyn._paper.gallery import Panel, gallery
from opdyn._simulation.frames import frames

_TIMES = 4
_PAST_THE_PROOF = 4  # times the stopping step, by which the sheet is level to the eye


def snapshots(source: Source) -> xr.Dataset:
    """A run of each of the first two cases: the first whose end the wrap does not cut in two."""
    panels = []
    for case, row in zip(range(source.runs.sizes["case"]), "ab", strict=False):
        runs = source.runs.isel(case=case)
        spans = runs["opinion"].max("agent") - runs["opinion"].min("agent")
        shown = int((spans < 0.5).values.argmax())
        point, last = source.point(runs), _PAST_THE_PROOF * runs["steps"].values[shown]
        steps = [0, *(int(float(f"{step:.0e}")) for step in np.geomspace(50, last, _TIMES))]
        facts = {
            "row": row,
            "run": runs["run"].values[shown],
            **counted(runs, runs["kind"].values == "flat"),
        }
        panels += [
            Panel(point.model, s, facts | {"step": t}) for t, s in frames(point, shown, steps)
        ]
    return gallery(panels)
