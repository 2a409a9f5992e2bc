"""Each example runs as it stands, at the two ends of its axis, and shows its effect."""

import networkx as nx
import numpy as np
import pytest
import yaml
from helpers import ROOT

import opdyn
from opdyn._rules.file import read_rules

EFFECTS = {  # the measure, and which way it goes along the axis
    "repulsion": ("extremists", +1),
    "smooth_confidence": ("major_clusters", +1),
    "friedkin_johnsen": ("variance", +1),
    "mass_media": ("followers", +1),
    "opinion_leaders": ("mean_opinion", +1),
    "leaving": ("variance", -1),
}


def test_every_example_is_listed_and_fits_on_a_screen():
    assert {path.stem for path in ROOT.glob("examples/*.yaml")} == EFFECTS.keys()
    for name in EFFECTS:
        texts = (path.read_text() for path in ROOT.glob(f"examples/{name}.*"))
        assert sum(text.count("\n") for text in texts) <= 40


@pytest.mark.parametrize("name", EFFECTS)
def test_an_example_shows_its_effect(sweep, name):
    spec = yaml.safe_load((ROOT / f"examples/{name}.yaml").read_text())
    ((axis, values),) = spec["vary"].items()
    spec |= {"rules": ROOT / "examples" / spec["rules"], "vary": {axis: [values[0], values[-1]]}}
    measure, direction = EFFECTS[name]
    first, last = sweep(spec, runs=3)[measure].values
    assert (direction * last).min() > (direction * first).max()


@pytest.fixture
def weighted_and_directed():
    graph, random = nx.gnp_random_graph(30, 0.2, seed=1, directed=True), np.random.default_rng(0)
    for _, _, link in graph.edges(data=True):
        link["weight"] = 3 * random.random()
    trust = nx.to_numpy_array(graph) + np.eye(30)
    model = {"network": graph, "opinions": "line", "threshold": 1}
    return model, trust / trust.sum(1, keepdims=True), random.random(30)


def test_degroot_ends_at_the_stationary_vectors_mean(weighted_and_directed):
    model, trust, first = weighted_and_directed
    values, vectors = np.linalg.eig(trust.T)
    stationary = vectors[:, values.real.argmax()].real
    end = opdyn.advance(opdyn.Model(**model), opdyn.State(opinion=first), 300).opinion
    np.testing.assert_allclose(end, stationary @ first / stationary.sum(), atol=2e-8)


def test_friedkin_johnsen_ends_at_one_linear_solve(weighted_and_directed):
    model, trust, first = weighted_and_directed
    anchor, stubborn = read_rules(ROOT / "examples/friedkin_johnsen.py")[0], np.linspace(0, 0.6, 30)
    start = opdyn.State(opinion=first, traits={"stubbornness": stubborn})
    end = opdyn.advance(
        opdyn.Model(**model, actions=anchor, traits={"stubbornness": 0}), start, 300
    )
    expected = np.linalg.solve(np.eye(30) - (1 - stubborn)[:, None] * trust, stubborn * first)
    np.testing.assert_allclose(end.opinion, expected, atol=2e-8)
