"""Your own rules. Edit them and call Snakemake again, and it redraws the figures."""

import opdyn


@opdyn.update(opinions={"kind": "discrete", "values": 2})
def conform(me, others, world, rng, independence=0.1):
    """Now and then toss a coin. Otherwise ask two others, and join them if they agree."""
    if rng.random() < independence:
        me.opinion = rng.integers(2)
    elif len(others) > 0:
        one, another = rng.choice(others), rng.choice(others)
        if one.opinion == another.opinion:
            me.opinion = one.opinion
