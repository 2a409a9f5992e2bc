"""The model in plain Python, to which the tests hold the compiled loops. No run uses it."""

import numpy as np


def pull_opinions(model, state):
    """Every agent's next opinion in the paper's model, all from the present ones."""
    d, g = model.parts.threshold, model.parts.convergence
    return [pull(model, state, i, site_mates(state, i), d, g) for i in range(len(state))]


def pull(model, state, i, near, d, g):
    """phi_i += g * sum(delta_ji for j in K_i) / |K_i|, where K_i is those near and within d."""
    phi = state.opinion
    deltas = [difference(model, phi[j], phi[i]) for j in near]
    heard = [delta for delta in deltas if round(abs(delta), 12) <= d]  # so 0.4 - 0.1 is 0.3
    opinion = float(phi[i] + g * sum(heard) / len(heard))
    return opinion % 1 if model.opinions == "circle" else opinion


def difference(model, other, own):
    """`other - own`. On a circle it is the shorter way round, in (-0.5, 0.5]."""
    return 0.5 - (0.5 - (other - own)) % 1 if model.opinions == "circle" else other - own


def site_mates(state, i):
    """The agents on i's site, i included."""
    return [j for j in range(len(state)) if (state.x[j], state.y[j]) == (state.x[i], state.y[i])]


def within_radius(model, state, i):
    """The agents at most the model's radius away from i, i included."""
    dx, dy = abs(state.x - state.x[i]), abs(state.y - state.y[i])
    if model.lattice == "torus":
        dx, dy = np.minimum(dx, model.width - dx), np.minimum(dy, model.height - dy)
    return [j for j in range(len(state)) if dx[j] + dy[j] <= model.radius]


def reachable_sites(model, x, y):
    """The distinct sites among which an agent picks its next one, uniformly."""
    sites = [(x, y), (x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)]
    if model.movement and model.movement.name == "eight_way":
        sites += [(x + dx, y + dy) for dx in (-1, 1) for dy in (-1, 1)]
    if model.lattice == "torus":
        return {(u % model.width, v % model.height) for u, v in sites}
    return {(u, v) for u, v in sites if 0 <= u < model.width and 0 <= v < model.height}


def pull_by_matrix(model, opinion, meets, influence=None, own_weights=1):
    """Any space, schedule and influence: the next opinions, and how many others each agent heard.

    `meets[i, j]` is the weight with which i meets j in this step. Under `pairwise` only one pair
    has one, and under `sequential` only one row. `influence` turns the matrix of differences into
    those of pulls and of weights.
    """
    delta = difference(model, opinion[None, :], opinion[:, None])
    within = abs(delta).round(12) <= model.parts.threshold
    pulls, weights = influence(delta) if influence else (delta, within)
    weights = weights * meets * (1 - np.eye(len(opinion)))
    in_all = own_weights + weights.sum(1)
    mean_pull = (weights * pulls).sum(1) / np.where(in_all > 0, in_all, 1)
    later = opinion + model.parts.convergence * mean_pull
    return later % 1 if model.opinions == "circle" else later.clip(0, 1), (weights > 0).sum(1)


def with_noise(chance, opinions, draws):
    """The opinions after noise, given a uniform draw for each agent."""
    # A draw below `chance`, divided by it, is itself uniform.
    return [
        draw / chance if draw < chance else opinion
        for opinion, draw in zip(opinions, draws, strict=True)
    ]


def rewire(distance, mates, known, i, degree):
    """Agent i's turn to rewire `known`, given its site's agents. Ties go to the lowest number."""
    strangers = [j for j in mates if j != i and j not in known[i]]
    if not strangers:
        return
    new = min(strangers, key=distance)
    if sum(map(len, known)) // 2 >= degree * len(known) // 2:  # the network has all its links
        old = max(sorted(known[i]), key=distance, default=None)
        if old is None or distance(old) <= distance(new):
            return
        known[i].remove(old)
        known[old].remove(i)
    known[i].add(new)
    known[new].add(i)
