"""Ends that are found at their very step, lengths in rounds, and means over time."""

import networkx as nx
import numpy as np
import pytest

import opdyn

VOTERS = opdyn.Model(update="voter", network="complete", n_agents=8)


def first_step_with(condition, model, seed):
    live = opdyn.LiveRun(model, seed)
    while not condition(live.state):
        live.advance()
    return live.step


def all_agree(state):
    return len(set(state.opinion.tolist())) == 1


@opdyn.stop(lasting=True)
def frozen(model, state, step):
    return bool(state.opinion.var() == 0)


@pytest.mark.parametrize("seed", range(5))
def test_consensus_is_found_at_its_first_step_even_if_it_does_not_last(seed):
    for model in (VOTERS, VOTERS.model_copy(update={"noise": 0.3})):
        result = opdyn.run(model, seed, until="consensus")
        assert result.steps == first_step_with(all_agree, model, seed)
        assert (result.stopped_by, result.rounds) == ("consensus", result.steps / 8)
        assert all_agree(result.state)


def test_consensus_ends_a_run_of_bounded_confidence_too():
    model = opdyn.Model(network="complete", n_agents=20, threshold=0.4)
    assert opdyn.run(model, until="consensus").steps == first_step_with(all_agree, model, 0) > 1


@pytest.mark.parametrize("seed", range(5))
def test_a_lasting_stop_finds_its_first_step_and_may_have_a_built_in_name(seed):
    model = VOTERS.model_copy(update={"n_agents": 200})
    result = opdyn.run(model, seed, until=frozen)
    assert (result.steps, result.stopped_by) == (opdyn.run(model, seed).steps, "rule")


def test_a_network_in_pieces_freezes_at_the_step_of_its_last_disagreement():
    graph = nx.disjoint_union(nx.cycle_graph(5), nx.star_graph(4))
    model, endings = opdyn.Model(update="voter", network=graph), set()
    for seed in range(10):
        result = opdyn.run(model, seed)
        endings.add(result.stopped_by)
        assert result.steps == first_step_with(
            lambda state: all(state.opinion[i] == state.opinion[j] for i, j in graph.edges),
            *(model, seed),
        )
        assert (result.stopped_by == "consensus") == all_agree(result.state)
    assert endings == {"consensus", "frozen"}


def test_a_run_that_cannot_end_has_a_stated_length_and_one_cut_short_is_undecided():
    noisy = VOTERS.model_copy(update={"noise": 0.3})
    assert (opdyn.run(noisy).rounds, opdyn.run(noisy, rounds=7).steps) == (1000, 56)
    cut_short = opdyn.run(noisy, max_steps=10)
    assert (cut_short.verdict.label, cut_short.stopped_by) == ("undecided", "limit")


def test_a_start_in_agreement_ends_at_step_0():
    result = opdyn.run(VOTERS, initial=opdyn.State(opinion=[1] * 8), max_steps=0)
    assert (result.steps, result.stopped_by) == (0, "consensus")


def test_an_average_is_the_mean_of_the_series_after_its_burn_in():
    names, model = ["histogram", "magnetization"], VOTERS.model_copy(update={"n_agents": 200})
    for until in ("consensus", frozen):  # the second looks beyond the end, and goes back
        result = opdyn.run(
            model,
            until=until,
            average={"observables": names, "burn_in": 5, "every": 2},
            record={"observables": names, "steps": range(7 * 200, 10**6, 2 * 200)},
        )
        assert result.rounds > 20
        for name in names:
            assert np.isnan(result.series[name][-1]).all()
            mean = np.nanmean(result.series[name], axis=0)
            assert result.measures[f"average_{name}"] == pytest.approx(mean)
    with pytest.raises(opdyn.InputError, match=r"average\.burn_in: runs end before"):
        opdyn.run(model, rounds=5, average={"observables": names, "burn_in": 5})


def test_the_end_that_a_decorator_names_is_part_of_a_model():
    def copy(me, others, world, rng):
        me.opinion = others[0].opinion

    ends = [{}, {"rounds": 5}, {"until": "consensus"}, {"until": frozen}]
    assert len({opdyn.Model(update=opdyn.update(**end)(copy)) for end in ends}) == 4
