"""A state without a lattice: its network coloured by opinion, and how opinions are spread."""

import functools
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._plot.layout import node_places
from opdyn._plot.style import GREY, OPINION, opinion_colours

_MAX_LINKS = 20_000
_BINS = 50
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))


def network_views(figure: Any, model: Model, state: State, graph: Graph | None) -> list[str]:
    """Returns what the title should add. Where everyone meets everyone there is no graph."""
    if graph is None:
        _histogram(figure.subplots(), model, state)
        return []
    web, spread = figure.subplots(1, 2, width_ratios=[1.3, 1])
    _histogram(spread, model, state)
    nodes, every = _places(graph), graph.links
    links = every[:: max(1, -(-len(every) // _MAX_LINKS))]
    alpha = float(np.clip(12 / np.sqrt(len(links) + 1), 0.06, 0.8))
    look = {"color": GREY, "alpha": alpha, "linewidth": 0.2 + alpha / 2, "zorder": 1}
    web.add_collection(LineCollection(nodes[links], rasterized=len(links) > 2000, **look))
    places = nodes[state.x] + _huddled(state.x) if model.roam else nodes
    # In a shuffled order, or the agents with the highest numbers would hide the rest.
    order = np.random.default_rng(0).permutation(len(state))
    colours = opinion_colours(model.opinions)(state.opinion[order])
    size = float(np.clip(2500 / max(len(state), graph.nodes), 1, 60)) / (3 if model.roam else 1)
    web.scatter(*places[order].T, size, colours, linewidths=0, rasterized=len(state) > 2000)
    web.update_datalim(nodes)
    web.set_aspect("equal", adjustable="datalim")
    web.set_axis_off()
    return [f"{len(links):,} of {len(every):,} links"] * (len(links) < len(every))


def _huddled(node: np.ndarray) -> np.ndarray:
    """Each walker's offset from its node: a spiral, so that none hides another."""
    order = np.argsort(node, kind="stable")
    rank = np.empty(len(node))
    rank[order] = np.arange(len(node)) - np.searchsorted(node[order], node[order])
    room = 0.2 / np.sqrt(max(1, len(node) / len(np.unique(node))))
    offsets = room * np.sqrt(rank) * np.exp(1j * _GOLDEN_ANGLE * rank)
    return np.column_stack([offsets.real, offsets.imag])


def _histogram(axes: Any, model: Model, state: State) -> None:
    """Its colours are the key to the network's."""
    counts, edges = np.histogram(state.opinion, _BINS, (0, 1))
    centres = (edges[1:] + edges[:-1]) / 2
    axes.bar(centres, counts, 1 / _BINS, color=opinion_colours(model.opinions)(centres))
    axes.set(xlabel=OPINION, ylabel="agents", xlim=(0, 1))
    # Minor clusters must show, and a film's frames must share their scale.
    axes.set(yscale="log", ylim=(0.6, 1.3 * len(state)))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.yaxis.set_minor_formatter("")


@functools.lru_cache(maxsize=1)  # a film draws one network many times
def _places(graph: Graph) -> np.ndarray:
    return node_places(graph.nodes, graph.links)
