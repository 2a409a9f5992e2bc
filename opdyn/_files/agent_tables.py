"""Tables of agents as people and programs write them: which rows and columns are the state."""

import difflib
import logging
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from opdyn._errors import InputError
from opdyn._files import tables
from opdyn._files.tables import Table, matches, refuse, to_numbers
from opdyn._model.graph import NodeName
from opdyn._model.limits import MAX_AGENTS
from opdyn._model.state import COLUMNS, STORED_COLUMNS

_log = logging.getLogger(__name__)

_NETLOGO = {"xcor": "x", "ycor": "y", "pxcor": "x", "pycor": "y"}
_ALIASES = _NETLOGO | dict.fromkeys((*COLUMNS["opinion"].aliases, "\u03c6"), "opinion")
_PLACES = ("pos", "position", "cell", "coordinate", "coordinates", "place", "site", "location")
_TIMES = ("step", "tick", "ticks", "time", "timestep", "t", "round", "period", "wave", "iteration")
_RUNS = ("run", "runid", "runnumber", "replicate", "replication", "seed", "iteration", "ensemble")
_IDS = ("agentid", "agent", "who", "uniqueid", "id")
_NAMES = ("name", "label", "node", "nodeid")


class AgentTable:
    """The agents of one run and step in a table. `arrays` are the state's, by their names.

    If NetLogo's places lie about a centre, `corner` has the lowest x and y, which have become 0.
    """

    def __init__(
        self, text: str, traits: Collection[str], source: str, separator: str | None = None
    ) -> None:
        """Read the last step in `text`, with columns for `traits`. Notices call it `source`."""
        table = _split_agents(text, separator)
        known = _find_columns(table.header, traits)
        # The state's own columns lose their names, since a trait called `time` is no step.
        others = ["known" if k in known.values() else name for k, name in enumerate(table.header)]
        self._table = _last_step(Table(table.rows, others), source)
        _check_agents_come_once(self._table)
        self.lines = self._table.rows.index
        is_from_netlogo = "x" in known and table.header[known["x"]].lower() in _NETLOGO
        columns = {name: self._table[k] for name, k in known.items()}
        if "x" not in columns and (places := self._table.get(*_PLACES)) is not None:
            columns["x"], columns["y"] = _split_places(places)
        self.arrays = arrays = _read_columns(columns, is_from_netlogo)
        lowest = {name: arrays[name].min() for name in "xy" if is_from_netlogo and name in arrays}
        self.corner = lowest if min(lowest.values(), default=0) < 0 else {}
        arrays |= {name: arrays[name] - place for name, place in self.corner.items()}

    def names(self, nodes: Sequence[NodeName] | None) -> list[str] | None:
        """Return the agents' names, or None if the rows are in the order of the agents' numbers.

        `nodes` are those of the user's network, if any. A column that lists them is preferred.
        """
        table = self._table
        if nodes is None:
            cells = table.get("name")
            return _as_names(cells) if cells is not None and cells.is_unique else None
        named = [cells for kind in (_NAMES, _IDS) if (cells := table.get(*kind)) is not None]
        are_words = not any(isinstance(node, int) for node in nodes)
        # Any column can be known by its words, but numbers must be called ids, or be the index.
        rest = [table[k] for k, name in enumerate(table.header) if are_words or not (name or named)]
        for names in map(_as_names, named + rest):
            if set(names) == set(map(str, nodes)):
                return names
        # Numbers that count the rows say nothing, unless the nodes have numbers of their own.
        has_own_numbers = not are_words and list(nodes) != list(range(len(nodes)))
        return next((_as_names(c) for c in named if has_own_numbers or not _counts_rows(c)), None)


def _split_agents(text: str, separator: str | None) -> Table:
    """Return the table below the row that names the opinions. Refuse rows with extra values.

    Without a `separator`, it is the text's own.
    """
    # NumPy writes its header as a comment.
    text = re.sub(r"(?i)\A((?:#.*\n|\n)*)#(?=.*\b(opinion(_0)?|phi)\b.*\n[-\d.])", r"\1", text)
    rows = tables.split_rows(text, MAX_AGENTS, separator)
    top = rows.iloc[: tables.MAX_TITLE_ROWS].tolist()
    found = [k for k, row in enumerate(top) if {"opinion", "opinion_0"} & set(map(_meaning, row))]
    if not found:
        have = f", only {', '.join(top[0]):.80}" if top else ""
        cure = "start with a header like x,y,opinion, or for vectors opinion_0,opinion_1"
        raise InputError(f"has no column opinion{have}; {cure}")
    has_numbers = [any(map(tables.is_number, row)) for row in top[1:]] + [False]
    k = next((k for k in found if has_numbers[k] and len(top[k + 1]) >= len(top[k])), found[-1])
    table, width = Table(rows.iloc[k + 1 :], top[k]), len(top[k])
    refuse(rows.iloc[k:], table.rows.empty, "has no agents below {}; add a row for each")
    if width == 1 and separator is None:  # then a comma is a decimal mark
        return _split_agents(text, " ")
    k = next((k for k, name in enumerate(table.header) if _meaning(name) == "opinion"), width - 1)
    is_cut = matches(table[k], "[01]") & matches(table[k + 1], r"\d+")  # as 0,25 would be
    if f'"{table.header[-1]}"' in text[: tables.OPENING] or not is_cut.all():
        width = len((table := table.with_row_names()).header)
    refuse(
        table.rows,
        (table.rows.list.len() > width) & (is_cut | (table[width] != "")),
        f"{{}} has more values than the {width} in the header; "
        "name every column, and if decimals have commas, separate with semicolons",
    )
    return table


def _find_columns(header: Sequence[str], traits: Collection[str]) -> dict[str, int]:
    """Map the state's columns to their positions in the header. A vector has one for each part.

    Refuses two columns of one meaning, y without x, and a name that is nearly a missing column's.
    """
    meanings, columns = list(map(_meaning, header)), {}
    known = [*STORED_COLUMNS, "acquaintances", *traits]
    if "opinion" not in meanings:
        parts = sum(bool(re.fullmatch(r"opinion_\d+", meaning)) for meaning in meanings)
        known += [f"{first}opinion_{k}" for first in ("", "first_") for k in range(parts)]
    for name in (*known, "first_opinion"):
        found = [k for k, meaning in enumerate(meanings) if meaning == name.lower()]
        for spelling in (name, f"{name}cor") if name in ("x", "y") else ():
            found = [k for k in found if header[k] == spelling] or found  # X may be the width
        if len(found) > 1:
            both = " and ".join(header[k] for k in found)
            raise InputError(f"columns {both} both mean {name}; keep one")
        if found:
            columns[name] = found[0]
    if "y" in columns and "x" not in columns:
        raise InputError("has no column x; add it, or rename y")
    for cell in (cell for k, cell in enumerate(header) if k not in columns.values()):
        if close := difflib.get_close_matches(cell.lower()[:40], {*known} - {*columns}, 1, 0.8):
            raise InputError(f"has the column {cell}; did you mean {close[0]}? Rename or remove it")
    return columns


def _last_step(table: Table, source: str) -> Table:
    """Return the rows of the last step, with a warning, if there are several, and else all.

    There are several if a column of times varies and ids repeat, or without ids the times do.
    Times that are not numbers, or steps with unequal numbers of rows, are refused.
    """
    steps, ids = table.get(*_TIMES), table.get(*_IDS, *_NAMES)
    if steps is None or steps.nunique() == 1 or (steps if ids is None else ids).is_unique:
        return table
    times, found = to_numbers(steps), f"column {steps.name} has {steps.nunique():,} values"
    if np.isnan(times).any() or steps.value_counts().nunique() > 1:
        raise InputError(f"{found}, with no clear last step; keep one, or rename the column")
    rows = table.rows[times == (last := times.max())]
    _log.warning(f"{source}: {found}; took the {len(rows):,} agents of the last, {last:.12g}")
    return Table(rows, table.header)


def _check_agents_come_once(table: Table) -> None:
    """Refuse a table that has an agent's id twice, or has no ids and holds several runs."""
    if (ids := table.get(*_IDS)) is not None and ids.is_unique:
        return
    cure = "keep the rows of one run and step, or rename the column"
    for runs in map(table.get, _RUNS):
        if runs is not None and 1 < runs.nunique() < len(runs):
            raise InputError(f"column {runs.name} has {runs.nunique():,} runs; {cure}")
    if ids is not None:
        raise InputError(f"column {ids.name} names an agent twice; {cure}")


def _read_columns(columns: dict[str, pd.Series], is_from_netlogo: bool) -> dict[str, np.ndarray]:
    """Turn the cells of the state's columns into its arrays, with a vector's parts in one."""
    links = columns.pop("acquaintances", None)
    arrays = {name: tables.checked_numbers(cells, name) for name, cells in columns.items()}
    for name in (name for name in "xy" if name in columns):
        if is_from_netlogo:  # turtles stand anywhere on a patch
            arrays[name] = np.floor(arrays[name] + 0.5)
        else:
            refuse(columns[name], tables.could_be_thousands(columns[name]), tables.USE_DIGITS_ONLY)
    for vector in {"opinion", "first_opinion"} - columns.keys():
        if parts := [name for name in columns if re.fullmatch(rf"{vector}_\d+", name)]:
            arrays[vector] = np.column_stack([arrays.pop(name) for name in parts])
    return arrays if links is None else arrays | {"links": _read_acquaintances(links)}


def _split_places(cells: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the cells of x and y from cells like (3, 0), as Mesa and Agents.jl write a place."""
    pairs = cells.str.replace(r"np\.\w+|[()\[\],;]", " ", regex=True).str.strip().str.split()
    refuse(cells, pairs.list.len() != 2, f"{cells.name} is {{}}; give a place like (3, 0)")
    return Table(pairs)[0], Table(pairs)[1]


def _read_acquaintances(cells: pd.Series) -> np.ndarray:
    """Return pairs of acquaintances from cells that list row numbers, one cell for each agent."""
    words = cells.str.replace(r"[,;\[\]]", " ", regex=True).str.split().explode()
    words = words[words != ""]
    agents, others = cells.index.get_indexer(words.index), to_numbers(words)
    is_bad = ~np.isin(others, np.arange(len(cells))) | (others == agents)
    refuse(words, is_bad, "acquaintance {} should be another agent's row, from 0")
    return np.column_stack([agents, others])


def _as_names(cells: pd.Series) -> list[str]:
    """Return cells as names, in which 7.0 is 7."""
    return cells.str.replace(r"^(\d+)\.0*$", r"\1", regex=True).tolist()


def _counts_rows(cells: pd.Series) -> bool:
    """Tell whether cells count their rows, from 0 or from 1."""
    values = to_numbers(cells)
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _meaning(cell: str) -> str:
    """Return a header's cell in lower case, or the column that it is an alias of: x for xcor."""
    return _ALIASES.get(cell.lower(), cell.lower())
