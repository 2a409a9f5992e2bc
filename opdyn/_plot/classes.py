"""The shares of all classes against one parameter."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from opdyn._model.verdict import UNDECIDED
from opdyn._plot.lines import estimate_line
from opdyn._plot.panels import INTERVALS, Picture
from opdyn._plot.roles import Roles
from opdyn._plot.rows import MAX_NAMED_CASES, Rows
from opdyn._plot.shares import SHARE
from opdyn._plot.style import GREY, INK, looks_of
from opdyn._statistics.intervals import wilson

_MAX_CLASSES = 10
_OTHERS = "other classes"


def leading_classes(table: pd.DataFrame, count: int) -> list[str]:
    """Those that reach the highest shares, in their usual order. Undecided is not among them."""
    peaks = table.groupby("label", sort=False)["mean"].max().drop(UNDECIDED)
    return list(peaks.index[peaks.index.isin(peaks.nlargest(count).index)])


def class_picture(rows: Rows, roles: Roles) -> Picture:
    if roles.x is None:
        return ClassBars(rows, roles)
    values = rows.table[roles.x]
    if roles.scattered or (values.dtype == "category" and values.nunique() > MAX_NAMED_CASES):
        return ClassStrips(rows, roles)
    return (ClassBars if values.dtype == "category" else ClassLines)(rows, roles)


class _Classes(Picture):
    """The rarest classes count as one, if there are too many to tell apart."""

    def __init__(self, rows: Rows, roles: Roles) -> None:
        table, labels = rows.table, list(rows.table["label"].unique())
        if len(labels) > _MAX_CLASSES + 2:
            labels = [*leading_classes(table, _MAX_CLASSES), _OTHERS, UNDECIDED]
            table = _with_others(table, labels)
        super().__init__(rows._replace(table=table), roles)
        self.looks = looks_of(labels)


class ClassLines(_Classes):
    def draw_panel(self, axes: Any, table: pd.DataFrame, room: int) -> None:
        self.x.label(axes.xaxis, room)
        for label, look in self.looks.items():
            line = table[table["label"] == label].sort_values(self.roles.x)
            # A class is drawn only around where it occurs, or all would pile up on zero.
            near = line["count"].rolling(3, 1, center=True).max() > 0
            shown = line[["mean", "low", "high"]].where(near, axis=0)
            estimate_line(axes, self.x_of(line), shown, label=label, **look)
            if self.rows.table["count"][self.rows.table["label"] == label].any():
                self.legend[label] = Line2D([], [], **look)
        self.notes.append(INTERVALS)
        axes.set(ylabel=SHARE, ylim=(-2, 102))


class ClassBars(_Classes):
    def draw_panel(self, axes: Any, table: pd.DataFrame, room: int) -> None:
        width = 0.86 / len(self.looks)
        for k, (label, look) in enumerate(self.looks.items()):
            bars = table[table["label"] == label]
            x = self.x_of(bars) + (k - (len(self.looks) - 1) / 2) * width
            axes.bar(x, bars["mean"], width, color=look["color"], label=label)
            seen = bars["count"].to_numpy() > 0  # or the bounds of absent classes would crowd it
            ink = GREY if label == UNDECIDED else INK  # its bar is black
            axes.vlines(x[seen], bars["low"][seen], bars["high"][seen], color=ink, linewidth=0.6)
            self.legend[label] = Patch(color=look["color"])
        self.x.label(axes.xaxis, room)
        self.notes.append(INTERVALS)
        axes.set(ylabel=SHARE, ylim=(0, 102), xlim=(-0.5, len(self.x.values) - 0.5))


class ClassStrips(_Classes):
    """A strip for each class, for points that no line should join."""

    def draw_panel(self, axes: Any, table: pd.DataFrame, room: int) -> None:
        self.x.label(axes.xaxis, room)
        width = float(np.clip(30 * room / table.groupby("label").size().max(), 0.3, 4))
        for k, (label, look) in enumerate(self.looks.items()):
            seen = table[(table["label"] == label) & (table["count"] > 0)]
            axes.axhline(k, color=INK, linewidth=0.3, zorder=0)
            top = k + 0.85 * seen["mean"] / 100
            axes.vlines(self.x_of(seen), k, top, color=look["color"], linewidth=width)
        axes.set_yticks(np.arange(len(self.looks)) + 0.4, list(self.looks))
        axes.tick_params(axis="y", length=0)
        axes.set_ylim(-0.1, len(self.looks))
        self.note_widest_interval()
        self.notes.append(
            "a stroke for each point, of full height if all its runs are in the class"
        )


def _with_others(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """The table has each point's classes together, in one order."""
    rare, classes = ~table["label"].isin(labels), table["label"].nunique()
    count = (table["count"] * rare).to_numpy().reshape(-1, classes).sum(axis=1)
    others = table.iloc[::classes].assign(label=_OTHERS, count=count)
    low, high = wilson(count, others["runs"].to_numpy())
    others = others.assign(mean=100 * count / others["runs"], low=100 * low, high=100 * high)
    return pd.concat([table[~rare], others], ignore_index=True)
