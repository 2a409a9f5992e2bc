"""The built-in models against exact values. The first case of each is the one in the manual."""

import markov_chains as exact
import networkx as nx
import numpy as np
import pytest
from scipy import stats

import opdyn


def assert_mean(samples, expected, precision):
    """Within four standard errors, which must themselves be small enough to tell."""
    error = stats.sem(samples)
    assert error < precision
    assert np.mean(samples) == pytest.approx(expected, abs=4 * error)


def copies_of(graph, copies):
    """A network of separate copies without weights, each of which is a run of its own."""
    size, links = len(graph), nx.convert_node_labels_to_integers(graph).edges
    network = nx.empty_graph(size * copies)
    network.add_edges_from((size * k + i, size * k + j) for k in range(copies) for i, j in links)
    return network


def m_among_everyone(**parameters):
    """The mean spin along one run, as 40 batches that are far longer than its memory."""
    model = opdyn.Model(network="complete", **parameters)
    live = opdyn.LiveRun(model, seed=1)
    ones = [live.advance(30 * model.n_agents).opinion.mean() for _ in range(6000)]
    return 2 * np.reshape(ones, (40, -1)) - 1


def m_on_tori(update, width, height, copies=500):
    """The mean spin of many tori, each at 40 times that are 50 rounds apart."""
    tori = copies_of(nx.grid_2d_graph(width, height, periodic=True), copies)
    live = opdyn.LiveRun(opdyn.Model(update=update, network=tori), seed=1)
    live.advance(200 * len(tori))
    states = (live.advance(50 * len(tori)) for _ in range(40))
    return (
        2 * np.transpose([state.opinion.reshape(copies, -1).mean(axis=1) for state in states]) - 1
    )


def races(update, n_agents, holders, runs):
    """Whether the holders of 1 won, and after how many turns, in each run to the default end."""
    model = opdyn.Model(update=update, network="complete", n_agents=n_agents)
    start = opdyn.State(opinion=np.arange(n_agents) < holders)
    ends = [opdyn.run(model, 1, replicate, initial=start) for replicate in range(runs)]
    assert {end.stopped_by for end in ends} == {"consensus"}
    return [end.state.opinion[0] for end in ends], [end.steps for end in ends]


def test_the_chains_give_the_values_in_the_manual():
    voter, majority = exact.q_voter_chain(100), exact.majority_rule_chain(100, 3)
    assert exact.absorption(voter, 50) == pytest.approx((0.5, 6812.90), rel=1e-6)
    assert exact.absorption(voter, 30) == pytest.approx((0.3, 5998.37), rel=1e-6)
    assert exact.absorption(majority, 45) == pytest.approx((0.154967, 283.24), rel=2e-5)
    noisy = exact.stationary_count(exact.q_voter_chain(100, independence=0.1))
    assert noisy @ np.linspace(-1, 1, 101) ** 2 == pytest.approx(0.0925)
    q_voter = exact.stationary_count(exact.q_voter_chain(100, 2, 0.2))
    assert exact.mean_abs_m_of_count(q_voter) == pytest.approx(0.69093, abs=5e-6)
    assert exact.majority_vote_mean_abs_m(4, 4, 0.075) == pytest.approx(0.78066, abs=5e-6)
    assert exact.ising_mean_abs_m(4, 4, 2.269185) == pytest.approx(0.84386, abs=5e-6)


# Among five agents, a turn too many or an agent who picks itself would show.
@pytest.mark.parametrize(("n_agents", "holders"), [(100, 50), (100, 30), (5, 2)])
def test_the_voter_model_ends_as_its_chain_does(n_agents, holders):
    wins, turns = races("voter", n_agents, holders, runs=1000)
    chance, mean_turns = exact.absorption(exact.q_voter_chain(n_agents), holders)
    assert_mean(wins, chance, 0.02)
    assert_mean(turns, mean_turns, 0.03 * mean_turns)


@pytest.mark.parametrize(("n_agents", "holders", "size"), [(100, 45, 3), (9, 4, 4), (12, 5, 5)])
def test_majority_rule_ends_as_its_chain_does(n_agents, holders, size):
    wins, turns = races({"majority_rule": {"size": size}}, n_agents, holders, runs=1000)
    chance, mean_turns = exact.absorption(exact.majority_rule_chain(n_agents, size), holders)
    assert_mean(wins, chance, 0.02)
    assert_mean(turns, mean_turns, 0.03 * mean_turns)


@pytest.mark.parametrize(
    ("schedule", "chance"), [("sequential", 33 / 156), ("pairwise_by_link", 2 / 34)]
)
def test_voters_in_the_karate_club_win_by_their_degree_or_by_their_number(schedule, chance):
    clubs = copies_of(nx.karate_club_graph(), 2000)
    start = opdyn.State(opinion=[i % 34 in (0, 33) for i in clubs])
    end = opdyn.run(opdyn.Model(update="voter", network=clubs, schedule=schedule), 1, initial=start)
    assert end.stopped_by == "frozen"
    assert_mean(end.state.opinion[::34], chance, 0.01)


@pytest.mark.parametrize(("n_agents", "noise"), [(100, 0.1), (6, 0.3)])
def test_the_noisy_voters_count_is_beta_binomial(n_agents, noise):
    shape = noise * (n_agents - 1) / (2 * (1 - noise))
    m_squared = 4 * stats.betabinom.var(n_agents, shape, shape) / n_agents**2
    m = m_among_everyone(update="voter", n_agents=n_agents, noise=noise)
    assert_mean((m**2).mean(axis=1), m_squared, 0.025 * m_squared)


@pytest.mark.parametrize(("n_agents", "q", "independence"), [(100, 2, 0.2), (8, 4, 0.15)])
def test_the_q_voter_has_its_chains_order(n_agents, q, independence):
    rule = {"q_voter": {"q": q, "independence": independence}}
    m = m_among_everyone(update=rule, n_agents=n_agents)
    law = exact.stationary_count(exact.q_voter_chain(n_agents, q, independence))
    assert_mean(abs(m).mean(axis=1), exact.mean_abs_m_of_count(law), 0.005)


@pytest.mark.parametrize(("width", "height", "error"), [(4, 4, 0.075), (3, 4, 0.15)])
def test_majority_vote_on_a_small_torus_has_its_chains_order(width, height, error):
    m = m_on_tori({"majority_vote": {"error": error}}, width, height)
    assert_mean(abs(m).mean(axis=1), exact.majority_vote_mean_abs_m(width, height, error), 0.005)


@pytest.mark.parametrize(("width", "height", "temperature"), [(4, 4, 2.269185), (3, 5, 3.5)])
def test_ising_on_a_small_torus_has_boltzmanns_order(width, height, temperature):
    m = m_on_tori({"ising": {"temperature": temperature}}, width, height)
    assert_mean(abs(m).mean(axis=1), exact.ising_mean_abs_m(width, height, temperature), 0.005)


@pytest.mark.parametrize("negative", [0.1, 0.2, 0.35])
def test_kinetic_exchange_loses_its_order_at_a_quarter(negative):
    rule, n_agents = {"kinetic_exchange": {"negative": negative}}, 50_000
    model = opdyn.Model(update=rule, network="complete", n_agents=n_agents)
    live = opdyn.LiveRun(model, seed=1, initial=opdyn.State(opinion=np.full(n_agents, 2)))
    live.advance(50 * n_agents)
    m = np.mean([live.advance(2 * n_agents).opinion.mean() - 1 for _ in range(50)])
    assert m == pytest.approx(max(1 - 4 * negative, 0) ** 0.5 / (1 - negative), abs=0.015)


@pytest.mark.parametrize(("committed", "wins"), [(0.09, False), (0.106, True)])
def test_a_committed_minority_wins_the_naming_game_from_about_a_tenth(committed, wins):
    population = {
        "committed": {"share": committed, "opinion": 0, "convergence": 0},
        "rest": {"share": 1 - committed, "opinion": 2},
    }
    model = opdyn.Model(
        update="naming_game", network="complete", n_agents=20_000, population=population
    )
    end = opdyn.run(model, seed=1, rounds=300).state.opinion
    assert (end == 0).all() if wins else (end == 2).mean() > 0.5
