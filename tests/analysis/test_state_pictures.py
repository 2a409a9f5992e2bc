import networkx as nx
import numpy as np
import pytest
from PIL import Image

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


def test_from_above_each_site_has_the_colour_of_its_agent():
    state = opdyn.State(x=[0, 1, 9], y=[0, 3, 2], opinion=[0.1, 0.5, 0.9])
    image = opdyn.plot(state, view="above").axes[0].images[0].get_array()
    assert image.shape == (4, 10, 4)
    np.testing.assert_allclose(image[state.y, state.x], Palette("line")(state.opinion), atol=1e-6)
    assert 0 < image[0, 1, 3] < 1 and image[0, 5, 3] == 0


def test_snapshots_and_place_against_time_show_the_runs_own_states():
    model = opdyn.Model(width=12, height=1, opinions="line", threshold=0.5)
    start = opdyn.State(x=range(12), opinion=np.linspace(0, 1, 12))
    result = opdyn.run(model, initial=start, steps=20)
    for axes in opdyn.plot(result, view="snapshots").axes:
        step = int(axes.get_title("left").removeprefix("step "))
        state = opdyn.run(model, initial=start, steps=step).state
        np.testing.assert_array_equal(axes.collections[0].get_offsets().T, [state.x, state.opinion])
    colours = opdyn.plot(result, view="spacetime").axes[0].collections[0].get_array()
    assert colours.shape == (12, 21, 4)
    np.testing.assert_allclose(colours[:, 0], Palette("line")(start.opinion))


def test_a_film_goes_from_the_start_to_the_end(tmp_path):
    result = opdyn.run(opdyn.Model(width=6, height=6), steps=2)
    opdyn.animate(result, tmp_path / "run.gif", view="above")
    with Image.open(tmp_path / "run.gif") as film:
        assert film.n_frames == 3


def test_a_results_series_is_drawn():
    record = {"observables": ["variance"], "steps": [0, 2, 4]}
    result = opdyn.run(opdyn.Model(width=6, height=6), steps=4, record=record)
    line = opdyn.plot(result, y="variance").axes[0].lines[0]
    np.testing.assert_allclose(line.get_xydata().T, [[0, 2, 4], result.series["variance"]])


@pytest.mark.parametrize(
    ("palette", "opinions"),
    [
        (Palette("discrete", (-0.5, 2.5)), np.arange(3)),
        (Palette("discrete", (-0.5, 99.5)), np.arange(100)),
        (Palette("discrete", (-0.5, 2.5)), np.array(list(np.ndindex(3, 3, 3)))),
        (Palette("circle"), np.array(list(np.ndindex(8, 8))) / 8),
        (Palette("line"), np.array(list(np.ndindex(8, 8))) / 7),
        (Palette("real", (-3, 3)), np.arange(-3, 4)),
    ],
)
def test_unlike_opinions_have_unlike_colours_whoever_else_is_there(palette, opinions):
    colours = palette(opinions)
    assert len(np.unique(colours.round(2), axis=0)) == len(opinions)
    np.testing.assert_array_equal(palette(opinions[-1:]), colours[-1:])


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"view": "top"}, "view: 'top' is not a view; choose from state, above"),
        ({"view": "above"}, "view: above needs a lattice; choose from histogram, state"),
        ({"view": "history"}, "a State has no past"),
        ({"by": "threshold"}, "by: does not go with a picture of one run"),
    ],
)
def test_a_view_that_a_state_lacks_is_refused(choices, message):
    with pytest.raises(opdyn.InputError, match=message):
        opdyn.plot(opdyn.State(opinion=[0.1, 0.2]), **choices)


def test_a_rewired_run_is_drawn_with_the_links_and_the_shares_of_each_time():
    network = {"kind": "random", "degree": 4}
    model = opdyn.Model(update="adaptive_voter", network=network, n_agents=40)
    start, result = opdyn.run(model, steps=0).state, opdyn.run(model, rounds=5)
    places = network_layout(40, result.state.links)
    first, *_, last = opdyn.plot(result, view="snapshots").axes
    assert (first.get_title("left"), last.get_title("left")) == ("round 0", "round 5")
    assert not np.array_equal(start.links, result.state.links)
    for axes, state in ((first, start), (last, result.state)):
        np.testing.assert_array_equal(axes.collections[0].get_segments(), places[state.links])
    bars = opdyn.plot(result.state).axes[1].patches
    assert [bar.get_height() for bar in bars] == np.bincount(result.state.opinion).tolist()
    zeros = opdyn.plot(result, view="history").axes[0].collections[0].get_paths()[0].vertices
    assert zeros[zeros[:, 0] == 5, 1].max() == (result.state.opinion == 0).mean()


def test_vectors_are_drawn_in_their_plane_or_by_rank():
    state = opdyn.State(opinion=[[0.1, 0.9], [0.1, 0.9], [0.7, 0.2]])
    dots = opdyn.plot(state).axes[0].collections[0]
    assert dots.get_offsets().tolist() == [[0.1, 0.9], [0.7, 0.2]]
    assert dots.get_sizes()[0] > dots.get_sizes()[1]
    cultures = opdyn.State(opinion=[[0, 2], [1, 1], [1, 1], [1, 1], [0, 2], [2, 0]])
    ranked = opdyn.plot(cultures).axes[0].collections[0]
    assert ranked.get_offsets().tolist() == [[1, 3], [2, 2], [3, 1]]
