"""A step can begin at any number, and takes its schedule from a plain function."""

import dataclasses
import pickle
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from reference import pull_by_matrix, reachable_sites
from scipy import stats

import opdyn
from opdyn._engine.costs import likely_plan
from opdyn._engine.step import build_step
from opdyn._engine.stepper import Stepper
from opdyn._engine.streams import Streams
from opdyn._model.schedules import Schedule

SMALL = {"width": 5, "height": 3, "density": 3, "threshold": 0.2, "convergence": 0.3}


def take(model, start, first, last, carryover=None):
    """Returns the state after the steps from `first` to `last`, and the carryover."""
    step = build_step(model, start, None, Streams(7), first, carryover)
    Stepper(step.state, step.stage, step.plan.most_work).take(first, last)
    agents, params, _ = step.state
    by_number = np.argsort(agents.number)
    opinion = agents.ticks[by_number] / params.scale
    state = opdyn.State(
        agents.x[by_number], agents.y[by_number], opinion, links=step.changed_columns().get("links")
    )
    return state, pickle.loads(pickle.dumps(step.carryover()))


@pytest.mark.parametrize(
    ("parameters", "needs_carryover"),
    [
        ({}, False),
        ({"mobility": 3}, False),
        ({"height": 1}, False),
        ({"width": 70, "height": 70, "density": 0.1, "lattice": "rectangle"}, True),
        ({"schedule": "pairwise", "acquaintances": {"start": "random"}}, True),
    ],
)
def test_a_run_in_pieces_has_the_bits_of_the_whole(parameters, needs_carryover):
    model = opdyn.Model(**SMALL | parameters)
    state = start = opdyn.run(model, steps=0).state
    carryover = None
    for first, last in ((0, 1), (1, 6), (6, 99), (99, 100), (100, 300)):
        state, carryover = take(model, state, first, last, carryover if needs_carryover else None)
    assert state == take(model, start, 0, 300)[0]


@pytest.mark.parametrize("first", [1, 2, 3, 10**12 + 1])
def test_a_walk_between_walls_is_fair_from_any_step_on(first):
    model = opdyn.Model(width=5, height=5, n_agents=4000, lattice="rectangle")
    start = opdyn.State(np.zeros(4000), np.full(4000, 2), np.zeros(4000))
    later, _ = take(model, start, first, first + 1)
    counts = Counter(zip(later.x.tolist(), later.y.tolist(), strict=True))
    assert counts.keys() == reachable_sites(model, 0, 2)
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


@opdyn.action
def relapse(me, rng, step):
    return me.first_opinion


def test_rules_see_the_first_opinions_that_a_state_brings():
    model, now = opdyn.Model(network="complete", actions=[relapse]), [0.1, 0.2, 0.3]
    later = opdyn.advance(model, opdyn.State(opinion=now, first_opinion=[0.9, 0.5, 0.7]), 2)
    assert later.opinion == pytest.approx([0.9, 0.5, 0.7], abs=1e-8)
    assert opdyn.advance(model, opdyn.State(opinion=now), 2).opinion == pytest.approx(now, abs=1e-8)


@pytest.mark.parametrize("network", ["complete", nx.gnm_random_graph(12, 30, seed=2)])
def test_ordered_turns_equal_a_plain_loop(network):
    settings = {"opinions": "line", "threshold": 0.3, "convergence": 0.6, "n_agents": 12}
    model = opdyn.Model(network=network, schedule="ordered", **settings)
    meets = np.ones((12, 12)) if network == "complete" else nx.to_numpy_array(network)
    opinion = np.random.default_rng(4).random(12)
    later = opdyn.advance(model, opdyn.State(opinion=opinion), 41)
    for step in range(41):
        opinion[step % 12] = pull_by_matrix(model, opinion, meets)[0][step % 12]
    assert later.opinion == pytest.approx(opinion, abs=1e-7)


def test_a_schedule_of_an_unknown_family_is_an_error():
    class Unknown(Schedule):
        name = "unknown"

    class WithUnknownSchedule:
        parts = dataclasses.replace(opdyn.Model().parts, schedule=Unknown())

    with pytest.raises(NotImplementedError, match="cannot run the schedule unknown"):
        likely_plan(WithUnknownSchedule)
