import numpy as np
import pytest
import xarray as xr
from scipy import stats

import opdyn
from opdyn._analysis.intervals import wilson_interval
from opdyn._analysis.statistics import mean_with_interval
from opdyn._paper.formulas import circular_fit, conjectured_width, fit_gaussian_law, gaussian_law
from opdyn._sweep.plan import runs_wanted


@pytest.mark.parametrize(("count", "runs"), [(0, 10), (3, 10), (10, 10), (380, 1000)])
def test_wilson_equals_scipys(count, runs):
    assert wilson_interval(count, runs) == pytest.approx(
        stats.binomtest(count, runs).proportion_ci(method="wilson")
    )


def test_undecided_runs_count_and_failed_or_missing_ones_do_not():
    labels = ["period 1", "flat 2", "undecided", "period 1", "failed", "missing"]
    shares = opdyn.shares(xr.Dataset({"label": ("replicate", np.array(labels, object))}))
    assert shares["share"].to_series().to_dict() == {
        "flat 2": 0.25,
        "period 1": 0.5,
        "undecided": 0.25,
    }
    assert (shares["runs"], shares["failed"]) == (4, 1)


def test_a_mean_has_students_interval():
    found = mean_with_interval(xr.DataArray([1.0, 2, 6, np.nan], dims="replicate"))
    assert (found["low"], found["high"]) == pytest.approx(
        stats.ttest_1samp([1, 2, 6], 0).confidence_interval()
    )


def test_survival_treats_runs_at_the_limit_as_censored():
    steps, endings = [10.0, 20, 30, 40], ["change", "limit", "change", "limit"]
    runs = xr.Dataset({"steps": ("replicate", steps), "stopped_by": ("replicate", endings)})
    curve = opdyn.survival(runs.assign_attrs(until="changed"))
    assert curve["survival"].values == pytest.approx([1, 3 / 4, 3 / 4, 3 / 8, 3 / 8])
    assert (curve["median"], curve["median_high"], curve["censored"]) == (30, np.inf, 2)
    assert ((curve["low"] <= curve["survival"]) & (curve["survival"] <= curve["high"])).all()


@pytest.mark.parametrize("share", [0.05, 0.4])
def test_intervals_keep_their_coverage_when_runs_stop_on_precision(share):
    random, covered = np.random.default_rng(0), []
    for _ in range(1000):
        classes = (random.random(1000) < share).astype(int)
        runs = runs_wanted(classes, 0.04, 1000)
        low, high = wilson_interval(classes[:runs].sum(), runs)
        covered.append(low <= share <= high)
    assert np.mean(covered) > 0.925


def test_a_circular_fit_finds_a_band_across_zero():
    opinions = np.random.default_rng(0).normal(0.98, 0.1, 50_000) % 1
    assert circular_fit(opinions) == pytest.approx((0.98, 0.1), abs=0.002)


def test_the_conjectured_width_at_the_papers_smallest_g():
    assert conjectured_width(1 / 1000, 1e-4, 1) == pytest.approx(0.095, abs=5e-4)


def test_the_gaussian_law_is_recovered_and_another_is_rejected():
    random, q = np.random.default_rng(0), np.arange(-20, 21)
    fit = fit_gaussian_law(random.choice(q, 3000, p=gaussian_law(0.2, q)))
    assert fit.k_low < 0.2 < fit.k_high
    assert fit.p_value > 0.01
    assert fit_gaussian_law(random.integers(-3, 4, 3000)).p_value < 1e-6
