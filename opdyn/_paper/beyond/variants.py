"""The share of periodic ends under each variant."""

import pandas as pd
import xarray as xr

from opdyn._paper.figures.share_panels import interval_line
from opdyn._plot.shares import SHARE, runs_text, table, undecided_text
from opdyn._plot.style import GREY, Drawing, footnote, look_of, page, styled
from opdyn._statistics.shares import shares_by

_NAMES = ("share of zealots", "radius", "mean number of acquaintances", "noise")
_LOOKS = {"flat": "flat 1", "periodic": "period 1", "undecided": "undecided"}


@styled
def draw(*sweeps: xr.Dataset) -> Drawing:
    figure, tables = page(5.2), []
    panels = figure.subplots(2, 2, sharey=True).flat
    for axes, letter, name, runs in zip(panels, "abcd", _NAMES, sweeps, strict=True):
        shares, along = shares_by(runs["kind"]), runs["kind"].dims[0]
        places = range(runs.sizes[along])  # evenly spaced, so that 0 fits beside a log range
        for kind in shares["label"].values:
            estimate = 100 * shares.sel(label=kind)[["share", "low", "high"]]
            interval_line(axes, places, estimate, kind, look_of(_LOOKS[kind]))
        axes.set_xticks(places, [f"{value:g}" for value in runs[along].values])
        axes.set(xlabel=name, ylim=(-2, 102), ylabel=SHARE if letter in "ac" else "")
        horizon = runs["steps"].where(runs["stopped_by"] == "horizon")
        note = f"{runs_text(shares['runs'])}; {undecided_text(shares)}"
        if horizon.count():
            note += f"\n{int(horizon.count()):,} at the horizon of {horizon.max():,.0f} steps"
        axes.set_title(f"({letter})  {note}", size=7, color=GREY)
        tables.append(table(shares, variant=name))
    panels[0].legend()
    footnote(figure, f"{int(runs['width'])} \u00d7 {int(runs['height'])} torus; 95% intervals")
    return Drawing(figure, pd.concat(tables))
