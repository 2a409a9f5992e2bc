"""The model in plain Python: the paper's, then the other parts. Tests hold the loops to it."""

from collections.abc import Callable, Iterable

import numpy as np

from opdyn._model.model import Model
from opdyn._model.state import State


def pull_opinions(model: Model, state: State) -> list[float]:
    """Every agent's next opinion, all from the present ones."""
    d, g = model._typical_threshold, model._typical_convergence
    return [pull(model, state, i, site_mates(state, i), d, g) for i in range(len(state))]


def pull(model: Model, state: State, i: int, near: Iterable[int], d: float, g: float) -> float:
    """phi_i += g * sum(delta_ji for j in K_i) / |K_i|, where K_i is those near and within d."""
    phi = state.opinion
    deltas = [difference(model, phi[j], phi[i]) for j in near]
    heard = [delta for delta in deltas if round(abs(delta), 12) <= d]  # so 0.4 - 0.1 is 0.3
    opinion = float(phi[i] + g * sum(heard) / len(heard))
    return opinion % 1 if model.opinions == "circle" else opinion


def difference(model: Model, other: float, own: float) -> float:
    """On a circle, the shorter way round: in (-0.5, 0.5]."""
    return 0.5 - (0.5 - (other - own)) % 1 if model.opinions == "circle" else other - own


def site_mates(state: State, i: int) -> list[int]:
    """The agents on i's site, i included."""
    return [j for j in range(len(state)) if (state.x[j], state.y[j]) == (state.x[i], state.y[i])]


def reachable_sites(model: Model, x: int, y: int) -> set[tuple[int, int]]:
    """The distinct sites among which an agent picks its next one, uniformly."""
    sites = [(x, y), (x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]
    if model.movement and model.movement.name == "eight_way":
        sites += [(x + dx, y + dy) for dx in (-1, 1) for dy in (-1, 1)]
    if model.lattice == "torus":
        return {(u % model.width, v % model.height) for u, v in sites}
    return {(u, v) for u, v in sites if 0 <= u < model.width and 0 <= v < model.height}


def pull_by_matrix(
    model: Model,
    opinion: np.ndarray,
    meets: np.ndarray,
    influence: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Any space, schedule and influence: the next opinions, and how many others each agent heard.

    `meets[i, j]` is the weight with which i meets j in this step. Under `pairwise` only one pair
    has one, and under `sequential` only one row.
    """
    delta = opinion[None, :] - opinion[:, None]
    if model.opinions == "circle":
        delta = 0.5 - (0.5 - delta) % 1
    within = abs(delta).round(12) <= model._typical_threshold
    pulls, weights = influence(delta) if influence else (delta, within)
    weights = weights * meets * (1 - np.eye(len(opinion)))
    later = opinion + model._typical_convergence * (weights * pulls).sum(1) / (1 + weights.sum(1))
    return later % 1 if model.opinions == "circle" else later.clip(0, 1), (weights > 0).sum(1)
