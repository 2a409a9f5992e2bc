"""State files: a row an agent, with the columns x, y and opinion."""

import csv
import math
import re
from pathlib import Path

import numpy as np

from opdyn._errors import InputError
from opdyn._files.tables import Row, read_rows
from opdyn._files.text import replacing
from opdyn._spec.fields import GROUPED_DIGITS
from opdyn._spec.limits import MAX_AGENTS
from opdyn._spec.model import Model
from opdyn._spec.state import AgentError, State, check_fits

_COLUMNS = ("x", "y", "opinion", "threshold", "convergence", "acquaintances")
_ALIASES = {"phi": "opinion", "\u03c6": "opinion", "opinions": "opinion"}


class StateFile:
    """A state, which remembers its lines so as to point at a site off the lattice."""

    def __init__(self, path: Path) -> None:
        self._path = path
        rows = read_rows(path, MAX_AGENTS, _is_header)
        header, self._rows = next(rows, None), list(rows)
        if header is None:
            raise InputError(f"{path}: has no header; start it with the line x,y,opinion")
        if not self._rows:
            raise InputError(f"{path}: has no agents; add a row for each")
        self._places = self._find_columns(header)
        self._check_row_lengths(header)
        columns = {name: self._numbers(name) for name in self._places if name != "acquaintances"}
        columns.setdefault("y", np.zeros(len(self._rows)))
        try:
            self.state = State(**columns, links=self._links())
        except AgentError as error:
            raise self._error(self._rows[error.agent], error.problem) from None

    def check_fits(self, model: Model) -> None:
        if "y" not in self._places and model.height > 1:
            raise InputError(f"{self._path}: has no column y; add it, or set height to 1")
        try:
            check_fits(self.state, model)
        except AgentError as error:
            raise self._error(self._rows[error.agent], error.problem) from None
        except InputError as error:
            raise InputError(f"{self._path}: {error}") from None

    def _find_columns(self, header: Row) -> dict[str, int]:
        places = {}
        for name in _COLUMNS:
            found = [k for k, cell in enumerate(header.cells) if _meaning(cell) == name]
            if name in ("x", "y"):  # beside x, a column X is the lattice's width
                found = [k for k in found if header.cells[k] == name] or found
            if len(found) > 1:
                names = " and ".join(header.cells[k] for k in found)
                raise self._error(header, f"columns {names} both mean {name}; keep one")
            if found:
                places[name] = found[0]
        if "x" not in places:
            raise self._error(header, "has no column x; name the columns x, y and opinion")
        return places

    def _check_row_lengths(self, header: Row) -> None:
        for row in self._rows:
            # A decimal comma can also push digits into an extra column that was empty.
            digits = [cell.isdecimal() for cell in row.cells[self._places["opinion"] :][:2]]
            split = row.width > header.width and digits == [True, True]
            if len(row.cells) > len(header.cells) or split:
                raise self._error(
                    row,
                    f"a row has {row.width} values, but the header has {len(header.cells)}; "
                    "name every column, and if decimals have commas, separate with semicolons",
                )
            row.cells.extend([""] * (len(header.cells) - len(row.cells)))

    def _numbers(self, name: str) -> np.ndarray:
        cells = [row.cells[self._places[name]] for row in self._rows]
        if name in ("x", "y") and not all(re.search(r"[.,]\d{3}$", cell) for cell in cells):
            for row, cell in zip(self._rows, cells, strict=True):
                if GROUPED_DIGITS.fullmatch(cell):
                    raise self._error(
                        row, f"{name} {cell} could be read in two ways; use digits only"
                    )
        values = np.array([_number(cell) for cell in cells])
        for k in np.flatnonzero(~np.isfinite(values))[:1]:
            raise self._error(self._rows[k], f"{name} is {cells[k]!r:.40}; give a number")
        return values

    def _links(self) -> np.ndarray | None:
        if "acquaintances" not in self._places:
            return None
        links = []
        for agent, row in enumerate(self._rows):
            for other in row.cells[self._places["acquaintances"]].split():
                if not other.isdecimal() or int(other) == agent or int(other) >= len(self._rows):
                    raise self._error(
                        row, f"acquaintance {other!r:.40} should be another agent's row, from 0"
                    )
                links.append((agent, int(other)))
        return np.array(links)

    def _error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self._path}: {problem} (line {row.line})")


def write_state(state: State, path: Path) -> None:
    columns = {name: array.tolist() for name, array in state.arrays().items()}
    if state.links is not None:
        known: list[list[str]] = [[] for _ in range(len(state))]
        for one, other in columns.pop("links"):
            known[one].append(str(other))
            known[other].append(str(one))
        columns["acquaintances"] = [" ".join(others) for others in known]
    with replacing(path) as draft, draft.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*columns.values(), strict=True))


def _is_header(cells: list[str]) -> bool:
    meanings = set(map(_meaning, cells))
    prose = len(meanings - set(_COLUMNS)) > len(meanings) / 2 and "y" not in meanings
    return "opinion" in meanings and bool(meanings & {"x", "y"}) and not prose


def _meaning(cell: str) -> str:
    name = cell.lower()
    return _ALIASES.get(name, name)


def _number(cell: str) -> float:
    try:
        return float(re.sub(r" (?=\d{3}\b)", "", cell).replace(",", "."))
    except ValueError:
        return math.nan
