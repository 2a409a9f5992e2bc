"""Tables of agents as other programs write them: which columns and which rows are the state."""

import collections
import difflib
import logging
import re
from collections.abc import Collection
from pathlib import Path

from opdyn._errors import InputError
from opdyn._files.tables import Row, read_number, read_rows
from opdyn._model.limits import MAX_AGENTS

_log = logging.getLogger(__name__)

_COLUMNS = ("x", "y", "opinion", "threshold", "convergence", "acquaintances")
_NETLOGO = {"xcor": "x", "ycor": "y", "pxcor": "x", "pycor": "y"}
_ALIASES = _NETLOGO | {"phi": "opinion", "\u03c6": "opinion", "opinions": "opinion"}
_PAIRS = ("pos", "position", "cell", "coordinate", "coordinates", "place", "site", "location")
_TIMES = ("step", "tick", "ticks", "time", "timestep", "t", "round", "period", "wave", "iteration")
_RUNS = ("run", "runid", "runnumber", "replicate", "replication", "seed", "iteration", "ensemble")
_IDENTITIES = ("agentid", "agent", "who", "uniqueid", "id")


class AgentTable:
    """`rows` has one for each agent, and `names` are the state's columns that it has."""

    def __init__(self, path: Path, traits: Collection[str] = ()) -> None:
        self._path, self._traits = path, traits
        found = read_rows(path, MAX_AGENTS, _is_header, _is_partial_header)
        if not found:
            raise InputError(f"{path}: has no header; start it with the line x,y,opinion")
        self._header, *self.rows = found
        if not self.rows:
            raise InputError(f"{path}: has no agents; add a row for each")
        self._name_the_row_names()
        self._check_row_lengths()
        self._split_pairs()
        self.names = self._find_columns()
        x_name = self._header.cells[self.names["x"]] if "x" in self.names else ""
        self.is_from_netlogo = x_name.lower() in _NETLOGO
        self._keep_last_step()
        self._check_agents_come_once()
        self._mention_near_misses()

    def column(self, name: str) -> list[str]:
        return self._cells(self.names[name])

    def identities(self) -> dict[str, list[str]]:
        """The column that names the agents, if there is one."""
        found = self._among((*_IDENTITIES, "node", "name"))
        return {self._header.cells[k]: self._cells(k) for k in found[:1]}

    def error(self, agent: int, problem: str) -> InputError:
        return self._error(self.rows[agent], problem)

    def _error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self._path}: {problem} (line {row.line})")

    def _cells(self, k: int) -> list[str]:
        return [row.cells[k] for row in self.rows]

    def _among(self, names: tuple[str, ...]) -> list[int]:
        plain = [re.sub(r"[\W_]", "", cell.lower()) for cell in self._header.cells]
        return [plain.index(name) for name in names if name in plain and name not in self._traits]

    def _might_be_split(self, row: Row) -> bool:
        """Whether a decimal comma could have cut its opinion in two."""
        k = next((k for k, c in enumerate(self._header.cells) if _meaning(c) == "opinion"), 0)
        return [cell.isdecimal() for cell in row.cells[k : k + 2]] == [True, True]

    def _name_the_row_names(self) -> None:
        """R leaves their column out of the header."""
        header, rows = self._header, self.rows
        if all(row.width == len(row.cells) == header.width + 1 for row in rows):
            counted = self._cells(0) == [str(k + 1) for k in range(len(rows))]
            distinct = len(set(self._cells(0))) == len(rows)
            split = all(self._might_be_split(row) and row.cells[-1].isdecimal() for row in rows)
            whole_opinions = counted and all(row.cells[-1] in ("0", "1") for row in rows)
            if distinct and (whole_opinions or not split):
                self._header = Row(header.line, ["", *header.cells], header.width + 1)

    def _check_row_lengths(self) -> None:
        header = self._header
        for row in self.rows:
            # A decimal comma can also push digits into an extra column that was empty.
            split = row.width > header.width and self._might_be_split(row)
            if len(row.cells) > len(header.cells) or split:
                raise self._error(
                    row,
                    f"a row has {row.width} values, but the header has {len(header.cells)}; "
                    "name every column, and if decimals have commas, separate with semicolons",
                )
            row.cells.extend([""] * (len(header.cells) - len(row.cells)))

    def _split_pairs(self) -> None:
        """Mesa and Agents.jl write a place as (x, y)."""
        if "x" in map(_meaning, self._header.cells):
            return
        for k in self._among(_PAIRS)[:1]:
            for row in self.rows:
                pair = re.findall(r"[^\s,;()\[\]]+", re.sub(r"np\.\w+", "", row.cells[k]))
                if len(pair) != 2:
                    name, cell = self._header.cells[k], row.cells[k]
                    raise self._error(row, f"{name} is {cell!r:.40}; give a place like (3, 0)")
                row.cells.extend(pair)
            self._header.cells.extend("xy")

    def _find_columns(self) -> dict[str, int]:
        header, places = self._header, {}
        for name in (*_COLUMNS, *self._traits):
            found = [k for k, cell in enumerate(header.cells) if _meaning(cell) == name.lower()]
            if name in ("x", "y"):  # beside x, a column X is the lattice's width
                exact = ([k for k in found if header.cells[k] == n] for n in (name, f"{name}cor"))
                found = next(filter(None, exact), found)
            if len(found) > 1:
                names = " and ".join(header.cells[k] for k in found)
                raise self._error(header, f"columns {names} both mean {name}; keep one")
            if found:
                places[name] = found[0]
        for name in ("opinion", "x") if "y" in places else ("opinion",):
            if name not in places:
                have = ", ".join(filter(None, header.cells))
                raise self._error(
                    header, f"has no column {name}, only {have:.80}; add or rename one"
                )
        return places

    def _keep_last_step(self) -> None:
        if any(len(set(self._cells(k))) == len(self.rows) for k in self._among(_IDENTITIES)[:1]):
            return  # then a time is something that each agent has
        for k in self._among(_TIMES)[:1]:
            name, cells = self._header.cells[k], self._cells(k)
            sizes = collections.Counter(cells)
            if len(sizes) in (1, len(cells)) and not self._among(_IDENTITIES):
                return
            times = {cell: read_number(cell) for cell in sizes}
            last = max(times, key=times.__getitem__)
            if len(set(sizes.values())) > 1 or any(time != time for time in times.values()):
                raise self._error(
                    self._header,
                    f"column {name} has {len(sizes):,} values, with no clear last step; "
                    "keep the rows of one, or rename the column",
                )
            if len(sizes) > 1:
                self.rows = [row for row in self.rows if row.cells[k] == last]
                _log.warning(
                    f"{self._path}: column {name} has {len(sizes):,} values; "
                    f"took the {len(self.rows):,} agents of the last, {last}"
                )

    def _check_agents_come_once(self) -> None:
        distinct = {k: len(set(self._cells(k))) for k in self._among(_RUNS + _IDENTITIES)}
        identity = self._among(_IDENTITIES)[:1]
        if any(distinct[k] == len(self.rows) for k in identity):
            return
        runs = [k for k in self._among(_RUNS) if 1 < distinct[k] < len(self.rows)]
        for k in runs + identity:
            problem = f"has {distinct[k]:,} runs" if k in runs else "names an agent twice"
            raise self._error(
                self._header,
                f"column {self._header.cells[k]} {problem}; "
                "keep the rows of one run and step, or rename the column",
            )

    def _mention_near_misses(self) -> None:
        absent = [name for name in (*_COLUMNS[3:], *self._traits) if name not in self.names]
        for cell in self._header.cells:
            for name in difflib.get_close_matches(cell.lower()[:40], absent, 1, 0.8):
                _log.warning(f"{self._path}: ignored the column {cell}; did you mean {name}?")


def _is_header(cells: list[str]) -> bool:
    meanings = set(map(_meaning, cells))
    prose = len(meanings - set(_COLUMNS)) > len(meanings) / 2 and "y" not in meanings
    return "opinion" in meanings and bool(meanings & {"x", "y"}) and not prose


def _is_partial_header(cells: list[str]) -> bool:
    meanings = set(map(_meaning, cells))
    prose = bool(meanings & {"the", "of", "and", "at", "in", "for"})
    return ("opinion" in meanings or {"x", "y"} <= meanings or "pos" in meanings) and not prose


def _meaning(cell: str) -> str:
    name = cell.lower()
    return _ALIASES.get(name, name)
