"""Figure 7: the classes against density, size, shape and convergence."""

import pandas as pd
import xarray as xr

from opdyn._paper.figures.share_panels import class_legend, lumped, share_lines
from opdyn._plot.shares import runs_text, table, undecided_text
from opdyn._plot.style import GREY, Drawing, page, styled
from opdyn._statistics.shares import shares_by


@styled
def draw(density: xr.Dataset, size: xr.Dataset, shape: xr.Dataset, pace: xr.Dataset) -> Drawing:
    figure = page(6.2)
    contents = (
        ("a", "density, on 100 \u00d7 10", lumped(density), "n_agents"),
        ("b", "size, with $Y = X/10$", lumped(size), "width"),
        ("c", "shape, with $X$ = 100", shares_by(_directions(shape)), "height"),
        ("d", "convergence, on a ring of 1000", lumped(pace), "convergence"),
    )
    panels = figure.subplots(2, 2).ravel()
    for axes, (letter, title, shares, along) in zip(panels, contents, strict=True):
        share_lines(axes, shares, along)
        axes.set_title(f"({letter}) {title}", pad=14)
        note = f"{runs_text(shares['runs'])}; {undecided_text(shares)}"
        axes.text(0, 1.02, note, transform=axes.transAxes, color=GREY, size=7)
    panels[2].axvline(100, color=GREY, linestyle=":", linewidth=0.6)
    panels[3].set_xscale("log")
    class_legend(figure, panels, loc="outside lower center", ncols=5, title="bands: 95% intervals")
    return Drawing(
        figure, pd.concat(table(shares, panel=letter) for letter, _, shares, _ in contents)
    )


def _directions(runs: xr.Dataset) -> xr.DataArray:
    x, y = abs(runs["period_x"]) > 0, abs(runs["period_y"]) > 0
    labels = runs["label"].where(~x, "periodic along x").where(~y, "periodic along y")
    return labels.where(~(x & y), "periodic both ways")
