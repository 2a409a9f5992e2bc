"""The phase diagram over threshold and convergence."""

import xarray as xr

from opdyn._figures.overview import overview
from opdyn._figures.style import Drawing


def draw(runs: xr.Dataset) -> Drawing:
    return overview(runs)
