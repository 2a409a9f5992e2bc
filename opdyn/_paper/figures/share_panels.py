"""Shares of classes as the paper shows them: lines with bands, and bars."""

from typing import Any

import numpy as np
import xarray as xr

from opdyn._model.verdict import UNDECIDED, label_order
from opdyn._plot.shares import SHARE, axis_name
from opdyn._plot.style import INK, look_of
from opdyn._statistics.shares import shares_by


def lumped(runs: xr.Dataset) -> xr.Dataset:
    """The shares, with all periods above 5 as one class."""
    return shares_by(runs["label"].where(~(abs(runs["period_x"]) > 5), "periods above 5"))


def share_lines(axes: Any, shares: xr.Dataset, along: str) -> None:
    """A line a class, against the coordinate `along`."""
    for label in shares["label"].values:
        one = shares.sel(label=label)
        # A class is drawn only around where it occurs, or all would pile up on zero.
        near = one["count"].rolling({one["count"].dims[0]: 3}, 1, center=True).max() > 0
        if (drawn := near | (label == UNDECIDED)).any():
            estimate = 100 * one[["share", "low", "high"]].where(drawn)
            interval_line(axes, one[along], estimate, label, look_of(label))
    axes.set(xlabel=axis_name(along), ylabel=SHARE, ylim=(-2, 102))


def interval_line(
    axes: Any, places: Any, estimate: xr.Dataset, label: str, look: dict[str, Any]
) -> None:
    """`estimate` holds a value, then the two ends of its interval."""
    value, low, high = (estimate[name].values for name in estimate)
    axes.fill_between(places, low, high, color=look["color"], alpha=0.16, linewidth=0)
    axes.plot(places, value, label=label, **look)


def share_bars(axes: Any, shares: xr.Dataset, along: str, names: list[str]) -> None:
    """A group of bars for each place along the dimension `along`."""
    labels, groups = shares["label"].values, np.arange(len(names))
    width = 0.86 / len(labels)
    for k, label in enumerate(labels):
        one = 100 * shares.sel(label=label)[["share", "low", "high"]].transpose(along)
        places = groups + (k - (len(labels) - 1) / 2) * width
        axes.bar(places, one["share"], width, color=look_of(label)["color"], label=label)
        axes.vlines(places, one["low"], one["high"], color=INK, linewidth=0.6)
    axes.set_xticks(groups, names)
    axes.set(ylabel=SHARE)


def class_legend(figure: Any, panels: Any, **placement: Any) -> None:
    entries: dict[str, Any] = {}
    for axes in np.ravel(panels):
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    order = sorted(entries, key=label_order)
    figure.legend([entries[label] for label in order], order, **placement)
