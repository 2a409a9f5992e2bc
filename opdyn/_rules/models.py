"""The field's standard models, each an update rule written as users write theirs.

A rule is built in by being here. The first line of its docstring is what `opdyn models` prints, and
the manual shows each rule as it stands. An agent who meets nobody has no `others`.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from opdyn._rules import ends
from opdyn._rules.rule import update

# What the engine hands to a rule. Their real types exist only in compiled code.
Agent: TypeAlias = Any
Agents: TypeAlias = Any
World: TypeAlias = Any
Rng: TypeAlias = Any

TWO_VALUES = {"kind": "discrete", "values": 2}
THREE_VALUES = {"kind": "discrete", "values": 3}

# What rules require of a model: a pair of bounds, a range of whole numbers, or a list of choices.
CHANCE, NOT_NEGATIVE, COUNT = (0, 1), (0, math.inf), range(1, 10**9 + 1)
ONE_NUMBER: dict[str, Any] = {"opinions.dimensions": [None]}
CONTINUOUS = ONE_NUMBER | {"opinions.kind": ["line", "circle", "real"]}
DISCRETE = ONE_NUMBER | {"opinions.kind": ["discrete"]}
BINARY = DISCRETE | {"opinions.values": [2]}
TERNARY = DISCRETE | {"opinions.values": [3]}

SMALLEST_GAP = 1e-4  # under algorithmic bias, closer opinions count as this far apart


# Discrete opinions


@update(opinions=TWO_VALUES, until="frozen")
def voter(me: Agent, others: Agents, world: World, rng: Rng) -> None:
    """Copy a random neighbour.

    Clifford and Sudbury, Biometrika 60, 581 (1973); Holley and Liggett, Ann. Probab. 3, 643 (1975).
    """
    if len(others) > 0:
        me.opinion = rng.choice(others).opinion


@update(opinions=TWO_VALUES, rounds=1000, requires=DISCRETE | {"q": COUNT, "independence": CHANCE})
def q_voter(
    me: Agent, others: Agents, world: World, rng: Rng, q: int = 2, independence: float = 0.2
) -> None:
    """Join q random neighbours if they agree, or now and then draw an opinion independently.

    An agent with fewer than q neighbours asks them all.
    Nyczka, Sznajd-Weron and Cislo, Phys. Rev. E 86, 011105 (2012).
    """
    if rng.random() < independence:
        me.opinion = rng.integers(world.n_values)
    elif len(others) > 0:
        panel = rng.sample(others, min(q, len(others)))
        for member in panel:
            if member.opinion != panel[0].opinion:
                return
        me.opinion = panel[0].opinion


@update(opinions=TWO_VALUES, rounds=1000, requires=BINARY | {"error": CHANCE})
def majority_vote(me: Agent, others: Agents, world: World, rng: Rng, error: float = 0.05) -> None:
    """Take the neighbours' majority, or by error the opposite. A coin decides a tie.

    De Oliveira, J. Stat. Phys. 66, 273 (1992).
    """
    field = sum_of_spins(others)
    chance_of_up = 1 - error if field > 0 else error if field < 0 else 0.5
    me.opinion = int(rng.random() < chance_of_up)


@update(opinions=TWO_VALUES, until="frozen", requires=BINARY | {"size": COUNT[1:]})
def majority_rule(me: Agent, others: Agents, world: World, rng: Rng, size: int = 3) -> None:
    """Form a group with random neighbours, who all take its majority. A coin decides a tie.

    An agent with too few neighbours forms a smaller group, with them all.
    Galam, Eur. Phys. J. B 25, 403 (2002); Krapivsky and Redner, PRL 90, 238701 (2003).
    """
    group = rng.sample(others, min(size - 1, len(others)))
    lead = spin(me)
    for member in group:
        lead += spin(member)
    me.opinion = int(lead > 0) if lead != 0 else rng.integers(2)
    for member in group:
        member.opinion = me.opinion


@update(opinions=TWO_VALUES, until=ends.no_pair_persuades, requires=DISCRETE)
def sznajd(me: Agent, others: Agents, world: World, rng: Rng) -> None:
    """Two neighbours who agree persuade all their neighbours.

    Sznajd-Weron and Sznajd, Int. J. Mod. Phys. C 11, 1157 (2000), in the form of Stauffer, Sousa
    and de Oliveira, ibid. 1239, where a pair that disagrees does nothing.
    """
    if len(others) == 0:
        return
    other = rng.choice(others)
    if other.opinion == me.opinion:
        for neighbour in world.neighbours(me):
            neighbour.opinion = me.opinion
        for neighbour in world.neighbours(other):
            neighbour.opinion = me.opinion


@update(opinions=TWO_VALUES, rounds=1000, requires=BINARY | {"temperature": NOT_NEGATIVE})
def ising(me: Agent, others: Agents, world: World, rng: Rng, temperature: float = 2.0) -> None:
    """Draw a spin from the heat bath, in the field of the neighbours' spins.

    Glauber, J. Math. Phys. 4, 294 (1963).
    """
    beta = 1 / max(temperature, 1e-300)  # so that 0 is allowed
    odds_of_down = math.exp(min(-2 * beta * sum_of_spins(others), 700.0))  # more would overflow
    me.opinion = int(rng.random() * (1 + odds_of_down) < 1)


@update(opinions=TWO_VALUES, until=ends.cascade_is_over, requires=BINARY)
def linear_threshold(me: Agent, others: Agents, world: World, rng: Rng) -> None:
    """Turn from 0 to 1 for good, once the share of neighbours at 1 reaches the threshold.

    Granovetter, Am. J. Sociol. 83, 1420 (1978); Watts, PNAS 99, 5766 (2002).
    """
    if me.opinion == 1 or len(others) == 0:
        return
    active = total = 0.0
    for k in range(len(others)):
        active += others.weight(k) * others[k].opinion
        total += others.weight(k)
    if active / total >= me.threshold:
        me.opinion = 1


@update(opinions=THREE_VALUES, rounds=1000, requires=TERNARY | {"negative": CHANCE})
def kinetic_exchange(
    me: Agent, others: Agents, world: World, rng: Rng, negative: float = 0.1
) -> None:
    """Add a neighbour's stance, or sometimes subtract it. 0, 1 and 2 stand for -1, 0 and +1.

    Biswas, Chatterjee and Sen, Physica A 391, 3257 (2012).
    """
    if len(others) > 0:
        stance = rng.choice(others).opinion - 1
        sign = -1 if rng.random() < negative else 1
        me.opinion = min(max(me.opinion + sign * stance, 0), 2)


@update(opinions=THREE_VALUES, until=ends.words_are_agreed, requires=TERNARY)
def naming_game(me: Agent, others: Agents, world: World, rng: Rng) -> None:
    """Say a word, which a neighbour learns or agrees on. 0 is word A, 2 is word B, and 1 is both.

    Baronchelli and others, J. Stat. Mech. P06014 (2006), with two words as in Xie and others,
    Phys. Rev. E 84, 011130 (2011).
    """
    if len(others) == 0:
        return
    hearer, both = rng.choice(others), 1
    word = 2 * rng.integers(2) if me.opinion == both else me.opinion
    if hearer.opinion == word or hearer.opinion == both:
        me.opinion = hearer.opinion = word
    else:
        hearer.opinion = both


@update(
    opinions={"kind": "discrete", "values": 10, "dimensions": 5},
    until=ends.cultures_are_frozen,
    requires={"opinions.kind": ["discrete"], "opinions.dimensions": COUNT},
)
def axelrod(me: Agent, others: Agents, world: World, rng: Rng) -> None:
    """Copy one feature of a neighbour, with a chance equal to the share of common features.

    Axelrod, J. Conflict Resolut. 41, 203 (1997).
    """
    if len(others) == 0:
        return
    other, feature = rng.choice(others), rng.integers(len(me.opinion))
    is_common = me.opinion[feature] == other.opinion[feature]  # by just that chance
    if is_common and world.distance(me.opinion, other.opinion) > 0:
        while me.opinion[feature] == other.opinion[feature]:
            feature = rng.integers(len(me.opinion))
        me.opinion[feature] = other.opinion[feature]


# Networks that change


@update(opinions=TWO_VALUES, until="frozen", requires=DISCRETE | {"rewiring": CHANCE})
def adaptive_voter(
    me: Agent, others: Agents, world: World, rng: Rng, rewiring: float = 0.3
) -> None:
    """Leave a neighbour who disagrees for a like-minded stranger, or else copy that neighbour.

    Vazquez, Eguiluz and San Miguel, PRL 100, 108702 (2008).
    """
    if len(others) == 0:
        return
    other = rng.choice(others)
    if other.opinion == me.opinion:
        return
    if rng.random() < rewiring:
        move_link(me, other, world, rng, True)
    else:
        me.opinion = other.opinion


@update(
    opinions={"kind": "discrete", "values": 100},
    until="frozen",
    requires=DISCRETE | {"rewiring": CHANCE},
)
def holme_newman(me: Agent, others: Agents, world: World, rng: Rng, rewiring: float = 0.3) -> None:
    """Leave any neighbour for a like-minded stranger, or else copy that neighbour.

    Unlike the paper, this makes no loops or double links.
    Holme and Newman, Phys. Rev. E 74, 056108 (2006).
    """
    if len(others) == 0:
        return
    other = rng.choice(others)
    if rng.random() < rewiring:
        move_link(me, other, world, rng, True)
    else:
        me.opinion = other.opinion


@update(opinions="line", until=ends.meetings_are_over, requires=CONTINUOUS | {"rewiring": CHANCE})
def adaptive_deffuant(
    me: Agent, others: Agents, world: World, rng: Rng, rewiring: float = 0.3
) -> None:
    """Leave a neighbour beyond the threshold for any stranger, or else meet as in Deffuant's model.

    Kozma and Barrat, Phys. Rev. E 77, 016102 (2008).
    """
    if len(others) == 0:
        return
    other = rng.choice(others)
    if rng.random() >= rewiring:
        compromise(me, other, world)
    elif world.distance(me.opinion, other.opinion) > me.threshold:
        move_link(me, other, world, rng, False)


# Continuous opinions


@update(opinions="line", until=ends.meetings_are_over, requires=CONTINUOUS | {"gamma": (0, 50)})
def algorithmic_bias(me: Agent, others: Agents, world: World, rng: Rng, gamma: float = 1.0) -> None:
    """Meet as in Deffuant's model, but pick the neighbour with the weight gap ** -gamma.

    Sirbu, Pedreschi, Giannotti and Kertesz, PLoS ONE 14, e0213246 (2019).
    """
    for _ in range(len(others)):  # Rejection is quick wherever some opinions are close.
        other = rng.choice(others)
        if rng.random() < closeness(me, other, world) ** gamma:
            compromise(me, other, world)
            return
    partner, total = me, 0.0
    for k in range(len(others)):  # One pass over all draws from the same law.
        weight = others.weight(k) * closeness(me, others[k], world) ** gamma
        total += weight
        if rng.random() * total < weight:
            partner = others[k]
    compromise(me, partner, world)


@update(
    opinions="real",
    traits={"uncertainty": 0.4},
    rounds=1000,
    requires=CONTINUOUS | {"rate": CHANCE},
)
def relative_agreement(
    me: Agent, others: Agents, world: World, rng: Rng, rate: float = 0.2
) -> None:
    """Move opinion and uncertainty toward a neighbour's, by how much their intervals overlap.

    Deffuant, Amblard, Weisbuch and Faure, JASSS 5 (4), 1 (2002).
    """
    if len(others) == 0:
        return
    other = rng.choice(others)
    gap = world.difference(other.opinion, me.opinion)
    high = min(me.uncertainty, gap + other.uncertainty)
    low = max(-me.uncertainty, gap - other.uncertainty)
    if high - low > other.uncertainty:
        pull = rate * ((high - low) / other.uncertainty - 1)
        me.opinion += pull * gap
        me.uncertainty += pull * (other.uncertainty - me.uncertainty)


@update(
    opinions="real",
    traits={"activity": {"power_law": [2.1, 0.01, 1]}},
    schedule="ordered",
    rounds=1000,
    requires=ONE_NUMBER
    | {"opinions.kind": ["real"], "contacts": COUNT, "reciprocity": CHANCE, "dt": (0, 1)}
    | {"coupling": NOT_NEGATIVE, "controversy": NOT_NEGATIVE, "homophily": (0, 20)},
)
def activity_driven(
    me: Agent,
    others: Agents,
    world: World,
    rng: Rng,
    coupling: float = 3.0,
    controversy: float = 3.0,
    homophily: float = 3.0,
    contacts: int = 10,
    reciprocity: float = 0.5,
    dt: float = 0.01,
) -> None:
    """Fade toward 0, and when active, push like-minded contacts further to this agent's side.

    A round is an Euler step `dt` of dx/dt = -x + coupling * sum(tanh(controversy * x_j)).
    Baumann, Lorenz-Spreen, Sokolov and Starnini, PRL 124, 048301 (2020).
    """
    me.opinion -= dt * me.opinion
    if rng.random() >= me.activity:
        return
    push = dt * coupling * math.tanh(controversy * me.opinion)
    waits = waiting_times(me, others, rng, homophily)
    for _ in range(min(contacts, len(others))):
        first = waits.argmin()
        other, waits[first] = others[first], math.inf
        if rng.random() < reciprocity:
            me.opinion += dt * coupling * math.tanh(controversy * other.opinion)
        other.opinion += push


# Helpers, which are compiled with the rules that call them


def spin(agent: Agent) -> int:
    """Return -1 for the opinion 0, and +1 for the opinion 1."""
    return 2 * agent.opinion - 1


def sum_of_spins(others: Agents) -> float:
    """Return the sum of the others' spins, each times the weight of its link."""
    total = 0.0
    for k in range(len(others)):
        total += others.weight(k) * spin(others[k])
    return total


def compromise(me: Agent, other: Agent, world: World) -> None:
    """Hold Deffuant's meeting: each moves toward the mean, if the gap is within its threshold."""
    gap = world.difference(other.opinion, me.opinion)
    if abs(gap) <= me.threshold:
        me.opinion += me.convergence * gap / 2
    if abs(gap) <= other.threshold:
        other.opinion -= other.convergence * gap / 2


def closeness(me: Agent, other: Agent, world: World) -> float:
    """Return a number up to 1 that is inversely proportional to the gap between two opinions."""
    return SMALLEST_GAP / max(world.distance(me.opinion, other.opinion), SMALLEST_GAP)


def waiting_times(me: Agent, others: Agents, rng: Rng, homophily: float) -> np.ndarray:
    """Draw an exponential time for each of the others, at the rate gap ** -homophily.

    The earliest ones are a sample without repeats, with those rates as weights.
    """
    waits = np.empty(len(others))
    for k in range(len(others)):
        gap = max(abs(others[k].opinion - me.opinion), 1e-12)  # so that equal opinions never tie
        waits[k] = -math.log(1 - rng.random()) * gap**homophily / others.weight(k)
    return waits


def move_link(me: Agent, other: Agent, world: World, rng: Rng, like_minded: bool) -> None:
    """Move the link with `other` to a random stranger. It stays if there is no such stranger."""
    misses = 0
    while True:
        stranger = rng.choice(world.agents)
        if is_candidate(stranger, me, world, like_minded):
            world.unlink(me, other)
            world.link(me, stranger)
            return
        misses += 1
        if misses == len(world.agents) and not has_candidate(me, world, like_minded):
            return


def is_candidate(agent: Agent, me: Agent, world: World, like_minded: bool) -> bool:
    """Tell whether an agent is a stranger to `me`, and if `like_minded`, of the same opinion."""
    if like_minded and agent.opinion != me.opinion:
        return False
    return agent.number != me.number and not world.linked(me, agent)


def has_candidate(me: Agent, world: World, like_minded: bool) -> bool:
    """Tell whether any agent is a candidate for a new link with `me`."""
    for agent in world.agents:  # noqa: SIM110 (compiled, `any` cannot stop at a helper's answer)
        if is_candidate(agent, me, world, like_minded):
            return True
    return False
