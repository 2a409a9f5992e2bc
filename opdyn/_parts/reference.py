"""The paper's model in plain Python. The tests hold the kernel to it."""

from collections.abc import Iterable

from opdyn._spec.model import Model
from opdyn._spec.state import State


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
    if model.lattice == "torus":
        return {(u % model.width, v % model.height) for u, v in sites}
    return {(u, v) for u, v in sites if 0 <= u < model.width and 0 <= v < model.height}
