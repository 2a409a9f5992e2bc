"""Default settings give the right run: named shares, going on with a run, and where runs end."""

import dataclasses
import itertools

import networkx as nx
import numpy as np
import pytest

import opdyn

ZEALOTS = {"share": 0.1, "convergence": 0, "opinion": 0.9}
SMALL = {"width": 20, "height": 3}


@opdyn.action
def anchor(me, rng, step, pull=0.3):
    return me.opinion + pull * (me.first_opinion - me.opinion) + 1e-4 * (step % 3)


def zealots_of(model, replicate=0, **options):
    state = opdyn.run(model, 0, replicate, steps=0, **options).state
    return state, np.flatnonzero(state.convergence == 0)


def degrees(state):
    return np.array([degree for _, degree in state.to_networkx().degree])


def test_shares_on_a_network_are_a_fair_sample():
    model = opdyn.Model(network="scale_free", n_agents=300, population={"firm": ZEALOTS})
    picked = [zealots_of(model, replicate) for replicate in range(40)]
    assert {len(zealots) for _, zealots in picked} == {30}
    assert np.mean([degrees(s)[z].mean() for s, z in picked]) == pytest.approx(9.83, abs=0.8)
    assert np.mean([zealots for _, zealots in picked]) == pytest.approx(149.5, abs=10)


@pytest.mark.parametrize(
    "start",
    [
        {"initial": opdyn.State(opinion=np.linspace(0, 1, 60))},
        {"model": {"acquaintances": {"start": "small_world"}}},
        {"model": {"schedule": "ordered"}},
    ],
    ids=["a given start", "a ring of acquaintances", "turns in order"],
)
def test_shares_are_drawn_at_random_wherever_the_order_of_agents_matters(start):
    firm = {"firm": {"share": 0.1, "convergence": 0}}
    model = opdyn.Model(**SMALL, population=firm, **start.get("model", {}))
    picked = [zealots_of(model, k, initial=start.get("initial"))[1] for k in range(40)]
    assert np.mean(picked) == pytest.approx(29.5, abs=4)


def test_a_share_can_ask_for_the_hubs_or_the_first_agents():
    population = {"a": ZEALOTS | {"pick": "hubs"}, "b": {"share": 0.1, "threshold": 0.05}}
    state, hubs = zealots_of(opdyn.Model(network="random", n_agents=200, population=population))
    assert degrees(state)[hubs].min() >= np.delete(degrees(state), hubs).max()
    assert (state.threshold == 0.05).sum() == 20 and (state.threshold[hubs] != 0.05).all()
    first = opdyn.Model(network="random", population={"a": ZEALOTS | {"pick": "first"}})
    assert zealots_of(first)[1].tolist() == list(range(100))
    with pytest.raises(opdyn.InputError, match=r"a\.pick: hubs needs links"):
        opdyn.Model(population=population)


def test_the_hubs_of_a_directed_network_are_those_whom_most_hear():
    graph = nx.DiGraph([*((k, 9) for k in range(9)), *((0, k) for k in range(1, 9))])
    model = opdyn.Model(network=graph, population={"a": ZEALOTS | {"pick": "hubs"}})
    assert zealots_of(model)[1].tolist() == [9]


@pytest.mark.parametrize(
    "space", [{"network": "complete"}, {"network": "random"}, {"roam": "random"}]
)
def test_opinions_lie_on_a_line_off_the_lattice(space):
    assert opdyn.Model(**space).opinions == "line"
    assert opdyn.Model().model_copy(update=space).opinions == "line"
    assert opdyn.Model(**space, opinions="circle").opinions == "circle"


def test_everyone_meeting_everyone_is_hegselmann_and_krause():
    model = opdyn.Model(network="complete", threshold=0.25)
    end = opdyn.advance(model, opdyn.State(opinion=[0.05, 0.95, 0.4, 0.6]), 5)
    np.testing.assert_allclose(end.opinion, [0.05, 0.95, 0.5, 0.5], atol=1e-8)


@pytest.mark.parametrize(
    "parameters",
    [
        SMALL,
        SMALL | {"lattice": "rectangle", "noise": 0.01},
        SMALL | {"schedule": "pairwise", "acquaintances": {"start": "random"}},
        SMALL | {"initial_period": 1, "population": {"firm": ZEALOTS}},
        {"network": "random", "n_agents": 40, "schedule": "pairwise"},
        {"network": "complete", "n_agents": 40, "actions": [anchor], "threshold": 0.2},
        {"roam": {"kind": "random", "nodes": 30}, "threshold": {"uniform": [0.1, 0.3]}},
    ],
    ids=lambda parameters: " ".join(parameters),
)
@pytest.mark.parametrize("seed", [None, 7])
def test_a_loop_of_short_runs_equals_one_long_run(parameters, seed):
    model = opdyn.Model(**parameters)
    whole = opdyn.run(model, 7, 2, steps=331).state
    state = opdyn.run(model, 7, 2, steps=101).state
    for steps in (1, 2, 27):
        state = opdyn.advance(model, state, steps, seed)
    state = opdyn.run(model, seed, initial=state, steps=100).state
    assert opdyn.LiveRun(model, seed, initial=state).advance(100) == whole


def test_a_state_keeps_its_first_opinions_when_it_is_edited_or_given_another_seed():
    model = opdyn.Model(network="complete", n_agents=40, actions=[anchor], threshold=0.2)
    first, later = (opdyn.run(model, steps=steps).state for steps in (0, 20))
    edited = dataclasses.replace(later, opinion=np.full(40, 0.5))
    for state in (opdyn.advance(model, later, 5, seed=3), opdyn.advance(model, edited, 5)):
        np.testing.assert_array_equal(state.first_opinion, first.opinion)
    assert np.corrcoef(state.opinion, first.opinion)[0, 1] > 0.9


def test_a_loop_that_rebuilds_its_state_walks_at_random():
    model = opdyn.Model(width=200, height=200, n_agents=500)
    state = opdyn.State(np.full(500, 100), np.full(500, 100), np.full(500, 0.5))
    for _ in range(50):
        moved = opdyn.advance(model, state, 1)
        state = opdyn.State(moved.x, moved.y, moved.opinion)
    assert np.mean((state.x - 100) ** 2 + (state.y - 100) ** 2) == pytest.approx(50 * 0.8, rel=0.15)
    assert opdyn.advance(model, state, 3) == opdyn.advance(model, state, 3)


def test_a_sweep_goes_on_from_a_run_as_a_single_run_does_and_its_store_remembers_that(sweep, cli):
    model = opdyn.Model(network="random", n_agents=40, actions=[anchor], threshold=0.2)
    state = opdyn.run(model, steps=7).state
    spec = {"model": model, "initial": state, "steps": 10, "runs": 2}
    runs = sweep(spec)
    for k in range(2):
        stored = opdyn.final_state(runs.sel(replicate=k))
        assert stored == opdyn.run(model, 0, k, initial=state, steps=10).state
        assert nx.utils.edges_equal(stored.to_networkx().edges, state.to_networkx().edges)
    stored = opdyn.final_state(runs.sel(replicate=0))
    assert opdyn.advance(model, stored, 3) == opdyn.run(model, steps=20).state
    assert cli("replay", "runs.zarr", "--run", 0, "--stored-rules")[0] == 0


def test_a_start_from_a_run_does_not_override_a_varied_network(sweep):
    model = opdyn.Model(network={"kind": "random", "degree": 2}, n_agents=50, threshold=1)
    state = opdyn.run(model, steps=0).state
    vary = {"network.degree": [2, 40]}
    runs = sweep({"model": model, "initial": state, "vary": vary, "steps": 3, "runs": 1})
    sparse, dense = (opdyn.final_state(runs.isel({"network.degree": k})) for k in range(2))
    assert sparse.opinion.std() > 0.05 > 0.001 > dense.opinion.std()
    denser = model.model_copy(update={"network": {"kind": "random", "degree": 40}})
    assert opdyn.advance(denser, state, 1).to_networkx().number_of_edges() == 1000


@pytest.mark.parametrize(
    "space",
    [
        {"network": "complete", "n_agents": 1000},
        {"network": "complete", "n_agents": 300, "schedule": "pairwise"},
        {"width": 10, "height": 10, "opinions": "line", "density": 3},
    ],
    ids=str,
)
def test_the_followers_of_one_zealot_are_followed_until_they_arrive(space):
    one = {"share": 1 / opdyn.Model(**space).n_agents, "convergence": 0, "opinion": 1}
    model = opdyn.Model(**space, threshold=1, population={"zealot": one})
    result = opdyn.run(model)
    assert result.stopped_by == "horizon" and result.state.opinion.mean() > 0.997
    cut_short = opdyn.run(model, max_steps=model.parts.horizon)
    assert (cut_short.stopped_by, cut_short.verdict.label) == ("limit", "undecided")
    assert opdyn.run(model, max_steps=result.steps) == result


def test_noise_is_not_taken_for_drift():
    for parameters in ({"noise": 0.01}, {"noise": 0.001, "opinions": "circle", "threshold": 0.2}):
        model = opdyn.Model(network="complete", n_agents=100, **parameters)
        steps = [opdyn.run(model, 0, replicate).steps for replicate in range(30)]
        assert steps == [1000] * 30


@pytest.mark.parametrize("replicate", range(6))
def test_a_lifetime_ends_at_the_very_step_of_the_change(replicate):
    model = opdyn.Model(width=40, height=4, initial_period=1, noise=0.05)
    live = opdyn.LiveRun(model, 0, replicate)
    verdicts = (opdyn.classify(model, live.advance()) for _ in itertools.count())
    next(one for one in verdicts if one.kind != "undecided" and one.period_x != 1)
    result = opdyn.run(model, 0, replicate, until="changed")
    assert (result.steps, result.stopped_by, result.state) == (live.step, "change", live.state)
