"""Settings that would lose to others, or be taken for others, are refused by name."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import opdyn
from opdyn._files.studies import read_study

ZEALOTS = {"firm": {"share": 0.5, "convergence": 0, "opinion": 0.9}}
FOUR = [0.1, 0.2, 0.3, 0.4]


@opdyn.measure
def agent_w(model, state):
    return 1


@opdyn.action
def cased(me, rng, step, h=0.1, H=0.2):
    return h + H


@opdyn.start
def lettered(model, rng, d=0.1, threshold=0.2, x=0.3):
    return opdyn.State(opinion=[d, threshold, x])


@opdyn.start
def narrow_minds(model, rng):
    return opdyn.State(opinion=rng.random(model.n_agents), threshold=[0.1] * model.n_agents)


@opdyn.start
def resolution(model, rng, level=0.25):
    return opdyn.State(opinion=[level] * model.n_agents)


@opdyn.measure
def variance(model, state):
    return -1


@pytest.mark.parametrize(
    ("parameters", "columns", "setting"),
    [
        ({"population": ZEALOTS}, {}, "population.firm.opinion"),
        ({"threshold": 0.3}, {"threshold": [0.1] * 4}, "threshold"),
        ({"threshold": {"uniform": [0.1, 0.4]}}, {"threshold": FOUR}, "threshold"),
        ({"convergence": 0.5}, {"convergence": [0.5, 0.5, 0.5, 1]}, "convergence"),
        (
            {"population": {"firm": {"share": 0.5, "convergence": 0}}},
            {"convergence": [0, 1, 1, 1]},
            "population.firm.convergence",
        ),
        (
            {"traits": {"age": 1}, "population": {"old": {"share": 0.5, "age": 80}}},
            {"traits": {"age": FOUR}},
            "population.old.age",
        ),
    ],
)
def test_a_setting_that_the_start_would_override_is_refused(parameters, columns, setting):
    state = opdyn.State(opinion=FOUR, **columns)
    for start in (
        lambda: opdyn.run(opdyn.Model(**parameters), initial=state, steps=0),
        lambda: opdyn.advance(opdyn.Model(**parameters), state, 1),
        lambda: read_study({"model": parameters, "initial": state}),
    ):
        with pytest.raises(opdyn.InputError, match=f"{setting}: clashes with the start"):
            start()


def test_a_start_rule_and_node_attributes_clash_like_any_start():
    with pytest.raises(opdyn.RunError, match=r"narrow_minds .* threshold: clashes"):
        opdyn.run(opdyn.Model(start=narrow_minds, threshold=0.3), steps=0)
    graph = nx.path_graph(4)
    nx.set_node_attributes(graph, dict(enumerate(FOUR)), "opinion")
    with pytest.raises(opdyn.InputError, match=r"firm\.opinion: clashes"):
        opdyn.run(opdyn.Model(network=graph, population=ZEALOTS))


def test_agents_who_already_hold_a_shares_opinion_become_that_share():
    state = opdyn.State(opinion=[0.1, 0.9, 0.3, 0.9])
    end = opdyn.advance(opdyn.Model(network="complete", population=ZEALOTS), state, 0)
    assert end.convergence.tolist() == [1, 0, 1, 0]


def test_a_start_from_a_run_of_the_model_does_not_clash_even_by_way_of_a_file(cli):
    flags = ["--network", "random", "--n-agents", "30", "--steps", "5"]
    flags += ["--threshold", "{uniform: [0.2, 0.4]}"]
    flags += ["--population", "{firm: {share: 0.1, convergence: 0.5, opinion: 0.9}}"]
    assert cli("run", *flags, "--save", "one.csv")[0] == 0
    status, _, errors = cli("run", *flags, "--initial", "one.csv")
    assert status == 0, errors


def test_a_trait_from_a_run_of_another_model_clashes():
    state = opdyn.run(opdyn.Model(traits={"age": 20}), steps=0).state
    with pytest.raises(opdyn.InputError, match=r"traits\.age: clashes"):
        opdyn.advance(opdyn.Model(traits={"age": 80}), state, 1)


def test_given_acquaintances_need_their_rewiring_stated(sweep):
    spec = {"links": nx.cycle_graph(40), "steps": 200, "runs": 1}
    model = {"width": 8, "height": 5, "acquaintances": {"degree": 2}}
    with pytest.raises(opdyn.InputError, match=r"links: needs acquaintances\.rewiring"):
        sweep(spec | {"model": model})
    runs = sweep(spec | {"model": model | {"acquaintances.rewiring": 0}})
    assert nx.utils.edges_equal(opdyn.final_state(runs).to_networkx().edges, spec["links"].edges)


@pytest.mark.parametrize("key", ["network", "roam"])
@pytest.mark.parametrize("value", ["", "''", "{}", "null"])
def test_an_empty_network_is_not_the_lattice(key, value, tmp_path):
    (tmp_path / "sweep.yaml").write_text(f"model:\n  {key}: {value}\n")
    with pytest.raises(opdyn.InputError, match=f"{key}: (is empty|has no value).*line 2"):
        read_study(tmp_path / "sweep.yaml")


def test_parameters_that_differ_only_in_case_are_refused():
    with pytest.raises(opdyn.InputError, match=r"parameters h and H of cased .* rename one"):
        opdyn.Model(actions=[cased])


def test_the_papers_letters_mean_parameters_only_where_parameters_stand(sweep, tmp_path):
    text = (
        "runs: 1\nsteps: 0\nmodel:\n  N: 10\n  population:\n"
        "    D: {share: 0.3, d: 0.1}\n    R: {g: 0}\n    Far-Left: {share: 0.1, opinion: 0}\n"
        "vary: {population.R.share: [0.2], population.far_left.share: [0.2]}\n"
    )
    (tmp_path / "sweep.yaml").write_text(text)
    runs = sweep(tmp_path / "sweep.yaml")
    assert {"population.R.share", "population.Far-Left.share"} < set(runs.dims)
    [point] = read_study(tmp_path / "sweep.yaml").points.values()
    assert list(point.model.population) == ["D", "Far-Left", "R"]
    assert (point.model.population["D"].threshold, point.model.population["R"].convergence) == (
        0.1,
        0,
    )

    model = {"N": 3, "start": lettered, "lettered": {"d": 0.4, "threshold": 0.5, "x": 0.6}}
    [point] = read_study({"model": model}).points.values()
    assert opdyn.run(point.model, steps=0).state.opinion.tolist() == [0.4, 0.5, 0.6]


def test_a_measure_named_like_a_column_of_the_states_is_refused():
    with pytest.raises(opdyn.InputError, match="already uses the name agent_w"):
        read_study({"model": {"traits": {"w": 1}}, "measure": [agent_w]})


def test_a_new_key_or_built_in_rule_does_not_outlaw_a_users_name(sweep):
    model = {"n_agents": 3, "start": resolution}
    spec = {"model": model, "vary": {"resolution.level": [0.5]}, "measure": [variance]}
    runs = sweep(spec | {"steps": 0, "runs": 1})
    assert opdyn.final_state(runs).opinion.tolist() == [0.5] * 3
    assert runs["variance"].item() == -1


@pytest.mark.parametrize("place", ["vary", "cases"])
def test_an_edited_network_file_does_not_join_a_store_under_its_old_name(sweep, tmp_path, place):
    file = tmp_path / "friends.txt"
    names = {"vary": {"network": [str(file)]}, "cases": [{"network": str(file)}]}[place]

    def spec(threshold):
        settings = {"vary": {}, place: names, "steps": 1, "runs": 1}
        return settings | {"vary": settings["vary"] | {"threshold": [threshold]}}

    file.write_text("0 1\n1 2\n")
    sweep(spec(0.1))
    assert sweep(spec(0.2)).sizes["threshold"] == 2
    file.write_text("0 1\n0 2\n")
    with pytest.raises(opdyn.InputError, match=r"friends\.txt is not the network of that name"):
        sweep(spec(0.3))


def test_a_store_refuses_points_that_differ_from_its_own_only_by_a_default(sweep):
    def spec(**stated):
        return {"cases": [{"network": "complete", **stated}, {"opinions": "line"}], "runs": 1}

    sweep(spec(opinions="circle") | {"steps": 0})
    with pytest.raises(opdyn.InputError, match="opinions is circle in the store, but line by def"):
        sweep(spec() | {"steps": 0})


def test_a_sweep_over_spaces_with_different_defaults_can_grow(sweep):
    firm = {"firm": {"share": 0.1, "convergence": 0}}
    vary = {"network": ["none", "complete", "random"]}
    spec = {"model": {"n_agents": 20, "population": firm}, "vary": vary, "steps": 0}
    sweep(spec, runs=1)
    assert sweep(spec, runs=2)["opinions"].values.tolist() == ["circle", "line", "line"]


@pytest.mark.parametrize("wrap", [np.asarray, pd.Series, list])
def test_a_float32_axis_is_stored_as_the_decimals_that_it_shows(sweep, wrap):
    axis = wrap(np.array([0.1, 0.3], np.float32))
    runs = sweep({"model": {"width": 5}, "vary": {"threshold": axis}, "steps": 0, "runs": 1})
    assert runs["threshold"].values.tolist() == [0.1, 0.3]


def test_a_trait_may_be_called_pick():
    model = opdyn.Model(n_agents=4, traits={"pick": 2}, population={"a": {"share": 0.5, "pick": 0}})
    assert opdyn.run(model, steps=0).state.traits["pick"].tolist() == [0, 0, 2, 2]
    with pytest.raises(opdyn.InputError, match=r"a\.pick: 'hub' is not allowed; did you mean hubs"):
        opdyn.Model(population={"a": {"share": 0.5, "pick": "hub"}})
