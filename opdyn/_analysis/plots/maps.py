"""Pictures in which colour carries the value: maps over two parameters, and bifurcations."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import (
    LinearSegmentedColormap,
    LogNorm,
    Normalize,
    PowerNorm,
    to_rgba_array,
)
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from opdyn._analysis.intervals import is_clear_lead
from opdyn._analysis.plots.data import Marks, Roles
from opdyn._analysis.plots.lines import ClassShares, leading_classes
from opdyn._analysis.plots.panels import ColourBar, Picture
from opdyn._analysis.plots.style import INK, SERIES, SHARE, distinct_class_styles
from opdyn._analysis.quantities import ENTRY
from opdyn._model.verdict import UNDECIDED, label_order

_MAX_SMALL_MAPS = 8
_LUMINANCE = np.array([0.3, 0.59, 0.11])  # of red, green and blue
# Even the palest is plain on white, since the field cares about clusters of a few agents.
_BLUES = LinearSegmentedColormap.from_list("share", ["#b4d3e8", "#74add6", "#2171b5", "#061c40"])


class _Map(Picture):
    """Colour over two parameters: cells if the points fill an eighth of their grid, else dots.

    It is dots too if any parameter has the role `scattered`.
    """

    height = 3.8

    def __init__(self, marks: Marks, roles: Roles) -> None:
        super().__init__(marks, roles)
        self.y = self.scale_of(roles.y)
        filled = len(marks.table[[roles.x, roles.y]].drop_duplicates())
        self.is_grid = not roles.scattered and len(self.x.values) * len(self.y.values) <= 8 * filled
        self.note_widest_interval()

    def y_of(self, table: pd.DataFrame) -> np.ndarray:
        """Return the y coordinate of each mark in a table."""
        return self.y.places(table[self.roles.y])

    def paint(self, axes: Axes, table: pd.DataFrame, colours: np.ndarray, max_ticks: int) -> None:
        """Set up both axes, and draw each mark as a cell or a dot in its RGBA colour."""
        self.x.apply_to(axes.xaxis, max_ticks)
        self.y.apply_to(axes.yaxis, max_ticks)
        x, y = self.x_of(table), self.y_of(table)
        if self.is_grid:
            cells = np.zeros((len(self.y.ticks), len(self.x.ticks), 4))
            cells[self.y.ticks.searchsorted(y), self.x.ticks.searchsorted(x)] = colours
            edges = self.x.cell_edges(), self.y.cell_edges()
            axes.pcolormesh(*edges, cells, rasterized=len(x) > 2000)
        else:
            size = float(np.clip(250 * max_ticks**2 / (len(x) + 1), 1, 30))
            axes.scatter(x, y, size, colours, linewidths=0, rasterized=len(x) > 2000)


class MeanMap(_Map):
    """A map of one mean, one share, or where a crossing lies."""

    def __init__(self, marks: Marks, roles: Roles) -> None:
        super().__init__(marks, roles)
        means = marks.table["mean"]
        ends = (0, 100) if marks.is_share else (means.min(), means.max())
        self._colours = ScalarMappable(Normalize(*ends), "viridis")
        if marks.renamed.get(roles.y or "") == "opinion":  # a histogram, whose small bins must show
            self._colours = ScalarMappable(PowerNorm(0.5, 0, means.max()), "Blues")
        self.colour_bar = ColourBar(self._colours, marks.meaning)

    def draw_panel(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Paint the means, and put a cross on each point that has undecided runs."""
        self.paint(axes, table, self._colours.to_rgba(table["mean"].to_numpy()), max_ticks)
        some = table[(table["undecided"] > 0) & ("step" not in table)]
        if self.roles.y == ENTRY:  # one cross is enough for all entries
            some = some[some[ENTRY] == table[ENTRY].max()]
        size = float(np.clip(6 * max_ticks / np.sqrt(len(table)), 2, 5))
        x, y = self.x_of(some), self.y_of(some)
        axes.plot(x, y, "x", color="white", markersize=1.2 * size, markeredgewidth=size / 3)
        self.mark_undecided(axes, x, y, "with undecided runs", size)


class ClassMap(_Map, ClassShares):
    """A map in which each cell is divided among the classes, in proportion to their shares.

    Painting only the commonest class would turn the luck of a few runs into crisp phases. Cells
    that are too small to divide mix the colours instead. Dots do show the commonest class.
    """

    def __init__(self, marks: Marks, roles: Roles) -> None:
        super().__init__(marks, roles)
        self._leaders = _leaders(marks.table)
        shown = self.marks.table.query("count > 0") if self.is_grid else self._leaders
        if not self.is_grid:  # a rare class can be the commonest somewhere
            self.styles = distinct_class_styles(sorted(set(shown["label"]), key=label_order))
        self.legend = {
            label: Patch(color=style["color"])
            for label, style in self.styles.items()
            if (shown["label"] == label).any()
        }

    def draw_panel(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Paint the classes, and mark each point at which none is clearly the commonest.

        Large cells also get the share of the class that is. Sets `title`.
        """
        panel = table[self.roles.panels].iloc[0]
        leaders = self._leaders[(self._leaders[self.roles.panels] == panel).all(axis=1)]
        fits = self.is_grid and self.x.least_gap() * max_ticks > 0.5 and self.y.least_gap() > 0.1
        if not self.is_grid:
            self.title = "the commonest class"
            self.paint(axes, leaders, self._colours_of(leaders), max_ticks)
        elif len(self.x.values) > 3 * max_ticks or len(self.y.values) > 2 * max_ticks:
            self.title = "the classes' colours, mixed by their shares"
            self._mix_cells(axes, table, max_ticks)
        else:
            self.title = "each cell is divided among the classes by their shares"
            self._divide_cells(axes, table, leaders[leaders["is_clear"] & fits], max_ticks)
        if self.roles.panels:
            self.notes.insert(0, self.title)
        if len(unclear := leaders[~leaders["is_clear"]]):
            size = float(np.clip(25 * max_ticks**2 / len(leaders), 0.3, 12 if self.is_grid else 4))
            edge = {"edgecolors": INK, "linewidths": 0.4 if fits else 0}
            axes.scatter(self.x_of(unclear), self.y_of(unclear), size, "white", **edge)
            ring = {"marker": "o", "color": INK, "markerfacecolor": "white", "markeredgewidth": 0.4}
            self.legend["no clear lead"] = Line2D([], [], linestyle="none", **ring)
            self.notes.append("no clear lead: the commonest class may be so by chance")

    def _colours_of(self, table: pd.DataFrame) -> np.ndarray:
        """Return the RGBA colour of each mark's class."""
        return to_rgba_array([self.styles[label]["color"] for label in table["label"]])

    def _mix_cells(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Paint each cell in the mean colour of its runs' classes."""
        table = table[table["count"] > 0]
        parts = pd.DataFrame(self._colours_of(table) * table[["mean"]].to_numpy() / 100)
        mixed = parts.groupby([self.x_of(table), self.y_of(table)], sort=False).sum().clip(0, 1)
        cells = table.drop_duplicates([self.roles.x, self.roles.y])
        self.paint(axes, cells, mixed.to_numpy(), max_ticks)

    def _divide_cells(
        self, axes: Axes, table: pd.DataFrame, written: pd.DataFrame, max_ticks: int
    ) -> None:
        """Give each cell a layer for each class, and write the shares of the marks `written`."""
        self.x.apply_to(axes.xaxis, max_ticks)
        self.y.apply_to(axes.yaxis, max_ticks)
        table = table[table["count"] > 0]
        x, y, shares = self.x_of(table), self.y_of(table), table["mean"].to_numpy() / 100
        tops = pd.Series(shares).groupby([x, y]).cumsum().to_numpy()
        left, right = (self.x.within_cells(x, side) for side in (0, 1))
        bottom, middle, top = (self.y.within_cells(y, tops - shares * k) for k in (1, 0.5, 0))
        corners = np.array([[left, right, right, left], [bottom, bottom, top, top]]).T
        colours = self._colours_of(table)
        layers = PolyCollection(corners, facecolors=colours, linewidths=0, antialiased=False)
        axes.add_collection(layers)
        names = ["point", "label"]
        for k in np.flatnonzero(table.set_index(names).index.isin(written.set_index(names).index)):
            ink = "white" if colours[k, :3] @ _LUMINANCE < 0.55 else "black"
            text = f"{100 * shares[k]:.0f}%"
            axes.text(x[k], middle[k], text, ha="center", va="center", size=6, color=ink)
        x, y = self.x.cell_edges(), self.y.cell_edges()
        axes.vlines(x[1:-1], y[0], y[-1], color="white", linewidth=1.5)
        axes.hlines(y[1:-1], x[0], x[-1], color="white", linewidth=1.5)
        axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]])


class PhaseDiagram(ClassMap):
    """A map of all classes, above a small map for each leading class and undecided."""

    height = 6.0

    def draw(self, figure: FigureBase) -> None:
        """Fill a figure with the large map above, and two rows of small maps below."""
        top, bottom = figure.subfigures(2, 1, height_ratios=[1.15, 1])
        super().draw(top)
        table, colours = self.marks.table, ScalarMappable(Normalize(0, 100), "cividis")
        labels = [*leading_classes(table, _MAX_SMALL_MAPS - 1), UNDECIDED]
        grid = bottom.subplots(2, -(-len(labels) // 2), sharex=True, sharey=True, squeeze=False)
        for axes, label in zip(grid.flat, labels, strict=False):
            one = table[table["label"] == label]
            self.paint(axes, one, colours.to_rgba(one["mean"].to_numpy()), 4)
            axes.set_title(label)
            axes.label_outer()
        for axes in grid.flat[len(labels) :]:
            axes.set_visible(False)
        bottom.colorbar(colours, ax=grid, label=SHARE, fraction=0.03, pad=0.02)


def _leaders(table: pd.DataFrame) -> pd.DataFrame:
    """Return the mark of the commonest class at each point that has runs.

    Its column `is_clear` says whether that class leads the next beyond chance. The table must have
    each point's classes together.
    """
    counts = table["count"].to_numpy().reshape(-1, table["label"].nunique())
    best = table.iloc[np.arange(len(counts)) * counts.shape[1] + counts.argmax(axis=1)]
    second = np.sort(np.pad(counts, [(0, 0), (1, 0)]))[:, -2]
    return best.assign(is_clear=is_clear_lead(counts.max(axis=1), second)).query("count > 0")


class Bifurcation(Picture):
    """A dot for each cluster of each run against a parameter, darker for a larger cluster."""

    height = 3.8

    def __init__(self, marks: Marks, roles: Roles) -> None:
        super().__init__(marks, roles)
        least = min(100 * marks.table["share"].min(), 1)
        self._colours = ScalarMappable(LogNorm(least, 100), _BLUES)
        self.colour_bar = ColourBar(self._colours, "share of agents in the cluster (%)")

    def draw_panel(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Draw the dots, crosses for undecided runs, and lines for clusters round the circle."""
        self.x.apply_to(axes.xaxis, max_ticks)
        table = table.sort_values("share", kind="stable")  # major clusters on top
        is_ring, undecided = table["position"].isna(), table["label"] == UNDECIDED
        dots, crosses = table[~is_ring & ~undecided], table[~is_ring & undecided]
        largest = float(np.clip(90 * max_ticks / len(self.x.values), 8, 22))
        sizes = largest * (0.25 + 0.75 * np.sqrt(dots["share"]))
        style = {"linewidths": 0, "rasterized": len(dots) > 2000, "zorder": 3}
        colours = self._colours.to_rgba(100 * dots["share"].to_numpy())
        axes.scatter(self.x_of(dots), dots["position"], sizes, colours, **style)
        x, size = self.x_of(crosses), np.sqrt(largest)
        self.mark_undecided(axes, x, crosses["position"], "in an undecided run", size)
        if is_ring.any():
            ring = {"color": SERIES[4], "linewidth": 0.6, "alpha": 0.6}
            axes.vlines(np.unique(self.x_of(table[is_ring])), 0, 1, **ring)
            self.legend["all round the circle"] = Line2D([], [], **ring)
        positions = self.marks.table["position"].fillna(0)
        low, high = min(0, positions.min()), max(1, positions.max())
        margin = 0.02 * (high - low)
        axes.set(ylabel=self.marks.meaning, ylim=(low - margin, high + margin))
        if self.x.is_text:
            axes.set_xlim(-0.5, len(self.x.values) - 0.5)

    def format_colour_bar(self, axis: Axis) -> None:
        """Write the logarithmic colour bar's ticks as plain numbers."""
        axis.set_major_formatter("{x:g}")
