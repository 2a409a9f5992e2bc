"""`opdyn init`, in a new folder and in the working copies that older releases made."""

import shutil
import tarfile
from pathlib import Path

import pytest
from helpers import ROOT, shell

import opdyn
from opdyn._paper.project import Project

RELEASES = ("1.0.0", "1.1.0")


def old_copy(release, folder):
    """What `opdyn init` of that release wrote, but for its large table of counts."""
    with tarfile.open(Path(__file__).parent / f"frozen/working-copy-{release}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}


def append(file, text):
    file.write_text(file.read_text() + text)


def test_a_new_copy_has_sweeps_and_profiles_but_no_rules_to_go_stale(cli, tmp_path):
    assert cli("init", "copy")[0] == 0
    files = contents(tmp_path / "copy")
    assert {"config/fig5.yaml", "profiles/default/config.yaml"} <= files.keys()
    assert not any(b"shell:" in text for text in files.values())
    assert Project(tmp_path / "copy", {}).claims_file == ROOT / "data/claims.yaml"


def test_init_again_restores_what_is_missing_and_keeps_every_edit(cli, tmp_path):
    cli("init", "copy")
    for name in ("config/fig4.yaml", "Snakefile", "workflow/Snakefile"):
        append(tmp_path / "copy" / name, "# mine\n")
    before = contents(tmp_path / "copy")
    (tmp_path / "copy/config/fig5.yaml").unlink()
    assert cli("init", "copy")[0] == 0
    assert contents(tmp_path / "copy") == before


def test_init_leaves_a_clone_as_it_is(cli, tmp_path):
    for part in ("workflow", "config", "data", "envs", "profiles"):
        shutil.copytree(ROOT / part, tmp_path / part)
    shutil.copy(ROOT / "Snakefile", tmp_path)
    before = contents(tmp_path)
    assert cli("init")[0] == 0
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["Snakefile", "workflow/Snakefile", "config", "profiles/default"])
def test_init_refuses_a_folder_that_holds_something_else(cli, tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    status, _, errors = cli("init")
    assert (status, contents(tmp_path)) == (2, {name: b"mine"})
    assert errors.startswith(f"{name}: ")


@pytest.mark.parametrize("release", RELEASES)
def test_an_unedited_old_copy_becomes_a_new_one(cli, tmp_path, release):
    old_copy(release, tmp_path / "old")
    assert cli("init", "old")[0] == cli("init", "new")[0] == 0
    assert contents(tmp_path / "old") == contents(tmp_path / "new")


@pytest.mark.parametrize("release", RELEASES)
def test_an_old_copy_keeps_all_that_its_user_edited_or_added(cli, tmp_path, release):
    folder = old_copy(release, tmp_path)
    snakefile = "Snakefile" if release == "1.0.0" else "workflow/Snakefile"
    edited = ["config/fig4.yaml", "profiles/slurm/config.yaml", "data/claims.yaml"]
    edited += ["envs/opdyn.yaml", "workflow/report/fig1.rst", "workflow/rules/draw.smk"]
    for name in (*edited, snakefile):
        append(folder / name, "# mine\n")
    added = ["config/mine.yaml", "workflow/rules/mine.smk", "results/a.csv", f"{snakefile}.old"]
    (folder / "results").mkdir()
    for name in added:
        (folder / name).write_text("runs: 1")
    before = contents(folder)

    status, output, _ = cli("init")
    after = contents(folder)
    assert status == 0
    assert all(after[name] == before[name] for name in (*edited, *added))
    assert after[f"{snakefile}.old2"] == before[snakefile]
    unused = {line.split(":")[0] for line in output.splitlines() if "no longer read" in line}
    assert unused == {f"{snakefile}.old2", "workflow/rules/draw.smk"}
    project = Project(folder, {})
    assert project.claims_file == folder / "data/claims.yaml"
    assert project.conda_file == folder / "envs/opdyn.yaml"
    assert project.caption("fig1").endswith("# mine\n")


@pytest.mark.parametrize("release", RELEASES)
def test_an_old_copy_names_the_cure_and_the_cure_works(cli, tmp_path, release):
    (old_copy(release, tmp_path) / "config/mine.yaml").write_text("runs: 1")
    refused = shell("snakemake -n --cores 1", tmp_path)
    assert refused.returncode == 2
    assert "run `opdyn init` in it" in refused.stderr.splitlines()[-1]
    assert "Traceback" not in refused.stderr
    assert cli("init")[0] == 0
    planned = shell("snakemake -n --cores 1", tmp_path)
    assert planned.returncode == 0, planned.stderr
    assert "results/figures/mine.png" in planned.stdout
    assert "results/report.html" in planned.stdout


@pytest.mark.parametrize(
    ("folder", "sweep", "start"),
    [
        ("study{a}", "own", "start"),
        ("study", "a<b>", "start"),
        ("study", "a\nb", "start"),
        ("study", "a{b", "start"),
        ("study", "own", "start{1}"),
    ],
)
def test_a_path_that_snakemake_would_misread_is_named(tmp_path, folder, sweep, start):
    (config := tmp_path / folder / "config").mkdir(parents=True)
    (config / f"{start}.csv").write_text("x,y,opinion\n0,0,0\n")
    (config / f"{sweep}.yaml").write_text(f"initial: '{start}.csv'")
    with pytest.raises(opdyn.InputError, match=r"study.*Snakemake cannot work with .* rename"):
        Project(tmp_path / folder, {}).check()


def test_init_refuses_such_a_folder(cli, tmp_path):
    assert cli("init", "study{a}")[0] == 2
    assert not list(tmp_path.iterdir())
