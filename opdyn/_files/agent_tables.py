"""Tables of agents as people and programs write them: which rows and columns are the state."""

import difflib
import logging
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from opdyn._errors import InputError
from opdyn._files import tables
from opdyn._files.tables import cells_at, matches, refuse, to_numbers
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
    """The agents of one run and step in a table. `arrays` are the state's, by their names."""

    def __init__(
        self, text: str, traits: Collection[str], source: str, separator: str | None = None
    ) -> None:
        """Read the last step in `text`, with columns for `traits`. Notices call it `source`."""
        table = _split_agents(text, separator)
        known = _find_columns(list(table.columns), traits)
        self._others = table.iloc[:, [k for k in range(table.shape[1]) if k not in known.values()]]
        self._others = self._last_step(source)
        self._check_agents_come_once()
        self.lines = self._others.index
        columns = {name: table.iloc[:, k].loc[self.lines] for name, k in known.items()}
        self.is_from_netlogo = "x" in known and table.columns[known["x"]].lower() in _NETLOGO
        self.arrays = {}
        if "acquaintances" in columns:
            self.arrays["links"] = _read_acquaintances(columns.pop("acquaintances"))
        if "x" not in columns and (places := self._other(*_PLACES)) is not None:
            self.arrays["x"], self.arrays["y"] = _read_places(places)
        for name, cells in columns.items():
            self.arrays[name] = tables.checked_numbers(cells, name)
            if name in ("x", "y") and self.is_from_netlogo:  # turtles stand anywhere on a patch
                self.arrays[name] = np.floor(self.arrays[name] + 0.5)
            elif name in ("x", "y"):
                problem = f"{name} {{}} could be read in two ways; use digits only"
                refuse(cells, tables.could_be_thousands(cells), problem)

    def names(self, nodes: Sequence[NodeName] | None) -> list[str] | None:
        """Return the agents' names, or None if the rows are in the order of the agents' numbers.

        `nodes` are those of the user's network, if any. A column that lists them is preferred.
        """
        if nodes is None:
            cells = self._other("name")
            return _as_names(cells) if cells is not None and cells.is_unique else None
        named = [cells for kind in (_NAMES, _IDS) if (cells := self._other(*kind)) is not None]
        are_words = not any(isinstance(node, int) for node in nodes)
        # Any column can be known by its words, but numbers must be called ids, or be the index.
        rest = [c for name, c in self._others.items() if are_words or (name == "" and not named)]
        for names in map(_as_names, named + rest):
            if set(names) == set(map(str, nodes)):
                return names
        # Numbers that count the rows say nothing, unless the nodes have numbers of their own.
        has_own_numbers = not are_words and list(nodes) != list(range(len(nodes)))
        return next((_as_names(c) for c in named if has_own_numbers or not _counts_rows(c)), None)

    def _other(self, *names: str) -> pd.Series | None:
        """Return the first column of these names among those that are not the state's."""
        k = tables.find_column(self._others, *names)
        return None if k is None else self._others.iloc[:, k]

    def _last_step(self, source: str) -> pd.DataFrame:
        """Return the rows of the last step, with a warning, if there are several, and else all.

        There are several if a column of times varies and ids repeat, or without ids the times do.
        Times that are not numbers, or steps with unequal numbers of rows, are refused.
        """
        steps, ids = self._other(*_TIMES), self._other(*_IDS, *_NAMES)
        if steps is None or steps.nunique() == 1 or (steps if ids is None else ids).is_unique:
            return self._others
        times, found = to_numbers(steps), f"column {steps.name} has {steps.nunique():,} values"
        if np.isnan(times).any() or steps.value_counts().nunique() > 1:
            raise InputError(f"{found}, with no clear last step; keep one, or rename the column")
        last = self._others[times == times.max()]
        _log.warning(
            f"{source}: {found}; took the {len(last):,} agents of the last, {times.max():.12g}"
        )
        return last

    def _check_agents_come_once(self) -> None:
        """Refuse a table that has an agent's id twice, or has no ids and holds several runs."""
        if (ids := self._other(*_IDS)) is not None and ids.is_unique:
            return
        cure = "keep the rows of one run and step, or rename the column"
        for runs in map(self._other, _RUNS):
            if runs is not None and 1 < runs.nunique() < len(runs):
                raise InputError(f"column {runs.name} has {runs.nunique():,} runs; {cure}")
        if ids is not None:
            raise InputError(f"column {ids.name} names an agent twice; {cure}")


def _split_agents(text: str, separator: str | None) -> pd.DataFrame:
    """Return the table below the header. Refuse it if empty, or if a row has extra values.

    Without a `separator`, one is guessed. R's names of rows become a column with an empty name.
    """
    # NumPy writes its header as a comment.
    if comment := re.search(r"(?im)^#.*\b(opinion|phi)\b.*\n[-\d.]", text[: tables.OPENING]):
        text = text[: comment.start()] + text[comment.start() + 1 :]
    rows = tables.split_rows(text, MAX_AGENTS, separator)
    k = _find_header(rows)
    header, body = rows.iloc[k], rows.iloc[k + 1 :]
    if body.empty:
        raise InputError("has no agents; add a row for each")
    if len(header) == 1 and separator is None:  # then a comma is a decimal mark
        return _split_agents(text, " ")
    k = list(map(_meaning, header)).index("opinion")
    is_cut = matches(cells_at(body, k), "[01]") & matches(cells_at(body, k + 1), r"\d+")  # as 0,25
    is_from_r = f'\n"{body.iloc[0][0]}"' in text  # which quotes the names of rows
    if tables.has_row_names(body, header) and (is_from_r or not is_cut.all()):
        return tables.to_table(body, ["", *header])
    refuse(
        body,
        (body.list.len() > len(header)) & (is_cut | (cells_at(body, len(header)) != "")),
        f"{{}} has more values than the {len(header)} in the header; "
        "name every column, and if decimals have commas, separate with semicolons",
    )
    return tables.to_table(body, header).iloc[:, : len(header)]


def _find_header(rows: pd.Series) -> int:
    """Return the position of the row that names the opinions, if possible just above numbers.

    Refuses a table that has none among its first 100 rows.
    """
    top = rows.iloc[: tables.MAX_TITLE_ROWS].tolist()
    if not (found := [k for k, row in enumerate(top) if "opinion" in map(_meaning, row)]):
        have = f", only {', '.join(top[0]):.80}" if top else ""
        raise InputError(f"has no column opinion{have}; start with a header like x,y,opinion")
    has_numbers = [any(map(tables.is_number, row)) for row in top[1:]] + [False]
    fitting = (k for k in found if has_numbers[k] and len(top[k + 1]) >= len(top[k]))
    return next(fitting, top.index(top[found[-1]]))


def _find_columns(header: list[str], traits: Collection[str]) -> dict[str, int]:
    """Map the state's columns to their positions in the header.

    Refuses two columns of one meaning, y without x, and a name that is nearly a missing column's.
    """
    columns, known = {}, [*STORED_COLUMNS, "acquaintances", *traits]
    for name in (*known, "first_opinion"):
        found = [k for k, cell in enumerate(header) if _meaning(cell) == name.lower()]
        for spelling in (name, f"{name}cor") if name in ("x", "y") else ():
            found = [k for k in found if header[k] == spelling] or found  # X may be the width
        if len(found) > 1:
            raise InputError(
                f"columns {' and '.join(header[k] for k in found)} both mean {name}; keep one"
            )
        if found:
            columns[name] = found[0]
    if "y" in columns and "x" not in columns:
        raise InputError("has no column x; add it, or rename y")
    for cell in (cell for k, cell in enumerate(header) if k not in columns.values()):
        if close := difflib.get_close_matches(cell.lower()[:40], {*known} - {*columns}, 1, 0.8):
            raise InputError(f"has the column {cell}; did you mean {close[0]}? Rename or remove it")
    return columns


def _read_places(cells: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y from cells like (3, 0), as Mesa and Agents.jl write a place."""
    pairs = cells.str.replace(r"np\.\w+|[()\[\],;]", " ", regex=True).str.strip().str.split()
    x, y = (to_numbers(cells_at(pairs, k)) for k in (0, 1))
    is_bad = (pairs.list.len() != 2).to_numpy(bool) | np.isnan(x + y)
    refuse(cells, is_bad, f"{cells.name} is {{}}, which is no place; give one like (3, 0)")
    return x, y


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
