"""Now and then an agent meets a broadcast, and heeds it if it is near enough."""

import opdyn

MESSAGE = 0.8


@opdyn.action
def broadcast(me, rng, step, chance=0.01):
    if rng.random() < chance and abs(MESSAGE - me.opinion) <= me.threshold:
        return (me.opinion + MESSAGE) / 2
    return me.opinion


@opdyn.measure
def followers(model, state):
    """The share of agents within 0.01 of the message"""
    return (abs(state.opinion - MESSAGE) < 0.01).mean()
