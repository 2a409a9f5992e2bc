"""Order parameters: the length of the mean of opinions, taken as unit vectors."""

import numpy as np

from opdyn._classify.blocks import block_grid
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._model.ticks import DIAL, LINE, scale_of, to_ticks
from opdyn._rules.rule import measure

_AGENTS_PER_BLOCK = 12


@measure
def global_order(model: Model, state: State) -> float:
    """agreement among all agents, from 0 to 1"""
    return float(abs(arrows(model, state).mean()))


@measure
def local_order(model: Model, state: State) -> float:
    """agreement within blocks of about 12 agents, from 0 to 1"""
    if model.network or model.roam:
        return np.nan
    return float(abs(block_sums(arrows(model, state), blocks(model, state))).sum() / len(state))


def arrows(model: Model, state: State, harmonic: int = 1) -> np.ndarray:
    """A line is laid along half a circle, so that its ends point opposite ways."""
    turn = DIAL if model.opinions == "circle" else 2 * LINE
    return np.exp(2j * np.pi * harmonic / turn * to_ticks(state.opinion, scale_of(model.opinions)))


def blocks(model: Model, state: State) -> np.ndarray:
    """Each agent's block of the lattice."""
    columns, rows = block_grid(model.width, model.height, len(state) / _AGENTS_PER_BLOCK)
    x, y = state.x.astype(np.int64), state.y.astype(np.int64)
    return y * rows // model.height * columns + x * columns // model.width


def block_sums(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    return np.bincount(block, values.real) + 1j * np.bincount(block, values.imag)
