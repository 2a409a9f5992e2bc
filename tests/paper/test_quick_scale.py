"""The quick scale's plan, held to the claims and to known costs. Nothing is simulated."""

import pandas as pd
import pytest
from helpers import ROOT

from opdyn._paper.claims import chosen_runs, read_claims
from opdyn._paper.project import Project
from opdyn._paper.recipes import PAPER_SWEEPS
from opdyn._store.view import point_name
from opdyn._sweep.cost import expected_steps

QUICK, PAPER = Project(ROOT, {}), Project(ROOT, {"scale": "paper"})
CLAIMS = read_claims(ROOT / "data/claims.yaml")


@pytest.fixture(scope="module")
def plan():
    """For each sweep, a row a point: its parameters, its quick runs, and the steps of a run."""
    counts = pd.read_csv(ROOT / "data/reference/counts.csv")
    counts["density"] = counts["n_agents"] / counts["width"] / counts["height"]
    tables = {}
    for sweep, classes in counts.groupby("sweep"):
        points = classes.groupby("point")
        runs = {point_name(key): runs for key, runs in QUICK.study(sweep).runs.items()}
        steps = points["steps"].sum() / points["count"].sum()
        tables[sweep] = points.first().assign(runs=pd.Series(runs), steps=steps)
    return tables | {"bands": tables["fig8"]}


@pytest.mark.parametrize("sweep", PAPER_SWEEPS)
def test_it_is_the_start_of_the_paper_scale(sweep):
    few, all_ = QUICK.study(sweep), PAPER.study(sweep)
    assert few.points.keys() == all_.points.keys()
    assert few.shared.seed == all_.shared.seed == 1
    assert all(3 <= runs <= all_.runs[key] for key, runs in few.runs.items())


def test_most_claims_get_the_runs_that_their_tests_ask_for(plan):
    def has_enough(claim):
        measures = [m for m in (claim.measure, claim.minus, claim.over) if m and not m.exact]
        # 385 runs give any share within 5 points.
        least = 385 if claim.equals else claim.least_runs
        return all(chosen_runs(m, plan, {})["runs"].min() >= least for m in measures)

    assert sum(map(has_enough, CLAIMS)) >= 40


def test_no_point_takes_over_four_billion_agent_steps(plan):
    points = pd.concat(plan.values())
    agents = points["n_agents"].where(points["interaction"] != "deffuant", 2)
    assert (points["runs"] * points["steps"] * agents).max() < 4e9


@pytest.mark.parametrize("sweep", PAPER_SWEEPS)
def test_the_planner_guesses_a_sweeps_steps_within_a_factor_of_three(plan, sweep):
    points = {point_name(key): point for key, point in PAPER.study(sweep).points.items()}
    table = plan[sweep].assign(guess=pd.Series({k: expected_steps(p) for k, p in points.items()}))
    agents = table["n_agents"].where(table["interaction"] != "deffuant", 2)
    assert 1 / 3 < (table["guess"] @ agents) / (table["steps"] @ agents) < 3


def test_a_point_that_the_plan_does_not_know_gets_a_few_runs(tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/fig7c.yaml").write_text("{runs: 20, vary: {height: [10, 1000]}}")
    assert list(Project(tmp_path, {}).study("fig7c").runs.values()) == [20, 3]
