"""The phase diagram over threshold and convergence."""

import xarray as xr

from opdyn._plot.overview import overview
from opdyn._plot.style import Drawing


def draw(runs: xr.Dataset) -> Drawing:
    return overview(runs)
