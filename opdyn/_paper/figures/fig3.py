"""Figure 3: one initial condition on a ring has many ends."""

import xarray as xr

from opdyn._paper.figures.class_panels import remark
from opdyn._paper.figures.share_panels import class_legend, lumped, share_bars
from opdyn._paper.gallery import panels_of
from opdyn._plot.shares import runs_text, table, undecided_text
from opdyn._plot.states import side_view
from opdyn._plot.style import OPINION, Drawing, footnote, page, styled


@styled
def draw(runs: xr.Dataset, ends: xr.Dataset) -> Drawing:
    figure = page(5.4)
    top, bottom = figure.subfigures(2, 1, height_ratios=[1.35, 1])
    views = top.subplots(2, 4)
    for axes, letter, panel in zip(views.flat, "abcdefg", panels_of(ends), strict=False):
        side_view(axes, panel.model, panel.state, 1.5)
        remark(axes, panel)
        axes.set_title(f"({letter}) {panel.facts['label']}")
        axes.set(xlabel="$x$", ylabel=OPINION if letter in "ae" else "")
    views[-1, -1].set_axis_off()

    shares, axes = lumped(runs), bottom.subplots()
    names = [f"initial condition {draw}" for draw in shares["initial_draw"].values]
    share_bars(axes, shares, "initial_draw", [f"{names[0]}, as in (a)", *names[1:]])
    axes.set_title("(h) the ends of four initial conditions")
    class_legend(bottom, [axes], loc="outside right center")
    footnote(figure, f"{runs_text(shares['runs'])}; {undecided_text(shares)}; 95% intervals")
    return Drawing(figure, table(shares))
