"""The part that each varied parameter plays in a picture. Points are never averaged together."""

from dataclasses import dataclass, field

import pandas as pd

from opdyn._model.grid import CASE
from opdyn._plot.rows import MAX_NAMED_CASES, Rows

MAX_LINES = 8  # that a legend tells apart


@dataclass
class Roles:
    x: str | None = None
    y: str | None = None  # on a map
    lines: str | None = None  # a line for each of its values
    panels: list[str] = field(default_factory=list)  # a panel for each of their values
    following: list[str] = field(default_factory=list)  # they rise or fall along an axis
    scattered: list[str] = field(default_factory=list)  # they jump about from mark to mark


def assign_roles(
    rows: Rows, x: str | None, y: str | None, by: str | None, *, as_map: bool, as_lines: bool
) -> Roles:
    """What the user left open goes first to the axes, then to lines, then to panels."""
    table, named = rows.table, [name for name in (x, y, by) if name]
    free = _free_parameters(rows, named)
    best_first = sorted(free, key=lambda name: _fitness_for_an_axis(table[name]), reverse=True)
    if x is None and best_first:
        x = "step" if "step" in free else best_first[0]
    roles = Roles(x, y, panels=[by] if by else [])
    if x == CASE and table[CASE].dtype != "category":  # mere numbers, in no meaningful order
        roles.scattered += rows.of_cases
    for name in best_first:
        if name in (roles.x, roles.y):
            continue
        if _follows(table, name, roles):
            roles.following.append(name)
        elif as_map and roles.y is None:
            roles.y = name
        elif name in rows.of_cases and table[name].nunique() > MAX_NAMED_CASES:
            roles.scattered.append(name)
        else:
            roles.panels.append(name)
    if as_lines and roles.panels:
        first = table[roles.panels[0]]
        if first.dtype != "category" or first.nunique() <= MAX_LINES:
            roles.lines = roles.panels.pop(0)
    return roles


def _free_parameters(rows: Rows, named: list[str]) -> list[str]:
    """A few cases that differ in several ways are one parameter, unless one way is named."""
    few = CASE in rows.table and rows.table[CASE].dtype == "category"
    as_one = few and len(rows.of_cases) > 1 and not set(named) & set(rows.of_cases)
    names = rows.varied
    if as_one or CASE in named:
        names = [CASE, *(name for name in names if name not in (CASE, *rows.of_cases))]
    return [name for name in names if name not in named and rows.table[name].nunique() > 1]


def _fitness_for_an_axis(values: pd.Series) -> tuple[bool, int]:
    count = values.nunique()
    return count > MAX_LINES or values.dtype != "category", count


def _follows(table: pd.DataFrame, name: str, roles: Roles) -> bool:
    """Whether, within each panel, it only rises or only falls along one of the axes."""
    for axis in filter(None, (roles.x, roles.y)):
        pairs = table[[*roles.panels, axis, name]].drop_duplicates().sort_values(axis)
        if not pairs.duplicated([*roles.panels, axis]).any():
            parts = pairs.groupby(roles.panels, observed=True) if roles.panels else [(0, pairs)]
            along = (part[name] for _, part in parts)
            if all(one.is_monotonic_increasing or one.is_monotonic_decreasing for one in along):
                return True
    return False
