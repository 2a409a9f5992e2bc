"""Whatever a run can change comes back from a store as `opdyn.run` gives it, by every way out."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same_runs

import opdyn

STEPS, SEED = 40, 2


@opdyn.update(opinions={"kind": "discrete", "values": 2}, traits={"turns": 0})
def restless(me, others, world, rng, leave=0.5):
    me.turns += 1
    me.threshold = rng.random()
    if len(others) == 0:
        return
    other = rng.choice(others)
    if rng.random() < leave:
        world.unlink(me, other)
    else:
        me.opinion = other.opinion


WALKERS = {"width": 3, "height": 2, "threshold": 0.3, "traits": {"age": {"uniform": [-2, -1]}}}
PAIRS = {"update": restless, "network": {"kind": "random", "degree": 2}}
STUDIES = {
    "vectors": (
        WALKERS,
        [
            {"opinions": {"kind": "circle", "dimensions": 3}, "n_agents": 4},
            {"opinions": "circle", "n_agents": 7},
            {"opinions": {"kind": "real", "dimensions": 1}, "n_agents": 5},
        ],
    ),
    "moved links": (
        PAIRS,
        [
            {"opinions": {"kind": "discrete", "values": 3}, "n_agents": 30},
            {"opinions": {"kind": "discrete", "values": 2}, "n_agents": 4},  # it loses all links
        ],
    ),
}


@pytest.fixture(params=STUDIES)
def spec(request):
    model, cases = STUDIES[request.param]
    return {"runs": 2, "seed": SEED, "steps": STEPS, "model": model, "cases": cases}


@pytest.fixture
def alone(spec):
    """The result of each run by itself, by its case and replicate."""
    return {
        (case, k): opdyn.run(opdyn.Model(**spec["model"], **keys), SEED, k, steps=STEPS)
        for (case, keys), k in itertools.product(enumerate(spec["cases"]), range(2))
    }


def assert_same_state(one, other):
    assert one == other
    assert (one.opinion.shape, one.opinion.dtype) == (other.opinion.shape, other.opinion.dtype)
    assert sorted(one.to_networkx().edges) == sorted(other.to_networkx().edges)


@pytest.mark.parametrize("keep", ["states", "verdicts"])
def test_final_states_are_those_of_single_runs(sweep, spec, alone, keep):
    runs, seen = sweep(spec | {"keep": keep}), []
    opdyn.apply(lambda model, state: seen.append(state), runs)
    for ((case, k), result), applied in zip(alone.items(), seen, strict=True):
        run = runs.sel(case=case, replicate=k)
        assert_same_state(opdyn.final_state(run), result.state)
        assert_same_state(applied, result.state)
        assert (run["label"], run["rounds"]) == (result.verdict.label, result.rounds)


def test_plain_xarray_finds_all_of_a_state(sweep, spec, alone, store):
    sweep(spec)
    plain = xr.open_zarr(store).compute()
    for (case, k), result in alone.items():
        run, state = plain.sel(case=case, replicate=k), result.state
        first, count = int(run["first_agent"]), int(run["n_agents"])
        opinions = plain["opinion"].values[first : first + state.opinion.size]
        np.testing.assert_array_equal(opinions.reshape(-1, count), np.atleast_2d(state.opinion.T))
        for name, values in state.traits.items():
            np.testing.assert_array_equal(plain[f"agent_{name}"][first : first + count], values)
        if state.links is not None:
            links = plain.isel(link=slice(int(run["first_link"]), None)).head(
                link=int(run["n_links"])
            )
            np.testing.assert_array_equal([links["link_from"], links["link_to"]], state.links.T)


def test_parts_merge_into_the_whole(sweep, spec, store, tmp_path, cli):
    parts = [tmp_path / name for name in ("last.zarr", "first.zarr", "lean.zarr")]
    sweep(spec, parts[0], replicates=range(1, 2))
    sweep(spec, parts[1], replicates=range(1))
    sweep(spec | {"keep": "verdicts", "measure": "mean_opinion"}, parts[2])
    whole = sweep(spec | {"measure": "mean_opinion"}, tmp_path / "whole.zarr")
    assert_same_runs(opdyn.merge(parts, store), whole)
    assert_same_runs(sweep(spec | {"measure": "mean_opinion"}, parts[2]), whole)
    assert_same_runs(sweep(spec | {"measure": "mean_opinion"}, parts[1]), whole)
    assert cli("verify", store)[0] == 0


def test_exports_have_all_of_a_state(sweep, spec, alone, store, cli, tmp_path):
    runs = sweep(spec)

    def table(name):
        assert cli("export", store, "--table", name, "--to", "table.parquet")[0] == 0
        return pd.read_parquet(tmp_path / "table.parquet")

    agents = table("states")
    links = table("links") if "link" in runs.dims else None
    for (case, k), result in alone.items():
        state, is_this_run = result.state, f"case == {case} and replicate == {k}"
        lines = agents.query(is_this_run).dropna(axis="columns")
        opinions = lines.filter(regex=r"^opinion(_\d)?$")
        np.testing.assert_array_equal(opinions, state.opinion.reshape(len(state), -1))
        assert {kind.kind for kind in opinions.dtypes} == {state.opinion.dtype.kind}
        for name, values in state.traits.items():
            np.testing.assert_array_equal(lines[f"agent_{name}"], values)
        if links is not None:
            np.testing.assert_array_equal(lines["agent_threshold"], state.threshold)
            ends = links.query(is_this_run)[["link_from", "link_to"]]
            np.testing.assert_array_equal(ends, state.links)
    clusters = opdyn.clusters(runs).filter(regex="^(position|size)")
    np.testing.assert_array_equal(table("clusters")[clusters.columns], clusters)
    assert clusters["size"].sum() == len(agents)


def test_a_store_of_single_numbers_grows_to_vectors(sweep, tmp_path):
    spec = {"runs": 2, "steps": 3, "model": WALKERS | {"opinions": "circle"}}
    first = sweep(spec)["opinion"].values
    grown = sweep(spec | {"vary": {"opinions.dimensions": [None, 3]}})
    assert grown["opinion"].dims[-2:] == ("agent", "opinion_index")
    assert grown["opinion"].count(["agent", "opinion_index"]).values.tolist() == [[6, 6], [18, 18]]
    np.testing.assert_array_equal(grown["opinion"][0, ..., 0], first)


def test_a_rewired_run_that_has_lost_all_links_has_none(sweep):
    model = PAIRS | {"n_agents": 6, "restless.leave": 1}
    runs = sweep({"runs": 1, "steps": 200, "model": model})
    assert not opdyn.final_state(runs).to_networkx().edges


def test_a_store_with_a_rules_own_opinions_takes_other_points(sweep):
    spec = {"runs": 1, "steps": 5, "model": PAIRS | {"n_agents": 6}}
    sweep(spec | {"vary": {"restless.leave": [0.1]}})
    runs = sweep(spec | {"vary": {"restless.leave": [0.2]}})
    assert runs["steps"].values.tolist() == [[5], [5]]
    assert runs["opinions.values"] == 2
