"""Near opinions attract, and far ones repel."""

import opdyn


@opdyn.influence
def repel(me, other, delta, strength=0.1, beyond=0.4):
    if abs(delta) <= me.threshold:
        return delta, 1.0
    if abs(delta) > beyond:
        return -strength * delta, 1.0
    return 0.0, 0.0


@opdyn.measure
def extremists(model, state):
    """The share of agents within 0.05 of an end"""
    return (abs(state.opinion - 0.5) > 0.45).mean()
