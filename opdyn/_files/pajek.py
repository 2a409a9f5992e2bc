"""Pajek's networks and projects.

NetworkX's reader merges vertices that share a label, takes a project's later sections for links,
and knows neither lists of links nor two-mode networks. So these few rules are our own.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opdyn._errors import InputError
from opdyn._model.graph import number_or_nan
from opdyn._model.network_input import RawNetwork, check_size, node_names

_LINK_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")


@dataclass
class _Section:
    """A line like `*Vertices 4`, and the rows of words up to the next such line."""

    kind: str
    arguments: list[str]
    rows: list[list[str]] = field(default_factory=list)


def read_pajek(text: str) -> RawNetwork:
    """Read a network. A project's partitions and vectors become attributes of its nodes."""
    sections = _split_sections(text)
    vertices, links, attributes = [], [], dict[str, list[Any]]()
    for before, section in zip([_Section("", []), *sections], sections, strict=False):
        if section.kind == "vertices" and before.kind in ("partition", "vector"):
            name = re.sub(r"\.(clu|vec)$", "", " ".join(before.arguments)) or before.kind
            attributes[name] = [number_or_nan(row[0]) for row in section.rows]
        elif section.kind == "vertices" and before.kind not in ("permutation", "hierarchy"):
            vertices.append(section)
        elif section.kind in _LINK_SECTIONS and section.rows:
            links.append(section)
    if not vertices:
        raise ValueError("it has no line *Vertices")
    if len(vertices) > 1:
        raise InputError(f"holds {len(vertices)} Pajek networks; save one by itself")
    titles = " ".join(word for section in links for word in section.arguments[:2])
    if len(set(re.findall(r": ?(\d+)", titles))) > 1:  # as in `*Arcs :2 "dislikes"`
        raise InputError("holds several relations; keep the sections of one")

    nodes, *first_mode = map(int, vertices[0].arguments[:2])
    check_size(nodes)
    entries = [entry for section in links for entry in _links_in(section, nodes, *first_mode)]
    table = np.array(entries, float).reshape(-1, 4)
    ends = table[:, :2].astype(np.int64) - 1
    labels = {int(row[0]): row[1] for row in vertices[0].rows if len(row) > 1}
    if ((ends < 0) | (ends >= nodes)).any() or not all(0 < k <= nodes for k in labels):
        raise InputError(f"has a vertex outside 1 to {nodes}; mend it, or the line *Vertices")

    names: Any = range(nodes)
    if labels:
        names = node_names(given := [labels.get(k, str(k)) for k in range(1, nodes + 1)])
        if len(set(names)) < nodes:  # two people may share a label
            names, attributes["label"] = range(1, nodes + 1), given
    attributes = {name: values for name, values in attributes.items() if len(values) == nodes}
    raw = RawNetwork(names, ends, table[:, 2], attributes=attributes)
    return raw.with_directions(table[:, 3] > 0)


def _split_sections(text: str) -> list[_Section]:
    """Split the text at its starred lines, and each line into words, which may be quoted."""
    sections: list[_Section] = []
    for line in text.split("\n"):
        words = re.findall(r'"[^"]*"|\S+', line) if '"' in line else line.split()
        if words and words[0].startswith("*"):
            sections.append(_Section(words[0][1:].lower(), [word.strip('"') for word in words[1:]]))
        elif words and sections and not words[0].startswith("%"):
            sections[-1].rows.append([word.strip('"') for word in words])
    return sections


def _links_in(
    section: _Section, nodes: int, first_mode: int = 0
) -> Iterator[tuple[int, int, float, bool]]:
    """Yield each link's two vertices, its weight and whether it is directed.

    In a two-mode network, a matrix has a row for each of the `first_mode` first vertices, and a
    column for each of the others.
    """
    is_directed = section.kind.startswith("arcs")
    if section.kind == "matrix":
        values = np.array([word for row in section.rows for word in row], float)
        matrix = values.reshape(first_mode or nodes, nodes - first_mode)
        for row, column in np.argwhere(matrix).tolist():
            yield row + 1, first_mode + column + 1, matrix[row, column], not first_mode
    elif section.kind.endswith("list"):
        for one, *others in section.rows:
            yield from ((int(one), int(other), 1, is_directed) for other in others)
    else:
        for one, other, *rest in section.rows:
            has_weight = rest and not re.fullmatch(r"[a-z]{1,3}\d?", rest[0])  # as in `c Blue`
            yield int(one), int(other), number_or_nan(rest[0]) if has_weight else 1, is_directed
