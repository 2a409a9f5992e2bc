"""A network that the user gave, as arrays."""

import functools
import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes count from 0. `tidy` makes one from links as they come."""

    nodes: int
    links: np.ndarray  # int32 pairs, each once and in order; undirected ones lower node first
    weights: np.ndarray | None = None  # positive; None if all are 1
    directed: bool = False  # then a link from i to j means that i hears j
    names: tuple[Any, ...] | None = None  # None if nodes are called by their numbers

    @classmethod
    def tidy(
        cls,
        nodes: int,
        links: np.ndarray,
        weights: np.ndarray | None = None,
        directed: bool = False,
        names: tuple[Any, ...] | None = None,
    ) -> "Graph":
        """Drops loops and links of weight 0. A repeated link counts once, with its first weight."""
        one, other = np.asarray(links).reshape(-1, 2).T
        if not directed:
            one, other = np.minimum(one, other), np.maximum(one, other)
        kept = (one != other) if weights is None else (one != other) & (weights != 0)
        codes = (one.astype(np.int64) * nodes + other)[kept]
        if weights is None or (weights[kept] == 1).all():
            codes.sort()
            codes, weights = codes[np.diff(codes, prepend=-1) != 0], None
        else:
            codes, first = np.unique(codes, return_index=True)
            weights = weights[kept][first].astype(np.float64)
        pairs = np.empty((len(codes), 2), np.int32)
        pairs[:, 0], pairs[:, 1] = codes // nodes, codes % nodes
        return cls(nodes, pairs, weights, directed, names)

    @functools.cached_property
    def is_connected(self) -> bool:
        """Whether links lead from every node to every other."""
        from scipy import sparse  # slow to import, and seldom needed

        entries = np.ones(len(self.links), bool), tuple(self.links.T)
        matrix = sparse.coo_array(entries, shape=(self.nodes, self.nodes))
        return sparse.csgraph.connected_components(matrix, self.directed, "strong")[0] == 1

    @functools.cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(json.dumps([self.nodes, self.directed, self.names]).encode())
        for array in (self.links, self.weights):
            digest.update(b"" if array is None else np.ascontiguousarray(array).ravel().data)
        return digest.hexdigest()[:16]
