"""The real workflow, in a working copy with a path that is awkward on purpose."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, shell
from PIL import Image

from opdyn._paper.claims import read_claims
from opdyn._paper.recipes import BEYOND, FIELD, PAPER, PAPER_SWEEPS

pytestmark = pytest.mark.xdist_group("workflow")

# The same figures from far less work.
TINY = {
    "fig2": "{cases: [{X: 60, Y: 1}, {X: 12, Y: 12}], model: {lattice: rectangle}}",
    "fig3": "{model: {X: 150, Y: 1}, vary: {initial_draw: [1, 2]}}",
    "fig4": "vary: {height: [10]}",
    "fig5": "{cases: [{interaction: deffuant, opinions: line}, {interaction: deffuant}, "
    "{lattice: rectangle, opinions: line}, {interaction: local}], vary: {d: [0.15, 0.25, 0.4]}}",
    "fig7b": "cases: [{X: 30, Y: 3}, {X: 40, Y: 4}]",
    "fig7c": "vary: {height: [5, 10]}",
    "fig7d": "{model: {X: 100, Y: 1}, vary: {g: [1, 0.1]}, "
    "record: {observables: three_groups, steps: 9}}",
    "fig8": "{steps: 50, model: {X: 100, Y: 1}, "
    "cases: [{initial_period: 1, g: 0.1}, {initial_period: 2, g: 0.1}]}",
    "my own": "{model: {X: 30}, vary: {Y: [1, 3], d: [0.2, 0.4]}}",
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
        picture = Image.open(f"{figure}.png")
        assert picture.width == 1750
        saturation = np.asarray(picture.convert("RGB").convert("HSV").getchannel("S"))
        assert (saturation > 100).mean() > 0.001, f"{name} has axes, but nothing in colour"
        assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert len(pd.read_csv(f"{figure}.csv"))
    claims = pd.read_csv(folder / "results/claims.csv")
    assert len(claims) == len(read_claims(ROOT / "data/claims.yaml"))
    assert set(claims["verdict"][claims["unit"] == "%"]) == {"too few runs"}
    assert (folder / "results/report.html").read_text().count("data:image/png") == 9
    assert (folder / "results/explorer/fig5.html").stat().st_size > 1_000_000
    assert len(pd.read_csv(folder / "results/tables/my own.csv")) == 8


def test_the_summary_says_what_the_report_found_and_where_it_is(folder):
    summary = (folder / "results/summary.txt").read_text()
    claims = pd.read_csv(folder / "results/claims.csv")
    for verdict, count in claims["verdict"].value_counts().items():
        assert f" {count} {verdict}\n" in summary
    assert "The report is results/report.html" in summary


def stored(folder, sweep):
    """A row a run, read without opdyn."""
    runs = xr.open_zarr(folder / f"results/stores/{sweep}.zarr")
    return runs[["label", "groups", "steps"]].to_dataframe().reset_index()


def counts(runs, *keys):
    return runs.groupby([*keys, "label"]).size().to_dict()


def plotted(folder, figure, *keys, where="count > 0"):
    numbers = pd.read_csv(folder / f"results/figures/{figure}.csv").query(where).query("count > 0")
    assert np.allclose(numbers["share"], numbers["count"] / 2)
    assert numbers.eval("low < share <= high").all()
    return numbers.set_index([*keys, "label"])["count"].to_dict()


@pytest.mark.parametrize(
    ("figure", "panel", "sweep", "keys"),
    [
        ("fig3", None, "fig3", ["initial_draw"]),
        ("fig4", None, "fig4", ["height"]),
        ("fig6", None, "fig6", ["threshold"]),
        ("fig7", "a", "fig7a", ["n_agents"]),
        ("fig7", "b", "fig7b", ["width"]),
        ("fig7", "d", "fig7d", ["convergence"]),
        ("my own", None, "my own", ["height", "threshold"]),
    ],
)
def test_plotted_counts_are_those_of_the_store(folder, figure, panel, sweep, keys):
    where = f"panel == '{panel}'" if panel else "count > 0"
    assert plotted(folder, figure, *keys, where=where) == counts(stored(folder, sweep), *keys)


def test_figure_5_has_the_stored_groups_and_classes(folder):
    runs, keys = stored(folder, "fig5"), ["interaction", "opinions", "threshold"]
    means = pd.read_csv(folder / "results/figures/fig5.csv").query("panel == 'a'")
    flat = runs[runs["label"].str.startswith("flat")]
    expected = flat.groupby(keys)["groups"].mean().to_dict()
    assert means.set_index(keys)["mean"].dropna().to_dict() == expected
    torus = runs.query("interaction == 'local' and opinions == 'circle'")
    assert plotted(folder, "fig5", "threshold", where="panel == 'b'") == counts(torus, "threshold")


def test_the_record_and_the_claims_count_the_stored_runs(folder):
    record = pd.read_csv(folder / "results/counts.csv").groupby(["sweep", "label"])
    runs = pd.concat(stored(folder, sweep).assign(sweep=sweep) for sweep in PAPER_SWEEPS)
    assert record["count"].sum().to_dict() == counts(runs, "sweep")
    assert record["steps"].sum().sum() == runs["steps"].sum()
    claims = pd.read_csv(folder / "results/claims.csv", index_col="claim")
    flat = runs.query("sweep == 'fig6' and threshold == 0.15")["label"] == "flat 3"
    assert claims["ours"]["Share of flat 3 at d = 0.15"] == 100 * flat.mean()


def test_a_second_call_does_nothing(folder):
    assert "Nothing to be done" in snakemake(folder)


def test_an_edit_to_a_figure_redraws_without_simulating(folder, tmp_path):
    for part in ("opdyn", "workflow", "data", "envs"):
        shutil.copytree(ROOT / part, tmp_path / part)
    with (tmp_path / "opdyn/_paper/figures.py").open("a") as file:
        file.write("# edited\n")
    # The copy's claims have another path, which alone would make their jobs due.
    planned = snakemake(folder, "-n --rerun-triggers params", PYTHONPATH=str(tmp_path))
    assert "rule figure:" in planned
    assert "rule sweep:" not in planned
    assert "rule closeup:" not in planned


def test_more_runs_extend_the_same_store(folder):
    snakemake(folder, "results/sweeps/fig6.json", runs=3)
    done = json.loads((folder / "results/sweeps/fig6.json").read_text())
    assert (done["runs"], done["computed"]) == (9, 3)


def test_a_figure_is_due_after_its_sweep_was_interrupted(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "results/sweeps/fig3.json").unlink()  # as Snakemake does, before a job and after
    assert "Nothing to be done" in snakemake(copy, "fig3 -n")
    assert "rule sweep:" in snakemake(copy, "fig3 -n", runs=5)


def test_the_workflow_is_lint_free(folder):
    assert "Congratulations" in snakemake(folder, "--lint")


def test_the_other_studies_are_made_only_when_asked_for(folder):
    assert not [*folder.glob("results/*/field*"), *folder.glob("results/*/beyond")]
    planned = snakemake(folder, "beyond field -n")
    assert all(f"results/figures/{name}.png" in planned for name in BEYOND | FIELD)
    assert "field_claims results/field_claims.csv" in snakemake(folder, "field_claims -np")


def test_another_workflow_imports_it_as_a_module_twice(folder, tmp_path):
    module = 'module {0}:\n  snakefile: "{1}"\n  config: {{"runs": {2}}}\n  prefix: "{0}"\n'
    module += "use rule * from {0} as {0}_*\n"
    modules = [("few", folder / "Snakefile", 1), ("more", folder / "workflow/Snakefile", 3)]
    (tmp_path / "Snakefile").write_text("".join(module.format(*one) for one in modules))
    snakemake(tmp_path, "'few/results/tables/my own.csv'")
    ours = pd.read_csv(folder / "results/tables/my own.csv").query("replicate == 0")
    theirs = pd.read_csv(tmp_path / "few/results/tables/my own.csv")
    pd.testing.assert_frame_equal(theirs, ours.reset_index(drop=True), check_dtype=False)
    assert not [*tmp_path.glob("results"), *tmp_path.glob("more")]


def test_an_unknown_setting_exits_2_before_any_work(folder):
    done = shell("snakemake --cores 1 --config scal=paper", folder)
    assert done.returncode == 2
    assert "did you mean scale?" in done.stderr
