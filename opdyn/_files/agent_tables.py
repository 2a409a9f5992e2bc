"""Tables of agents as people and programs write them: which rows and columns are the state."""

import difflib
import logging
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from opdyn._errors import InputError
from opdyn._files.tables import (
    MAX_TITLE_ROWS,
    NUMBER,
    OPENING,
    Table,
    could_be_thousands,
    matches,
    split_table,
    to_numbers,
)
from opdyn._model.graph import NodeName
from opdyn._model.limits import MAX_AGENTS
from opdyn._model.state import COLUMNS, STORED_COLUMNS

_log = logging.getLogger(__name__)

_COLUMNS = (*STORED_COLUMNS, "acquaintances")
_NETLOGO = {"xcor": "x", "ycor": "y", "pxcor": "x", "pycor": "y"}
_ALIASES = _NETLOGO | dict.fromkeys((*COLUMNS["opinion"].aliases, "\u03c6"), "opinion")
_PLACES = ("pos", "position", "cell", "coordinate", "coordinates", "place", "site", "location")
_TIMES = ("step", "tick", "ticks", "time", "timestep", "t", "round", "period", "wave", "iteration")
_RUNS = ("run", "runid", "runnumber", "replicate", "replication", "seed", "iteration", "ensemble")
_IDS = ("agentid", "agent", "who", "uniqueid", "id")
_NAMES = ("name", "label", "node", "nodeid")


class AgentTable:
    """The rows of one run and step in a table of agents, and the state's columns in it."""

    def __init__(
        self, text: str, traits: Collection[str], source: str, separator: str | None = None
    ) -> None:
        """Find the header and the last step in `text`. Notices call the table `source`."""
        self.table = _split_agents(text, separator)
        self._traits = traits
        self._columns = self._find_columns()
        self._check_spelling()
        self._keep_last_step(source)
        self._check_agents_come_once()

    @property
    def is_from_netlogo(self) -> bool:
        """Whether places are NetLogo's, which are real numbers and may lie about a centre."""
        return "x" in self._columns and self.table.header[self._columns["x"]].lower() in _NETLOGO

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the state's arrays by name, with any acquaintances as pairs under `links`."""
        table, arrays = self.table, {}
        for name, k in self._columns.items():
            if name == "acquaintances":
                arrays["links"] = self._links(k)
                continue
            arrays[name] = table.numbers(k, name)
            if name in ("x", "y") and self.is_from_netlogo:  # turtles stand anywhere on a patch
                arrays[name] = np.floor(arrays[name] + 0.5)
            elif name in ("x", "y"):
                problem = f"{name} could be read in two ways; use digits only"
                table.refuse(could_be_thousands(table.column(k)), problem)
        if "x" not in arrays and (places := self._first_of(_PLACES)) is not None:
            arrays["x"], arrays["y"] = self._pairs(places)
        return arrays

    def names(self, nodes: Sequence[NodeName] | None) -> list[str] | None:
        """Return the agents' names, or None if the rows are in the order of the agents' numbers.

        `nodes` are those of the user's network, if any. A column that lists them is preferred.
        """
        header = self.table.header
        named = [k for names in (_NAMES, _IDS) if (k := self._first_of(names)) is not None]
        if nodes is None:
            k = self._first_of(_NAMES[:1])
            return None if k is None or self._distinct(k) < len(self.table) else self._texts(k)
        wanted = set(map(str, nodes))
        are_words = not any(isinstance(node, int) for node in nodes)
        # Any column can be known by its words, but numbers must be called ids, or be the index.
        index = [0] if not named and not header[0] else []
        for k in named + (list(range(len(header))) if are_words else index):
            if set(texts := self._texts(k)) == wanted:
                return texts
        # Numbers that count the rows say nothing, unless the nodes have numbers of their own.
        has_own_numbers = not are_words and list(nodes) != list(range(len(nodes)))
        named = [k for k in named if has_own_numbers or not _counts_rows(self.table, k)]
        return self._texts(named[0]) if named else None

    def _texts(self, k: int) -> list[str]:
        """Return column `k` as names, in which 7.0 is 7."""
        return pc.replace_substring_regex(self.table.column(k), r"^(\d+)\.0*$", r"\1").to_pylist()

    def _first_of(self, names: tuple[str, ...]) -> int | None:
        """Return the column with the first of these names that the header has, but for traits."""
        return self.table.find(*(name for name in names if name not in self._traits))

    def _find_columns(self) -> dict[str, int]:
        """Map each of the state's columns that the header has to its position."""
        header, columns = self.table.header, {}
        for name in (*_COLUMNS, "first_opinion", *self._traits):
            found = [k for k, cell in enumerate(header) if _meaning(cell) == name.lower()]
            if name in ("x", "y"):  # beside x, a column X is the lattice's width
                found = [k for k in found if header[k] == name] or found
                found = [k for k in found if header[k] == f"{name}cor"] or found
            if len(found) > 1:
                names = " and ".join(header[k] for k in found)
                raise InputError(f"columns {names} both mean {name}; keep one")
            if found:
                columns[name] = found[0]
        for name in ("opinion", "x") if "y" in columns else ("opinion",):
            if name not in columns:
                have = ", ".join(filter(None, header))
                raise InputError(f"has no column {name}, only {have:.80}; add or rename one")
        return columns

    def _check_spelling(self) -> None:
        """Refuse an unknown column whose name is nearly that of a known one which is absent."""
        absent = [name for name in (*_COLUMNS, *self._traits) if name not in self._columns]
        for k, cell in enumerate(self.table.header):
            close = difflib.get_close_matches(cell.lower()[:40], absent, 1, 0.8)
            if close and k not in self._columns.values():
                raise InputError(
                    f"has the column {cell}; did you mean {close[0]}? Rename or remove it"
                )

    def _keep_last_step(self, source: str) -> None:
        """Keep only the rows of the last step, if a column of times shows several alike."""
        table, k, ids = self.table, self._first_of(_TIMES), self._first_of(_IDS + _NAMES)
        if k is None or self._distinct(k if ids is None else ids) == len(table):
            return  # then a time is something that each agent has
        if (steps := self._distinct(k)) == 1:
            return
        times, name = to_numbers(table.column(k)), table.header[k]
        if np.isnan(times).any() or np.ptp(np.unique_counts(times).counts):
            raise InputError(
                f"column {name} has {steps:,} values, with no clear last step; "
                "keep the rows of one, or rename the column"
            )
        self.table = table[times == times.max()]
        _log.warning(
            f"{source}: column {name} has {steps:,} values; "
            f"took the {len(self.table):,} agents of the last, {times.max():.12g}"
        )

    def _check_agents_come_once(self) -> None:
        """Refuse a table that holds several runs, or has an agent's id twice."""
        ids, rows = self._first_of(_IDS), len(self.table)
        if ids is not None and self._distinct(ids) == rows:
            return
        cure = "keep the rows of one run and step, or rename the column"
        for k in (self._first_of((name,)) for name in _RUNS):
            if k is not None and 1 < (runs := self._distinct(k)) < rows:
                raise InputError(f"column {self.table.header[k]} has {runs:,} runs; {cure}")
        if ids is not None:
            raise InputError(f"column {self.table.header[ids]} names an agent twice; {cure}")

    def _distinct(self, k: int) -> int:
        """Count the different values in column `k`."""
        return len(self.table.column(k).unique())

    def _pairs(self, k: int) -> tuple[np.ndarray, np.ndarray]:
        """Return x and y from column `k`, where Mesa and Agents.jl write a place as (3, 0)."""
        cells = pc.replace_substring_regex(self.table.column(k), r"np\.\w+|[()\[\]]", "")
        pair = r"^([^\s,;]+)[\s,;]+([^\s,;]+)$"
        x, y = (
            to_numbers(pc.replace_substring_regex(cells, pair, part)) for part in (r"\1", r"\2")
        )
        is_bad = np.isnan(x + y) | ~matches(cells, pair)
        self.table.refuse(is_bad, f"{self.table.header[k]} is no place; give one like (3, 0)")
        return x, y

    def _links(self, k: int) -> np.ndarray:
        """Return pairs of acquaintances from column `k`, which lists row numbers for each agent."""
        cells = pc.replace_substring_regex(self.table.column(k), r"[,;\[\]]", " ")
        lists = pc.ascii_split_whitespace(cells)
        words = pc.list_flatten(lists)
        is_filled = pc.not_equal(words, "").to_numpy()
        agents, others = pc.list_parent_indices(lists).to_numpy(), to_numbers(words)
        is_bad = is_filled & (~np.isin(others, np.arange(len(cells))) | (others == agents))
        if is_bad.any():
            word = words[is_bad.argmax()].as_py()
            problem = f"acquaintance {word!r:.40} should be another agent's row, from 0"
            raise self.table.error(agents[is_bad.argmax()], problem)
        return np.column_stack([agents, others])[is_filled]


def _split_agents(text: str, separator: str | None) -> Table:
    """Split the text into a header and the rows below it, none of which is longer."""
    # NumPy writes its header as a comment.
    if comment := re.search(r"(?im)^#.*\b(opinion|phi)\b.*\n[-\d.]", text[:OPENING]):
        text = text[: comment.start()] + text[comment.start() + 1 :]
    table = split_table(text, MAX_AGENTS, separator)
    first = _find_header(table)
    if len(table.row(first)) == 1 and separator is None:  # then a comma is a decimal mark
        table = split_table(text, MAX_AGENTS, " ")
        first = _find_header(table)
    table = table.below_header(first)
    if not len(table):
        raise InputError("has no agents; add a row for each")

    k = next((k for k, cell in enumerate(table.header) if _meaning(cell) == "opinion"), 0)
    is_long = table.widths > len(table.header)
    could_be_cut = is_long & matches(table.column(k), "[01]") & matches(table.column(k + 1), r"\d+")
    is_counted = _counts_rows(table, 0) and matches(table.column(len(table.header)), "[01]").all()
    if table.has_row_names() and (is_counted or not could_be_cut.all()):
        return replace(table, header=["", *table.header])
    table.refuse(
        could_be_cut | ~matches(table.column(len(table.header)), ""),
        f"there are more values than the {len(table.header)} in the header; "
        "name every column, and if decimals have commas, separate with semicolons",
    )
    return table


def _find_header(table: Table) -> int:
    """Return the row that names the column of opinions, or failing that, the places.

    A title may have the word too, so prefer the row in which it stands just above a number.
    """
    top = [list(map(_meaning, row)) for row in table.rows[:MAX_TITLE_ROWS].to_pylist()]
    found = [k for k, row in enumerate(top) if "opinion" in row]
    for k in found:
        below = top[k + 1] if k + 1 < len(top) else []
        if len(below) >= len(top[k]) and any(re.fullmatch(f"{NUMBER}%?", c) for c in below):
            return k
    found = found[-1:] or [k for k, row in enumerate(top) if {"x", "y", "pos"} & set(row)]
    if not found:
        raise InputError(
            "has no header with a column opinion; start it with a line like x,y,opinion"
        )
    return found[0]


def _counts_rows(table: Table, k: int) -> bool:
    """Tell whether column `k` counts the rows, from 0 or from 1."""
    values = to_numbers(table.column(k))
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _meaning(cell: str) -> str:
    """Return the name of the state's column for which a header's cell stands."""
    return _ALIASES.get(cell.lower(), cell.lower())
