import numpy as np
import pytest

import opdyn

EVERYONE = {"width": 1, "height": 1, "opinions": "line"}


def test_clusters_are_told_apart_down_to_the_resolution(sweep):
    start = opdyn.State(x=[0] * 60, opinion=np.repeat([0.2, 0.23, 0.8], 20))
    runs = sweep({"runs": 1, "steps": 0, "model": EVERYONE | {"threshold": 0.7}, "initial": start})
    sizes = {r: opdyn.clusters(runs, resolution=r)["size"].tolist() for r in (None, 0.01, 0.05)}
    assert sizes == {None: [60], 0.01: [20, 20, 20], 0.05: [40, 20]}
    with pytest.raises(opdyn.InputError, match="resolution"):
        opdyn.clusters(runs, resolution=-1)


def test_fragmented_runs_have_their_own_share_colour_and_legend_entry(sweep):
    model = EVERYONE | {"n_agents": 200}
    runs = sweep({"runs": 6, "model": model, "vary": {"threshold": [0.02, 0.4]}})
    shares = opdyn.shares(runs)["share"]
    assert list(shares["label"]) == ["flat 1", "fragmented", "undecided"]
    assert shares.sel(label="fragmented").values.tolist() == [1, 0]
    assert opdyn.crossing(runs, "fragmented")["crossing"] == pytest.approx(0.21)
    figure = opdyn.plot(runs)
    legend = figure.axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["flat 1", "fragmented"]
    assert len({line.get_color() for line in legend.get_lines()}) == 2
    assert "under half" in figure.get_supxlabel().replace("\n", " ")


@pytest.mark.parametrize("keep", ["states", "verdicts"])
def test_a_run_from_a_stored_final_state_goes_on_where_it_stopped(sweep, small, keep):
    runs = sweep({"runs": 2, "seed": 3, "steps": 20, "model": small["model"], "keep": keep})
    model, state = opdyn.Model(**small["model"]), opdyn.final_state(runs.sel(replicate=1))
    whole = opdyn.run(model, seed=3, replicate=1, steps=50).state
    assert opdyn.run(model, initial=state, steps=30).state == whole
    goes_on = opdyn.apply(lambda model, state: opdyn.advance(model, state, steps=30) == whole, runs)
    assert goes_on.values.tolist() == [False, True]
