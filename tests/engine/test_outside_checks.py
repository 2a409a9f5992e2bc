"""Published results of neighbouring models, and of the paper itself."""

from collections import Counter

import numpy as np
import pytest
from scipy import optimize, stats

import opdyn

# One crowded site, at steps 0 and 1, from each of five runs of Suhan Ree's own C++ program
# (github.com/suhanree/OpinionNetwork, commit 712e08b). It prints six digits.
AUTHORS_SITES = [
    (
        {"lattice": "torus", "opinions": "circle", "threshold": 0.49, "convergence": 1},
        [0.374047, 0.78797, 0.942009, 0.147653],
        [0.31292, 0.81292, 0.0629199, 0.0629199],
    ),
    (
        {"lattice": "torus", "opinions": "line", "threshold": 0.3, "convergence": 0.5},
        [0.137649, 0.431486, 0.551295, 0.688927, 0.533082, 0.579537],
        [0.211108, 0.459241, 0.55408, 0.622896, 0.544973, 0.568201],
    ),
    (
        {"lattice": "rectangle", "opinions": "circle", "threshold": 0.2, "convergence": 0.7},
        [0.541685, 0.359233, 0.926974, 0.0399198, 0.728606],
        [0.542728, 0.423091, 0.907042, 0.000388791, 0.731277],
    ),
    (
        {"lattice": "rectangle", "opinions": "line", "threshold": 0.25, "convergence": 1},
        [0.173481, 0.533347, 0.119139, 0.907826, 0.848551],
        [0.14631, 0.533347, 0.14631, 0.878188, 0.878188],
    ),
    (
        {"height": 1, "opinions": "circle", "threshold": 0.35, "convergence": 0.1},
        [0.877402, 0.0216718, 0.521216, 0.758137, 0.0854562, 0.849461, 0.435627],
        [0.881504, 0.0113471, 0.533206, 0.761594, 0.0687532, 0.849738, 0.449231],
    ),
]


@pytest.mark.parametrize(("parameters", "before", "after"), AUTHORS_SITES)
def test_a_site_takes_the_step_that_the_authors_program_took(parameters, before, after):
    state = opdyn.State([3] * len(before), [0] * len(before), before)
    later = opdyn.advance(opdyn.Model(**parameters), state, 1)
    assert later.opinion == pytest.approx(after, abs=2e-6)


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


@pytest.fixture(scope="module")
def counts():
    """How often each label ends 600 runs of the paper's default model."""
    return Counter(opdyn.run(opdyn.Model(), 5, r).verdict.label for r in range(600))


def test_shares_agree_with_figure_4b(counts):
    runs = counts.total()
    for label, share in {
        "flat 1": 0.38,
        "period 1": 0.48,
        "period 2": 0.12,
        "period 3": 0.02,
    }.items():
        error = np.sqrt(share * (1 - share) * (1 / runs + 1 / 1000))
        assert abs(counts[label] / runs - share) < 2.58 * error + 0.005


def test_the_share_of_flat_runs_predicts_the_windings_by_a_gaussian_law_and_no_other(counts):
    """A winding q adds up many small random differences, so P(q) ~ exp(-k q^2)."""
    seen = [counts["flat 1"], counts["period 1"], counts["period 2"]]
    seen.append(counts.total() - sum(seen))
    windings = abs(np.arange(-200, 201))

    def p_value(power):
        def shares(k):
            weights = np.exp(-k * windings**power)
            return np.bincount(np.minimum(windings, 3), weights / weights.sum())

        k = optimize.brentq(lambda k: shares(k)[0] - seen[0] / sum(seen), 0.01, 10)
        return stats.chisquare(seen, sum(seen) * shares(k), ddof=1).pvalue

    assert p_value(power=2) > 0.01
    assert max(p_value(power=1), p_value(power=4)) < 1e-6
