"""A picture, laid out as panels that share their scales and their key."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from opdyn._model.verdict import UNDECIDED
from opdyn._plot.roles import Roles
from opdyn._plot.rows import Rows, shown_text
from opdyn._plot.scales import Scale
from opdyn._plot.style import look_of

INTERVALS = "95% intervals"
MAX_PANELS = 24
_COLUMNS = 3


class Picture:
    """Each kind says how to draw one panel. Drawing fills in `legend`, `colours` and `notes`."""

    height = 3.2  # inches, of a lone panel
    hint = ""  # a lone panel's title

    def __init__(self, rows: Rows, roles: Roles) -> None:
        self.rows, self.roles = rows, roles
        self.legend: dict[str, Any] = {}
        self.legend_title: str | None = None
        self.colours: tuple[Any, str] | None = None  # for a colour bar, and its name
        self.notes = list(rows.notes)
        if others := roles.following + roles.scattered:
            self.notes.append("also varying: " + ", ".join(map(rows.name_of, others)))
        if rows.lacking and (roles.x != "step" or roles.y):  # a line in time is dotted instead
            self.notes.append(f"{rows.meaning} leaves out runs that have no value")
        self.x = self.scale(roles.x)
        grouped = rows.table.groupby(roles.panels, observed=True) if roles.panels else None
        self.panels = list(grouped) if grouped else [((), rows.table)]

    def draw_panel(self, axes: Any, table: pd.DataFrame, room: int) -> None:
        """`room` is for this many numbers along x."""
        raise NotImplementedError

    def scale(self, parameter: str | None) -> Scale:
        if parameter is None:
            return Scale(pd.Series([""], dtype="category"), "")
        return Scale(self.rows.table[parameter], self.rows.name_of(parameter))

    def x_of(self, table: pd.DataFrame) -> np.ndarray:
        return self.x.places(table[self.roles.x]) if self.roles.x else np.zeros(len(table))

    def mark_undecided(self, axes: Any, x: Any, y: Any, name: str, size: float = 5) -> None:
        if len(x):
            look = look_of(UNDECIDED) | {"linestyle": "none", "markeredgewidth": size / 7}
            axes.plot(x, y, markersize=size, zorder=4, **look)
            self.legend[name] = Line2D([], [], **look | {"markeredgewidth": 0.7})

    def note_widest_interval(self) -> None:
        """For pictures that have no room for intervals."""
        table, of = self.rows.table, self.rows.meaning.replace("\n", " ")
        if np.isnan(widest := (table["high"] - table["low"]).max()):
            return
        if np.isinf(widest):
            self.notes.append(f"some {INTERVALS} are open beyond the sweep")
        elif self.rows.is_share:
            self.notes.append(f"{INTERVALS} are at most {widest:.0f} points wide")
        else:
            self.notes.append(f"{INTERVALS} of {of} are at most {widest:.2g} wide")

    def keep_panels(self, most: int) -> None:
        if (count := len(self.panels)) > most:
            self.panels = [self.panels[round(k)] for k in np.linspace(0, count - 1, most)]
            self.notes.append(f"{most} of {count:,} panels, evenly chosen")

    def inches(self) -> float:
        lines = -(-len(self.panels) // self._columns())
        each = 1.85 + 0.15 * len(self.roles.panels)  # a line of title for each parameter
        return self.height if len(self.panels) == 1 else 0.7 + each * lines

    def draw(self, figure: Any) -> None:
        columns = self._columns()
        shape = -(-len(self.panels) // columns), columns
        grid = figure.subplots(*shape, sharex=True, sharey=True, squeeze=False).ravel()
        used = grid[: len(self.panels)]
        for axes in grid[len(used) :]:
            axes.remove()
        for k, (axes, (values, table)) in enumerate(zip(used, self.panels, strict=True)):
            self.draw_panel(axes, table, {1: 9, 2: 6}.get(columns, 4))
            axes.set_title(self._title(values))
            is_lowest = k + columns >= len(used)
            axes.xaxis.set_tick_params(labelbottom=is_lowest)
            axes.xaxis.label.set_visible(is_lowest)
            axes.yaxis.label.set_visible(k % columns == 0)
        self._add_key(used, used[columns - 1])

    def draw_on(self, axes: Any) -> None:
        [(values, table)] = self.panels
        self.draw_panel(axes, table, int(np.clip(1.5 * axes.bbox.width / axes.figure.dpi, 4, 9)))
        axes.set_title(self._title(values))
        self._add_key([axes], axes)

    def _columns(self) -> int:
        return 2 if len(self.panels) == 4 else min(len(self.panels), _COLUMNS)

    def _title(self, values: tuple[Any, ...]) -> str:
        pairs = zip(self.roles.panels, values, strict=True)
        return "\n".join(f"{self.rows.name_of(n)} = {shown_text(v)}" for n, v in pairs) or self.hint

    def _add_key(self, panels: Any, corner: Any) -> None:
        figure = corner.figure
        if self.colours:
            colours, name = self.colours
            aspect = 25 * max(1, len(panels) // _COLUMNS)
            bar = figure.colorbar(colours, ax=list(panels), label=name, pad=0.02, aspect=aspect)
            self.finish_colour_bar(bar)
        if not self.legend:
            return
        names = sorted(self.legend, key=lambda name: UNDECIDED in name)
        entries = [self.legend[name] for name in names], names
        if len(panels) > 1:
            columns = max(1, 110 // (8 + max(map(len, self.legend))))
            title = self.legend_title
            figure.legend(*entries, title=title, loc="outside upper center", ncols=columns)
        elif self.colours:  # the bar has taken the side
            corner.legend(*entries, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderpad=0)
        else:
            side = {"loc": "upper left", "bbox_to_anchor": (1, 1), "alignment": "left"}
            corner.legend(
                *entries, title=self.legend_title, ncols=1 + len(self.legend) // 18, **side
            )

    def finish_colour_bar(self, bar: Any) -> None:
        """Most kinds leave it as it is."""
