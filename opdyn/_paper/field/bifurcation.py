"""The bifurcation diagrams of Hegselmann-Krause and Deffuant."""

import xarray as xr

import opdyn
from opdyn._plot.style import Drawing


def draw(runs: xr.Dataset) -> Drawing:
    return Drawing(opdyn.plot(runs, x="threshold", y="clusters"), opdyn.clusters(runs))
