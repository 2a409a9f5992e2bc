"""Colour over two parameters: cells where they form a grid, and dots where they are scattered."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba
from matplotlib.patches import Patch

from opdyn._model.verdict import UNDECIDED
from opdyn._plot.classes import leading_classes
from opdyn._plot.panels import Picture
from opdyn._plot.roles import Roles
from opdyn._plot.rows import Rows
from opdyn._plot.shares import SHARE
from opdyn._plot.style import looks_of

_MAX_SMALL_MAPS = 8


class _Map(Picture):
    def __init__(self, rows: Rows, roles: Roles) -> None:
        super().__init__(rows, roles)
        self.y = self.scale(roles.y)
        filled = len(rows.table[[roles.x, roles.y]].drop_duplicates())
        self.is_grid = not roles.scattered and len(self.x.values) * len(self.y.values) <= 8 * filled
        self.note_widest_interval()

    def y_of(self, table: pd.DataFrame) -> np.ndarray:
        return self.y.places(table[self.roles.y])

    def paint(self, axes: Any, table: pd.DataFrame, colours: np.ndarray, room: int) -> None:
        """Points without runs stay blank."""
        self.x.label(axes.xaxis, room)
        self.y.label(axes.yaxis, room)
        x, y = self.x_of(table), self.y_of(table)
        if self.is_grid:
            cells = np.zeros((len(self.y.ticks), len(self.x.ticks), 4))
            cells[self.y.ticks.searchsorted(y), self.x.ticks.searchsorted(x)] = colours
            axes.pcolormesh(self.x.edges(), self.y.edges(), cells, rasterized=len(x) > 2000)
        else:
            size = float(np.clip(250 * room**2 / (len(x) + 1), 1, 30))
            axes.scatter(x, y, size, colours, linewidths=0, rasterized=len(x) > 2000)


class MeanMap(_Map):
    height = 3.8

    def __init__(self, rows: Rows, roles: Roles) -> None:
        super().__init__(rows, roles)
        ends = (0, 100) if rows.is_share else (rows.table["mean"].min(), rows.table["mean"].max())
        self.shades = ScalarMappable(Normalize(*ends), mpl.colormaps["viridis"])
        self.colours = self.shades, rows.meaning

    def draw_panel(self, axes: Any, table: pd.DataFrame, room: int) -> None:
        self.paint(axes, table, self.shades.to_rgba(table["mean"].to_numpy()), room)
        some = table[(table["undecided"] > 0) & ("step" not in table)]
        size = float(np.clip(6 * room / np.sqrt(len(table)), 2, 5))
        x, y = self.x_of(some), self.y_of(some)
        axes.plot(x, y, "x", color="white", markersize=1.2 * size, markeredgewidth=size / 3)
        self.mark_undecided(axes, x, y, "with undecided runs", size)


class CommonestMap(_Map):
    height = 3.8

    def __init__(self, rows: Rows, roles: Roles) -> None:
        super().__init__(rows, roles)
        winners = set(_commonest(rows.table)["label"])
        self.looks = looks_of(label for label in rows.table["label"].unique() if label in winners)
        self.legend = {label: Patch(color=look["color"]) for label, look in self.looks.items()}

    def draw_panel(self, axes: Any, table: pd.DataFrame, room: int) -> None:
        best = _commonest(table)
        colours = np.array([to_rgba(self.looks[label]["color"]) for label in best["label"]])
        colours = colours.reshape(-1, 4)
        written = self.is_grid and self.x.least_gap() * room > 0.36 and self.y.least_gap() > 0.06
        self.hint = "the commonest class" + ", and its share (%)" * written
        if self.roles.panels:
            self.notes.insert(0, self.hint)
        self.paint(axes, best, colours, room)
        if not written:
            self._mark_narrow_leads(axes, best, room)
            return
        cells = zip(self.x_of(best), self.y_of(best), best["mean"], colours, strict=True)
        for x, y, share, colour in cells:
            ink = "white" if colour[:3] @ [0.3, 0.59, 0.11] < 0.55 else "black"
            axes.text(x, y, f"{share:.0f}", ha="center", va="center", size=6, color=ink)

    def _mark_narrow_leads(self, axes: Any, best: pd.DataFrame, room: int) -> None:
        if len(narrow := best[best["mean"] <= 50]):
            size = float(np.clip(20 * room**2 / len(best), 0.3, 4))
            axes.scatter(self.x_of(narrow), self.y_of(narrow), size, "white", linewidths=0)
            self.notes.append("white dots: no class has a majority")


class PhaseDiagram(CommonestMap):
    """The commonest class, and below it a small map of each class's share."""

    height = 6.0

    def draw(self, figure: Any) -> None:
        top, bottom = figure.subfigures(2, 1, height_ratios=[1.15, 1])
        super().draw(top)
        table, shades = self.rows.table, ScalarMappable(Normalize(0, 100), "cividis")
        labels = [*leading_classes(table, _MAX_SMALL_MAPS - 1), UNDECIDED]
        grid = bottom.subplots(2, -(-len(labels) // 2), sharex=True, sharey=True, squeeze=False)
        for axes, label in zip(grid.flat, labels, strict=False):
            one = table[table["label"] == label]
            self.paint(axes, one, shades.to_rgba(one["mean"].to_numpy()), 4)
            axes.set_title(label)
            axes.label_outer()
        for axes in grid.flat[len(labels) :]:
            axes.set_visible(False)
        bottom.colorbar(shades, ax=grid, label=SHARE, fraction=0.03, pad=0.02)


def _commonest(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each point with runs. The table has each point's classes together."""
    counts = table["count"].to_numpy().reshape(-1, table["label"].nunique())
    best = table.iloc[np.arange(len(counts)) * counts.shape[1] + counts.argmax(axis=1)]
    return best[best["count"] > 0]
