"""Update rules: what they see, what they may change, and that they mean what their Python means."""

import itertools
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pytest

import opdyn
from opdyn._files.studies import read_study
from opdyn._model.point import Point
from opdyn._simulation.starts import start_of

RING = nx.cycle_graph(6)


# What a rule sees


@opdyn.update(opinions="real", traits=dict.fromkeys(["seen", "weight", "second", "when"], -1))
def survey(me, others, world, rng):
    me.seen = sum(2.0**other.number for other in others)
    me.weight, me.second, me.when = 0, 0, world.step
    if any(other == me for other in others) or not all(o.degree >= 0 for o in others):
        me.when = -3
    for k, other in enumerate(others):
        me.weight += others.weight(k)
        me.second += len(world.neighbours(other)) + other.degree * 1000
    if (
        me in others
        or len(world.agents) != 12
        or (others and others[-1] != others[len(others) - 1])
    ):
        me.when = -2


def weighted_digraph():
    graph = nx.gnm_random_graph(12, 30, seed=1, directed=True)
    nx.set_edge_attributes(graph, {link: 1 + sum(link) / 4 for link in graph.edges}, "weight")
    return graph


def who_meets_whom(model, state):
    if model.parts.space.has_walkers:
        dx, dy = (abs(place - place[:, None]) for place in (state.x, state.y))
        near = np.minimum(dx, 4 - dx) + np.minimum(dy, 3 - dy) <= 1
        return near - np.eye(12)
    return nx.to_numpy_array(state.to_networkx(), range(12))


@pytest.mark.parametrize(
    "keys",
    [
        {"width": 4, "height": 3, "radius": 1, "schedule": "synchronous"},
        {"network": weighted_digraph(), "schedule": "ordered"},
    ],
    ids=["walkers", "weighted and directed"],
)
def test_a_rule_sees_those_whom_it_meets(keys):
    model = opdyn.Model(update=survey, **keys)
    weights = who_meets_whom(model, opdyn.run(model, steps=0).state)
    meets, traits = weights > 0, opdyn.run(model, rounds=1).state.traits
    assert (traits["seen"] == meets @ 2.0 ** np.arange(12)).all()
    assert (traits["weight"] == weights.sum(axis=1)).all()
    assert (traits["second"] == 1001 * (meets @ meets.sum(axis=1))).all()
    assert (traits["when"] == np.arange(12) * (model.schedule == "ordered")).all()


@opdyn.update(opinions="real", traits={"turns": 0, "chosen": 0, "sampled": 0})
def count_draws(me, others, world, rng, panel=2):
    me.turns += 1
    if others:
        rng.choice(others).chosen += 1
    for k, member in enumerate(rng.sample(world.agents, panel)):
        member.sampled += 1 if k == 0 else 1e-6


def test_choice_goes_by_weight_and_a_sample_is_distinct_and_fair():
    star = nx.Graph([(0, 1, {"weight": 1}), (0, 2, {"weight": 3}), (3, 4), (4, 5)])
    for panel in (2, 6):  # the two ways to draw a sample
        model = opdyn.Model(update=count_draws.using(panel=panel), network=star)
        traits = opdyn.run(model, steps=60_000).state.traits
        assert traits["chosen"][2] / traits["turns"][0] == pytest.approx(0.75, abs=0.02)
        first, later = np.divmod(np.rint(traits["sampled"] * 1e6), 1e6)
        assert first == pytest.approx(10_000, abs=400)
        assert first + later == pytest.approx(10_000 * panel, abs=500 * (panel < 6))


# Python's meaning, held to the same function on plain objects


class PlainWorld:
    def __init__(self, state):
        self.graph, self.step = state.to_networkx(), 0
        self.agents = [
            SimpleNamespace(number=k, opinion=opinion.copy(), threshold=0.49)
            for k, opinion in enumerate(state.opinion)
        ]

    def neighbours(self, agent):
        return [self.agents[k] for k in sorted(self.graph[agent.number])]

    def linked(self, one, other):
        return self.graph.has_edge(one.number, other.number)

    def link(self, one, other):
        self.graph.add_edge(one.number, other.number)

    def unlink(self, one, other):
        self.graph.remove_edge(one.number, other.number)

    def run(self, rule, steps):
        for me in itertools.islice(itertools.cycle(self.agents), steps):
            rule(me, self.neighbours(me), self, None)
            self.step += 1
        return self


@opdyn.update(opinions={"kind": "real", "dimensions": 3}, schedule="ordered")
def shuffle_everything(me, others, world, rng):
    for other in others:  # the list stays as it was, though its links go
        if (other.number + world.step) % 3 == 0:
            world.unlink(me, other)
        mine, its = me.opinion, other.opinion
        me.opinion = mine + (its - mine) / 4
        other.opinion = its + (mine - its) / 4
    for k in range(1, 2 + world.step % 5 * (me.number == 0) * 6):  # a hub outgrows its list
        friend = world.agents[(me.number + k * (1 + world.step % 7)) % len(world.agents)]
        if friend is not me and (k % 2 or not world.linked(me, friend)):
            world.link(friend, me)
    last = world.agents[-1]
    me.opinion, last.opinion = last.opinion, me.opinion
    me.opinion[-1] += 0.125 if world.step % 2 else 0.25
    me.opinion[:2] = me.opinion[:2] * 0.5
    me.opinion[me.opinion > 0.9] = 0.9
    me.opinion *= 1.01
    me.threshold = len(world.neighbours(me))


def test_vectors_links_and_thresholds_change_as_in_python():
    model = opdyn.Model(update=shuffle_everything, network=nx.cycle_graph(41))
    plain = PlainWorld(opdyn.run(model, steps=0).state).run(shuffle_everything, 500)
    state = opdyn.run(model, steps=500).state
    assert (state.opinion == [agent.opinion for agent in plain.agents]).all()
    assert (state.threshold == [agent.threshold for agent in plain.agents]).all()
    assert nx.utils.edges_equal(state.to_networkx().edges, plain.graph.edges)
    assert opdyn.advance(model, opdyn.run(model, steps=123).state, 377) == state
    by_columns = opdyn.State(opinion=np.asfortranarray(opdyn.run(model, steps=0).state.opinion))
    assert opdyn.advance(model, by_columns, 500) == state
    with pytest.raises(opdyn.InputError, match="its links come from another network"):
        opdyn.advance(model.model_copy(update={"network": nx.path_graph(41)}), state, 1)


@opdyn.update(opinions={"kind": "line", "dimensions": 2})
def write_beyond(me, others, world, rng, how=0):
    if how == 0:
        me.opinion[np.array([0, 2])] = 1.0
    elif how == 1:
        me.opinion[np.ones(3) > 0] = 1.0
    else:
        me.opinion = np.zeros(3)


@pytest.mark.parametrize("how", range(3))
def test_a_write_beyond_a_vector_fails(how):
    with pytest.raises(opdyn.RunError, match=r"write_beyond raised (IndexError|ValueError)"):
        opdyn.run(opdyn.Model(update=write_beyond.using(how=how), network=RING), steps=1)


@opdyn.update(opinions="circle", schedule="synchronous")
def pass_it_on(me, others, world, rng, meddle=False):
    me.opinion = world.agents[me.number - 1].opinion + 0.75
    me.opinion += me.opinion - 0.75 - world.agents[me.number - 1].opinion  # 0, until it is wrapped
    if meddle:
        others[0].opinion = 0.5


def test_under_synchronous_a_rule_reads_the_old_state_and_changes_only_me():
    start = opdyn.State(opinion=np.arange(6) / 8, convergence=[1, 1, 0, 1, 1, 1])
    state = opdyn.advance(opdyn.Model(update=pass_it_on, network=RING), start, 1)
    assert (state.opinion * 8).tolist() == [3, 6, 2, 0, 1, 2]  # agent 2 is a zealot
    with pytest.raises(
        opdyn.RunError, match=r"pass_it_on .* synchronous a rule may change only me"
    ):
        opdyn.run(opdyn.Model(update=pass_it_on.using(meddle=True), network=RING))


@opdyn.update(opinions="discrete", traits={"trust": 0}, schedule="pairwise_by_link")
def misbehave(me, others, world, rng, how=0):
    me.opinion += 5  # within a turn, any value may pass
    me.opinion -= 5
    me.trust += 1
    if how == 1:
        others[0].opinion = 2
    elif how == 2:
        me.opinion = 0.5
    elif how == 3:
        me.trust = np.inf
    elif how == 4:
        me.convergence = 1.5
    elif how == 5:
        world.link(me, me)
    elif how == 6:
        world.unlink(me, world.agents[me.number - 3])
    elif how == 7:
        me.opinion = others[1].opinion
    elif how == 8:
        me.opinion = rng.choice(rng.sample(others, 0)).opinion
    elif how == 9 and world.step == 0:  # from a ring to a star
        for k in range(6):
            world.unlink(world.agents[k], world.agents[k - 1])
        for k in range(5):
            world.link(world.agents[5], world.agents[k])


@pytest.mark.parametrize(
    ("how", "message"),
    [
        (1, r"agent \d's opinion is 2, but it must be a whole number from 0 to 1"),
        (2, "a discrete opinion must be a whole number"),
        (3, r"agent \d's trust is inf, but it must be a finite number"),
        (4, r"agent \d's convergence is 1.5, but it must be between 0 and 1"),
        (5, "link an agent to itself"),
        (6, "two agents who are not linked"),
        (7, "IndexError"),
        (8, "nobody to choose from"),
    ],
)
def test_a_forbidden_change_fails_by_name(how, message):
    with pytest.raises(opdyn.RunError, match=f"misbehave.*{message}"):
        opdyn.run(opdyn.Model(update=misbehave.using(how=how), network=RING), steps=1)


def test_a_random_link_is_drawn_from_those_that_there_are_now():
    model = opdyn.Model(update=misbehave.using(how=9), network=RING)
    turns = opdyn.run(model, steps=50_000).state.traits["trust"]
    assert turns / 50_000 == pytest.approx([0.1] * 5 + [0.5], abs=0.01)


def returns_its_opinion(me, others, world, rng):
    return me.opinion


def moves_itself(me, others, world, rng):
    me.x = 3


def misspells_a_trait(me, others, world, rng):
    me.treshold = 0.1


def indexes_a_number(me, others, world, rng):
    me.opinion[0] = 0.1


def misspells_the_world(me, others, world, rng):
    me.opinion = len(world.neighbors(me))


def compares_agents(me, others, world, rng):
    me.opinion = world.distance(me, others[0])


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (returns_its_opinion, "must return nothing; assign to me.opinion"),
        (moves_itself, r"x cannot be assigned.*\n +me.x = 3"),
        (misspells_a_trait, "did you mean threshold"),
        (indexes_a_number, "an opinion is one number here"),
        (misspells_the_world, "world has no neighbors; did you mean neighbours"),
        (compares_agents, "world.distance takes two opinions"),
    ],
)
def test_a_rule_that_cannot_work_is_refused_with_its_line(function, message):
    with pytest.raises(opdyn.InputError, match=rf"test_update_rules.py, line \d+: .*{message}"):
        opdyn.run(opdyn.Model(update=opdyn.update(function), network=RING))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"update": "voter", "influence": "bounded_confidence", "opinions": "cirle"}, "opinions: "),
        ({"opinions": "discrete"}, "opinions: discrete ones cannot be averaged"),
        ({"opinions": {"kind": "line", "values": 3}}, "opinions.values: has no meaning"),
        ({"update": "voter", "actions": ["wobble"]}, "wobble needs one continuous number"),
        ({"update": opdyn.update(until="converged")(moves_itself)}, "not for update rules"),
        ({"update": opdyn.update(traits=["age"])(moves_itself)}, "traits: must be a dict"),
        ({"update": opdyn.update(requires={"opinions.values": 2})(moves_itself)}, "a list of"),
        ({"update": "adaptive_voter"}, "network: update adaptive_voter moves links"),
        ({"update": "adaptive_voter", "network": nx.karate_club_graph()}, "weighted: false"),
        (
            {"update": "adaptive_voter", "network": "random", "schedule": "synchronous"},
            "schedule: update adaptive_voter moves links",
        ),
        (
            {"update": "voter", "population": {"sure": {"share": 0.1, "opinion": 0.5}}},
            "population.sure.opinion: 0.5 is not allowed; it must be a whole number from 0 to 1",
        ),
    ],
)
def test_a_combination_that_makes_no_sense_is_refused(keys, message):
    with pytest.raises(opdyn.InputError, match=message):
        opdyn.Model(**keys)


def test_a_start_must_lie_in_the_opinion_space():
    model = opdyn.Model(update="voter", network="complete")
    with pytest.raises(opdyn.InputError, match="agent 1: opinion is 2, but it must be a whole"):
        opdyn.run(model, initial=opdyn.State(opinion=[0, 2]))
    with pytest.raises(opdyn.InputError, match=r"vectors of 2, but .* opinions.dimensions"):
        opdyn.run(model, initial=opdyn.State(opinion=[[0, 1], [1, 1]]))


def test_a_networks_attributes_give_the_traits_that_a_rule_brings():
    graph = nx.path_graph(2)
    nx.set_node_attributes(graph, {0: 0.1, 1: 0.7}, "seen")
    model = opdyn.Model(update=survey, network=graph)
    assert start_of(Point(model), 0, model.parts.given_graph).traits["seen"].tolist() == [0.1, 0.7]


def test_a_users_stop_never_becomes_the_end_of_a_built_in_rule():
    def frozen(model, state, step):
        return True

    (point,) = read_study(
        {"rules": [opdyn.stop(frozen)], "model": {"update": "voter"}}
    ).points.values()
    assert point.stop.goal(point.model) == "frozen"


# With all else that a model can have


@opdyn.action
def follow_the_crowd(me, rng, step):
    return 2 if me.met > 2 else me.opinion


def test_a_run_with_every_part_goes_on_with_the_same_bits_and_zealots_stay():
    model = opdyn.Model(
        update="voter",
        opinions={"values": 3},
        width=5,
        height=4,
        density=2,
        noise=0.05,
        actions=[follow_the_crowd],
        movement="eight_way",
        acquaintances={"degree": 2},
        population={"zealots": {"share": 0.2, "convergence": 0, "opinion": 1}},
    )
    start, state = opdyn.run(model, steps=0).state, opdyn.run(model, steps=4000).state
    assert opdyn.advance(model, opdyn.run(model, steps=1234).state, 2766) == state
    is_zealot = start.convergence == 0
    assert is_zealot.sum() == 8 and (state.opinion[is_zealot] == 1).all()
    assert (state.opinion[~is_zealot] == 2).mean() > 0.5
    assert len(state.links) == 40 and (state.x != start.x).any()
    assert state.opinion.dtype == np.int32


# Bounded confidence and influences on vectors


@opdyn.influence
def fading(me, other, delta):
    return delta[::-1], 1 / (1 + np.abs(delta).sum())


@pytest.mark.parametrize("influence", [None, fading])
def test_vectors_on_a_torus_pull_as_in_numpy(influence):
    opinions = {"kind": "circle", "dimensions": 2}
    keys = {"opinions": opinions, "threshold": 0.3, "convergence": 0.5, "influence": influence}
    model = opdyn.Model(network="complete", n_agents=30, **keys)
    opinion = opdyn.run(model, steps=0).state.opinion
    for _ in range(3):
        delta = (opinion - opinion[:, None] + 0.5) % 1 - 0.5
        weight = 1 / (1 + abs(delta).sum(2)) if influence else np.hypot(*delta.T) <= 0.3
        delta = delta[..., ::-1] if influence else delta
        pull = (weight[..., None] * delta).sum(1) / weight.sum(1, keepdims=True)
        opinion = (opinion + 0.5 * pull) % 1
    assert opdyn.run(model, steps=3).state.opinion == pytest.approx(opinion, abs=1e-12)


def test_a_pair_of_real_opinions_meets_halfway():
    model = opdyn.Model(network=nx.path_graph(2), opinions="real", threshold=7, schedule="pairwise")
    assert opdyn.advance(model, opdyn.State(opinion=[-3, 4]), 1).opinion.tolist() == [0.5, 0.5]
    assert opdyn.advance(model, opdyn.State(opinion=[-3, 5]), 1).opinion.tolist() == [-3, 5]
