"""No command overwrites a file that it reads, however either is spelt."""

import shutil
from pathlib import Path

import pytest

STATE = "x,y,opinion\n0,0,0.1\n1,0,0.2\n"
RULES = """\
import numpy as np
import opdyn

OPINIONS = np.loadtxt("data.csv")

@opdyn.start
def listed(model, rng):
    return opdyn.State(opinion=OPINIONS)
"""
WITH_RULES = "--rules rules.py --start listed --network complete --n-agents 2"
# Each file, and the flags of a run that reads it.
READ_BY = {
    "state.csv": "--initial state.csv",
    "links.csv": "--network links.csv",
    "roads.csv": "--roam.file roads.csv --n-agents 2",
    "rules.py": WITH_RULES,
    "data.csv": WITH_RULES,
}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def inputs(tmp_path):
    texts = [STATE, "0,1\n1,2\n", "0,1\n1,2\n", RULES, "0.1\n0.2\n"]
    for name, text in zip(READ_BY, texts, strict=True):
        (tmp_path / name).write_text(text)


@pytest.mark.usefixtures("inputs")
@pytest.mark.parametrize("name", READ_BY)
@pytest.mark.parametrize("link", [None, Path.symlink_to, Path.hardlink_to])
@pytest.mark.parametrize(("flag", "alias"), [("--save", "end.csv"), ("--plot", "end.png")])
def test_a_run_refuses_to_write_over_its_input(cli, tmp_path, name, link, flag, alias):
    if link:
        link(tmp_path / alias, tmp_path / name)
    output = alias if link else f"../{tmp_path.name}/{name}"
    before = contents(tmp_path)
    status, _, errors = cli("run", "--steps", 1, *READ_BY[name].split(), flag, output)
    assert (status, contents(tmp_path)) == (2, before)
    assert errors.startswith(f"{flag}: {output} would overwrite")
    assert name in errors


@pytest.mark.usefixtures("inputs")
def test_a_file_that_is_not_read_may_be_overwritten_and_then_read(cli, tmp_path):
    assert cli("run", "--steps", 0, "--initial", "state.csv", "--save", "links.csv")[0] == 0
    assert (tmp_path / "links.csv").read_text().startswith("x,y,opinion")
    assert cli("run", "--steps", 0, "--initial", "links.csv", "--save", "state.csv")[0] == 0


@pytest.mark.parametrize(
    ("command", "suffix"),
    [
        ("export --to", "csv"),
        ("plot --to", "png"),
        ("replay --run 0 --save", "csv"),
        ("replay --run 0 --animate", "gif"),
    ],
)
def test_no_output_goes_into_the_store(cli, sweep, small, store, tmp_path, command, suffix):
    sweep(small | {"runs": 1, "steps": 0})
    zipped = Path(shutil.make_archive(tmp_path / "runs", "zip", store))
    (tmp_path / f"soft.{suffix}").symlink_to(store / "zarr.json")
    (tmp_path / f"hard.{suffix}").hardlink_to(store / "zarr.json")
    (tmp_path / f"zip.{suffix}").symlink_to(zipped)
    before = contents(tmp_path)
    name, *flags = command.split()
    for source, output in [(store, "soft"), (store, "hard"), (store, store / "a"), (zipped, "zip")]:
        status, _, errors = cli(name, source, *flags, f"{output}.{suffix}")
        assert (status, contents(tmp_path)) == (2, before)
        assert f"would change the store {source}" in errors
