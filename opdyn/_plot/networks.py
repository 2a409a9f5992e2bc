"""A state without a lattice: its network coloured by opinion, and how opinions are spread."""

import functools
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection

from opdyn._plot.layout import node_places
from opdyn._plot.style import GREY, OPINION, opinion_colours
from opdyn._spec.model import Model
from opdyn._spec.state import State

_MAX_LINKS = 20_000
_BINS = 50


def network_views(figure: Any, model: Model, state: State) -> list[str]:
    """Returns what the title should add."""
    if (every := state._links()) is None:
        _histogram(figure.subplots(), model, state)
        return []
    web, spread = figure.subplots(1, 2, width_ratios=[1.3, 1])
    _histogram(spread, model, state)
    nodes = len(state.opinion)
    places = _places(nodes, every.astype(np.int32).tobytes())
    links = every[:: max(1, -(-len(every) // _MAX_LINKS))]
    alpha = float(np.clip(12 / np.sqrt(len(links) + 1), 0.06, 0.8))
    look = {"color": GREY, "alpha": alpha, "linewidth": 0.2 + alpha / 2, "zorder": 1}
    web.add_collection(LineCollection(places[links], rasterized=len(links) > 2000, **look))
    # In a shuffled order, or the agents with the highest numbers would hide the rest.
    order = np.random.default_rng(0).permutation(nodes)
    colours = opinion_colours(model.opinions)(state.opinion[order])
    size = float(np.clip(2500 / nodes, 1, 60))
    web.scatter(*places[order].T, size, colours, linewidths=0, rasterized=nodes > 2000)
    web.set_aspect("equal", adjustable="datalim")
    web.set_axis_off()
    return [f"{len(links):,} of {len(every):,} links"] * (len(links) < len(every))


def _histogram(axes: Any, model: Model, state: State) -> None:
    """Its colours are the key to the network's."""
    counts, edges = np.histogram(state.opinion, _BINS, (0, 1))
    centres = (edges[1:] + edges[:-1]) / 2
    axes.bar(centres, counts, 1 / _BINS, color=opinion_colours(model.opinions)(centres))
    axes.set(xlabel=OPINION, ylabel="agents", xlim=(0, 1))
    if counts.max() > 100 * counts[counts > 0].min():  # or minor clusters would not show
        axes.set(yscale="log", ylim=(0.5, None))
    else:
        axes.yaxis.get_major_locator().set_params(integer=True)


@functools.lru_cache(maxsize=1)  # a film draws one network many times
def _places(nodes: int, links: bytes) -> np.ndarray:
    return node_places(nodes, np.frombuffer(links, np.int32).reshape(-1, 2))
