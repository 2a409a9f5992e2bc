"""Figure 5: groups and classes against the threshold."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._paper.figures.share_panels import interval_line, share_lines
from opdyn._plot.shares import axis_name, runs_text, table, undecided_text
from opdyn._plot.style import GREY, SERIES, Drawing, footnote, page, styled
from opdyn._statistics.means import mean
from opdyn._statistics.shares import shares as count_shares

_MARKERS = "soD^"  # the paper's


@styled
def draw(runs: xr.Dataset) -> Drawing:
    figure = page(6.0)
    top, bottom = figure.subplots(2, 1)
    groups, shares = mean(runs["groups"]), count_shares(runs)
    _groups(top, groups)
    winding = (shares["interaction"] == "local") & (shares["opinions"] == "circle")
    torus = shares.isel(case=int(winding.argmax("case")))
    share_lines(bottom, torus, "threshold")
    bottom.set_title(f"(b) classes on the torus with a circle; {runs_text(torus['runs'])}")
    bottom.set_ylim(-2, min(102, 100 * float(torus["high"].max()) + 4))
    bottom.legend(loc="upper left", bbox_to_anchor=(1, 1))
    footnote(figure, f"{runs_text(shares['runs'])}; {undecided_text(shares)}; 95% intervals")
    return Drawing(figure, pd.concat([table(groups, panel="a"), table(torus, panel="b")]))


def _groups(axes: Any, groups: xr.Dataset) -> None:
    for case, colour, marker in zip(range(groups.sizes["case"]), SERIES, _MARKERS, strict=False):
        one = groups.isel(case=case)
        space = "Deffuant" if one["interaction"] == "deffuant" else one["lattice"].item()
        look = {"color": colour, "marker": marker, "markerfacecolor": "none"}
        estimate = one[["mean", "low", "high"]]
        interval_line(axes, one["threshold"], estimate, f"{space}, {one['opinions'].item()}", look)
    thresholds = np.linspace(
        groups["threshold"].values[0] + 1e-9, groups["threshold"].values[-1], 2000
    )
    steps = r"$n$ for $\frac{1}{n+1} < d < \frac{1}{n}$"
    axes.plot(thresholds, np.floor(1 / thresholds), "--", color=GREY, label=steps)
    axes.set(xlabel=axis_name("threshold"), ylabel="mean number of groups", ylim=(0.5, None))
    axes.set_title("(a) groups of over 10% of the agents, in flat ends")
    axes.legend(loc="upper right")
