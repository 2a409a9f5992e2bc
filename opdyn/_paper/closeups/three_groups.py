"""The transient state of Figure 8h."""

import numpy as np
import scipy  # which imports its slow `stats` only on first use
import xarray as xr

from opdyn._measures.shape import three_groups as detect
from opdyn._paper.closeups.examples import counted
from opdyn._paper.closeups.source import Source
from opdyn._paper.gallery import Panel, gallery
from opdyn._paper.statistics.transients import three_group_spells
from opdyn._simulation.simulation import Simulation

_SIGHTINGS = 4  # by the last of them, the groups are fully formed
_LAST_LOOK = 1_000_000


def three_groups(source: Source) -> xr.Dataset:
    """At the smallest convergence: the longest-lived stored run, or else a rare one."""
    runs = source.runs.isel(convergence=0)
    point, spells = source.point(runs), three_group_spells(runs)
    seen, lifetimes = spells["seen"].values, spells["lifetime"].values
    facts = {"label": "three groups", **counted(runs, seen)}
    candidates = source.rare_runs(point, "three groups")
    if seen.any():
        longest = int(np.nanargmax(lifetimes))
        candidates.insert(0, (point, longest, {"run": runs["run"].values[longest]}))
        lasted = (spells["last"] - spells["first"]).values[seen]
        broke = runs["stopped_by"].values[seen] != "limit"
        curve = scipy.stats.ecdf(scipy.stats.CensoredData(lasted[broke], right=lasted[~broke])).sf
        halved = curve.quantiles[curve.probabilities <= 0.5]
        facts |= {
            "median_lifetime": halved.min(initial=np.inf),
            "outlast_the_limit": int((~broke).sum()),
        }
    for candidate, replicate, note in candidates:
        simulation, sightings = Simulation(candidate, replicate), []
        for step in runs["step"].values[runs["step"].values <= _LAST_LOOK].tolist():
            simulation.advance_to(step)
            if detect(point.model, simulation.state()):
                sightings.append(
                    Panel(point.model, simulation.state(), facts | note | {"step": step})
                )
            if len(sightings) == _SIGHTINGS:
                break
        if sightings:
            return gallery(sightings[-1:])
    return gallery([Panel(point.model, None, facts)])
