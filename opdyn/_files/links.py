"""Edge lists: two agent numbers on each line, as NetworkX and spreadsheets write them."""

import itertools
from pathlib import Path

import numpy as np

from opdyn._errors import InputError
from opdyn._files.tables import read_rows
from opdyn._spec.limits import MAX_AGENTS, MAX_LINKS

_HEADERS = (("source", "target"), ("from", "to"))


def read_links(path: Path) -> np.ndarray:
    rows = read_rows(path, MAX_LINKS, lambda cells: bool(_named_ends(cells)) or _is_link(cells[:2]))
    first = next(rows, None)
    if first is None:
        raise InputError(f"{path}: has no links; put two agent numbers on each line")
    ends, links = _named_ends(first.cells), []
    for line, cells, _ in rows if ends else itertools.chain([first], rows):
        pair = [cells[k] for k in ends or (0, 1) if k < len(cells)]
        if not _is_link(pair) or int(pair[0]) == int(pair[1]) or max(map(int, pair)) >= MAX_AGENTS:
            raise InputError(
                f"{path}: {' '.join(pair)!r:.40} is not a link; "
                f"give the numbers of two different agents, counted from 0 (line {line})"
            )
        links.append(sorted(map(int, pair)))
    return np.unique(np.array(links, np.int32).reshape(-1, 2), axis=0)


def _named_ends(cells: list[str]) -> list[int]:
    names = [cell.lower() for cell in cells]
    return next(([*map(names.index, ends)] for ends in _HEADERS if set(ends) <= set(names)), [])


def _is_link(cells: list[str]) -> bool:
    return len(cells) == 2 and all(cell.isdecimal() and len(cell) < 20 for cell in cells)
