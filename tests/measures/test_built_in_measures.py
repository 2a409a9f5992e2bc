import numpy as np
import pytest

import opdyn

MEASURES = [
    *("n_clusters", "major_clusters", "largest_share", "effective_clusters", "entropy"),
    *("variance", "n_groups", "three_groups", "global_order", "local_order"),
    *("winding_x", "winding_y", "band_width"),
]
RING = opdyn.Model(width=1000, height=1, density=4)
X = np.arange(4000) % 1000
NOISE = np.random.default_rng(0).normal(0, 1, 4000)


def measure(opinion, model=RING):
    start = opdyn.State(X, 0 * X, opinion % 1)
    return opdyn.run(model, initial=start, steps=0, measure=MEASURES).measures


def test_a_band_has_its_winding_and_width_and_only_local_order():
    found = measure(-2 * X / 1000 + 0.03 * NOISE)
    assert (found["winding_x"], found["winding_y"], found["three_groups"]) == (-2, 0, 0)
    assert found["band_width"] == pytest.approx(0.03, rel=0.04)
    assert found["local_order"] == pytest.approx(np.exp(-2 * (np.pi * 0.03) ** 2), abs=0.005)
    assert found["global_order"] < 0.02


def test_consensus_is_one_group_in_full_order():
    found = measure(0 * X + 0.3)
    assert [found[name] for name in ("n_groups", "global_order", "band_width")] == pytest.approx(
        [1, 1, 0]
    )


def test_three_wide_groups_are_detected_and_have_no_winding():
    found = measure(np.arange(4000) % 3 * 0.365 + 0.02 * NOISE)
    assert found["three_groups"] == 1
    assert np.isnan(found["winding_x"])
    assert measure(NOISE)["three_groups"] == 0
    assert measure(np.arange(4000) % 3 * 0.2)["three_groups"] == 0  # all on one side


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("steps", [0, 20_000])
def test_the_two_spellings_of_deffuant_have_the_same_measures(steps, noise):
    shared = {"opinions": "line", "n_agents": 200, "noise": noise}
    spellings = {"interaction": "deffuant"}, {"network": "complete", "schedule": "pairwise"}
    one, other = (
        opdyn.run(opdyn.Model(**spelling, **shared), steps=steps, measure=MEASURES).measures
        for spelling in spellings
    )
    np.testing.assert_equal(one, other)
    assert np.isnan([one["local_order"], one["band_width"]]).all()  # places play no part
