"""The consensus threshold as mobility goes from none to well mixed."""

import xarray as xr

import opdyn
from opdyn._paper.field.consensus import consensus_threshold
from opdyn._plot.shares import table
from opdyn._plot.style import Drawing


def draw(runs: xr.Dataset) -> Drawing:
    found = consensus_threshold(runs)
    return Drawing(opdyn.plot(found, x="mobility"), table(found))
