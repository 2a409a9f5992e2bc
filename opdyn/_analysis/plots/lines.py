"""Pictures against one parameter or against time: means, shares of classes, and survival."""

import functools
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation
from matplotlib.typing import ColorType

from opdyn._analysis.intervals import Estimates, wilson_interval
from opdyn._analysis.plots.data import (
    MAX_LINES,
    MAX_NAMED_CASES,
    Marks,
    Roles,
    is_text,
    numbers_table,
)
from opdyn._analysis.plots.panels import INTERVALS, ColourBar, Picture
from opdyn._analysis.plots.style import (
    GREY,
    INK,
    MARKERS,
    SERIES,
    SHARE,
    Style,
    axis_name,
    class_style,
    distinct_class_styles,
    value_label,
)
from opdyn._analysis.statistics import stacked, survival
from opdyn._model.grid import CASE
from opdyn._model.verdict import UNDECIDED

_MAX_MARKED = 40  # values on a line; more get a band in place of markers and bars
_MAX_TRACES = 200
_MAX_CLASSES = 10
_OTHERS = "other classes"
_PERCENT_LIMITS = (-2, 102)
_DASHES: list[Style] = [
    {},
    *({"linestyle": dashes, "markerfacecolor": "white"} for dashes in ("--", ":", "-.")),
]
_RAMP = ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.9, 256)))


def line_with_band(axes: Axes, x: np.ndarray, estimates: Estimates, **style: Any) -> Line2D:
    """Draw a line through the estimates, within a pale band for their intervals."""
    mean, low, high = estimates
    axes.fill_between(x, low, high, color=style["color"], alpha=0.16, linewidth=0)
    return axes.plot(x, mean, **style)[0]


def line_with_intervals(
    axes: Axes, x: np.ndarray, estimates: Estimates, offset: float = 0, **style: Any
) -> Line2D:
    """Draw a line through the estimates, with a bar for each interval, or a band if many.

    Bars are preferred, since bands that overlap blend into no line's colour. They stand `offset`
    points to the right, so as not to hide those of another line.
    """
    if len(x) > _MAX_MARKED and style.get("linestyle") != "none":
        known = np.pad(~np.isnan(estimates.mean), 1)
        isolated = list(known[1:-1] & ~known[:-2] & ~known[2:])  # no line shows these
        return line_with_band(axes, x, estimates, **style, markevery=isolated, markersize=2)
    faint = {"alpha": 0.5, "linewidth": 0.4} if len(x) > _MAX_MARKED else {"linewidth": 0.7}
    bars = axes.vlines(x, estimates.low, estimates.high, color=style["color"], **faint)
    shift = ScaledTranslation(offset / 72, 0, axes.figure.dpi_scale_trans)
    bars.set_transform(axes.transData + shift)
    size = float(np.clip(40 / np.sqrt(len(x)), 1.2, 3.5))
    return axes.plot(x, estimates.mean, **style, markersize=size)[0]


def share_lines(axes: Axes, shares: xr.Dataset, along: str) -> None:
    """Draw what `opdyn.shares` returns in percent against `along`, as a line and a band a class.

    But for undecided, a class is drawn only at and next to the points where it occurs.
    """
    for label in shares["label"].values:
        one = shares.sel(label=label)
        drawn = _near_occurrences(one["count"].values) | (label == UNDECIDED)
        if drawn.any():
            percent = Estimates.from_columns(100 * one[["share", "low", "high"]], "share")
            style = class_style(label)
            line_with_band(axes, one[along], _only_where(drawn, percent), label=label, **style)
    axes.set(xlabel=axis_name(along), ylabel=SHARE, ylim=_PERCENT_LIMITS)


def survival_lines(axes: Axes, curves: dict[str, xr.Dataset]) -> None:
    """Draw up to eight results of `opdyn.survival` as steps in bands, with a legend of the keys."""
    for colour, (name, curve) in zip(SERIES, curves.items(), strict=False):
        time, low, high = curve["time"], 100 * curve["low"], 100 * curve["high"]
        axes.fill_between(time, low, high, step="post", color=colour, alpha=0.16, linewidth=0)
        axes.step(time, 100 * curve["survival"], where="post", color=colour, label=name)
    axes.set(xlabel="step", ylabel="winding unchanged (%)", ylim=_PERCENT_LIMITS)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _near_occurrences(counts: np.ndarray) -> np.ndarray:
    """Mark the points at or next to which a class occurs. Elsewhere all would pile up on zero."""
    return (pd.Series(counts).rolling(3, 1, center=True).max() > 0).to_numpy()


def _only_where(drawn: np.ndarray, estimates: Estimates) -> Estimates:
    """Return the estimates with NaN, which leaves a gap in a line, where `drawn` is false."""
    return Estimates(*(np.where(drawn, part, np.nan) for part in estimates))


class Lines(Picture):
    """A mean or a share with its interval, as a line for each value of another parameter.

    Too many lines for a legend get a colour bar, and many scattered points become dots.
    """

    can_follow = True

    def __init__(self, marks: Marks, roles: Roles) -> None:
        super().__init__(marks, roles)
        self.by = self.scale_of(roles.lines)
        self.legend_title = self.by.name or None
        self.in_time = roles.x == "step"
        if len(self.by.values) > MAX_LINES:
            self.colour_bar = ColourBar(ScalarMappable(self.by.colour_norm(), _RAMP), self.by.name)
        self.as_dots = bool(roles.scattered) and len(marks.table) > _MAX_MARKED and not self.in_time
        if self.colour_bar or self.as_dots or (self.in_time and roles.scattered):
            self.note_widest_interval()
        elif marks.table["low"].notna().any():
            self.notes.append(INTERVALS)

    def draw_panel(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Draw a panel's lines, in colours from the colour bar or else for the legend."""
        self.x.apply_to(axes.xaxis, max_ticks)
        table, by = table.sort_values(self.roles.x) if self.roles.x else table, self.roles.lines
        lines = table.groupby(by, observed=True) if by else [("", table)]
        if not self.colour_bar:
            for value, line in lines:
                self._draw_named_line(axes, line, value)
        elif self.as_dots or len(lines) == len(table):
            self._draw_dots(axes, table, self.colour_bar.colours.to_rgba(table[by]))
        else:
            for value, line in lines:
                self._draw_thin_line(axes, line, self.colour_bar.colours.to_rgba(value))
        axes.set_ylabel(self.marks.meaning)
        if self.x.is_text:
            axes.set_xlim(-0.5, len(self.x.values) - 0.5)
        if all(picture.marks.is_share for picture in (*self.earlier, self)):
            axes.set_ylim(*_PERCENT_LIMITS)
        elif self.earlier:
            axes.autoscale(axis="y")

    def format_colour_bar(self, axis: Axis) -> None:
        """Tick the colour bar like an axis of the parameter that tells the lines apart."""
        self.by.apply_to(axis, 6)

    def flag_points(self, axes: Axes, x: np.ndarray, line: pd.DataFrame, colour: ColorType) -> None:
        """Put a cross on each point of a line that has undecided runs, unless x is the step."""
        if not self.in_time:  # a run's course is known, even if its end is not
            some, size = line["undecided"].to_numpy() > 0, 6 if len(x) <= _MAX_MARKED else 3
            self.mark_undecided(axes, x[some], line["mean"][some], "with undecided runs", size)

    def _draw_named_line(self, axes: Axes, line: pd.DataFrame, value: object) -> None:
        """Draw the marks at one value of the lines' parameter, and add them to the legend.

        They get the next colour that no line on the axes has yet.
        """
        k, count = list(self.by.values).index(value), len(self.by.values)
        before = sum(
            len(picture.by.values) for picture in self.earlier if isinstance(picture, Lines)
        )
        lap, turn = divmod(before + k, MAX_LINES)
        style = {"color": SERIES[turn], "marker": MARKERS[(turn + lap) % MAX_LINES]}
        x, offset = self.x_of(line), k - (count - 1) / 2
        if self.x.is_text:
            x, offset = x + 0.5 * offset / count + 0.08 * before / count, 0
        else:
            offset += before
        if self.in_time and self.roles.scattered:
            self._draw_series_of_cases(axes, line, style["color"])
        elif self.in_time:
            self._draw_series(axes, x, line, style)
        elif self.as_dots:
            self._draw_dots(axes, line, style["color"])
            style |= {"linestyle": "none", "marker": "o"}
        else:
            if self.x.is_text or self.roles.scattered:
                style["linestyle"] = "none"
            line_with_intervals(axes, x, Estimates.from_columns(line), offset, **style)
            self.flag_points(axes, x, line, style["color"])
        self.legend[value_label(value)] = Line2D([], [], **style)

    def _draw_series(self, axes: Axes, x: np.ndarray, line: pd.DataFrame, style: Style) -> None:
        """Draw a mean against time, dotted where some runs have stopped or have no value."""
        whole = line["runs"] == line["finished"]
        line_with_intervals(axes, x, Estimates.from_columns(line), **style, linestyle=":")
        axes.plot(x, line["mean"].where(whole), color=style["color"])
        if line["mean"][~whole].notna().any():
            self.notes.append("dotted without the runs that have stopped, or have no value")

    def _draw_series_of_cases(self, axes: Axes, table: pd.DataFrame, colour: ColorType) -> None:
        """Draw a thin line against time for each case, or for some if there are very many."""
        cases = table[CASE].unique()
        chosen = table[table[CASE].isin(cases[:: -(-len(cases) // _MAX_TRACES)])]
        for _, line in chosen.groupby(CASE):
            self._draw_thin_line(axes, line, colour)
        if len(cases) > _MAX_TRACES:
            self.notes.append("lines for some of the points, evenly chosen")

    def _draw_dots(self, axes: Axes, points: pd.DataFrame, colour: ColorType) -> None:
        """Draw each point's mean as a dot, with no line and no interval, and call `flag_points`."""
        x, size = self.x_of(points), float(np.clip(8000 / len(points), 2, 12))
        axes.scatter(x, points["mean"], size, color=colour, alpha=0.6, linewidths=0)
        self.flag_points(axes, x, points, GREY)

    def _draw_thin_line(self, axes: Axes, line: pd.DataFrame, colour: ColorType) -> None:
        """Draw a thin line, or dots if x is text, with no intervals, and call `flag_points`."""
        x, joined = self.x_of(line), "none" if self.x.is_text else "-"
        thin = {"linestyle": joined, "linewidth": 0.5, "markersize": 1.5}
        axes.plot(x, line["mean"], ".", color=colour, **thin)
        self.flag_points(axes, x, line, colour)
        if self.in_time and (line["runs"].between(1, line["finished"] - 1)).any():
            self.notes.append("a mean leaves out runs that have stopped, or have no value")


class Crossings(Lines):
    """What `opdyn.crossing` found. An interval that is open beyond the sweep ends in an arrow."""

    def __init__(self, marks: Marks, roles: Roles) -> None:
        table, has_runs = marks.table.copy(), marks.table["runs"] > 0
        table["open_below"] = np.isinf(table["low"]) & has_runs
        table["open_above"] = np.isinf(table["high"]) & has_runs
        ends = table[["mean", "low", "high"]].to_numpy()
        known = ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.array([0.0, 1.0])
        margin = 0.15 * (np.ptp(known) or abs(known[0]) or 1)
        table["low"] = table["low"].clip(lower=known.min() - margin).where(has_runs)
        table["high"] = table["high"].clip(upper=known.max() + margin).where(has_runs)
        super().__init__(marks._replace(table=table), roles)
        self._found = marks.table
        if lacking := int(table["mean"].isna().sum()):
            self.notes.append(f"{lacking:,} of {len(table):,} have no single crossing in the sweep")

    def numbers(self) -> pd.DataFrame:
        """Return the marks, in which an open interval ends at infinity and not at its arrow."""
        return super().numbers().assign(low=self._found["low"], high=self._found["high"])

    def flag_points(self, axes: Axes, x: np.ndarray, line: pd.DataFrame, colour: ColorType) -> None:
        """Put a cross on each point with undecided runs, and an arrow on each open interval."""
        super().flag_points(axes, x, line, colour)
        down, up = mpl.markers.CARETDOWN, mpl.markers.CARETUP
        for end, column, arrow in (("low", "open_below", down), ("high", "open_above", up)):
            if (is_open := line[column].to_numpy()).any():
                axes.plot(x[is_open], line[end][is_open], color=colour, marker=arrow, ls="none")
                self.notes.append("arrows: open beyond the sweep")


class Lifetimes(Picture):
    """A survival curve for each point of a sweep, or for some if there are many."""

    height = 2.6

    def __init__(self, runs: xr.Dataset, classes: Marks) -> None:
        points = classes.table[classes.table["runs"] > 0].drop_duplicates("point")
        super().__init__(classes._replace(table=points), Roles())
        self._runs = runs
        if len(points) > MAX_LINES:
            self.notes.append(f"survival at some of the {len(points):,} points")

    def draw_panel(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Draw the curves, each named by its point's varied parameters."""
        survival_lines(axes, self._curves)

    def numbers(self) -> pd.DataFrame:
        """Return a line for each time on each curve."""
        curves = (curve[["survival", "low", "high"]] for curve in self._curves.values())
        return stacked(numbers_table(curve, quantity="survival") for curve in curves)

    @functools.cached_property
    def _curves(self) -> dict[str, xr.Dataset]:
        """The curves to draw, by the values of their points' varied parameters."""
        curves, names, table = {}, self._runs["point"], self.marks.table
        for _, point in table.iloc[:: -(-len(table) // MAX_LINES)].iterrows():
            place = np.argwhere(names.values == point["point"])[0]
            values = (
                f"{self.marks.name_of(n)} = {value_label(point[n])}" for n in self.marks.varied
            )
            runs = self._runs.isel(dict(zip(names.dims, place, strict=True)))
            curves[", ".join(values) or "all runs"] = survival(runs)
        return curves


def class_shares_picture(marks: Marks, roles: Roles) -> Picture:
    """Return the picture of all classes' shares: lines if x is a number, and else bars.

    It has strips instead if any parameter is `scattered`, or x has over MAX_NAMED_CASES names.
    """
    if roles.x is None:
        return ClassBars(marks, roles)
    values = marks.table[roles.x]
    if roles.scattered or (is_text(values) and values.nunique() > MAX_NAMED_CASES):
        return ClassStrips(marks, roles)
    return (ClassBars if is_text(values) else ClassLines)(marks, roles)


def leading_classes(table: pd.DataFrame, count: int) -> list[str]:
    """List the `count` classes that reach the highest shares, without undecided.

    They are in the table's order, and not in that of their shares.
    """
    peaks = table.groupby("label", sort=False)["mean"].max().drop(UNDECIDED)
    return list(peaks.index[peaks.index.isin(peaks.nlargest(count).index)])


class ClassShares(Picture):
    """The shares of all classes. The rarest count as one if there are too many to tell apart."""

    def __init__(self, marks: Marks, roles: Roles) -> None:
        table, labels = marks.table, list(marks.table["label"].unique())
        if len(labels) > _MAX_CLASSES + 2:
            labels = [*leading_classes(table, _MAX_CLASSES), _OTHERS, UNDECIDED]
            table = _lump_other_classes(table, labels)
        super().__init__(marks._replace(table=table), roles)
        self.styles = distinct_class_styles(labels)


class ClassLines(ClassShares):
    """A line for each class's share, against a parameter that is a number."""

    can_follow = True

    def draw_panel(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Draw each class's line around the points at which the class occurs."""
        self.x.apply_to(axes.xaxis, max_ticks)
        dashes = _DASHES[len(self.earlier) % len(_DASHES)]  # since a class always has its colour
        for label, style in self.styles.items():
            line = table[table["label"] == label].sort_values(self.roles.x)
            drawn = _near_occurrences(line["count"].to_numpy())
            shown = _only_where(drawn, Estimates.from_columns(line))
            handle = line_with_intervals(
                axes, self.x_of(line), shown, label=label, **style | dashes
            )
            if self.marks.table["count"][self.marks.table["label"] == label].any():
                self.legend[label] = handle
        self.legend[""] = Line2D([], [], color=GREY, marker="o", **dashes)
        self.notes.append(INTERVALS)
        axes.set(ylabel=SHARE, ylim=_PERCENT_LIMITS)


class ClassBars(ClassShares):
    """A bar for each class's share, in a group for each of a few named points."""

    def draw_panel(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Draw the bars, with intervals for the classes that occur."""
        width = 0.86 / len(self.styles)
        for k, (label, style) in enumerate(self.styles.items()):
            bars = table[table["label"] == label]
            x = self.x_of(bars) + (k - (len(self.styles) - 1) / 2) * width
            axes.bar(x, bars["mean"], width, color=style["color"], label=label)
            seen = bars["count"].to_numpy() > 0  # or the bounds of absent classes would crowd it
            ink = GREY if label == UNDECIDED else INK  # its bar is black
            axes.vlines(x[seen], bars["low"][seen], bars["high"][seen], color=ink, linewidth=0.6)
            self.legend[label] = Patch(color=style["color"])
        self.x.apply_to(axes.xaxis, max_ticks)
        self.notes.append(INTERVALS)
        axes.set(ylabel=SHARE, ylim=(0, 102), xlim=(-0.5, len(self.x.values) - 0.5))


class ClassStrips(ClassShares):
    """A horizontal strip for each class, for many points that no line should join."""

    def draw_panel(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Draw in each class's strip a stroke for each point, as high as the share there."""
        self.x.apply_to(axes.xaxis, max_ticks)
        width = float(np.clip(30 * max_ticks / table.groupby("label").size().max(), 0.3, 4))
        for k, (label, style) in enumerate(self.styles.items()):
            seen = table[(table["label"] == label) & (table["count"] > 0)]
            axes.axhline(k, color=INK, linewidth=0.3, zorder=0)
            top = k + 0.85 * seen["mean"] / 100
            axes.vlines(self.x_of(seen), k, top, color=style["color"], linewidth=width)
        axes.set_yticks(np.arange(len(self.styles)) + 0.4, list(self.styles))
        axes.tick_params(axis="y", length=0)
        axes.set_ylim(-0.1, len(self.styles))
        self.note_widest_interval()
        self.notes.append(
            "a stroke for each point, of full height if all its runs are in the class"
        )


def _lump_other_classes(table: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
    """Replace the marks of classes that are not among `labels` by one for each point.

    The table must have each point's classes together, in one order, and the result has them so too.
    """
    table = table.reset_index(drop=True)
    rare, classes = ~table["label"].isin(labels), table["label"].nunique()
    count = (table["count"] * rare).to_numpy().reshape(-1, classes).sum(axis=1)
    others = table.iloc[classes - 1 :: classes].assign(label=_OTHERS, count=count)
    low, high = wilson_interval(count, others["runs"].to_numpy())
    others = others.assign(mean=100 * count / others["runs"], low=100 * low, high=100 * high)
    return pd.concat([table[~rare], others]).sort_index(kind="stable", ignore_index=True)
