"""A store stays whole after opdyn's stopping rules have changed: runs go to their stored step."""

import pytest

import opdyn
from opdyn._simulation import run
from opdyn._store.store import Store
from opdyn._sweep.replay import find_run, replay_run


@pytest.fixture(params=["later", "refused"])
def change_the_stop(request, monkeypatch):
    def run_to_stop(simulation, stop, working=run.run_to_stop):
        if stop.steps is None and request.param == "refused":
            raise opdyn.InputError("this model has no proof")
        end = working(simulation, stop)
        if stop.steps is None:
            simulation.advance_to(simulation.step + 7)
        return end

    return lambda: monkeypatch.setattr(run, "run_to_stop", run_to_stop)


def test_replay_gives_the_stored_run_and_says_what_differs_today(
    sweep, small, store, change_the_stop
):
    stored = sweep(small | {"keep": "verdicts"}).isel(threshold=0, replicate=0)
    state, row = opdyn.final_state(stored), find_run(Store(store), "0")
    assert replay_run(Store(store), row).remarks == []
    change_the_stop()
    _, result, [remark] = replay_run(Store(store), row)
    assert (result.state, result.steps) == (state, stored["steps"])
    assert (result.verdict.label, result.stopped_by) == (stored["label"], stored["stopped_by"])
    assert f"at step {result.steps + 7:,}" in remark or "no proof" in remark


def test_a_dropped_state_and_a_new_measure_are_those_of_the_stored_step(
    sweep, small, tmp_path, change_the_stop
):
    full = sweep(small | {"measure": "entropy"}, tmp_path / "full.zarr")
    sweep(small | {"keep": "verdicts"})
    change_the_stop()
    grown = sweep(small | {"measure": "entropy"})
    assert grown["entropy"].equals(full["entropy"])
    assert grown["opinion"].equals(full["opinion"])
