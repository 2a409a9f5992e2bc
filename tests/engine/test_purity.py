import pytest

import opdyn
from opdyn._model.point import Point
from opdyn._simulation.simulation import frames


def test_other_spellings_name_the_same_point():
    one = opdyn.Model(threshold=0.1 + 0.2, convergence=1, width=30.0)
    other = opdyn.Model(threshold="0.3", convergence=1.0, width=30, n_agents=300, lattice="Torus")
    assert one == other
    assert opdyn.run(one, 1, 2) == opdyn.run(other, 1, 2)


def test_seeds_and_replicates_give_different_runs():
    numbers = [(0, 0), (0, 1), (1, 0), (1, 1)]
    assert len({opdyn.run(opdyn.Model(), *pair, steps=5).state for pair in numbers}) == 4


@pytest.mark.parametrize(
    "parameters",
    [{}, {"lattice": "rectangle"}, {"height": 50}, {"noise": 0.01}, {"interaction": "deffuant"}],
)
def test_watching_a_run_does_not_change_it(parameters):
    model = opdyn.Model(**parameters)
    *_, (_, watched) = frames(Point(model), 0, [1, 2, 7, 255, 256, 301])
    assert watched == opdyn.run(model, steps=301).state


def test_a_fixed_start_is_shared_while_walks_differ():
    model = opdyn.Model(initial_draw=1)
    assert len({opdyn.run(model, 0, replicate, steps=0).state for replicate in range(3)}) == 1
    assert len({opdyn.run(model, 0, replicate, steps=1).state for replicate in range(3)}) == 3


def test_a_start_given_back_repeats_the_run():
    model = opdyn.Model(threshold=0.3)
    assert opdyn.run(model, initial=opdyn.run(model, steps=0).state) == opdyn.run(model)


def test_a_changed_copy_of_a_model_is_that_other_model():
    model = opdyn.Model(threshold=0.3)
    opdyn.run(model, steps=0)
    assert model.model_copy(update={"width": 20}) == opdyn.Model(threshold=0.3, width=20)
