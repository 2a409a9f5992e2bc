"""A study of one's own in the workflow: `opdyn init --empty`, targets by name, and `plots`."""

import json
import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, shell

import opdyn
from opdyn._paper import jobs
from opdyn._paper.project import RULE_NAMES, Project


def snakemake(folder, arguments):
    done = shell(f"snakemake --cores 1 {arguments}", folder)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def edit(file, old, new):
    assert old in file.read_text()
    file.write_text(file.read_text().replace(old, new))


def test_editing_a_rule_gives_a_new_figure_and_nothing_has_to_be_deleted(cli, tmp_path):
    def drawn():
        numbers = pd.read_csv(tmp_path / "results/figures/mine/magnetization.csv")
        return numbers["mean"].tolist()

    def stored(name):
        runs = opdyn.open_results(tmp_path / "results/stores" / name)
        return runs["average_abs_magnetization"].mean("replicate").values.ravel().tolist()

    assert cli("init", "--empty")[0] == 0
    snakemake(tmp_path, "mine --config runs=2")
    before = drawn()
    assert before == pytest.approx(stored("mine.zarr"))
    assert min(before) < 0.5 < max(before)

    edit(tmp_path / "config/rules.py", "me.opinion = one.opinion", "me.opinion = 0")
    edit(tmp_path / "config/rules.py", "rng.integers(2)", "0")
    printed = snakemake(tmp_path, "results/figures/mine/magnetization.png --config runs=2")
    assert "the old store is now mine.zarr.old" in printed
    assert drawn() == pytest.approx([1] * len(before), abs=0.01)
    assert stored("mine.zarr.old") == pytest.approx(before)


def test_an_empty_copy_plans_all_of_its_sweeps_and_nothing_of_the_paper(cli, tmp_path):
    cli("init", "--empty")
    (tmp_path / "config/mine.yaml").unlink()
    for name in ("fig1", "fig5", "sweep"):  # names that the paper and Snakemake's rules have
        (tmp_path / f"config/{name}.yaml").write_text("runs: 1")
    assert cli("init")[0] == 0
    planned = set(re.findall(r"results/(?!logs)[\w/]+\.(?:png|html)", snakemake(tmp_path, "-n")))
    assert planned == {f"results/figures/{name}.png" for name in ("fig1", "fig5", "sweep")}


def test_a_copy_of_the_paper_is_not_made_empty(cli):
    cli("init")
    status, _, errors = cli("init", "--empty")
    assert status == 2 and "has the paper's workflow already" in errors


def test_no_sweep_can_take_the_name_of_a_rule():
    files = [ROOT / "Snakefile", ROOT / "workflow/Snakefile", *ROOT.glob("workflow/rules/*")]
    text = "".join(file.read_text() for file in files)
    assert set(re.findall(r"rule (\w+):", text)) == RULE_NAMES


@pytest.fixture
def project_with(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("config").mkdir()

    def project(plots):
        text = {"runs": 2, "steps": 1, "vary": {"threshold": [0.2, 0.4]}, "plots": plots}
        Path("config/my.yaml").write_text(json.dumps(text, indent=1))
        return Project(Path(), {}, with_paper=False)

    return project


def test_a_plot_is_named_by_its_choices_unless_it_has_a_name(project_with):
    plots = [{"x": "threshold", "y": "flat 2"}, {"name": "../one", "where": {"threshold": 0.2}}]
    project = project_with(plots)
    assert list(project.own_figures) == ["my", "my/flat_2-threshold", "my/.._one"]
    assert project.choices("my/.._one") == {"where": {"threshold": "0.2"}}


@pytest.mark.parametrize(
    ("plots", "problem"),
    [
        ([{"colour": "flat"}], "did you mean color"),
        ([{"y": "flat"}, {"name": "Flat"}], "two figures are called flat"),
        ({"y": "flat"}, "a list"),
    ],
)
def test_a_wrong_plot_is_refused_before_any_job(project_with, plots, problem):
    with pytest.raises(opdyn.InputError, match=rf"config/my.yaml: plots.*{problem}.*\(line \d+\)"):
        project_with(plots).check()


def test_a_choice_that_cannot_be_drawn_names_its_file(project_with, sweep):
    project = project_with([{"x": "treshold"}])
    sweep("config/my.yaml", project.store("my"))
    with pytest.raises(opdyn.InputError, match=r"my.yaml: plots: treshold: x: .*threshold"):
        jobs.figure(project, "my/treshold", "a.png", "a.pdf", "a.csv")
