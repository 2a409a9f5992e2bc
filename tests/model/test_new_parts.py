"""A new schedule or space is one class and one line of registration."""

import networkx as nx
import numpy as np
import pytest

import opdyn
from opdyn._model import spaces
from opdyn._model.network import network_from


@pytest.mark.parametrize("network", ["complete", {"kind": "random", "degree": 6}], ids=str)
def test_ordered_agents_take_their_turns_one_after_another(network):
    model = opdyn.Model(network=network, n_agents=30, threshold=0.25, schedule="ordered")
    start = opdyn.run(model, steps=0).state
    graph = nx.complete_graph(30) if network == "complete" else start.to_networkx()
    opinion = start.opinion.copy()
    for step in range(100):
        i = step % 30
        near = opinion[[i, *graph[i]]]
        opinion[i] = near[abs(near - opinion[i]) <= 0.25].mean()
    np.testing.assert_allclose(opdyn.run(model, steps=100).state.opinion, opinion, atol=1e-7)
    assert opdyn.run(model).stopped_by == "proof"


class Honeycomb(spaces.WalkOnNetwork):
    """Walkers on a honeycomb of `width` x `height` cells, as `lattice: honeycomb`."""

    name, lattices = "honeycomb", ("honeycomb",)

    @classmethod
    def is_chosen_by(cls, model):
        return model.lattice == "honeycomb"

    @classmethod
    def of(cls, model):
        cells = nx.hexagonal_lattice_graph(model.height, model.width, True, False)
        return cls.over(network_from(cells, None), model)


def test_a_new_space_runs_and_sweeps_with_no_other_change(request, sweep):
    with pytest.raises(opdyn.InputError, match="lattice: 'honeycomb' is not allowed"):
        opdyn.Model(lattice="honeycomb")
    spaces.SPACES.insert(0, Honeycomb)
    request.addfinalizer(lambda: spaces.SPACES.remove(Honeycomb))
    model = opdyn.Model(lattice="honeycomb", width=4, height=4, threshold=0.2)
    assert model.n_agents == model.sites == 32

    cells = nx.convert_node_labels_to_integers(nx.hexagonal_lattice_graph(4, 4, True, False))
    before, after = (opdyn.run(model, steps=steps).state.x.tolist() for steps in (5, 6))
    assert before != after
    assert all(a == b or cells.has_edge(a, b) for a, b in zip(before, after, strict=True))
    runs = sweep({"model": model, "runs": 2})
    assert opdyn.final_state(runs.sel(replicate=1)) == opdyn.run(model, 0, 1).state


@pytest.mark.parametrize("key", ["schedule", "lattice", "opinions"])
def test_an_unknown_kind_is_refused(key):
    with pytest.raises(opdyn.InputError, match=f"{key}: 'odd' is not allowed; it must be"):
        opdyn.Model(**{key: "odd"})
