"""A mean or a share against a parameter or against time, with its interval."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from opdyn._model.grid import CASE
from opdyn._plot.panels import INTERVALS, Picture
from opdyn._plot.roles import MAX_LINES, Roles
from opdyn._plot.rows import Rows, shown_text
from opdyn._plot.style import GREY, MARKERS, SERIES

MAX_MARKED = 40  # values on a line; more get a band in place of markers and bars
_MAX_TRACES = 200
_RAMP = ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.9, 256)))


def estimate_line(
    axes: Any, x: np.ndarray, table: pd.DataFrame, aside: float = 0, **look: Any
) -> None:
    """A few intervals are bars, since bands that overlap blend into no line's colour.

    Bars stand `aside` by so many points, so as not to hide those of another line.
    """
    if len(x) > MAX_MARKED and look.get("linestyle") != "none":
        axes.fill_between(x, table["low"], table["high"], color=look["color"], alpha=0.13, lw=0)
        known = np.pad(table["mean"].notna(), 1)
        look |= {"markevery": list(known[1:-1] & ~known[:-2] & ~known[2:])}  # no line shows these
        look |= {"markersize": 2}
    else:
        faint = {"alpha": 0.5, "linewidth": 0.4} if len(x) > MAX_MARKED else {"linewidth": 0.7}
        bars = axes.vlines(x, table["low"], table["high"], color=look["color"], **faint)
        bars.set_transform(
            axes.transData + ScaledTranslation(aside / 72, 0, axes.figure.dpi_scale_trans)
        )
        look |= {"markersize": float(np.clip(40 / np.sqrt(len(x)), 1.2, 3.5))}
    axes.plot(x, table["mean"], **look)


class Lines(Picture):
    def __init__(self, rows: Rows, roles: Roles) -> None:
        super().__init__(rows, roles)
        self.series = self.scale(roles.lines)
        self.legend_title = self.series.name or None
        self.in_time = roles.x == "step"
        if len(self.series.values) > MAX_LINES:
            self.colours = ScalarMappable(self.series.norm(), _RAMP), self.series.name
        self.is_cloud = bool(roles.scattered) and len(rows.table) > MAX_MARKED and not self.in_time
        if self.colours or self.is_cloud or (self.in_time and roles.scattered):
            self.note_widest_interval()
        elif rows.table["low"].notna().any():
            self.notes.append(INTERVALS)

    def draw_panel(self, axes: Any, table: pd.DataFrame, room: int) -> None:
        self.x.label(axes.xaxis, room)
        table = table.sort_values(self.roles.x) if self.roles.x else table
        lines = (
            table.groupby(self.roles.lines, observed=True) if self.roles.lines else [("", table)]
        )
        if self.colours and (self.is_cloud or len(lines) == len(table)):
            self._draw_cloud(axes, table, self.colours[0].to_rgba(table[self.roles.lines]))
        else:
            for value, line in lines:
                if self.colours:
                    self._draw_thin(axes, line, self.colours[0].to_rgba(value))
                else:
                    self._draw_line(axes, line, value)
        axes.set_ylabel(self.rows.meaning)
        if self.x.is_text:
            axes.set_xlim(-0.5, len(self.x.values) - 0.5)
        if self.rows.is_share:
            axes.set_ylim(-2, 102)

    def finish_colour_bar(self, bar: Any) -> None:
        self.series.label(bar.ax.yaxis, 6)

    def mark_points(self, axes: Any, x: np.ndarray, line: pd.DataFrame, colour: Any) -> None:
        if not self.in_time:  # a run's course is known, even if its end is not
            some, size = line["undecided"].to_numpy() > 0, 6 if len(x) <= MAX_MARKED else 3
            self.mark_undecided(axes, x[some], line["mean"][some], "with undecided runs", size)

    def _draw_line(self, axes: Any, line: pd.DataFrame, value: Any) -> None:
        k, count = list(self.series.values).index(value), len(self.series.values)
        look, x = {"color": SERIES[k], "marker": MARKERS[k]}, self.x_of(line)
        aside = k - (count - 1) / 2
        if self.x.is_text:
            x, aside = x + 0.5 * aside / count, 0
        if self.in_time and self.roles.scattered:
            cases = line[CASE].unique()
            chosen = line[line[CASE].isin(cases[:: -(-len(cases) // _MAX_TRACES)])]
            for _, trace in chosen.groupby(CASE):
                self._draw_thin(axes, trace, look["color"])
            if len(cases) > _MAX_TRACES:
                self.notes.append("lines for some of the points, evenly chosen")
        elif self.in_time:
            self._draw_course(axes, x, line, look)
        elif self.is_cloud:
            self._draw_cloud(axes, line, look["color"])
            look |= {"linestyle": "none", "marker": "o"}
        else:
            if self.x.is_text or self.roles.scattered:
                look["linestyle"] = "none"
            estimate_line(axes, x, line, aside, **look)
            self.mark_points(axes, x, line, look["color"])
        if self.roles.lines:
            self.legend[shown_text(value)] = Line2D([], [], **look)

    def _draw_course(self, axes: Any, x: np.ndarray, line: pd.DataFrame, look: Any) -> None:
        """Dotted where the mean is of only some runs, which need not be typical."""
        whole = line["runs"] == line["finished"]
        estimate_line(axes, x, line, **look, linestyle=":")
        axes.plot(x, line["mean"].where(whole), color=look["color"])
        if line["mean"][~whole].notna().any():
            self.notes.append("dotted without the runs that have stopped, or have no value")

    def _draw_cloud(self, axes: Any, points: pd.DataFrame, colour: Any) -> None:
        x, size = self.x_of(points), float(np.clip(8000 / len(points), 2, 12))
        axes.scatter(x, points["mean"], size, color=colour, alpha=0.6, linewidths=0)
        self.mark_points(axes, x, points, GREY)

    def _draw_thin(self, axes: Any, line: pd.DataFrame, colour: Any) -> None:
        x, style = self.x_of(line), "none" if self.x.is_text else "-"
        axes.plot(
            x, line["mean"], ".", color=colour, linestyle=style, linewidth=0.5, markersize=1.5
        )
        self.mark_points(axes, x, line, colour)
        if self.in_time and (line["runs"].between(1, line["finished"] - 1)).any():
            self.notes.append("a mean leaves out runs that have stopped, or have no value")


class Crossings(Lines):
    """An interval that is open beyond the sweep ends in an arrow."""

    def __init__(self, rows: Rows, roles: Roles) -> None:
        table = rows.table.assign(opens_down=np.isinf(rows.table["low"]) & (rows.table["runs"] > 0))
        table["opens_up"] = np.isinf(table["high"]) & (table["runs"] > 0)
        ends = table[["mean", "low", "high"]].to_numpy()
        known = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.array([0.0, 1.0])
        margin = 0.15 * (np.ptp(known) or abs(known[0]) or 1)
        table["low"] = table["low"].clip(lower=known.min() - margin).where(table["runs"] > 0)
        table["high"] = table["high"].clip(upper=known.max() + margin).where(table["runs"] > 0)
        super().__init__(rows._replace(table=table), roles)
        if lacking := int(table["mean"].isna().sum()):
            self.notes.append(f"{lacking:,} of {len(table):,} have no single crossing in the sweep")

    def mark_points(self, axes: Any, x: np.ndarray, line: pd.DataFrame, colour: Any) -> None:
        super().mark_points(axes, x, line, colour)
        for end, column, arrow in (("low", "opens_down", 7), ("high", "opens_up", 6)):
            if (is_open := line[column].to_numpy()).any():
                axes.plot(x[is_open], line[end][is_open], color=colour, marker=arrow, ls="none")
                self.notes.append("arrows: open beyond the sweep")
