"""The consensus threshold against the number of agents, on three kinds of network."""

import xarray as xr

import opdyn
from opdyn._paper.field.consensus import consensus_threshold
from opdyn._plot.shares import table
from opdyn._plot.style import Drawing


def draw(runs: xr.Dataset) -> Drawing:
    found = consensus_threshold(runs)
    return Drawing(opdyn.plot(found, x="n_agents", by="network.kind"), table(found))
