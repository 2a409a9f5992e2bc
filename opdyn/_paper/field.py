"""Figures of the field's standard models. They use only what any user's program can call.

`recipes.FIELD` names the sweep that each function takes.
"""

import xarray as xr

import opdyn
from opdyn._analysis.plots.data import numbers_table
from opdyn._analysis.plots.style import Drawing


def bifurcation(runs: xr.Dataset) -> Drawing:
    """Draw the bifurcation diagrams of Hegselmann-Krause and Deffuant."""
    return Drawing(opdyn.plot(runs, x="threshold", y="clusters"), opdyn.clusters(runs))


def networks(runs: xr.Dataset) -> Drawing:
    """Draw the consensus threshold against the number of agents, on three kinds of network."""
    found = _consensus_threshold(runs)
    return Drawing(opdyn.plot(found, x="n_agents", by="network.kind"), numbers_table(found))


def mobility(runs: xr.Dataset) -> Drawing:
    """Draw the consensus threshold as mobility goes from none to well mixed."""
    found = _consensus_threshold(runs)
    return Drawing(opdyn.plot(found, x="mobility"), numbers_table(found))


def _consensus_threshold(runs: xr.Dataset) -> xr.Dataset:
    """Find the threshold at which half of the runs end in a single cluster."""
    return opdyn.crossing(runs, (runs["n_clusters"] == 1).rename("consensus"), along="threshold")
