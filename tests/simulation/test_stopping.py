import numpy as np
import pytest

import opdyn
from opdyn._model.point import Point, Stop
from opdyn._simulation.stopping import audit_run


def test_a_run_that_reaches_its_limit_is_undecided():
    result = opdyn.run(opdyn.Model(threshold=0.2), max_steps=100)
    assert (result.verdict.label, result.steps, result.stopped_by) == ("undecided", 100, "limit")


def test_the_limit_grows_with_the_lattice_and_as_density_and_convergence_fall():
    usual = Stop().limit(opdyn.Model())
    for harder in ({"width": 300}, {"density": 0.1}, {"convergence": 0.01}):
        assert Stop().limit(opdyn.Model(**harder)) > usual


def test_a_limit_that_is_not_reached_changes_nothing():
    result = opdyn.run(opdyn.Model())
    assert opdyn.run(opdyn.Model(), max_steps=result.steps) == result


@pytest.mark.parametrize("replicate", range(6))
def test_a_settled_state_is_a_plane_with_the_slope_of_its_verdict(replicate):
    result = opdyn.run(opdyn.Model(), 1, replicate, until="settled")
    state, period = result.state, float(result.verdict.period_x)
    level = np.exp(2j * np.pi * (state.opinion - period * state.x / 100))
    assert np.angle(level / level.mean()).std() / (2 * np.pi) < 0.02 * max(1, abs(period))


def test_a_sheet_too_small_to_lie_straight_settles_all_the_same():
    model = opdyn.Model(width=30, height=2, initial_period=1)
    assert opdyn.run(model, until="settled").stopped_by == "settled"


@pytest.mark.parametrize("threshold", [0.15, 0.25, 0.49])
def test_verdicts_hold_when_runs_go_on(threshold):
    runs = [audit_run(Point(opdyn.Model(threshold=threshold), 2), r) for r in range(25)]
    assert all(run.settled and run.later == run.verdict for run in runs)


def test_the_audit_notices_a_rule_that_stops_too_early(monkeypatch):
    monkeypatch.setattr("opdyn._simulation.stopping._HOLD_LAYERS", (1, 1))
    runs = (audit_run(Point(opdyn.Model(threshold=0.25), 2), r) for r in range(100))
    assert any(run.later != run.verdict for run in runs)


def test_a_wide_band_changes_its_winding_and_a_narrow_one_outlasts_the_limit():
    ring = {"width": 200, "height": 1, "initial_period": 1}
    wide, narrow = (
        opdyn.run(opdyn.Model(**ring, convergence=g), until="changed", max_steps=60_000)
        for g in (5e-4, 0.1)
    )
    assert (wide.stopped_by, wide.verdict.label) == ("change", "flat 1")
    assert (narrow.stopped_by, narrow.verdict.label, narrow.steps) == ("limit", "period 1", 60_000)
