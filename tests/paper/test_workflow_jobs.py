"""What the rules do, called in this process, which spares a start-up for each job."""

import contextlib
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_same_runs, shell

import opdyn
from opdyn._paper import jobs
from opdyn._paper.claims import read_claims
from opdyn._paper.project import Project
from opdyn._paper.recipes import FIELD_EVIDENCE, RECIPES
from opdyn._sweep.pools import Pool

# The same figures from far less work.
SMALLER = {
    "beyond/phases": (r"0.15, .*, 0.49\]\n.*", "0.49]\n  convergence: [1, 0.3]"),
    "beyond/widths": ("width: 1000", "width: 100"),
    "beyond/lifetimes": ("500000", "20000"),
    "field/bifurcation": ("step: 0.005", "step: 0.25"),
    "field/networks": (r"256, 1024, 4096\]\n.*", "4096]\n  threshold: [0.45, 0.55]"),
    "field/mobility": (r"mobility: .*\n.*", "mobility: [1, 3]\n  threshold: [0.2, 0.4]"),
    "field/ising": (r"23000(\n.*burn_in: )3000", r"400\g<1>0"),
    "field/majority_vote": (r"23000(\n.*burn_in: )3000", r"400\g<1>0"),
    "field/axelrod": ("5, 10, 15, 20", "10, 15"),
    "field/adaptive_voter": (r"400, 1600\]\n(.*: ).*", r"1600]\n\1[0.34, 0.42, 0.6]"),
    "beyond/torus": ("0.2, 0.3, 0.4, 0.49", "0.4, 0.49"),
}


@pytest.fixture
def project(tmp_path, monkeypatch, client):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        jobs, "_choose_pool", lambda *_: lambda: contextlib.nullcontext(Pool(client))
    )
    for part in ("config", "data"):
        shutil.copytree(ROOT / part, part)
    for name, (large, small) in SMALLER.items():
        file = Path(f"config/{name}.yaml")
        text, changes = re.subn(large, small, file.read_text())
        assert changes
        file.write_text(text)
    return Project(tmp_path, {"runs": 2})


def swept(project, names):
    for name in names:
        jobs.sweep(project, name, "1", "manifest.json")
    return [opdyn.open_results(f"results/stores/{name}.zarr") for name in names]


def drawn(project, figure):
    """The plotted numbers, then the runs of each sweep."""
    runs = swept(project, RECIPES[figure])
    jobs.figure(project, figure, "figure.png", "figure.pdf", "figure.csv")
    return pd.read_csv("figure.csv"), *runs


def by_class(numbers):
    return numbers.query("count > 0").groupby("label")["count"].sum().to_dict()


def test_a_point_that_figures_share_is_computed_once(project, computed):
    Path("config/fig5.yaml").write_text("{seed: 1, vary: {threshold: [0.3, 0.35]}}")
    five, six = swept(project, ["fig5", "fig6"])
    assert sorted(computed) == [(d, k) for d in (0.15, 0.25, 0.3, 0.35) for k in (0, 1)]
    assert_same_runs(five.sel(threshold=0.35), six.sel(threshold=0.35))


def test_batch_jobs_in_a_conda_environment_can_import_opdyn(tmp_path, monkeypatch):
    (file := tmp_path / "cluster.yaml").write_text("{jobs: 1, prologue: [export PYTHONPATH=]}")
    monkeypatch.setenv("OPDYN_PYTHON", "python")
    monkeypatch.syspath_prepend(ROOT)  # as the job script does
    (cluster,) = jobs._choose_pool(Project(tmp_path, {"cluster": file}), 1).args
    bare_python = f"{shlex.quote(cluster.python)} -S -c 'import opdyn'"
    assert shell("\n".join([*cluster.prologue, bare_python]), tmp_path).returncode == 0
    assert shell(f"PYTHONPATH= {bare_python}", tmp_path).returncode == 1


def test_phases(project):
    numbers, runs = drawn(project, "beyond/phases")
    assert by_class(numbers) == runs["label"].to_series().value_counts().to_dict()


def test_windings(project):
    numbers, runs = drawn(project, "beyond/windings")
    counted = numbers.query("count > 0").set_index(["aspect", "winding"])["count"]
    ends = runs["period_x"].to_dataframe().reset_index()
    stored = ends.groupby([ends["width"] / 10, "period_x"]).size()
    assert counted.to_dict() == stored.to_dict()


def test_widths(project):
    numbers, runs = drawn(project, "beyond/widths")
    kept = runs["period_x"] == runs["initial_period"].astype(float)
    expected = runs["band_width"].where(kept).mean("step").mean("replicate").values
    assert numbers["mean"].count() >= 5
    assert numbers["mean"].tolist() == pytest.approx(expected, nan_ok=True)


def test_lifetimes(project):
    numbers, runs = drawn(project, "beyond/lifetimes")
    censored = numbers.groupby(["initial_period", "convergence"])["censored"].first()
    assert len(censored) == runs.sizes["case"]
    assert censored.sum() == (runs["steps"] == 20000).sum()
    assert numbers.query("panel == 'b' and time == 0")["survival"].tolist() == [1] * 7


def test_variants(project):
    numbers, *sweeps = drawn(project, "beyond/variants")
    kinds = pd.concat(runs["kind"].to_series() for runs in sweeps)
    assert by_class(numbers) == kinds.value_counts().to_dict()


def test_bifurcation(project):
    numbers, _ = drawn(project, "field/bifurcation")
    assert set(numbers.groupby(["schedule", "threshold", "replicate"])["size"].sum()) == {10000}
    consensus = numbers.query("threshold == 0.55")
    assert consensus["position"].tolist() == pytest.approx([0.5] * 4, abs=0.02)


def test_mobility(project):
    numbers, _ = drawn(project, "field/mobility")
    assert numbers["mobility"].tolist() == [1, 3]
    assert numbers["crossing"].tolist() == pytest.approx([0.3, 0.3])  # none at 0.2, all at 0.4


def test_torus(project):
    numbers, runs = drawn(project, "beyond/torus")
    for threshold, rows in numbers.groupby("threshold"):
        drawn_pairs = rows[["first", "second"]].to_numpy().repeat(rows["count"], axis=0)
        pairs = runs["winding_x"].sel(threshold=threshold).values
        np.testing.assert_array_equal(drawn_pairs, pairs[np.lexsort(pairs.T[::-1])])
    assert numbers["first"].notna().any()


def test_binder(project):
    numbers, ising, _ = drawn(project, "field/binder")
    assert len(numbers) == 2 * 3 * 7
    assert numbers["published"].unique() == pytest.approx([2.269185, 0.075])
    run = ising.sel({"n_agents": 64, "ising.temperature": 2.18})
    m2, m4 = run["average_m2"].values, run["average_m4"].values
    both, each = 1 - m4.mean() / (3 * m2.mean() ** 2), 1 - m4 / (3 * m2**2)
    assert numbers["mean"][0] == pytest.approx(2 * both - each.mean())  # the jackknife of two


def test_axelrod(project):
    numbers, runs = drawn(project, "field/axelrod")
    assert numbers["mean"].tolist() == runs["n_clusters"].mean("replicate").values.tolist()


def test_adaptive_voter(project):
    numbers, runs = drawn(project, "field/adaptive_voter")
    assert numbers.query("of == 'split' and value == 0.6")["mean"].tolist() == [100, 100]
    rounds = runs["rounds"].mean("replicate").values.ravel()
    assert numbers.query("of == 'rounds'")["mean"].tolist() == pytest.approx(rounds)


def test_networks_and_the_fields_claims(project):
    numbers, _ = drawn(project, "field/networks")
    assert len(numbers) == 2 * 3 * 2
    assert numbers.query("n_agents == 4096")["crossing"].tolist() == pytest.approx([0.5] * 6)
    swept(project, FIELD_EVIDENCE.values())
    jobs.field_claims(project, "claims.csv")
    claims = pd.read_csv("claims.csv")
    assert len(claims) == len(read_claims(ROOT / "data/field_claims.yaml"))
    assert set(claims["verdict"]) == {"too few runs"}
    assert claims["ours"].notna().all()  # each claim has found its runs
