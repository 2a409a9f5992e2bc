import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT

import opdyn
from opdyn._paper.claims import Claim, read_claims
from opdyn._paper.formulas import binder_cumulants
from opdyn._paper.report import ShownFigure, render
from opdyn._paper.verdicts import judge

CLAIMS = read_claims(ROOT / "data/claims.yaml")


def runs(counts, **place):
    labels = [label for label, count in counts.items() for _ in range(count)]
    kinds = [label.split()[0].replace("period", "periodic") for label in labels]
    return pd.DataFrame({"label": labels, "kind": kinds, "point": str(place), **place})


def verdict(says, **tables):
    (claim,) = (claim for claim in CLAIMS if claim.says == says)
    return judge([claim] * len(CLAIMS), tables)["verdict"][0]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ({"flat 1": 370, "period 1": 630}, "reproduced"),
        ({"flat 1": 600, "period 1": 400}, "differs"),
        ({"flat 1": 0, "period 1": 60}, "differs"),
        ({"flat 1": 38, "period 1": 62}, "too few runs"),
        ({"flat 1": 380, "period 1": 620, "undecided": 1000}, "differs"),
        ({"flat 1": 0}, "too few runs"),
    ],
)
def test_a_published_share(counts, expected):
    assert verdict("Share of flat 1 on 100 x 10", fig4=runs(counts, height=10)) == expected


@pytest.mark.parametrize(("last", "expected"), [(380, "reproduced"), (700, "differs")])
def test_one_point_that_strays_overturns_a_claim_about_all(last, expected):
    flat = {100: 370, 200: 390, 300: last}
    table = pd.concat(runs({"flat 1": n, "period 1": 1000 - n}, width=x) for x, n in flat.items())
    assert verdict("Size has no effect", fig7b=table) == expected


def test_one_counterexample_overturns_never():
    says = "Nothing is periodic unless both lattice and opinions are"
    assert verdict(says, fig2=runs({"flat 1": 200})) == "reproduced"
    assert verdict(says, fig2=runs({"flat 1": 200, "period 1": 1})) == "differs"


@pytest.mark.parametrize(("second", "expected"), [(700, "reproduced"), (505, "differs")])
def test_shares_that_should_differ_between_starts(second, expected):
    table = pd.concat(
        runs({"flat 1": n, "period 1": 1000 - n}, initial_draw=n) for n in (500, second)
    )
    assert verdict("The shares differ between initial conditions", fig3=table) == expected


def test_the_page_shows_a_contradiction_and_keeps_text_as_text(tmp_path):
    claim = Claim(figure="4b", says="<b>flat</b>", measure={"share": "flat", "of": "a"}, equals=38)
    table = judge([claim], {"a": runs({"period 1": 1000})})
    (tmp_path / "fig4.png").write_bytes(b"picture")
    made = {"scale": "paper", "runs": 1000, "undecided": 0, "software": []}
    page = render([ShownFigure("4", tmp_path / "fig4.png", "<script>")], table, made)
    assert "1 differs" in page
    assert "&lt;b&gt;flat" in page
    assert "<script>" not in page


@pytest.mark.parametrize(
    ("test", "words", "expected"),
    [
        ({"equals": 0.6}, "is 0.6", "reproduced"),
        ({"equals": 0.600001}, "is 0.600001", "differs"),
        ({"between": [0.599999999, 0.600000001], "paper": "0.6"}, "is 0.6", "reproduced"),
    ],
)
def test_an_exact_number(test, words, expected):
    claim = Claim(figure="1", says="", measure={"exact": "difference on a line"}, **test)
    (row,) = judge([claim], {}).to_dict("records")
    assert (row["test"], row["verdict"]) == (f"difference on a line {words}", expected)


@pytest.mark.parametrize(("count", "advised"), [(40, True), (1000, False)])
def test_the_page_names_the_command_that_decides_the_rest(count, advised):
    claim = Claim(figure="4b", says="", measure={"share": "flat", "of": "a"}, equals=50)
    table = judge([claim], {"a": runs({"flat 1": count // 2, "period 1": count // 2})})
    page = render([], table, {"scale": "quick", "runs": count, "undecided": 0, "software": []})
    assert ("To decide the other 1, run <code>make paper" in page) == advised


def test_a_fragmented_end_counts_as_flat_and_not_as_periodic():
    ends = runs({"flat 1": 200, "fragmented": 200}, lattice="rectangle", opinions="circle")
    says = "On a rectangle, a circle of opinions straightens to flat"
    assert verdict(says, fig2=ends) == "reproduced"


@pytest.mark.parametrize(
    ("measure", "complaint"),
    [
        ("{share: perodic, of: a}", r"share: 'perodic' is neither .* periodic"),
        ("{share: flat1, of: a}", r"share: 'flat1' is neither .* flat 1"),
        ("{share: flat, among: commonest, of: a}", "among: 'commonest' is neither"),
        ("{share: commonest, besides: period one, of: a}", "besides: 'period one' is neither"),
        ("{exact: difference on a lin}", r"exact: .* difference on a line"),
    ],
)
def test_a_mistyped_class_is_refused_where_it_stands(tmp_path, measure, complaint):
    file = tmp_path / "claims.yaml"
    file.write_text(f"claims: [{{figure: 1, says: x, never: true, measure: {measure}}}]")
    with pytest.raises(opdyn.InputError, match=rf"claims\.yaml.*{complaint}"):
        read_claims(file)


@pytest.mark.parametrize(
    ("measure", "complaint"),
    [
        ({"share": "flat", "of": "fig44"}, r"no sweep 'fig44'.* fig4"),
        ({"share": "flat", "of": "fig4", "at": {"heigth": 10}}, r"no heigth.* height"),
        ({"mean": "spacing", "of": "fig4"}, "no spacing"),
    ],
)
def test_a_mistyped_sweep_parameter_or_measure_is_refused(measure, complaint):
    claim = Claim(figure="4", says="It is flat", measure=measure, above=0)
    with pytest.raises(opdyn.InputError, match=f"It is flat.*{complaint}"):
        judge([claim], {"fig4": runs({"flat 1": 40}, height=10)})


def test_a_kind_takes_in_all_its_labels():
    claim = Claim(figure="1", says="", measure={"share": "split", "of": "a"}, above=50)
    table = judge([claim], {"a": runs({"split 2": 50, "split 3": 25, "consensus": 25})})
    assert table.loc[0, ["ours", "verdict"]].tolist() == [75, "reproduced"]


def test_binders_cumulant_has_no_bias_from_short_runs():
    """A Gaussian's is 0, though that of runs with three samples each is 0.4 on average."""
    m = np.random.default_rng(0).normal(size=(2000, 30, 3))
    moments = {f"average_m{k}": (("case", "replicate"), (m**k).mean(axis=-1)) for k in (2, 4)}
    assert binder_cumulants(xr.Dataset(moments)).mean() == pytest.approx(0, abs=0.015)
