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


@opdyn.measure
def m2(model, state):
    """The square of the mean spin."""
    return (2 * state.opinion.mean() - 1) ** 2


@opdyn.measure
def m4(model, state):
    """The fourth power of the mean spin."""
    return (2 * state.opinion.mean() - 1) ** 4
