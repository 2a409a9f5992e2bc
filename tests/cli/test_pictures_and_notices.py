import pytest
from PIL import Image

import opdyn
from opdyn._simulation.single import _say_once

CROWD = {"width": 1, "height": 1, "n_agents": 300, "opinions": "line"}


@pytest.mark.parametrize(("threshold", "told"), [(0.02, True), (0.15, False)])
def test_a_label_that_leaves_out_most_agents_draws_a_notice(cli, sweep, caplog, threshold, told):
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in CROWD.items()]
    status, _, errors = cli("run", *flags, "--threshold", threshold)
    assert (status, "measure n_clusters" in errors + caplog.text) == (0, told)
    caplog.clear()
    runs = sweep({"runs": 1, "model": CROWD, "vary": {"threshold": [0.3, threshold]}})
    table = opdyn.clusters(runs.sel(threshold=threshold))
    left_out = table["share"][table["share"] <= 0.1].sum()
    assert (f"leaves out {left_out:.0%}" in caplog.text) == (left_out > 0.5) == told
    assert (f"count all {len(table)}" in caplog.text) == told


def test_a_loop_over_runs_gets_that_notice_once(caplog):
    _say_once.cache_clear()
    for seed in range(3):
        opdyn.run(opdyn.Model(**CROWD, threshold=0.02), seed)
    assert caplog.text.count("leaves out most of the agents") == 1


def test_a_run_on_a_network_is_plotted_and_filmed(cli, sweep, store, tmp_path):
    sweep({"runs": 1, "steps": 2, "model": {"network": "random", "n_agents": 20}})
    assert cli("replay", store, "--run", 0, "--plot", "a.png", "--animate", "a.gif")[0] == 0
    with Image.open(tmp_path / "a.gif") as film, Image.open(tmp_path / "a.png") as picture:
        assert (film.n_frames, picture.width) == (3, 1750)
