"""The Deffuant model: one random pair a step, wherever its agents stand."""

import numpy as np
from numpy import uint64

from opdyn._kernel.crowd import World, difference, pulled
from opdyn._kernel.jit import hot, in_place
from opdyn._kernel.streams import word


@in_place
def meet_in_pairs(ticks: np.ndarray, world: World, key: uint64, first: int, last: int) -> None:
    if len(ticks) < 2:
        return
    for step in range(first, last):
        i, j = _pair(word(key, step), uint64(len(ticks)))
        delta = difference(ticks[j], ticks[i])
        delta *= abs(delta) <= world.reach  # no branch: it could not be predicted
        ticks[i] = pulled(ticks[i], delta, 2, world.convergence)
        ticks[j] = pulled(ticks[j], -delta, 2, world.convergence)


@hot
def _pair(random: uint64, agents: uint64) -> tuple[uint64, uint64]:
    """Two different agents, one from each half of a random word."""
    i = (random >> uint64(32)) * agents >> uint64(32)
    j = (random & uint64(0xFFFFFFFF)) * (agents - uint64(1)) >> uint64(32)
    return i, j + uint64(j >= i)
