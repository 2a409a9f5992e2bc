import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import shell
from PIL import Image

import opdyn
from opdyn._cli.arguments import parse


def answer(cli, *arguments):
    status, output, errors = cli(*arguments, "--json")
    assert status == 0, errors
    return json.loads(output)


def test_every_parameter_is_a_flag_with_the_help_of_its_field(cli, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "2000")
    with pytest.raises(SystemExit):
        cli("run", "--help")
    shown = " ".join(capsys.readouterr().out.split())
    for name, field in opdyn.Model.model_fields.items():
        assert f"--{name.replace('_', '-')} VALUE {' '.join(field.description.split())}" in shown
    assert "One of torus, rectangle. (torus)" in shown
    assert "One of synchronous, " in shown


def test_a_saved_run_classifies_as_it_ended(cli, tmp_path):
    flags = ["--threshold", "0.2", "--initial-period", "-1/2"]
    ran = answer(cli, "run", *flags, "--steps", "50", "--save", "end.csv", "--plot", "end.png")
    verdict = {"label": "period 1/2", "kind": "periodic", "groups": None}
    verdict |= {"period_x": "-1/2", "period_y": "0", "bands": 1}
    assert ran == verdict | {"steps": 50, "rounds": 50, "stopped_by": "horizon"}
    assert answer(cli, "classify", "end.csv", *flags[:2]) == verdict | {"steps": 0}
    assert Image.open(tmp_path / "end.png").width > 1000


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --threshold 0.6", "--threshold: 0.6 is too large"),
        ("run --n-agents 1.5", "--n-agents: 1.5 is not a whole number"),
        ("run --width 1000000 --height 1000000", "over the limit"),
        ("run --lattice sphere", "--lattice"),
        ("run --seed -1", "--seed"),
        ("run --steps 5 --until settled", "--steps"),
        ("run --acquaintances {degre:4", "--acquaintances: cannot read"),
        ("run --plot picture.doc", "unknown format"),
        ("classify absent.csv", "absent.csv: No such file"),
        ("sweep absent.yaml --store s.zarr", "absent.yaml: No such file"),
        ("status absent.zarr", "does not exist"),
        ("export . --to x.csv", "not an opdyn store"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_writes_nothing(cli, tmp_path, command, message):
    status, output, errors = cli(*command.split())
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert not list(tmp_path.iterdir())


def test_a_dry_run_counts_what_is_missing_and_writes_nothing(cli, sweep, small, store, tmp_path):
    (tmp_path / "sweep.yaml").write_text(json.dumps(small))
    ahead = answer(cli, "sweep", "sweep.yaml", "--store", store, "--dry-run")
    assert ahead["runs"] == 24
    assert ahead["seconds"] > 0 < ahead["bytes"]
    assert not store.exists()
    sweep(small, runs=10)
    assert answer(cli, "sweep", "sweep.yaml", "--store", store, "--dry-run")["runs"] == 4


def test_status_and_exports_agree_with_the_dataset(cli, sweep, small, store, tmp_path):
    labels = sweep(small)["label"].values.ravel().tolist()
    found = answer(cli, "status", store)
    assert (found["complete"], found["classes"]) == (
        True,
        pd.Series(labels).value_counts().to_dict(),
    )
    for suffix in ("csv", "parquet", "nc"):
        assert answer(cli, "export", store, "--to", f"runs.{suffix}")["runs"] == 24
    assert pd.read_csv(tmp_path / "runs.csv")["label"].tolist() == labels
    assert pd.read_parquet(tmp_path / "runs.parquet")["label"].tolist() == labels
    assert xr.load_dataset(tmp_path / "runs.nc")["label"].values.ravel().tolist() == labels


@pytest.mark.parametrize(
    "variant", [{}, {"noise": 0.001, "radius": 1, "acquaintances": {"degree": 1}}]
)
def test_replay_repeats_a_run_by_its_name_or_row(cli, sweep, small, store, tmp_path, variant):
    run = sweep(small | {"runs": 3, "model": small["model"] | variant}).isel(
        threshold=1, replicate=2
    )
    by_name = answer(cli, "replay", store, "--run", run["run"].item(), "--save", "end.csv")
    assert (by_name["label"], by_name["steps"]) == (run["label"], run["steps"])
    assert answer(cli, "replay", store, "--run", 5) == by_name
    assert cli("replay", store, "--run", "pabc-1")[0] == 2


def test_replay_films_a_run_and_notices_other_dynamics(
    cli, sweep, small, store, tmp_path, monkeypatch
):
    sweep(small | {"steps": 12})
    answer(cli, "replay", store, "--run", 0, "--animate", "run.gif")
    assert Image.open(tmp_path / "run.gif").n_frames == 13
    monkeypatch.setattr(
        "opdyn._model.opinions.OpinionSpace.to_reach", lambda _, d: np.full_like(d, 12345678)
    )
    status, _, errors = cli("replay", store, "--run", 0)
    assert status == 1
    assert "differently" in errors


def test_failed_runs_make_the_exit_status_1(cli, tmp_path):
    (tmp_path / "sweep.yaml").write_text("runs: 2\nuntil: changed\nmodel: {initial_period: 40}")
    status, output, errors = cli(
        "sweep", "sweep.yaml", "--store", "s.zarr", "--workers", 1, "--json"
    )
    assert (status, json.loads(output)["failed"]) == (1, 2)
    assert "whose class can be read" in errors


def test_quick_commands_import_no_slow_library(sweep, small, store, tmp_path):
    sweep(small)
    for command in ("--help", "--version", f"status {store}"):
        done = shell(f"python -X importtime -m opdyn {command}", tmp_path)
        assert done.returncode == 0
        assert not any(
            name in done.stderr for name in ("numpy", "xarray", "distributed", "pydantic")
        )


def test_a_start_is_joined_to_a_network_by_name_and_saved_with_names(cli, tmp_path):
    (tmp_path / "links.csv").write_text("source,target\nann,bob\nbob,cy\n")
    (tmp_path / "start.csv").write_text("name,opinion\ncy,0.9\nann,0.1\nbob,0.2\n")
    flags = ["--network", "links.csv", "--threshold", 0.2, "--steps", 1]
    answer(cli, "run", *flags, "--initial", "start.csv", "--save", "end.csv")
    end = pd.read_csv(tmp_path / "end.csv", index_col="name")["opinion"].to_dict()
    assert end == pytest.approx({"ann": 0.15, "bob": 0.15, "cy": 0.9})


def test_a_loop_over_saved_states_does_not_repeat_its_moves(cli, tmp_path):
    flags = ["--width", 50, "--height", 1, "--steps", 1]
    answer(cli, "run", *flags, "--save", "0.csv")
    for k in (1, 2):
        answer(cli, "run", *flags, "--initial", f"{k - 1}.csv", "--save", f"{k}.csv")
    first, second = np.diff([pd.read_csv(tmp_path / f"{k}.csv")["x"] for k in range(3)], axis=0)
    assert (first % 50 != second % 50).any()


@pytest.mark.parametrize(
    ("command", "text", "problem"),
    [
        ("sweep --store runs.zarr", "measure: [magnetization]", "magnetization needs"),
        ("audit", "model: {update: voter}", "stop on no verdict"),
    ],
)
def test_a_sweep_without_a_meaning_is_refused_at_once(cli, tmp_path, command, text, problem):
    (tmp_path / "my.yaml").write_text(text)
    status, _, errors = cli(*command.split(), "my.yaml")
    assert status == 2 and problem in errors
    assert not (tmp_path / "runs.zarr").exists()


def test_the_value_of_a_dotted_flag_is_not_taken_for_a_store():
    options = parse(["explore", "--wobble.size", "-0.02", "--network.degree=4"])
    assert (options.store, options.dotted) == (
        None,
        {"wobble.size": "-0.02", "network.degree": "4"},
    )
