import networkx as nx
import numpy as np
import pytest

import opdyn
from opdyn._analysis.plots.colours import Palette
from opdyn._analysis.plots.histories import agent_lines
from opdyn._analysis.plots.networks import network_layout
from opdyn._analysis.plots.states import Scene, state_figure


def axes_of(model, state, graph):
    return state_figure(Scene.of(model, graph), state, "state", "", None).axes


@pytest.mark.parametrize("side", [5, 40])
def test_a_layout_is_repeatable_and_keeps_neighbours_near(side):
    graph = nx.disjoint_union_all(
        [nx.grid_2d_graph(side, side), nx.path_graph(4), nx.empty_graph(3)]
    )
    links = np.array(graph.edges)
    places = network_layout(len(graph), links)
    np.testing.assert_array_equal(places, network_layout(len(graph), links))
    assert len(np.unique(places, axis=0)) == len(graph)
    lengths = np.linalg.norm(places[links[:, 0]] - places[links[:, 1]], axis=1)
    assert lengths.max() < 2 * np.ptp(places[: side**2], axis=0).max() / side


def test_a_network_is_drawn_with_its_links_and_each_nodes_opinion():
    opinion, links = np.linspace(0, 1, 20), np.array(nx.cycle_graph(20).edges)
    ring = opdyn.Model(network=nx.cycle_graph(20), opinions="line")
    web, spread = axes_of(ring, opdyn.State(opinion=opinion), ring.network.graph)
    lines, dots = web.collections
    places = network_layout(20, links)
    np.testing.assert_array_equal(lines.get_segments(), places[links])
    drawn = sorted(np.c_[dots.get_offsets(), dots.get_facecolor()].tolist())
    assert drawn == sorted(np.c_[places, Palette("line")(opinion)].tolist())
    assert sum(bar.get_height() for bar in spread.patches) == 20


def test_walkers_stand_apart_and_nearest_to_the_node_that_they_are_on():
    model, node = opdyn.Model(roam=nx.cycle_graph(12), opinions="circle"), np.arange(30) % 7
    web, _ = axes_of(model, opdyn.State(x=node, opinion=node / 10), model.roam.graph)
    dots, nodes = web.collections[1], network_layout(12, model.roam.graph.links)
    nearest = np.linalg.norm(dots.get_offsets()[:, None] - nodes, axis=2).argmin(axis=1)
    np.testing.assert_array_equal(dots.get_facecolor(), Palette("circle")(nearest / 10))
    assert len(np.unique(dots.get_offsets(), axis=0)) == 30


def test_where_everyone_meets_everyone_places_are_not_drawn():
    state = opdyn.State(x=[0, 1, 2], opinion=[0.1, 0.1, 0.9])
    [spread] = axes_of(opdyn.Model(interaction="deffuant"), state, None)
    assert [bar.get_height() for bar in spread.patches if bar.get_height()] == [2, 1]


def test_an_opinion_that_passes_zero_does_not_cross_the_picture():
    opinions = np.array([[0.9], [0.98], [0.05]])
    (_, leaving), (_, returning) = agent_lines(np.arange(3), opinions, on_circle=True)
    np.testing.assert_allclose(leaving[:, 1], [0.9, 0.98, 1.05])
    np.testing.assert_allclose(returning, [[1, -0.02], [2, 0.05]])
