"""Published results of neighbouring models, and of the paper itself."""

from collections import Counter

import numpy as np
import pytest

import opdyn
from opdyn._paper.statistics.windings import gaussian_law


def spreads(runs, **parameters):
    model = opdyn.Model(opinions="line", **parameters)
    ends = [opdyn.run(model, 1, replicate, until="settled") for replicate in range(runs)]
    assert all(end.stopped_by == "settled" for end in ends)
    return np.array([np.ptp(end.state.opinion) for end in ends])


def test_deffuant_reaches_full_consensus_only_above_one_half():
    """Fortunato, cond-mat/0406054. Below it, a few extremists are left behind."""
    assert (spreads(30, interaction="deffuant", n_agents=2000, threshold=0.52) < 0.01).all()
    assert (spreads(30, interaction="deffuant", n_agents=2000, threshold=0.33) > 0.3).mean() > 0.5


def test_hegselmann_krause_reaches_consensus_near_one_fifth():
    """cond-mat/0408648."""
    one_site = {"width": 1, "height": 1, "n_agents": 1000}
    assert (spreads(20, threshold=0.17, **one_site) < 0.01).mean() < 0.2
    assert (spreads(20, threshold=0.25, **one_site) < 0.01).mean() > 0.8


@pytest.mark.parametrize(("opinions", "pair"), [("line", [0.2, 0.5]), ("circle", [0.9, 0.2])])
def test_a_deffuant_pair_meets_at_its_midpoint_if_within_the_threshold(opinions, pair):
    state, middle = opdyn.State([0, 5], [0, 5], pair), (pair[0] + 0.15) % 1
    for threshold, expected in ((0.31, [middle] * 2), (0.29, pair)):
        model = opdyn.Model(interaction="deffuant", opinions=opinions, threshold=threshold)
        assert opdyn.advance(model, state, 1).opinion == pytest.approx(expected, abs=1e-8)


def test_shares_agree_with_figure_4b():
    runs = 600
    counts = Counter(opdyn.run(opdyn.Model(), 5, r).verdict.label for r in range(runs))
    for label, share in {
        "flat 1": 0.38,
        "period 1": 0.48,
        "period 2": 0.12,
        "period 3": 0.02,
    }.items():
        error = np.sqrt(share * (1 - share) * (1 / runs + 1 / 1000))
        assert abs(counts[label] / runs - share) < 2.58 * error + 0.005


def test_the_gaussian_law_fitted_to_flat_predicts_figure_4b():
    law = gaussian_law(np.pi * 0.38**2, np.arange(4)) * [100, 200, 200, 200]
    assert law == pytest.approx([38, 48.3, 12.4, 1.3], abs=0.06)
