import json

import pytest
from PIL import Image


def test_a_run_on_a_network_is_plotted_and_filmed(cli, sweep, store, tmp_path):
    sweep({"runs": 1, "steps": 2, "model": {"network": "random", "n_agents": 20}})
    assert cli("replay", store, "--run", 0, "--plot", "a.png", "--animate", "a.gif")[0] == 0
    with Image.open(tmp_path / "a.gif") as film, Image.open(tmp_path / "a.png") as picture:
        assert (film.n_frames, picture.width) == (3, 1750)


def test_replay_and_plot_pick_the_first_run_with_a_label(cli, sweep, small, store, tmp_path):
    runs = sweep(small).sel(threshold=0.25)
    label = runs["label"].values[-1]
    name = runs["run"].values[runs["label"].values == label][0]
    where = ["--where", f"label={label}", "--where", "threshold=0.25"]
    status, output, _ = cli("replay", store, *where)
    assert status == 0 and output.startswith(f"run {name} (threshold = 0.25, replicate = ")
    assert (
        cli("plot", store, *where, "--view", "above", "--to", "a.svg")[1] == f"a.svg: run {name}\n"
    )
    assert label in (tmp_path / "a.svg").read_text()
    for flags, message in (
        (["--where", "label=flat 9"], "--where: label is never flat 9; choose from"),
        ([], "give either --run ID or --where"),
        (["--run", 0, "--animate", "a.gif", "--view", "history"], "--view: 'history' is not"),
        (["--run", 0, "--view", "above"], "--view: has no effect"),
    ):
        status, _, errors = cli("replay", store, *flags)
        assert status == 2 and errors.startswith(message)


def test_plot_runs_a_users_rule_only_if_it_is_given(cli, sweep, store, tmp_path):
    rules = "import opdyn\n@opdyn.start\ndef even(model, rng):\n"
    (tmp_path / "rules.py").write_text(rules + "    return opdyn.State(opinion=rng.random(5))\n")
    model = {"network": "complete", "n_agents": 5, "start": "even"}
    sweep({"runs": 1, "steps": 3, "rules": str(tmp_path / "rules.py"), "model": model})
    command = ["plot", store, "--where", "replicate=0", "--to", "a.svg"]
    status, _, errors = cli(*command)
    assert status == 2 and "--rules FILE.py" in errors
    assert cli(*command, "--rules", "rules.py")[0] == cli(*command, "--view", "state")[0] == 0


def test_run_prints_rounds_arrays_and_averages(cli):
    model = ["--network", "complete", "--n-agents", 10, "--schedule", "sequential", "--rounds", 3]
    taken = ["--measure", "histogram", "--average", "{observables: [mean_opinion]}"]
    first, *measures = cli("run", *model, *taken)[1].splitlines()
    assert first.endswith("after 30 steps, or 3 rounds)")
    printed = {line.split(":")[0]: list(map(float, line.split()[1:])) for line in measures}
    document = json.loads(cli("run", *model, *taken, "--json")[1])
    assert document["rounds"] == 3 and len(printed["histogram"]) == 20
    assert printed["histogram"] == pytest.approx(document["measures"]["histogram"])
    assert 0 < document["measures"]["average_mean_opinion"] < 1
