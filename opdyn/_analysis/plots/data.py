"""What a picture shows: a table of marks, the role of each parameter, and the footnote's counts.

Points are never averaged together, so each parameter that varies must get a role.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._analysis.plots.style import SHARE, axis_name, value_text
from opdyn._analysis.quantities import (
    ENTRY,
    Quantity,
    case_parameters,
    parameters,
    steps_per_round,
    varied_parameters,
)
from opdyn._analysis.statistics import flattened, shares
from opdyn._model.grid import CASE
from opdyn._model.state import State
from opdyn._model.verdict import FRAGMENTED, UNDECIDED

MAX_LINES = 8  # that a legend tells apart
MAX_NAMED_CASES = 12
_OF_AGENTS = "share of agents"
SELECTION = "selection"  # an attribute of a Dataset, with remarks on the runs that were left out


class Marks(NamedTuple):
    """A table with a row for each thing to draw, which includes the parameters of its point."""

    table: pd.DataFrame  # parameters that are not numbers are ordered categories
    varied: list[str]  # the parameters with several values
    of_cases: list[str]  # those of them that change together
    meaning: str  # of the columns mean, low and high
    is_share: bool = False
    notes: tuple[str, ...] = ()
    renamed: Mapping[str, str] = {}  # what the columns `step` and `entry` hold, if not those

    @property
    def leave_out_runs(self) -> bool:
        """Whether the means leave out some runs that finished, but have no value."""
        return "finished" in self.table and (self.table["runs"] < self.table["finished"]).any()

    @property
    def name(self) -> str:
        """The meaning in short, for a legend: of a share, only the class."""
        return (
            self.meaning.removesuffix(SHARE)
            .removesuffix(_OF_AGENTS)
            .rstrip(": ")
            .replace("\n", " ")
        )

    def name_of(self, parameter: str) -> str:
        """Return a parameter's name for an axis. Named cases go by the parameters that differ."""
        named = parameter == CASE and is_text(self.table[CASE])
        names = self.of_cases if named else [self.renamed.get(parameter, parameter)]
        return ", ".join(map(axis_name, names))


def is_text(column: pd.Series) -> bool:
    """Tell whether a parameter's column in a table of marks holds names, and not numbers."""
    return column.dtype == "category"


def class_marks(runs: xr.Dataset) -> Marks:
    """Return a mark for each class at each point, with its share in percent."""
    return share_marks(shares(runs))


def share_marks(found: xr.Dataset) -> Marks:
    """Return a mark for each entry of what `opdyn.shares` returns, with its share in percent."""
    percent = 100 * found[["share", "low", "high"]].rename(share="mean")
    marks = _marks(percent.assign(count=found["count"], runs=found["runs"]), SHARE, is_share=True)
    return marks._replace(notes=_notes_on_labels(found["label"].values))


def quantity_marks(runs: xr.Dataset, quantity: Quantity, time_unit: str | None = None) -> Marks:
    """Return a mark for each point, with a quantity's mean, or its share in percent.

    A series is in the `time_unit`, step or round. By default it is in rounds, if those are longer.
    """
    found, name = quantity.estimate(), axis_name(quantity.name)
    has_value = quantity.values.notnull()
    found["undecided"] = ((runs["label"] == UNDECIDED) & has_value).sum("replicate")
    found["finished"] = runs["steps"].count("replicate")
    if "step" in found.dims:
        a_round = steps_per_round(runs)
        if time_unit == "round" or (time_unit is None and (a_round > 1).any()):
            found["round"] = found["step"] / a_round
    if quantity.bin_centres is not None:
        found[ENTRY], name = quantity.bin_centres, f"{name}: {_OF_AGENTS}"
    if quantity.is_share:
        found = found.assign(100 * found[["mean", "low", "high"]])
        marks = _marks(found, f"{name}: {SHARE}" if name else SHARE, is_share=True)
        marks = marks._replace(notes=_notes_on_labels([quantity.name]))
    else:
        marks = _marks(found, name or "mean")
    renamed = {} if quantity.bin_centres is None else {ENTRY: "opinion"}
    if "round" in found:
        marks.table["step"], renamed["step"] = marks.table.pop("round"), "round"
    return marks._replace(renamed=renamed)


def crossing_marks(found: xr.Dataset) -> Marks:
    """Return a mark for each crossing in what `opdyn.crossing` found."""
    of, level = axis_name(found.attrs["of"]), found.attrs["level"]
    if found.attrs["share"]:
        passes = f"{of or 'the share'} passes {100 * level:g}%"
    else:
        passes = f"{of or 'the mean'} passes {level:g}"
    meaning = f"{axis_name(found.attrs['along'])} at which\n{passes}"
    return _marks(found.rename(crossing="mean"), meaning)


def cluster_marks(runs: xr.Dataset, clusters: pd.DataFrame) -> Marks:
    """Return a mark for each cluster in the table that `opdyn.clusters` made of the runs.

    Clusters of one run that have the same position and share get a single mark. The position of a
    vector is its first component.
    """
    of_runs = _marks(
        runs[["run"]], "cluster position" + ("" if "position" in clusters else r" $\phi_0$")
    )
    clusters = clusters.rename(columns={"position_0": "position"})
    dots = clusters[["run", "position", "share", "label"]].drop_duplicates()
    return of_runs._replace(table=of_runs.table.merge(dots, on="run"))


def numbers_table(numbers: xr.Dataset, **constants: object) -> pd.DataFrame:
    """Flatten a Dataset for a figure's CSV file, with `constants` as its first columns.

    The coordinates `model`, `point` and `case` are left out.
    """
    table = flattened(numbers.drop_vars(["model", "point"], errors="ignore"))
    table = table.drop(columns=["row", CASE], errors="ignore")
    return pd.concat([pd.DataFrame(constants, table.index), table], axis=1)


def agents_table(state: State, **constants: object) -> pd.DataFrame:
    """Return a row for each agent of a state that is drawn, with `constants` as its first columns.

    It has the agent's place, if any, and its opinion, with a column for each component of a vector.
    """
    columns = {"agent": np.arange(len(state))}
    if state.x is not None:
        columns |= {"x": state.x, "y": state.y}
    if state.opinion.ndim == 1:
        columns["opinion"] = state.opinion
    else:
        columns |= {f"opinion_{k}": values for k, values in enumerate(state.opinion.T)}
    return pd.DataFrame(constants | columns)


def _marks(data: xr.Dataset, meaning: str, is_share: bool = False) -> Marks:
    """Return a mark for each entry of a Dataset, except where no sweep asked for a point.

    A parameter that is not all finite numbers becomes categories of text. Up to MAX_NAMED_CASES
    cases are named by the values of their parameters.
    """
    data = data.assign_coords({name: data[name] for name in data.dims if name not in data.coords})
    of_cases = case_parameters(data) if CASE in data.dims else []
    table = flattened(data.drop_vars("model", errors="ignore"))
    if "point" in table:  # a grid that grew can have places that no sweep asked for
        table = table[table["point"] != "none"].copy()
    for name in parameters(data):
        if table[name].dtype.kind not in "iuf" or not np.isfinite(table[name]).all():
            codes, values = pd.factorize(table[name], use_na_sentinel=False)
            table[name] = _categories(np.array([value_text(v, 12) for v in values], object)[codes])
    if of_cases and data.sizes[CASE] <= MAX_NAMED_CASES:
        cases = table.drop_duplicates(CASE).set_index(CASE)[of_cases].astype(object)
        names = cases.map(value_text).agg(", ".join, axis=1)
        if names.is_unique:
            table[CASE] = _categories(table[CASE].map(names))
    return Marks(table, varied_parameters(data), of_cases, meaning, is_share)


def _categories(texts: np.ndarray | pd.Series) -> pd.Categorical:
    """Make texts categories, ordered as they first appear."""
    return pd.Categorical(texts, pd.unique(texts), ordered=True)


@dataclass
class Roles:
    """The part that each varied parameter plays in a picture."""

    x: str | None = None
    y: str | None = None  # on a map
    lines: str | None = None  # a line for each of its values
    panels: list[str] = field(default_factory=list)  # a panel for each of their values
    following: list[str] = field(default_factory=list)  # they rise or fall along an axis
    scattered: list[str] = field(default_factory=list)  # they jump about from mark to mark


def assign_roles(
    marks: Marks,
    x: str | None = None,
    y: str | None = None,
    by: str | None = None,
    *,
    as_map: bool = False,
    as_lines: bool = False,
) -> Roles:
    """Give each varied parameter a role: as chosen, or else an axis, then lines, then panels.

    The y axis is free only `as_map`, and lines only `as_lines`.
    """
    table = marks.table
    free = _free_parameters(marks, [name for name in (x, y, by) if name])
    best_first = sorted(free, key=lambda name: _fitness_for_an_axis(table[name]), reverse=True)
    if x is None and best_first:
        x = "step" if "step" in free else best_first[0]
    roles = Roles(x, y, panels=[by] if by else [])
    if x == CASE and not is_text(table[CASE]):  # mere numbers, in no meaningful order
        roles.scattered += marks.of_cases
    for name in best_first:
        if name in (roles.x, roles.y):
            continue
        if _follows_an_axis(table, name, roles):
            roles.following.append(name)
        elif as_map and roles.y is None:
            roles.y = name
        elif name in marks.of_cases and table[name].nunique() > MAX_NAMED_CASES:
            roles.scattered.append(name)
        else:
            roles.panels.append(name)
    if as_lines and roles.panels:
        first = table[roles.panels[0]]
        if not is_text(first) or first.nunique() <= MAX_LINES:
            roles.lines = roles.panels.pop(0)
    return roles


def _free_parameters(marks: Marks, chosen: list[str]) -> list[str]:
    """List the varied parameters that the user has not `chosen` a role for.

    A few cases that differ in several ways are one parameter, unless one of the ways is chosen.
    """
    are_named = CASE in marks.table and is_text(marks.table[CASE])
    as_one = are_named and len(marks.of_cases) > 1 and not set(chosen) & set(marks.of_cases)
    names = marks.varied
    if as_one or CASE in chosen:
        names = [CASE, *(name for name in names if name not in (CASE, *marks.of_cases))]
    return [name for name in names if name not in chosen and marks.table[name].nunique() > 1]


def _fitness_for_an_axis(values: pd.Series) -> tuple[bool, int]:
    """Return a sort key that is lowest for up to MAX_LINES names, and then for fewer values."""
    count = values.nunique()
    return count > MAX_LINES or not is_text(values), count


def _follows_an_axis(table: pd.DataFrame, name: str, roles: Roles) -> bool:
    """Tell whether, in each panel, a parameter only rises or only falls along one of the axes."""
    for axis in filter(None, (roles.x, roles.y)):
        pairs = table[[*roles.panels, axis, name]].drop_duplicates().sort_values(axis)
        if not pairs.duplicated([*roles.panels, axis]).any():
            panels = pairs.groupby(roles.panels, observed=True) if roles.panels else [(0, pairs)]
            along = (panel[name] for _, panel in panels)
            if all(one.is_monotonic_increasing or one.is_monotonic_decreasing for one in along):
                return True
    return False


def notes_on_runs(runs: xr.Dataset) -> list[str]:
    """Return the footnote's remarks on how many runs there are, and on how they ended."""
    counted = shares(runs)
    notes = [*runs.attrs.get(SELECTION, ()), runs_text(counted["runs"]), undecided_text(counted)]
    if (runs["stopped_by"] == "horizon").any():
        notes.append("as they stood at a horizon")
    return notes


def notes_on_crossings(found: xr.Dataset) -> list[str]:
    """Return the footnote's remark on the runs behind what `opdyn.crossing` found."""
    return [f"{int(found['undecided'].sum()):,} of {int(found['runs'].sum()):,} runs undecided"]


def runs_text(counts: xr.DataArray) -> str:
    """Describe the runs at each point that has any, like "3 to 200 runs a point"."""
    some = counts.values[counts.values > 0] if counts.any() else np.zeros(1, int)
    fewest, most = int(some.min()), int(some.max())
    count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return count + (" run" if most == 1 else " runs") + (" a point" if some.size > 1 else "")


def undecided_text(shares: xr.Dataset) -> str:
    """Say how many runs in a Dataset of shares are undecided, and how many more failed."""
    count, runs = int(shares["count"].sel(label=UNDECIDED).sum()), int(shares["runs"].sum())
    failed = int(shares["failed"].sum())
    return f"{count:,} of {runs:,} undecided" + (f"; {failed:,} more failed" if failed else "")


def _notes_on_labels(labels: Iterable[str]) -> tuple[str, ...]:
    """Return the footnote's explanations of those labels that need one."""
    kinds = {label.split(" ")[0] for label in labels if label != "flat"}
    explained = {
        "flat": "flat n counts only groups of over 10% of the agents",
        "majority": "majority: one group of over 10% holds at least half of the agents",
        "split": "split n: n groups of over 10% hold at least half of the agents",
        FRAGMENTED: "fragmented: groups of over 10% hold under half, or their leaders disagree",
    }
    return tuple(text for kind, text in explained.items() if kind in kinds)
