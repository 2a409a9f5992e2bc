"""The bifurcation diagram: a dot for each cluster of each run, against a parameter."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.lines import Line2D

from opdyn._model.verdict import UNDECIDED
from opdyn._plot.panels import Picture
from opdyn._plot.roles import Roles
from opdyn._plot.rows import Rows
from opdyn._plot.style import SERIES

# Even the palest is plain on white, since the field cares about clusters of a few agents.
_SHADES = LinearSegmentedColormap.from_list("share", ["#b4d3e8", "#74add6", "#2171b5", "#061c40"])


class Bifurcation(Picture):
    height = 3.8

    def __init__(self, rows: Rows, roles: Roles) -> None:
        super().__init__(rows, roles)
        least = min(100 * rows.table["share"].min(), 1)
        self.shades = ScalarMappable(LogNorm(least, 100), _SHADES)
        self.colours = self.shades, "share of agents in the cluster (%)"

    def draw_panel(self, axes: Any, table: pd.DataFrame, room: int) -> None:
        self.x.label(axes.xaxis, room)
        table = table.sort_values("share", kind="stable")  # major clusters on top
        is_ring, undecided = table["position"].isna(), table["label"] == UNDECIDED
        dots, open_ends = table[~is_ring & ~undecided], table[~is_ring & undecided]
        largest = float(np.clip(90 * room / len(self.x.values), 8, 22))
        sizes = largest * (0.25 + 0.75 * np.sqrt(dots["share"]))
        look = {"linewidths": 0, "rasterized": len(dots) > 2000, "zorder": 3}
        colours = self.shades.to_rgba(100 * dots["share"].to_numpy())
        axes.scatter(self.x_of(dots), dots["position"], sizes, colours, **look)
        x, size = self.x_of(open_ends), np.sqrt(largest)
        self.mark_undecided(axes, x, open_ends["position"], "in an undecided run", size)
        if is_ring.any():
            ring = {"color": SERIES[4], "linewidth": 0.6, "alpha": 0.6}
            axes.vlines(np.unique(self.x_of(table[is_ring])), 0, 1, **ring)
            self.legend["all round the circle"] = Line2D([], [], **ring)
        axes.set(ylabel=self.rows.meaning, ylim=(-0.02, 1.02))
        if self.x.is_text:
            axes.set_xlim(-0.5, len(self.x.values) - 0.5)

    def finish_colour_bar(self, bar: Any) -> None:
        bar.ax.yaxis.set_major_formatter("{x:g}")
