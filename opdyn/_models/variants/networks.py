"""The networks that acquaintances can start from, as lists of links."""

import numpy as np

from opdyn._models.randomness import Streams
from opdyn._spec.variants import Acquaintances


def draw_links(network: Acquaintances, agents: int, streams: Streams) -> np.ndarray:
    """Erdos-Renyi or Watts-Strogatz. A link that is drawn twice counts once."""
    count = agents * network.degree // 2 if network.start != "empty" else 0
    if network.start == "random":
        one = streams.integers("link starts", count, agents)
        shortcut = np.ones(count, bool)
    else:
        one = np.arange(count) % agents
        shortcut = streams.uniform("shortcuts", count) < network.shortcuts
    along_ring = np.arange(count) // agents
    hop = 1 + np.where(shortcut, streams.integers("link ends", count, agents - 1), along_ring)
    return np.column_stack([one, (one + hop) % agents])
