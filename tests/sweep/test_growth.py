import numpy as np
import pytest
from helpers import assert_same_runs

import opdyn
from opdyn._engine.actions import noise


def test_a_stored_run_is_the_single_run_of_that_replicate(sweep, small):
    run = sweep(small).sel(threshold=0.45, replicate=7)
    alone = opdyn.run(opdyn.Model(width=40, height=3, threshold=0.45), seed=3, replicate=7)
    assert opdyn.final_state(run) == alone.state
    assert (run["label"], run["steps"]) == (alone.verdict.label, alone.steps)


def test_a_finished_sweep_computes_and_writes_nothing(sweep, small, store, computed):
    sweep(small)
    before = {path: path.stat().st_mtime_ns for path in store.rglob("*.json")}
    sweep(small)
    assert len(computed) == 24
    assert before == {path: path.stat().st_mtime_ns for path in store.rglob("*.json")}


@pytest.mark.parametrize(
    ("change", "more"),
    [
        ({"runs": 15}, 6),
        ({"vary": {"threshold": [0.25, 0.35, 0.45]}}, 12),
        ({"vary": {"threshold": [0.25, 0.45], "convergence": [0.5, 1]}}, 24),
        ({"vary": {"threshold": [0.25, 0.45], "width": [30, 40]}}, 24),
        ({"vary": {"threshold": [0.25, 0.45], "density": [1, 2]}}, 24),
    ],
)
def test_a_grown_study_computes_only_what_is_missing(
    sweep, small, computed, tmp_path, change, more
):
    sweep(small)
    grown = sweep(small | change)
    assert len(computed) == 24 + more
    assert_same_runs(grown, sweep(small | change, tmp_path / "fresh.zarr"))


def test_a_higher_limit_computes_only_the_undecided(sweep, small, computed, tmp_path):
    undecided = int((sweep(small | {"max_steps": 400})["label"] == "undecided").sum())
    assert 0 < undecided < 24
    grown = sweep(small)
    assert len(computed) == 24 + undecided
    assert_same_runs(grown, sweep(small, tmp_path / "fresh.zarr"))


def test_places_that_no_sweep_asked_for_are_missing_and_in_no_share(sweep, small):
    sweep(small)
    runs = sweep(small | {"runs": 2, "vary": {"threshold": [0.3], "convergence": [0.5]}})
    assert (runs["label"].sel(threshold=0.3, convergence=1) == "missing").all()
    assert opdyn.shares(runs)["runs"].values.tolist() == [[0, 12], [2, 0], [0, 12]]
    assert np.isnan(runs["opinion"].sel(threshold=0.3, convergence=1)).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "seed is 3 in the store, but 4 here"),
        ({"until": "settled"}, "until is decided in the store, but settled here"),
        ({"steps": 10}, "steps is not set in the store, but 10 here"),
        ({"model": {"width": 41, "height": 3}}, "width is 40 in the store, but 41 here"),
        ({"model": {"width": 40, "height": 3, "density": 2}}, "n_agents is 120 in the store"),
        ({"model": {"width": 40, "height": 3, "noise": 0.1}}, "noise is 0.0 in the store"),
        ({"max_steps": 10}, "max_steps is 10, but a stored run took"),
        ({"record": {"observables": "groups", "steps": [5]}}, "record.observables is not set"),
    ],
)
def test_a_change_that_would_mix_unlike_results_is_refused(sweep, small, store, change, message):
    before = sweep(small)
    with pytest.raises(opdyn.InputError, match=message):
        sweep(small | change)
    assert_same_runs(opdyn.open_results(store), before)


@pytest.fixture
def edit_the_code(monkeypatch):
    edits = iter(range(99))

    def edit(*patch):
        digest = f"after edit {next(edits)}"
        for module in ("_store.metadata", "_sweep.repeatability"):
            monkeypatch.setattr(f"opdyn.{module}.dynamics_digest", lambda: digest)
        if patch:
            monkeypatch.setattr(*patch)

    return edit


def test_changed_code_may_add_to_a_store_only_if_it_repeats_its_runs(sweep, small, edit_the_code):
    sweep(small)
    edit_the_code()
    assert sweep(small, runs=13)["steps"].count() == 26
    edit_the_code("opdyn._engine.streams.digest", lambda _: 1)
    with pytest.raises(opdyn.InputError, match="no longer repeats"):
        sweep(small, runs=14)


def test_a_change_to_one_part_is_noticed_wherever_that_part_is_used(sweep, small, edit_the_code):
    """Runs with noise are the dearest here, so a check of only the cheapest would miss them."""
    plain, noisy = ({**small, "vary": {"noise": values}} for values in ([0], [0, 0.01]))
    sweep(plain, runs=40)
    sweep(noisy, runs=1)
    edit_the_code("opdyn._engine.actions.noise", lambda chance, key: noise(2 * chance, key))
    assert sweep(plain, runs=41)["steps"].count() == 42
    with pytest.raises(opdyn.InputError, match="no longer repeats the stored runs of noise"):
        sweep(noisy, runs=2)


def test_precision_adds_runs_where_the_outcome_is_uncertain(sweep, small, tmp_path):
    spec = small | {"runs": 2000, "precision": 0.06, "vary": {"width": [3, 40]}}
    runs = sweep(spec)
    shares = opdyn.shares(runs)
    assert (shares["high"] - shares["share"]).max() <= 0.06
    assert (shares["share"] - shares["low"]).max() <= 0.06
    assert 3 * shares["runs"].sel(width=3) < shares["runs"].sel(width=40) < 400
    sweep(spec, tmp_path / "capped.zarr", runs=70)
    assert_same_runs(sweep(spec, tmp_path / "capped.zarr"), runs)


def test_recording_does_not_change_a_run(sweep, small, tmp_path):
    record = {"observables": ["winding", "global order"], "steps": [0, 3, 10**9]}
    runs = sweep(small | {"record": record})
    assert_same_runs(runs.drop_dims("step"), sweep(small, tmp_path / "plain.zarr"))
    state = opdyn.run(opdyn.Model(width=40, height=3, threshold=0.25), 3, 1, steps=3).state
    series = runs["global_order"].sel(threshold=0.25, replicate=1).values
    assert series[1] == pytest.approx(abs(np.exp(2j * np.pi * state.opinion).mean()))
    assert np.isnan(series[2])


def test_a_start_that_now_goes_on_with_its_run_is_refused_with_a_cure(sweep):
    """Release 1.1.0 stored only the arrays of a state that a run had made."""
    model = opdyn.Model(width=20, height=3)
    state = opdyn.run(model, steps=3).state
    spec = {"model": model, "steps": 2, "runs": 1, "initial": opdyn.State(**state.arrays())}
    sweep(spec)
    with pytest.raises(opdyn.InputError, match=r"give opdyn.State\(\*\*state.arrays\(\)\)"):
        sweep(spec | {"initial": state}, runs=2)
    assert sweep(spec, runs=2)["steps"].count() == 2
