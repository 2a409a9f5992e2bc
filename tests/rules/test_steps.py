"""Users' rules against plain NumPy."""

from types import SimpleNamespace

import numpy as np
import pytest
from helpers import distance, small_worlds
from hypothesis import given, settings
from reference import pull_by_matrix
from scipy import stats

import opdyn
from opdyn._engine.rng import logarithm

MOVES = [(1, 0), (0, -1), (-9, 15)]


@opdyn.influence
def restated(me, other, delta):
    if abs(delta) <= me.threshold:
        return delta, 1.0
    return 0, 0


@opdyn.influence
def repel(me, other, delta, *, strength=0.1, beyond=0.375):
    if abs(delta) <= me.threshold:
        return delta, other.charm
    return (-strength * delta, 0.5) if abs(delta) > beyond else (0.0, 0.0)


@opdyn.action
def relapse(me, rng, step, pull=0.25):
    return me.opinion + pull * (me.first_opinion - 0.5) + (me.met - 2 * me.heard) / 64


@opdyn.movement
def march(me, rng):
    return MOVES[me.number % 3]


@opdyn.action
def sample(me, rng, step, kind=0):
    first = rng.random()
    if kind == 1:
        return 0.5 + rng.normal() / 16
    return (first, rng.random(), rng.integers(8) / 8, rng.integers(2, 4) / 8)[max(0, kind - 1)]


def test_a_restatement_of_the_papers_rule_has_its_bits():
    for extra in ({"threshold": 0.2, "convergence": 0.7}, {"density": 12}, {"density": 0.1}):
        own, base = (opdyn.Model(**extra, **rule) for rule in ({"influence": restated}, {}))
        assert opdyn.run(own, 1, steps=100).state == opdyn.run(base, 1, steps=100).state


@settings(max_examples=60)
@given(small_worlds())
def test_repulsion_weights_actions_and_moves_equal_plain_numpy(world):
    base, start = world
    charm = np.arange(len(start)) % 4 * 1.7
    rules = {"influence": repel.using(strength=3), "actions": [relapse], "movement": march}
    model = base.model_copy(update=rules | {"traits": {"charm": 1}})
    state = opdyn.State(
        start.x, start.y, start.opinion.round(6) // 2**-8 / 256, traits={"charm": charm}
    )

    def influence(delta):
        near, far = abs(delta) <= model.threshold, abs(delta) > 0.375
        return np.where(near, delta, -3 * delta * far), np.where(near, charm, 0.5 * far)

    met = (state.x[:, None] == state.x) & (state.y[:, None] == state.y)
    opinion, heard = pull_by_matrix(model, state.opinion, met, influence)
    first = state.opinion % 1 if model.opinions == "circle" else state.opinion
    opinion += 0.25 * (first - 0.5) + (met.sum(1) - 1 - 2 * heard) / 64
    later = opdyn.advance(model, state, 1)
    wrapped = opinion % 1 if model.opinions == "circle" else opinion.clip(0, 1)
    assert distance(model, later.opinion, wrapped) < 1e-8

    size, here = np.array([model.width, model.height]), np.column_stack([state.x, state.y])
    there = here + np.array(MOVES)[np.arange(len(state)) % 3]
    inside = ((there >= 0) & (there < size)).all(1, keepdims=True)
    expected = there % size if model.lattice == "torus" else np.where(inside, there, here)
    assert (np.column_stack([later.x, later.y]) == expected).all()


def drawn(kind, steps=1, **options):
    model = opdyn.Model(network="complete", n_agents=20_000, actions=[sample.using(kind=kind)])
    return opdyn.run(model, steps=steps, **options).state.opinion


def test_draws_follow_their_laws_and_are_unrelated():
    first, second = drawn(0), drawn(2)
    assert stats.kstest(first, "uniform").pvalue > 1e-3
    assert stats.kstest((drawn(1) - 0.5) * 16, "norm").pvalue > 1e-3
    assert stats.chisquare(np.bincount((drawn(3) * 8).astype(int), minlength=8)).pvalue > 1e-3
    assert set(drawn(4)) == {2 / 8, 3 / 8}
    for other in (second, drawn(0, steps=2), drawn(0, replicate=1), np.roll(first, 1)):
        assert stats.chisquare(np.histogram2d(first, other, 12)[0].ravel()).pvalue > 1e-3


def test_our_logarithm_is_the_systems():
    for value in np.geomspace(1e-20, 1, 200):
        assert logarithm.py_func(value) == pytest.approx(np.log(value), rel=1e-14, abs=1e-15)


def test_a_rule_is_an_ordinary_function():
    me = SimpleNamespace(threshold=0.1)
    assert repel(me, None, 0.5) == (-0.05, 0.5)
    assert repel.using(strength=2)(me, None, delta=0.5) == (-1, 0.5)
    assert repel.__name__ == "repel"


def test_a_run_with_a_rule_stops_at_a_labelled_horizon_or_when_told():
    @opdyn.stop
    def agreed(model, state, step, within=0.01):
        return np.ptp(state.opinion) < within

    model = opdyn.Model(width=3, height=3, n_agents=30, influence=restated)
    start = opdyn.State(opinion=np.linspace(0.3, 0.6, 30))
    assert opdyn.run(model, initial=start).stopped_by == "horizon"
    told = opdyn.run(model, initial=start, until=agreed)
    before = opdyn.run(model, initial=start, steps=told.steps - 1).state
    assert told.stopped_by == "rule"
    assert np.ptp(told.state.opinion) < 0.01 <= np.ptp(before.opinion)
    never = opdyn.run(model, until=agreed.using(within=0), max_steps=50)
    assert (never.verdict.label, never.stopped_by) == ("undecided", "limit")
    with pytest.raises(opdyn.InputError, match="needs a proof"):
        opdyn.run(model, until="converged")


def test_a_start_of_ones_own_is_seeded_and_keeps_the_proof():
    @opdyn.start
    def camps(model, rng, gap=0.4):
        return opdyn.State(opinion=0.2 + gap * rng.integers(2, size=model.n_agents))

    model = opdyn.Model(threshold=0.1, start=camps)
    first, again, other = (opdyn.run(model, 0, replicate) for replicate in (0, 0, 1))
    assert first == again
    assert (first.state.opinion != other.state.opinion).any()
    assert (first.verdict.label, first.stopped_by) == ("flat 2", "proof")


def test_traits_come_from_the_state_then_a_share_then_the_model():
    traits = {"charm": {"normal": [-3, 2]}, "age": 7}
    model = opdyn.Model(traits=traits, population={"old": {"share": 0.1, "age": 70}})
    state = opdyn.run(model, steps=0).state
    assert stats.kstest(state.traits["charm"], stats.norm(-3, 2).cdf).pvalue > 1e-3
    assert state.traits["age"].tolist() == [70] * 100 + [7] * 900
    given = opdyn.State(opinion=[0.1, 0.2], traits={"age": [1, 2]})
    assert opdyn.advance(model, given, 1).traits["age"].tolist() == [1, 2]


def test_wobble_is_a_gaussian_step_of_its_size():
    model = opdyn.Model(initial_period=0, actions=["wobble"], wobble={"size": 0.02})
    steps = (opdyn.run(model, steps=1).state.opinion + 0.5) % 1 - 0.5
    assert stats.kstest(steps, stats.norm(0, 0.02).cdf).pvalue > 1e-3
