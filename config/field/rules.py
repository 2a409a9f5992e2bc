import numpy as np

import opdyn


@opdyn.start
def evenly(model, rng):
    return opdyn.State(opinion=np.linspace(0, 1, model.n_agents))


@opdyn.measure
def spacing(model, state):
    """The mean distance between neighbouring clusters, in thresholds."""
    opinions = np.sort(state.opinion)
    clusters = np.split(opinions, np.flatnonzero(np.diff(opinions) > model.threshold) + 1)
    if len(clusters) == 1:
        return np.nan
    return np.diff([cluster.mean() for cluster in clusters]).mean() / model.threshold


@opdyn.start
def aligned(model, rng):
    """All spins up. A random start can freeze into stripes that outlast the burn-in."""
    return opdyn.State(opinion=np.ones(model.n_agents))


@opdyn.start
def regular(model, rng, degree=4):
    """Two random opinions, on a random network in which every agent has the same degree."""
    ends = np.repeat(np.arange(model.n_agents), degree)
    while True:
        links = np.sort(rng.permutation(ends).reshape(-1, 2), axis=1)
        if (links[:, 0] < links[:, 1]).all() and len(np.unique(links, axis=0)) == len(links):
            return opdyn.State(opinion=rng.integers(2, size=model.n_agents), links=links)


@opdyn.measure
def m2(model, state):
    """The square of the mean spin."""
    return (2 * state.opinion.mean() - 1) ** 2


@opdyn.measure
def m4(model, state):
    """The fourth power of the mean spin."""
    return (2 * state.opinion.mean() - 1) ** 4
