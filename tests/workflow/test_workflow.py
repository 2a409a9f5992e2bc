"""The real workflow, in a working copy with a path that is awkward on purpose."""

import json
import re
import shutil

import pandas as pd
import pytest
from helpers import ROOT, shell
from PIL import Image

from opdyn._paper.recipes import BEYOND, FIELD, PAPER
from opdyn._paper.report.claims import read_claims
from opdyn._store.status import status

pytestmark = pytest.mark.xdist_group("workflow")

# The same figures from far less work.
TINY = {
    "fig2": "{cases: [{X: 60, Y: 1}, {X: 12, Y: 12}], model: {lattice: rectangle}}",
    "fig3": "{model: {X: 150, Y: 1}, vary: {initial_draw: [1, 2]}}",
    "fig4": "vary: {height: [10]}",
    "fig7b": "cases: [{X: 30, Y: 3}, {X: 40, Y: 4}]",
    "fig7c": "vary: {height: [5, 10]}",
    "fig7d": "{model: {X: 100, Y: 1}, vary: {g: [1, 0.1]}, "
    "record: {observables: three_groups, steps: 9}}",
    "fig8": "{steps: 50, model: {X: 100, Y: 1}, "
    "cases: [{initial_period: 1, g: 0.1}, {initial_period: 2, g: 0.1}]}",
    "my own": "{model: {X: 30}, vary: {Y: [1, 3], d: [0.2, 0.4]}}",
}
TINY_FIELD = {
    "bifurcation": ("step: 0.005", "step: 0.25"),
    "networks": (r"256, 1024, 4096\]\n.*", "4096]\n  threshold: [0.45, 0.55]"),
    "mobility": (r"mobility: .*\n.*", "mobility: [1, 3]\n  threshold: [0.2, 0.4]"),
}


def snakemake(folder, arguments="", runs=2, **variables):
    done = shell(f"snakemake {arguments} --cores 2 --config runs={runs}", folder, **variables)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    parent = tmp_path_factory.mktemp("workflow")
    assert shell("opdyn init 'mes \xe9tudes'", parent).returncode == 0
    folder = parent / "mes \xe9tudes"
    for name, text in TINY.items():
        (folder / f"config/{name}.yaml").write_text(text)
    snakemake(folder)
    return folder


def test_one_command_makes_every_figure_and_the_report(folder):
    for name in [*PAPER, "my own"]:
        figure = folder / "results/figures" / name
        assert Image.open(f"{figure}.png").width == 1750
        assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert len(pd.read_csv(f"{figure}.csv"))
    claims = pd.read_csv(folder / "results/claims.csv")
    assert len(claims) == len(read_claims(ROOT / "data/claims.yaml"))
    assert set(claims["verdict"][claims["unit"] == "%"]) == {"too few runs"}
    assert (folder / "results/report.html").read_text().count("data:image/png") == 9
    assert len(pd.read_csv(folder / "results/tables/my own.csv")) == 8


def test_plotted_counts_are_those_of_the_store(folder):
    stored = status(folder / "results/stores/fig4.zarr")["classes"]
    plotted = pd.read_csv(folder / "results/figures/fig4.csv").query("count > 0")
    assert dict(zip(plotted["label"], plotted["count"], strict=True)) == stored


def test_a_second_call_does_nothing(folder):
    assert "Nothing to be done" in snakemake(folder)


def test_an_edit_to_a_figure_redraws_without_simulating(folder, tmp_path):
    shutil.copytree(ROOT / "opdyn", tmp_path / "opdyn")
    with (tmp_path / "opdyn/_paper/figures/fig4.py").open("a") as file:
        file.write("# edited\n")
    planned = snakemake(folder, "-n", PYTHONPATH=str(tmp_path))
    assert "rule figure:" in planned
    assert "rule sweep:" not in planned
    assert "rule closeup:" not in planned


def test_more_runs_extend_the_same_store(folder):
    snakemake(folder, "results/sweeps/fig6.json", runs=3)
    done = json.loads((folder / "results/sweeps/fig6.json").read_text())
    assert (done["runs"], done["computed"]) == (9, 3)


def test_the_workflow_is_lint_free(folder):
    assert "Congratulations" in snakemake(folder, "--lint")


def test_the_figures_beyond_the_paper_are_drawn(folder):
    for file in folder.glob("config/beyond/*.yaml"):
        file.write_text(
            file.read_text().replace("width: 1000", "width: 200").replace("500000", "20000")
        )
    snakemake(folder, "beyond")
    for name in BEYOND:
        assert len(pd.read_csv(folder / f"results/figures/{name}.csv"))


def test_the_field_is_drawn_and_tested_only_when_asked_for(folder):
    assert not list(folder.glob("results/*/field"))
    for name, (large, small) in TINY_FIELD.items():
        file = folder / f"config/field/{name}.yaml"
        file.write_text(re.sub(large, small, file.read_text()))
    snakemake(folder, "field")
    for name in FIELD:
        assert len(pd.read_csv(folder / f"results/figures/{name}.csv"))
    claims = pd.read_csv(folder / "results/field_claims.csv")
    assert len(claims) == len(read_claims(ROOT / "data/field_claims.yaml"))
    assert set(claims["verdict"]) == {"too few runs"}
    assert claims["ours"].notna().all()  # each claim has found its runs


def test_an_unknown_setting_exits_2_before_any_work(folder):
    done = shell("snakemake --cores 1 --config scal=paper", folder)
    assert done.returncode == 2
    assert "did you mean scale?" in done.stderr
