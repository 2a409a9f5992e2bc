from collections import Counter

import numpy as np
import pytest
from reference import reachable_sites
from scipy import stats

import opdyn
from opdyn._model.point import Point
from opdyn._simulation.simulation import frames

AGENTS = 40_000


def crowd_at(x, y):
    return opdyn.State(np.full(AGENTS, x), np.full(AGENTS, y), np.zeros(AGENTS))


@pytest.mark.parametrize(
    ("lattice", "width", "height", "x", "y", "choices"),
    [
        ("rectangle", 5, 5, 2, 2, 5),
        ("rectangle", 5, 5, 0, 2, 4),
        ("rectangle", 5, 5, 2, 4, 4),
        ("rectangle", 5, 5, 0, 0, 3),
        ("rectangle", 5, 5, 4, 4, 3),
        ("rectangle", 5, 1, 4, 0, 2),
        ("torus", 5, 5, 0, 4, 5),
        ("torus", 5, 1, 0, 0, 3),
        ("torus", 1, 5, 0, 4, 3),
        ("torus", 5, 2, 4, 1, 4),
        ("torus", 2, 2, 1, 1, 3),
    ],
)
def test_each_distinct_site_is_equally_likely(lattice, width, height, x, y, choices):
    model = opdyn.Model(lattice=lattice, width=width, height=height)
    later = opdyn.advance(model, crowd_at(x, y), steps=1, seed=1)
    counts = Counter(zip(later.x.tolist(), later.y.tolist(), strict=True))
    assert len(counts) == choices
    assert counts.keys() == reachable_sites(model, x, y)
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


@pytest.mark.parametrize("first", [0, 2])
def test_all_sequences_of_four_moves_are_equally_likely(first):
    point = Point(opdyn.Model(width=21, height=21, n_agents=AGENTS), initial=crowd_at(10, 10))
    places = np.array([s.x + 2 * s.y for _, s in frames(point, 0, range(first, first + 5))])
    moves = np.diff(places, axis=0) + 2
    assert stats.chisquare(np.bincount(5 ** np.arange(4) @ moves, minlength=625)).pvalue > 1e-3
    neighbours = np.bincount(5 * moves[0, ::2] + moves[0, 1::2])
    assert stats.chisquare(neighbours).pvalue > 1e-3


def test_a_walk_spreads_by_two_fifths_a_step():
    later = opdyn.advance(opdyn.Model(width=201, height=201), crowd_at(100, 100), steps=300, seed=2)
    assert [later.x.var(), later.y.var()] == pytest.approx([120, 120], rel=0.03)
