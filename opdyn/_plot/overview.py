"""The picture of any sweep: its classes, then its lifetimes, its measures and its series."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._model.outcome import OUTCOME_MEANINGS
from opdyn._plot.choices import Choices, picture_of_runs
from opdyn._plot.classes import class_picture
from opdyn._plot.maps import CommonestMap, MeanMap, PhaseDiagram
from opdyn._plot.pages import notes_on_runs, on_a_page
from opdyn._plot.panels import Picture
from opdyn._plot.roles import MAX_LINES, Roles, assign_roles
from opdyn._plot.rows import Rows, class_rows, quantity_rows, shown_text
from opdyn._plot.shares import table
from opdyn._plot.style import Drawing
from opdyn._plot.survival import survival_lines
from opdyn._statistics.quantities import loaded, numbers_in, quantity_of
from opdyn._statistics.shares import shares
from opdyn._statistics.survival import survival

_FURTHER_PANELS = 3


def overview(runs: xr.Dataset) -> Drawing:
    runs = loaded(runs).drop_dims(["agent", "link"], errors="ignore")
    runs = runs.squeeze([d for d in runs["steps"].dims if runs.sizes[d] == 1 and d != "replicate"])
    classes = classes_of(runs)
    if isinstance(classes, CommonestMap) and len(classes.panels) == 1:
        classes = PhaseDiagram(classes.rows, classes.roles)
    further = [_Lifetimes(runs, classes.rows)] if runs.attrs.get("until") == "changed" else []
    measures = (n for n in numbers_in(runs) if n not in OUTCOME_MEANINGS and runs[n].count())
    pictures = [classes, *further, *(_measure(runs, name, classes) for name in measures)]
    return Drawing(on_a_page(pictures, notes_on_runs(runs)), table(shares(runs)))


def classes_of(runs: xr.Dataset) -> Picture:
    """Bars, lines or maps, by how many things vary."""
    rows = class_rows(runs)
    roles = assign_roles(rows, None, None, None, as_map=True, as_lines=False)
    return CommonestMap(rows, roles) if roles.y else class_picture(rows, roles)


def _measure(runs: xr.Dataset, name: str, classes: Picture) -> Picture:
    picture: Picture
    if classes.roles.y and "step" not in runs[name].dims:
        picture = MeanMap(quantity_rows(runs, quantity_of(runs, name, "y")), classes.roles)
    else:
        picture = picture_of_runs(runs, Choices(y=name))
    picture.height = 2.4
    picture.keep_panels(_FURTHER_PANELS)
    return picture


class _Lifetimes(Picture):
    height = 2.6

    def __init__(self, runs: xr.Dataset, rows: Rows) -> None:
        points = rows.table[rows.table["runs"] > 0].drop_duplicates("point")
        super().__init__(rows._replace(table=points), Roles())
        self._runs = runs
        if len(points) > MAX_LINES:
            self.notes.append(f"survival at some of the {len(points):,} points")

    def draw_panel(self, axes: Any, table: pd.DataFrame, room: int) -> None:
        curves, names = {}, self._runs["point"]
        for _, point in table.iloc[:: -(-len(table) // MAX_LINES)].iterrows():
            place = np.argwhere(names.values == point["point"])[0]
            title = ", ".join(
                f"{self.rows.name_of(n)} = {shown_text(point[n])}" for n in self.rows.varied
            )
            runs = self._runs.isel(dict(zip(names.dims, place, strict=True)))
            curves[title or "all runs"] = survival(runs)
        survival_lines(axes, curves)
