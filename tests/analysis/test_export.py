import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import opdyn

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def export(cli, store, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("opdyn._analysis.export._LINES_AT_A_TIME", 100)

    def table(name, suffix="parquet"):
        capsys.readouterr()
        status, _, errors = cli("export", store, "--table", name, "--to", f"t.{suffix}")
        assert (status, errors) == (0, "")
        return getattr(pd, f"read_{suffix}")(tmp_path / f"t.{suffix}")

    return table


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_states_and_clusters_are_those_of_the_dataset(sweep, export, suffix):
    cases = [{"width": 4}, {"width": 3, "threshold": {"uniform": [0.01, 0.1]}}]
    runs = sweep({"runs": 3, "steps": 0, "model": {"threshold": 0.05}, "cases": cases})
    names = ["x", "y", "opinion", "agent_threshold"]
    expected = runs[["run", *names]].to_dataframe(["case", "replicate", "agent"]).reset_index()
    for table, whole, columns in (
        (export("states", suffix), expected.dropna(subset="opinion"), ["agent", "width", *names]),
        (export("clusters", suffix), opdyn.clusters(runs), ["lattice_width", "size", "position"]),
    ):
        assert table["run"].tolist() == whole["run"].tolist()
        np.testing.assert_allclose(table[columns].astype(float), whole[columns], atol=1e-15)


def test_a_series_has_a_row_for_each_step_that_a_run_reached(sweep, small, export):
    record = {"observables": ["global_order", "groups"], "steps": range(0, 600, 4)}
    runs = sweep(small | {"runs": 2, "max_steps": 300, "record": record, "measure": "variance"})
    names = ["threshold", "replicate", "step", "global_order", "n_groups"]
    expected = runs[names[3:]].to_dataframe(names[:3]).reset_index().dropna(subset="n_groups")
    np.testing.assert_array_equal(export("series")[names], expected[names])
    assert export("runs", "csv").shape[1] > 300


def test_a_table_that_cannot_be_written_is_refused(cli, sweep, small, store):
    sweep(small | {"steps": 0})
    for table, file, message in (("series", "t.csv", "has no series"), ("states", "t.nc", ".csv")):
        status, _, errors = cli("export", store, "--table", table, "--to", file)
        assert (status, message in errors) == (2, True)


def test_a_name_is_no_formula_in_a_spreadsheet(sweep, export):
    networks = [nx.Graph([(0, k)], name=name) for k, name in ((1, "=1+1"), ("a", "-A1"))]
    sweep({"runs": 1, "steps": 0, "vary": {"network": networks}})
    assert export("runs", "csv")["network"].tolist() == ["'=1+1", "'-A1"]
    assert export("clusters")["network"].unique().tolist() == ["=1+1", "-A1"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_periods_are_numbers_in_every_table(sweep, small, export, suffix):
    vary = {"initial_period": ["-1/2", 1, None]}
    model = small["model"] | {"threshold": 0.2, "density": 4}
    runs = sweep({"runs": 1, "steps": 0, "model": model, "vary": vary})
    wound = export("runs", suffix).dropna(subset="initial_period")
    assert wound["period_x"].tolist() == wound["initial_period"].tolist()
    for table in (
        wound,
        export("states", suffix),
        export("clusters", suffix),
        opdyn.clusters(runs),
    ):
        assert set(table["initial_period"].dropna()) == {-0.5, 1}


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_agents_have_the_names_of_their_nodes(sweep, export, suffix):
    named = nx.Graph([("Ann", "=1+1"), ("=1+1", "Cy")], name="named")
    vary = {"network": [nx.path_graph(2), named]}
    runs = sweep({"runs": 2, "steps": 0, "vary": vary})
    state = opdyn.final_state(runs.sel(network="named", replicate=1))
    assert set(state.names) == set(named)
    table = export("states", suffix)
    assert table["name"][table["network"] != "named"].isna().all()
    agents = table[(table["network"] == "named") & (table["replicate"] == 1)]
    formula = "'=1+1" if suffix == "csv" else "=1+1"
    assert agents["name"].tolist() == [formula if n == "=1+1" else n for n in state.names]
    np.testing.assert_allclose(agents["opinion"], state.opinion, atol=1e-15)


def test_agents_keep_the_names_and_opinions_of_their_start(sweep, export):
    start = opdyn.State(opinion=[0.3, 0.1, 0.2], names=[2, 0, 1])
    sweep({"runs": 1, "steps": 0, "model": {"network": nx.path_graph(3)}, "initial": start})
    opinions = export("states").set_index("name")["opinion"].to_dict()
    assert opinions == pytest.approx({"2": 0.3, "0": 0.1, "1": 0.2})


@opdyn.start
def one_sided(model, rng, up=True):
    return opdyn.State(opinion=np.full(model.n_agents, 0.75 if up else 0.25))


def test_a_parameter_that_is_true_or_false_stays_so_in_every_format(
    sweep, small, export, cli, store
):
    model = small["model"] | {"start": one_sided}
    sweep({"runs": 1, "steps": 0, "model": model, "vary": {"one_sided.up": [False, True]}})
    assert cli("export", store, "--to", store.with_name("t.nc"))[0] == 0
    for table in export("runs"), export("runs", "csv"), xr.load_dataset(store.with_name("t.nc")):
        assert table["one_sided.up"].dtype == bool
        assert table["one_sided.up"].values.tolist() == [False, True]
