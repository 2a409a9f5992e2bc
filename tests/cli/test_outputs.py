"""Where commands write, and what they say when they fail."""

import json
import os
import resource
import stat
import threading

import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_runs, shell

RUN = ("run", "--width", 2, "--height", 1, "--steps", 0)


def test_a_link_is_written_through_and_the_file_keeps_its_mode(cli, tmp_path):
    (real := tmp_path / "real").touch(0o600)
    (tmp_path / "soft.csv").symlink_to("real")
    (tmp_path / "dangling.csv").symlink_to("new/made")
    assert cli(*RUN, "--save", "soft.csv")[0] == cli(*RUN, "--save", "dangling.csv")[0] == 0
    assert (tmp_path / "soft.csv").is_symlink()
    assert real.read_text() == (tmp_path / "new/made").read_text() != ""
    assert stat.S_IMODE(real.stat().st_mode) == 0o600
    (tmp_path / "hard.csv").hardlink_to(real)
    cli(*RUN, "--seed", 1, "--save", "hard.csv")
    assert real.read_text() != (tmp_path / "new/made").read_text()


def test_a_pipe_is_written_through(cli, sweep, small, store, tmp_path):
    sweep(small | {"steps": 0})
    os.mkfifo(pipe := tmp_path / "pipe")
    tables = []
    reader = threading.Thread(target=lambda: tables.append(pd.read_csv(pipe)), daemon=True)
    reader.start()
    assert cli("export", store, "--to", pipe)[0] == 0
    reader.join()
    assert (len(tables[0]), pipe.is_fifo()) == (24, True)


def test_a_device_is_written_through(cli):
    screen, terminal = os.openpty()
    assert cli(*RUN, "--save", os.ttyname(terminal))[0] == 0
    assert os.read(screen, 11) == b"x,y,opinion"
    os.close(screen), os.close(terminal)


def test_a_file_that_the_shell_has_opened_is_added_to(cli, tmp_path):
    with (tmp_path / "log").open("a") as log:
        print("before", file=log, flush=True)
        (tmp_path / "out").symlink_to(f"/dev/fd/{log.fileno()}")
        assert cli(*RUN, "--save", "out")[0] == 0
    assert (tmp_path / "log").read_text().startswith("before\nx,y,opinion\n")


@pytest.mark.parametrize(
    ("name", "message"),
    [("kept.csv", "is read-only"), ("state.png", "use --plot"), ("state.parquet", "saved as CSV")],
)
def test_a_wrong_place_for_a_state_is_refused(cli, tmp_path, name, message):
    (tmp_path / name).write_text("precious")
    (tmp_path / name).chmod(0o444 if name == "kept.csv" else 0o644)
    status, _, errors = cli(*RUN, "--save", name)
    assert (status, (tmp_path / name).read_text()) == (2, "precious")
    assert message in errors


def test_an_export_in_parts_is_the_dataset(cli, sweep, small, store, tmp_path, monkeypatch):
    record = {"observables": ["global_order"], "steps": [0, 2]}
    runs = sweep(small | {"steps": 2, "record": record}).drop_dims("agent")
    cli("export", store, "--to", "whole.csv")
    monkeypatch.setattr("opdyn._analysis.export._RUNS_AT_A_TIME", 5)
    for suffix in ("csv", "parquet", "nc"):
        assert cli("export", store, "--to", f"parts.{suffix}")[0] == 0
    assert (tmp_path / "parts.csv").read_text() == (tmp_path / "whole.csv").read_text()
    table = pd.read_parquet(tmp_path / "parts.parquet")
    assert table["global_order_2"].tolist() == runs["global_order"][..., 1].values.ravel().tolist()
    assert_same_runs(xr.load_dataset(tmp_path / "parts.nc"), runs)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "nc"])
def test_a_full_disk_gives_one_line_and_leaves_the_old_file(
    cli, sweep, small, store, tmp_path, suffix
):
    sweep(small | {"steps": 0})
    cli("export", store, "--to", path := tmp_path / f"runs.{suffix}")
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    for share in (0.5, 0.95):
        resource.setrlimit(resource.RLIMIT_FSIZE, (int(share * len(before)), limits[1]))
        try:
            status, _, errors = cli("export", store, "--to", path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        assert (status, errors) == (1, f"{path}: File too large; mend that and try again\n")
        assert path.read_bytes() == before
    assert sorted(tmp_path.iterdir()) == sorted([path, store])


@pytest.mark.parametrize("command", ["run --threshold 0.6", "status absent", "export . --to x.doc"])
def test_an_error_under_json_is_one_document(cli, command):
    status, output, errors = cli(*command.split(), "--json")
    assert (status, json.loads(output)) == (2, {"error": errors.strip()})


def test_an_unknown_flag_under_json_is_one_document(cli, capsys):
    with pytest.raises(SystemExit, match="2"):
        cli("run", "--json", "--wdth", 3)
    assert "--wdth" in json.loads(capsys.readouterr().out)["error"]


def test_an_interrupted_run_is_not_called_a_sweep(cli, monkeypatch):
    def interrupt(options):
        raise KeyboardInterrupt

    monkeypatch.setattr("opdyn._cli.runs.run", interrupt)
    status, output, errors = cli(*RUN, "--json")
    assert (status, json.loads(output)["error"]) == (130, errors.strip())
    assert "the run did not finish" in errors


def test_notices_reach_standard_error_unasked(tmp_path):
    code = "from opdyn._files.studies import read_study; read_study({'vary': {'d': [0.1, 0.1]}})"
    assert "entries 1 and 2 are the same" in shell(f'python -c "{code}"', tmp_path).stderr
