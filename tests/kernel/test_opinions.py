import csv
import pickle
from itertools import pairwise

import numpy as np
import pytest
import reference
from helpers import ROOT, distance, shell, small_worlds
from hypothesis import given, settings

import opdyn
from opdyn._model.point import Point
from opdyn._simulation.simulation import frames

AUTHORS_STEPS = ROOT.parent / "shared" / "steps"


def on_one_site(opinions, /, steps=1, **parameters):
    model = opdyn.Model(width=1, height=1, **parameters)
    state = opdyn.State(np.zeros(len(opinions)), np.zeros(len(opinions)), opinions)
    return opdyn.advance(model, state, steps).opinion


@settings(max_examples=300)
@given(small_worlds())
def test_a_step_equals_the_plain_reference(world):
    model, state = world
    later = opdyn.advance(model, state, steps=1)
    assert distance(model, later.opinion, reference.pull_opinions(model, state)) < 1e-8
    for x, y, u, v in zip(state.x, state.y, later.x, later.y, strict=True):
        assert (u, v) in reference.reachable_sites(model, x, y)


@pytest.mark.parametrize(
    ("parameters", "first"),
    [
        ({"width": 20, "height": 5, "threshold": 0.2}, 0),
        ({"width": 70, "height": 70, "n_agents": 300}, 254),
    ],
    ids=["plain", "while agents are sorted by site"],
)
def test_later_steps_equal_the_reference_too(parameters, first):
    model = opdyn.Model(**parameters)
    states = [state for _, state in frames(Point(model), 0, range(first, first + 7))]
    for state, later in pairwise(states):
        assert distance(model, later.opinion, reference.pull_opinions(model, state)) < 1e-8


@pytest.mark.skipif(
    not AUTHORS_STEPS.exists(), reason="the author's steps are not beside the project"
)
def test_steps_equal_those_of_the_authors_program():
    cases = list(csv.DictReader((AUTHORS_STEPS / "cases.csv").read_text().splitlines()))
    assert cases
    for case in cases:
        table = np.loadtxt(AUTHORS_STEPS / case.pop("file"), delimiter=",", skiprows=1)
        model = opdyn.Model(**case)
        states = [opdyn.State(*table[table[:, 0] == t, 2:].T) for t in np.unique(table[:, 0])]
        for state, later in pairwise(states):
            assert distance(model, opdyn.advance(model, state, 1).opinion, later.opinion) < 2e-6
            for x, y, u, v in zip(state.x, state.y, later.x, later.y, strict=True):
                assert (u, v) in reference.reachable_sites(model, x, y)


def test_mean_of_opinions_across_zero_is_zero():
    assert distance(opdyn.Model(), on_one_site([0.1, 0.9]), 0) < 1e-8


@pytest.mark.parametrize("opinions", ["line", "circle"])
def test_opinions_a_decimal_threshold_apart_hear_each_other(opinions):
    for low in range(70):
        for gap in (10, 20, 30):
            pair = [low / 100, (low + gap) / 100]
            heard = on_one_site(pair, threshold=gap / 100, opinions=opinions)
            deaf = on_one_site(pair, threshold=gap / 100 - 1e-8, opinions=opinions)
            assert heard == pytest.approx([np.mean(pair)] * 2, abs=1e-8)
            assert list(deaf) == pair


@pytest.mark.parametrize("g", [1, 0.3, 0.01])
def test_two_agents_close_in_by_one_minus_g_a_step(g):
    low, high = on_one_site([0.3, 0.6], steps=10, convergence=g)
    assert high - low == pytest.approx(0.3 * (1 - g) ** 10, abs=2e-8)


@pytest.mark.parametrize("density", [1, 100])
def test_mean_opinion_is_conserved_on_a_line_when_all_hear_all(density):
    model = opdyn.Model(
        width=8, height=4, density=density, opinions="line", threshold=1, convergence=0.4
    )
    start, end = (opdyn.run(model, steps=steps).state.opinion for steps in (0, 30))
    assert end.std() < start.std() / 2
    assert end.mean() == pytest.approx(start.mean(), abs=1e-8)


# Asking for AVX-512 and taking it back gives sixteen lanes in the plainest instructions.
@pytest.mark.parametrize(("features", "lanes"), [("+avx512f,-avx", "16"), ("-avx", "8")])
def test_bits_do_not_depend_on_the_cpus_vector_width(tmp_path, features, lanes):
    models = [opdyn.Model(width=90, height=50, threshold=d, convergence=0.7) for d in (0.2, 0.49)]
    starts = [(model, opdyn.run(model, steps=0).state) for model in models]
    (tmp_path / "starts").write_bytes(pickle.dumps(starts))
    (tmp_path / "go.py").write_text(
        "import pickle, opdyn, opdyn._kernel.simd as simd\n"
        "starts = pickle.load(open('starts', 'rb'))\n"
        "print(simd.LANES, *(opdyn.advance(*start, 600)._digest() for start in starts))"
    )
    done = shell("python go.py", tmp_path, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES=features)
    digests = [opdyn.advance(*start, 600)._digest() for start in starts]
    assert done.stdout.split() == [lanes, *digests], done.stderr
