import runpy

import numpy as np
import pytest
import xarray as xr
from helpers import ROOT

import opdyn

CHECK = runpy.run_path(str(ROOT / "checks/crossing.py"))


def runs_with(counts, replicates=100, rest="flat 2"):
    """At thresholds 0, 1, 2, ..., so many runs are `flat 1`."""
    one = np.arange(replicates) < np.array(counts)[:, None]
    variables = {"label": np.where(one, "flat 1", rest), "groups": 2.0 - one, "steps": 0.0 * one}
    return xr.Dataset(
        {name: (("threshold", "replicate"), values) for name, values in variables.items()},
        {"threshold": range(len(counts)), "replicate": range(replicates)},
    )


def ends(found):
    return [found[name].item() for name in ("low", "crossing", "high")]


@pytest.mark.parametrize(
    ("curve", "values", "runs", "kind", "widest"),
    [
        ("gentle", 11, 200, "share", 2),
        ("kinked", 21, 30, "share, common starts", 5),
        ("skewed", 6, 20, "mean of a count", 3),
    ],
)
def test_the_interval_holds_the_truth_and_is_of_use(curve, values, runs, kind, widest):
    random = np.random.default_rng(0)
    covered, width = CHECK["coverage"](CHECK["CURVES"][curve], values, runs, kind, 150, random)
    assert covered >= 0.95
    assert width <= widest


def test_a_label_a_measure_and_a_comparison_agree():
    runs = runs_with([0, 10, 40, 80, 100])
    found = opdyn.crossing(runs, "flat 1")
    assert found["crossing"] == pytest.approx(2.25)
    assert ends(opdyn.crossing(runs, runs["groups"] == 1)) == ends(found)
    of_mean = opdyn.crossing(runs.isel(threshold=[3, 0, 4, 1, 2]), "groups", "d", level=1.5)
    assert of_mean["crossing"] == pytest.approx(2.25)


def test_on_a_straight_line_not_knowing_the_shape_costs_less_than_twice_the_width():
    low, place, high = ends(opdyn.crossing(runs_with(range(1000, 10000, 2000), 10000), "flat 1"))
    half = 1.96 * np.sqrt(0.25 / 10000) / 0.2
    assert half < place - low < 2 * half
    assert half < high - place < 2 * half


def test_a_jump_may_be_anywhere_between_two_values():
    assert ends(opdyn.crossing(runs_with([0, 0, 0, 100, 100]), "flat 1")) == [2, 2.5, 3]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([0, 5, 20], [2, np.nan, np.inf]),
        ([20, 5, 0], [-np.inf, np.nan, 0]),
        ([100, 100, 100], [-np.inf, np.nan, np.inf]),
        ([0, 0, 100, 100, 0, 0], [1, np.nan, 4]),
    ],
)
def test_no_number_is_made_up_without_a_single_crossing(counts, expected):
    np.testing.assert_array_equal(ends(opdyn.crossing(runs_with(counts), "flat 1")), expected)


def test_undecided_runs_could_end_either_way_and_missing_ones_do_not_count():
    runs = runs_with([0, 0, 0, 100, 100])
    runs["label"] = runs["label"].where(runs["threshold"] != 2, "undecided")
    found = opdyn.crossing(runs, "flat 1")
    assert (found["low"], found["high"], found["undecided"]) == (1, 3, 100)
    runs = runs_with([0, 0, 0, 100, 100])
    runs["steps"] = runs["steps"].where(runs["threshold"] != 2)
    found = opdyn.crossing(runs, runs["groups"] == 1)
    assert (ends(found), found["runs"]) == ([1, 2, 3], 400)


def test_cases_can_be_searched_unless_they_are_scattered():
    runs = runs_with([0, 20, 80, 100]).rename(threshold="case")
    runs = runs.assign_coords(width=("case", [10, 20, 30, 40]), height=("case", [1, 2, 3, 4]))
    assert opdyn.crossing(runs, "flat 1", "width")["crossing"] == 25
    with pytest.raises(opdyn.InputError, match="along: the cases also differ in height"):
        opdyn.crossing(runs.assign_coords(height=("case", [1, 3, 2, 4])), "flat 1", "width")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("flat1", "d"), "of: .* did you mean flat 1"),
        (("groups", "d"), "level: give the number"),
        (("flat 1", "d", 50), "level: a share cannot pass 50"),
        (("flat 1",), "along: .* choose from lattice, threshold"),
        (("flat 1", "lattice"), "along: lattice has values that are not numbers"),
        ((xr.DataArray([True], dims="replicate"), "d"), "of: lacks some of these runs"),
    ],
)
def test_bad_input_names_the_field_and_the_cure(arguments, message):
    runs = runs_with([0, 100]).expand_dims(lattice=["torus", "rectangle"])
    with pytest.raises(opdyn.InputError, match=message):
        opdyn.crossing(runs, *arguments)


@pytest.mark.parametrize("replicates", [1, 3, 6, 10, 40])
@pytest.mark.parametrize(
    "shares",
    [[0, 0, 1, 1, 0, 0], [0, 0.7, 1, 1, 0.8, 0.4], [1, 0.2, 0, 0, 0, 0.7], [0, 1, 1, 1, 0]],
)
def test_a_share_that_passes_the_level_and_comes_back_has_no_crossing(shares, replicates):
    runs = runs_with(np.rint(np.multiply(shares, replicates)), replicates)
    for found in (opdyn.crossing(runs, "flat 1"), opdyn.crossing(runs, "groups", level=1.5)):
        low, place, high = ends(found)
        assert np.isnan(place)
        assert low <= 1 and high >= 4


@pytest.mark.parametrize(
    ("counts", "replicates"),
    [([0, 9, 10, 1, 0, 10], 10), ([6, 0, 6, 6, 0], 6), (np.repeat([0, 5, 0, 5], 25), 5)],
)
def test_a_share_that_passes_the_level_three_times_has_no_crossing(counts, replicates):
    assert np.isnan(opdyn.crossing(runs_with(counts, replicates), "flat 1")["crossing"])


def test_noise_around_the_level_does_not_cost_the_crossing():
    x, random = np.linspace(0, 1, 41), np.random.default_rng(0)
    share = CHECK["CURVES"]["gentle"](x - 0.5)
    found = [opdyn.crossing(runs_with(random.binomial(10, share), 10), "flat 1") for _ in range(40)]
    assert sum(abs(one["crossing"] - 20) < 5 for one in found) >= 38


def test_a_share_that_sinks_again_but_stays_above_the_level_has_its_one_crossing():
    low, place, high = ends(opdyn.crossing(runs_with([30, *range(100, 59, -4)]), "flat 1"))
    assert 0 <= low <= place <= high <= 1


@pytest.fixture
def partly_measured():
    """`n_clusters` is 1 in 0%, 20%, 80% and 100% of the runs that have it, which are the even."""
    runs = runs_with([0, 20, 80, 100])
    runs["n_clusters"] = runs["groups"].where(runs["replicate"] % 2 == 0)
    runs["n_clusters"].attrs["long_name"] = "The number of clusters"
    return runs


@pytest.mark.parametrize(
    "condition",
    [
        lambda n: n == 1,
        lambda n: n != 1,
        lambda n: ~(n > 1),
        lambda n: (n > 0) & (n < 2),
        lambda n: (n == 1).rename("consensus").assign_attrs(n.attrs),
        lambda n: (n == 1).astype(float),
    ],
)
def test_a_run_without_a_measure_is_no_answer_to_a_condition_on_it(partly_measured, condition):
    found = opdyn.crossing(partly_measured, condition(partly_measured["n_clusters"]), level=0.5)
    assert (found["crossing"], found["runs"]) == (1.5, 200)


def test_a_condition_that_may_rest_on_missing_values_is_refused_with_cures(partly_measured):
    runs = partly_measured
    both = ((runs["n_clusters"] == 1) & (runs["steps"] == 0)).drop_attrs()
    with pytest.raises(opdyn.InputError, match=r"of: .* no value of n_clusters.*rename.*drop_vars"):
        opdyn.crossing(runs, both)
    found = opdyn.crossing(runs, both.rename("n_clusters"))
    assert (found["crossing"], found["runs"]) == (1.5, 200)
    other = (runs["label"] == "flat 1") & (runs["steps"] == 0)
    assert opdyn.crossing(runs.drop_vars(["n_clusters"]), other)["runs"] == 400
    assert opdyn.crossing(runs, runs["label"] == "flat 1")["runs"] == 400


def test_a_measure_that_only_some_runs_of_a_sweep_have_counts_only_there(sweep, small):
    runs = sweep(small | {"measure": "band_width"})
    condition = (runs["band_width"] > 0.02).rename("wide")
    assert 0 < opdyn.crossing(runs, condition)["runs"] == runs["band_width"].count() < 24


def test_a_run_for_which_an_applied_function_gives_nan_does_not_count(sweep, small):
    def first_two(model, state):
        return {k: o if o < 0.6 else np.nan for k, o in zip("ab", state.opinion, strict=False)}

    runs = sweep(small)
    both, one = opdyn.apply(first_two, runs), opdyn.apply(lambda *s: first_two(*s)["a"], runs)
    a, b = (runs["opinion"].values[..., agent] < 0.6 for agent in (0, 1))
    assert (a & b).sum() > 0 and a.sum() < a.size
    assert opdyn.crossing(runs, one < 0.3)["runs"] == a.sum()
    assert opdyn.crossing(runs, both["b"] < 0.3)["runs"] == b.sum()
    assert opdyn.crossing(runs, (one < 0.3) | (both["b"] < 0.3))["runs"] == (a & b).sum()
