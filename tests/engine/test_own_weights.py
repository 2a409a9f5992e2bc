"""A network's loop is the weight that an agent gives its own opinion, or staying where it is."""

import itertools

import networkx as nx
import numpy as np
import pytest
from reference import pull_by_matrix
from scipy import sparse, stats

import opdyn

DEGROOT = {"opinions": "line", "threshold": 1}
START = opdyn.State(opinion=[0.05, 0.9, 0.3, 0.6, 0.15])


@opdyn.influence
def wary(me, other, delta):
    return 0.5 * delta, 1.0 if abs(delta) < 0.5 else 0.0


def with_all_loops(matrix):
    """The matrix as a graph, in which a zero on the diagonal is a loop of weight 0."""
    kind = nx.Graph if (matrix == matrix.T).all() else nx.DiGraph
    graph = nx.from_numpy_array(matrix, create_using=kind)
    graph.add_weighted_edges_from((i, i, own) for i, own in enumerate(matrix.diagonal()))
    return graph


def trust(diagonal, symmetric=False):
    matrix = np.random.default_rng(3).uniform(0.1, 1, (5, 5))
    matrix = matrix + matrix.T if symmetric else matrix
    np.fill_diagonal(matrix, diagonal)
    return matrix


@pytest.mark.parametrize("scale", [1, 1e-12, 1e12])
@pytest.mark.parametrize("diagonal", [[5, 0.2, 1, 3, 0.01], [0, 4, 0, 0.5, 0], [0] * 5])
def test_degroot_ends_where_the_left_eigenvector_says(diagonal, scale):
    matrix = trust(diagonal)
    matrix /= matrix.sum(1, keepdims=True)
    values, vectors = np.linalg.eig(matrix.T)
    influence = vectors[:, values.real.argmax()].real
    network = sparse.csr_array(matrix) if scale == 1 else with_all_loops(scale * matrix)
    model = opdyn.Model(network=network, **DEGROOT)
    assert opdyn.advance(model, START, 1).opinion == pytest.approx(matrix @ START.opinion, abs=1e-8)
    end = opdyn.advance(model, START, 300).opinion
    assert end == pytest.approx(influence @ START.opinion / influence.sum(), abs=1e-7)


def test_own_weights_count_where_links_have_none_and_an_agent_with_no_weight_at_all_stays():
    matrix = np.array([[3, 1, 0], [1, 0, 1], [0, 0, 0]])
    model = opdyn.Model(network=with_all_loops(matrix), **DEGROOT)
    later = opdyn.advance(model, opdyn.State(opinion=[0.2, 0.6, 1.0]), 1)
    assert later.opinion == pytest.approx([0.3, 0.6, 1.0], abs=1e-8)


@pytest.mark.parametrize(
    ("schedule", "rule"),
    [("synchronous", wary), ("sequential", None), ("pairwise", wary), ("pairwise_by_link", None)],
)
def test_every_schedule_and_influence_divides_by_the_own_weight(schedule, rule):
    own = np.array([2, 0, 0.25, 0, 7])
    matrix = trust(own, symmetric=True)
    settings = {"opinions": "line", "threshold": 0.35, "convergence": 0.8, "influence": rule}
    model = opdyn.Model(network=with_all_loops(matrix), schedule=schedule, **settings)
    agents = np.eye(5)
    pairs = [np.outer(one, other) for one, other in itertools.combinations(agents, 2)]
    meetings = {"synchronous": [1], "sequential": agents[:, :, None]}.get(
        schedule, [pair + pair.T for pair in pairs]
    )
    in_python = rule and (lambda delta: (0.5 * delta, abs(delta) < 0.5))
    possible = np.array(
        [pull_by_matrix(model, START.opinion, matrix * m, in_python, own)[0] for m in meetings]
    )
    ends = np.array([opdyn.advance(model, START, 1, seed).opinion for seed in range(80)])
    matches = abs(ends[:, None] - possible).max(2) < 1e-8
    assert matches.any(1).all()
    assert matches.any(0).all()


@pytest.mark.parametrize("row", [[3, 1, 1], [0, 1, 1], [0.5, 2, 0.25]])
def test_a_walker_stays_with_the_own_weight_of_its_node(row):
    matrix = np.array([row, [1, 2, 0], [1, 0, 0]], float)
    start = opdyn.State(*np.zeros((3, 6000)))
    later = opdyn.advance(opdyn.Model(roam=with_all_loops(matrix)), start, 1)
    arrivals, possible = np.bincount(later.x, minlength=3), matrix[0] > 0
    assert not arrivals[~possible].any()
    assert stats.chisquare(arrivals[possible], 6000 * matrix[0, possible] / sum(row)).pvalue > 1e-3
