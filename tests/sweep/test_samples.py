import numpy as np
import pytest
from scipy.stats import qmc

import opdyn
from opdyn._files.studies import read_study

SPANS = {"threshold": {"from": 0.1, "to": 0.4}, "g": {"from": 0.01, "to": 1, "log": True}}


def models(seed=0, **sample):
    return [point.model for point in read_study({"seed": seed, "sample": sample}).points.values()]


@pytest.mark.parametrize("method", ["sobol", "latin_hypercube"])
def test_each_slice_of_each_span_has_one_point(method):
    drawn = models(points=16, method=method, width={"from": 5, "to": 20}, **SPANS)
    thresholds = [(model.threshold - 0.1) / 0.3 for model in drawn]
    convergences = [1 + np.log10(model.convergence) / 2 for model in drawn]
    for parts in (thresholds, convergences):
        assert sorted(int(16 * part) for part in parts) == list(range(16))
    assert sorted(model.width for model in drawn) == list(range(5, 21))


def test_sobols_points_are_scipys_for_the_seed_whatever_the_order_of_the_keys():
    drawn = models(7, points=5, **SPANS)
    assert (
        drawn
        == models(7, **dict(reversed(SPANS.items())), points=5)
        != models(8, points=5, **SPANS)
    )
    expected = 0.1 + 0.3 * qmc.Sobol(2, rng=7).random(8)[:5, 1]
    np.testing.assert_allclose([model.threshold for model in drawn], expected, rtol=1e-8)


def test_more_points_extend_a_sweep_that_is_as_small_as_its_runs(sweep, computed):
    spec = {"runs": 2, "steps": 3, "model": {"width": 5}, "vary": {"height": [1, 2]}}
    few = sweep(spec | {"sample": {"points": 3, **SPANS}})
    more = sweep(spec | {"sample": {"points": 8, **SPANS}})
    assert more["steps"].sizes == {"case": 8, "height": 2, "replicate": 2}
    assert more["steps"].count() == len(computed) == 32
    assert (more["run"].isel(case=slice(3)) == few["run"]).all()


@pytest.mark.parametrize(
    ("sample", "others", "message"),
    [
        ({"points": 4}, {}, "sample: has no parameter"),
        (SPANS, {}, "sample.points: is missing"),
        ({"points": 4, "threshold": [0.1, 0.2]}, {}, "sample.threshold: needs a span"),
        ({"points": 4, "d": {"from": 0.3, "to": 0.1}}, {}, "sample.threshold.to: must be above"),
        ({"points": 4, "d": {"from": 0.5, "to": 0.9}}, {}, "sample.threshold: .* too large"),
        ({"points": 4, "treshold": SPANS["threshold"]}, {}, "sample.treshold: .*threshold"),
        ({"points": 4, "X": {"from": 2.2, "to": 2.8}}, {}, "sample.width: .*whole number"),
        ({"points": 4, "seed": {"from": 1, "to": 9}}, {}, "sample.seed: is not a parameter"),
        ({"points": 4, **SPANS}, {"vary": {"d": [0.1]}}, "vary.threshold: is also in sample"),
        ({"points": 4, **SPANS}, {"cases": [{"X": 3}]}, "sample: does not go with cases"),
    ],
)
def test_a_bad_sample_is_refused_by_name(sample, others, message):
    with pytest.raises(opdyn.InputError, match=message):
        read_study({"sample": sample} | others)
