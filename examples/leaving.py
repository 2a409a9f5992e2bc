"""Walkers stay in company that they agree with, and leave when they disagree."""

import opdyn

WAYS = [(1, 0), (-1, 0), (0, 1), (0, -1)]


@opdyn.movement
def leave(me, rng, restlessness=0.1):
    is_content = me.met > 0 and me.heard == me.met
    if is_content and rng.random() >= restlessness:
        return 0, 0
    return WAYS[rng.integers(4)]
