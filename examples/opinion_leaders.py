"""Agents weigh each other by their standing."""

import opdyn


@opdyn.influence
def by_standing(me, other, delta):
    if abs(delta) <= me.threshold:
        return delta, other.standing / me.standing
    return 0.0, 0.0


@opdyn.measure
def mean_opinion(model, state):
    return state.opinion.mean()
