"""Friedkin and Johnsen: agents average, then go part of the way back to their first opinion."""

import opdyn


@opdyn.action
def anchor(me, rng, step):
    return me.opinion + me.stubbornness * (me.first_opinion - me.opinion)
