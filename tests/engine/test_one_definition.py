"""Every way to run the paper's rule gives the bits of the built-in rule `bounded_confidence`."""

import networkx as nx
import numba
import numpy as np
import pytest

import opdyn
from opdyn._engine import tuned
from opdyn._engine.costs import Method, plan_step
from opdyn._engine.step import build_step
from opdyn._engine.stepper import Stepper
from opdyn._engine.streams import Streams
from opdyn._rules.built_in import bounded_confidence


# Under its own name it would be taken for the default, and so be tuned.
@opdyn.influence
def as_a_users_rule(me, other, delta):
    return bounded_confidence(me, other, delta)


NETWORK = nx.barabasi_albert_graph(150, 4, seed=1)
WAYS = {
    "sparse sites": ({"width": 70, "height": 3}, Method.TUNED_SITES),
    "a smooth sheet": ({"width": 70, "height": 3, "initial_period": 1}, Method.TUNED_SITES),
    "crowded sites": ({"width": 3, "height": 2, "density": 80}, Method.TUNED_SITES),
    "packed sites": ({"width": 2, "height": 1, "density": 450}, Method.TUNED_SITES),
    "a radius": ({"width": 20, "height": 7, "radius": 2}, Method.TUNED_RADIUS),
    "everyone": ({"network": "complete", "n_agents": 150}, Method.TUNED_EVERYONE),
    "a network": ({"network": NETWORK}, Method.TUNED_NETWORK),
    "pairs": ({"network": NETWORK, "schedule": "pairwise"}, Method.AGENT_AND_NEIGHBOUR),
}


@pytest.mark.parametrize("way", WAYS)
def test_the_tuned_and_the_general_way_give_the_rules_bits(way, monkeypatch):
    parameters, method = WAYS[way]
    steps = 40 if method.is_tuned else 3000
    for threshold, convergence in ((0.1, 1), (0.25, 0.37), (0.49, 0.9)):
        settings = parameters | {"threshold": threshold, "convergence": convergence}
        model = opdyn.Model(**settings, opinions="circle")
        by_rule = opdyn.Model(**settings, opinions="circle", influence=as_a_users_rule)
        assert plan_step(model, is_plain=True, has_edges=False).method is method

        expected = opdyn.run(by_rule, steps=steps).state.opinion
        assert (expected != opdyn.run(by_rule, steps=0).state.opinion).mean() > 0.5
        np.testing.assert_array_equal(opdyn.run(model, steps=steps).state.opinion, expected)
        with monkeypatch.context() as patch:
            patch.setattr(type(model.parts.population), "are_alike", lambda *_: False)
            np.testing.assert_array_equal(opdyn.run(model, steps=steps).state.opinion, expected)


def test_a_line_has_the_rules_bits_too_where_opinions_are_just_the_threshold_apart():
    start = opdyn.State(opinion=np.arange(150) % 21 / 20)
    settings = {"network": NETWORK, "opinions": "line", "threshold": 0.15, "convergence": 0.7}
    default, by_rule = opdyn.Model(**settings), opdyn.Model(**settings, influence=as_a_users_rule)
    ends = [opdyn.advance(model, start, 5).opinion for model in (default, by_rule)]
    np.testing.assert_array_equal(*ends)


def test_a_hub_with_more_neighbours_than_a_lane_can_add_up_hears_them_all():
    model = opdyn.Model(network=nx.star_graph(2**16), opinions="line", threshold=1)
    start = opdyn.State(opinion=np.minimum(np.arange(2**16 + 1), 1))
    assert opdyn.advance(model, start, 1).opinion[0] == pytest.approx(1 - 1 / len(start), abs=1e-8)


@numba.njit
def failing_kernel(agents, params, work, step):
    if step == 2:
        raise ArithmeticError("at the third step")
    work[0] += 1


def test_an_error_in_a_kernel_that_is_called_by_address_reaches_python():
    model, calls = opdyn.Model(), np.zeros(1)
    state = build_step(model, opdyn.run(model, steps=0).state, None, Streams(0)).state
    with pytest.raises(ArithmeticError, match="at the third step"):
        Stepper(state, tuned.calling_kernel(failing_kernel, state, calls), 1).take(0, 5)
    assert calls[0] == 2
