"""What all pictures of sweeps have in common: scales, panels, a legend and a footnote.

A new kind of picture is a subclass of `Picture` that says how to draw one panel.
"""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colors, scale, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from opdyn._analysis.plots.data import Marks, Roles, is_text
from opdyn._analysis.plots.style import (
    PAGE_WIDTH,
    Drawing,
    class_style,
    footnote,
    new_figure,
    styled,
    value_label,
    value_text,
)
from opdyn._analysis.quantities import ENTRY
from opdyn._analysis.statistics import stacked
from opdyn._errors import InputError
from opdyn._model.verdict import UNDECIDED

INTERVALS = "95% intervals"
_MAX_PANELS = 24
_MAX_COLUMNS = 3
_MAX_TICKED_VALUES = 40
_LETTERS_AN_INCH = 17


class Scale:
    """Where a parameter's values lie along an axis: numbers at their true places, text in a row.

    The axis is linear or logarithmic, as `_most_even_scale` chooses.
    """

    def __init__(self, values: pd.Series, name: str, of_bins: bool = False) -> None:
        self.name, self.is_text = name, is_text(values)
        self._of_bins = of_bins  # then ticks at the values, which are centres, would look odd
        self.values = values.cat.categories if self.is_text else np.unique(values)
        self.ticks = np.arange(len(self.values)) if self.is_text else self.values
        self._scale = _most_even_scale(self.ticks)
        self._transform = self._scale.get_transform()

    def places(self, values: pd.Series) -> np.ndarray:
        """Return the coordinates on the axis of some of the parameter's values."""
        return np.asarray(
            pd.Index(self.values).get_indexer(values) if self.is_text else values, float
        )

    def cell_edges(self) -> np.ndarray:
        """Return the edges of a cell around each value, which reach half way to its neighbours."""
        even = self._transform.transform(self.ticks.astype(float))
        if len(even) == 1:
            return even + np.array([-0.5, 0.5]) * (abs(even[0]) or 1)
        wider = np.concatenate([[2 * even[0] - even[1]], even, [2 * even[-1] - even[-2]]])
        return self._transform.inverted().transform((wider[1:] + wider[:-1]) / 2)

    def within_cells(self, places: np.ndarray, fractions: np.ndarray | float) -> np.ndarray:
        """Return the coordinates that lie these fractions of the way across the places' cells."""
        edges, cell = self._transform.transform(self.cell_edges()), self.ticks.searchsorted(places)
        return self._transform.inverted().transform(edges[cell] + fractions * np.diff(edges)[cell])

    def least_gap(self) -> float:
        """Return the least distance between neighbouring values, as a share of the axis."""
        return float(np.diff(self._fractions()).min(initial=1))

    def colour_norm(self) -> colors.Normalize:
        """Return a norm that spreads the values over a colour map as they would be on an axis."""
        forward, back = self._transform.transform, self._transform.inverted().transform
        return colors.FuncNorm((forward, back), self.ticks[0], self.ticks[-1])

    def apply_to(self, axis: Axis, max_ticks: int) -> None:
        """Give an axis this scale, its name, and ticks: at the values themselves if they fit."""
        axis.axes.set(**{f"{axis.axis_name}scale": self._scale})
        axis.set_label_text(self.name)
        if self.is_text:
            self._set_text_ticks(axis, max_ticks)
        else:
            self._set_number_ticks(axis, max_ticks)

    def _set_number_ticks(self, axis: Axis, max_ticks: int) -> None:
        """Put ticks at the values if they are short and apart, or else at round numbers."""
        few = len(self.ticks) <= _MAX_TICKED_VALUES and not self._of_bins
        axis.set_minor_locator(ticker.FixedLocator(self.ticks) if few else ticker.NullLocator())
        axis.set_minor_formatter(ticker.NullFormatter())
        axis.set_major_formatter(lambda value, _: value_text(float(f"{value:.12g}"), 6))
        stride = -(-len(self.ticks) // max_ticks)
        apart = np.diff(self._fractions()[::stride]).min(initial=1) > 0.7 / max_ticks
        if few and apart and all(float(f"{value:.3g}") == value for value in self.ticks[::stride]):
            axis.set_major_locator(ticker.FixedLocator(self.ticks[::stride]))
        elif self._scale.name == "linear":
            axis.set_major_locator(ticker.MaxNLocator(max_ticks - 1, steps=[1, 2, 5, 10]))
        elif self._scale.name == "log" and self.ticks[-1] < 30 * self.ticks[0]:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if max_ticks > 4 else (1, 3)))

    def _set_text_ticks(self, axis: Axis, max_ticks: int) -> None:
        """Write the values at their ticks, slanted if they are long.

        Of more than three times `max_ticks`, only every few are written, and the label says so.
        """
        stride = -(-len(self.ticks) // (3 * max_ticks))
        names = [value_label(value) for value in self.values[::stride]]
        crowded = axis.axis_name == "x" and max(map(len, names)) * len(names) > 8 * max_ticks
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
        axis.set_ticks(self.ticks[::stride], names, **slant)
        if stride > 1:
            axis.set_label_text(f"{self.name} (one in {stride} is named)")

    def _fractions(self) -> np.ndarray:
        """Return how far along the axis each value lies, from 0 to 1."""
        even = self._transform.transform(self.ticks.astype(float))
        return (even - even[0]) / (np.ptp(even) or 1)


def _most_even_scale(values: np.ndarray) -> scale.ScaleBase:
    """Return a logarithmic scale if that spreads the sorted values more evenly, else a linear one.

    It needs three positive values that span a factor of 8, and no negative one. A zero gets a
    linear stretch.
    """
    linear, positive = scale.LinearScale(None), values[values > 0]
    if values[0] < 0 or len(positive) < 3 or positive[-1] < 8 * positive[0]:
        return linear
    if values[0] == 0:
        logarithmic = scale.SymmetricalLogScale(None, linthresh=positive[0], linscale=0.5)
    else:
        logarithmic = scale.LogScale(None)

    def unevenness(candidate: scale.ScaleBase) -> float:
        places = candidate.get_transform().transform(values.astype(float))
        return abs((places - places[0]) / np.ptp(places) - np.linspace(0, 1, len(places))).mean()

    return logarithmic if unevenness(logarithmic) < 0.85 * unevenness(linear) else linear


class ColourBar(NamedTuple):
    """A mapping from numbers to colours, and the name of those numbers."""

    colours: ScalarMappable
    name: str


class Panel(NamedTuple):
    """The marks at one value of each parameter that has the role of panels."""

    values: tuple[object, ...]
    table: pd.DataFrame


class Picture(ABC):
    """A table of marks, drawn as panels that share their scales, legend and colour bar.

    Drawing adds to `legend`, and to the `notes` for the footnote. The legend's entry without a name
    stands for the whole picture, and shows only on axes that have others too.
    """

    height = 3.2  # inches, of a lone panel
    title = ""  # of a lone panel
    can_follow = False  # whether it can be drawn over another picture, and told from that

    def __init__(self, marks: Marks, roles: Roles) -> None:
        self.marks, self.roles = marks, roles
        self.legend: dict[str, Artist] = {}
        self.legend_title: str | None = None
        self.colour_bar: ColourBar | None = None
        self.notes = list(marks.notes)
        self.earlier: Sequence[Picture] = ()  # on the same axes
        if others := roles.following + roles.scattered:
            self.notes.append("also varying: " + ", ".join(map(marks.name_of, others)))
        if marks.leave_out_runs and (roles.x != "step" or roles.y):  # a series is dotted instead
            self.notes.append(f"{marks.meaning} leaves out runs that have no value")
        self.x = self.scale_of(roles.x)
        if roles.panels:
            self.panels = [Panel(*one) for one in marks.table.groupby(roles.panels, observed=True)]
        else:
            self.panels = [Panel((), marks.table)]

    @abstractmethod
    def draw_panel(self, axes: Axes, table: pd.DataFrame, max_ticks: int) -> None:
        """Draw one panel's marks, on axes that have room for `max_ticks` numbers along x."""

    def format_colour_bar(self, axis: Axis) -> None:  # noqa: B027
        """Adjust the ticks of the colour bar. Most kinds of picture leave them as they are."""

    def scale_of(self, parameter: str | None) -> Scale:
        """Return the scale for a parameter. Without one, the scale has a single, nameless place."""
        if parameter is None:
            return Scale(pd.Series([""], dtype="category"), "")
        values = self.marks.table[parameter]
        of_bins = parameter == ENTRY and (values % 1).any()
        return Scale(values, self.marks.name_of(parameter), of_bins)

    def x_of(self, table: pd.DataFrame) -> np.ndarray:
        """Return the x coordinate of each mark in a table."""
        return self.x.places(table[self.roles.x]) if self.roles.x else np.zeros(len(table))

    def mark_undecided(
        self, axes: Axes, x: np.ndarray, y: np.ndarray, name: str, size: float
    ) -> None:
        """Put the cross of undecided runs at some places, and in the legend under `name`."""
        if len(x):
            style = class_style(UNDECIDED) | {"linestyle": "none", "markeredgewidth": size / 7}
            axes.plot(x, y, markersize=size, zorder=4, **style)
            self.legend[name] = Line2D([], [], **style | {"markeredgewidth": 0.7})

    def note_widest_interval(self) -> None:
        """State the widest interval in the footnote, for a picture that cannot show intervals."""
        table, of = self.marks.table, self.marks.name
        if np.isnan(widest := (table["high"] - table["low"]).max()):
            return
        if np.isinf(widest):
            self.notes.append(f"some {INTERVALS} are open beyond the sweep")
        elif self.marks.is_share:
            self.notes.append(f"{INTERVALS} are at most {widest:.0f} points wide")
        else:
            self.notes.append(f"{INTERVALS} of {of} are at most {widest:.2g} wide")

    def limit_panels(self, most: int) -> None:
        """Keep at most so many panels, evenly chosen, and say so in the footnote."""
        if (count := len(self.panels)) > most:
            self.panels = [self.panels[round(k)] for k in np.linspace(0, count - 1, most)]
            self.notes.append(f"{most} of {count:,} panels, evenly chosen")

    def total_height(self) -> float:
        """Return the height in inches of all rows of panels together."""
        if len(self.panels) == 1:
            return self.height
        each = 1.85 + 0.15 * len(self.roles.panels)  # a line of title for each parameter
        return 0.7 + each * self._grid_shape()[0]

    def draw(self, figure: FigureBase) -> None:
        """Fill a figure with a grid of all panels, and add the legend and the colour bar."""
        rows, columns = self._grid_shape()
        grid = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
        used = list(grid[: len(self.panels)])
        for axes in grid[len(used) :]:
            axes.remove()
        for k, (axes, panel) in enumerate(zip(used, self.panels, strict=True)):
            self.draw_panel(axes, panel.table, {1: 9, 2: 6}.get(columns, 4))
            axes.set_title(self._title_of(panel))
            is_lowest = k + columns >= len(used)
            axes.xaxis.set_tick_params(labelbottom=is_lowest)
            axes.xaxis.label.set_visible(is_lowest)
            axes.yaxis.label.set_visible(k % columns == 0)
        self._add_colour_bar(used)
        place_legend(used, self.legend, self.legend_title, bool(self.colour_bar))

    def follow(self, earlier: Sequence["Picture"]) -> None:
        """Prepare to be drawn on axes that hold `earlier` pictures, with a scale of x for all."""
        if not self.can_follow:
            raise InputError(
                "ax: has a plot already, which this picture would hide; use other axes"
            )
        if any(picture.x.is_text != self.x.is_text for picture in earlier):
            raise InputError("ax: cannot have both names and numbers along x; use other axes")
        values = pd.Series([*earlier[-1].x.values, *self.x.values])
        if self.x.is_text:
            values = values.astype(pd.CategoricalDtype(values.unique()))
        self.earlier, self.x = earlier, Scale(values, self.x.name)

    def draw_only_panel(self, axes: Axes) -> None:
        """Draw a picture of one panel on given axes, with its colour bar but no legend."""
        [panel] = self.panels
        inches = axes.bbox.width / axes.figure.dpi
        self.draw_panel(axes, panel.table, int(np.clip(1.5 * inches, 4, 9)))
        if title := self._title_of(panel):
            axes.set_title(title)
        self._add_colour_bar([axes])

    def numbers(self) -> pd.DataFrame:
        """Return the marks of all panels that are drawn, after a column that names the quantity.

        A share goes from 0 to 1, as in `opdyn.shares`.
        """
        table = pd.concat(panel.table for panel in self.panels).drop(columns="row", errors="ignore")
        table = table.astype({name: object for name in table if is_text(table[name])})
        if self.marks.is_share:
            table[["mean", "low", "high"]] /= 100
            table = table.rename(columns={"mean": "share"})
        table.insert(0, "quantity", self.marks.name or "class")
        return table.rename(columns=self.marks.renamed)

    def _grid_shape(self) -> tuple[int, int]:
        """Return the numbers of rows and columns of panels."""
        columns = 2 if len(self.panels) == 4 else min(len(self.panels), _MAX_COLUMNS)
        return -(-len(self.panels) // columns), columns

    def _title_of(self, panel: Panel) -> str:
        """Return a panel's title: a line for each parameter that tells it from the others."""
        pairs = zip(self.roles.panels, panel.values, strict=True)
        lines = (f"{self.marks.name_of(name)} = {value_label(value)}" for name, value in pairs)
        return "\n".join(lines) or self.title

    def _add_colour_bar(self, panels: list[Axes]) -> None:
        """Put the colour bar beside the panels, if the picture has one."""
        if self.colour_bar:
            colours, name = self.colour_bar
            aspect = 25 * max(1, len(panels) // _MAX_COLUMNS)
            bar = panels[0].figure.colorbar(colours, ax=panels, label=name, pad=0.02, aspect=aspect)
            self.format_colour_bar(bar.ax.yaxis)


def place_legend(
    panels: list[Axes], entries: Mapping[str, Artist], title: str | None, has_colour_bar: bool
) -> None:
    """Put a legend above several panels, or beside a lone one. Undecided runs come last.

    An entry without a name is left out.
    """
    if not (names := sorted(filter(None, entries), key=lambda name: UNDECIDED in name)):
        return
    axes, both = panels[0], ([entries[name] for name in names], names)
    if len(panels) > 1:
        columns = max(1, 110 // (8 + max(map(len, names))))
        axes.figure.legend(*both, title=title, loc="outside upper center", ncols=columns)
    elif has_colour_bar:  # which has taken the side
        axes.legend(*both, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderpad=0)
    elif axes.figure.get_layout_engine():
        side = {"loc": "upper left", "bbox_to_anchor": (1, 1), "alignment": "left"}
        axes.legend(*both, title=title, ncols=1 + len(names) // 18, **side)
    else:  # nothing would make room for it outside
        axes.legend(*both, title=title)


@styled
def draw_on_new_figure(pictures: Sequence[Picture], notes: list[str] | None) -> Drawing:
    """Draw the pictures one below another, above a footnote with `notes` and their own notes.

    With None there is no footnote. Each picture is first cut down, in place, to `_MAX_PANELS`.
    """
    for picture in pictures:
        picture.limit_panels(_MAX_PANELS)
    heights = [picture.total_height() for picture in pictures]
    figure = new_figure(sum(heights))
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False).flat
    for picture, part in zip(pictures, parts, strict=True):
        picture.draw(part)
    if notes is not None:
        footnote(figure, footnote_text(pictures, notes, PAGE_WIDTH))
    return Drawing(figure, stacked(picture.numbers() for picture in pictures))


def footnote_text(pictures: Sequence[Picture], notes: list[str], inches: float) -> str:
    """Join the given notes and the pictures' own, each once, and wrap them to a width."""
    every = dict.fromkeys([*notes, *(note for picture in pictures for note in picture.notes)])
    return textwrap.fill("; ".join(every), int(_LETTERS_AN_INCH * inches))
