from collections import Counter

import networkx as nx
import numpy as np
import pytest
from reference import reachable_sites
from scipy import stats

import opdyn

AGENTS = 6000


def arrivals(model, x, y):
    start = opdyn.State(np.full(AGENTS, x), np.full(AGENTS, y), np.zeros(AGENTS))
    later = opdyn.advance(model, start, 1)
    return Counter(zip(later.x.tolist(), later.y.tolist(), strict=True))


def assert_follows(counts, chances):
    possible = [site for site, chance in chances.items() if chance]
    assert counts.keys() <= set(possible)
    expected = [AGENTS * chances[site] for site in possible]
    assert stats.chisquare([counts[site] for site in possible], expected).pvalue > 1e-4


def after_one_move(model, chances):
    later = Counter()
    for site, chance in chances.items():
        reachable = reachable_sites(model, *site)
        later.update(dict.fromkeys(reachable, chance / len(reachable)))
    return later


@pytest.mark.parametrize("movement", [None, "eight_way"])
@pytest.mark.parametrize("mobility", [0.3, 1, 2.5])
@pytest.mark.parametrize("lattice", ["torus", "rectangle"])
def test_moves_are_fair_among_distinct_sites_and_as_many_as_the_mobility(
    lattice, mobility, movement
):
    for width, height, x, y in ((7, 7, 3, 3), (5, 4, 0, 3), (2, 1, 1, 0), (4, 2, 1, 0)):
        size = {"width": width, "height": height}
        model = opdyn.Model(**size, lattice=lattice, mobility=mobility, movement=movement)
        fewer = {(x, y): 1.0}
        for _ in range(int(mobility)):
            fewer = after_one_move(model, fewer)
        more, part = after_one_move(model, fewer), mobility % 1
        chances = {site: (1 - part) * fewer.get(site, 0) + part * more[site] for site in more}
        assert_follows(arrivals(model, x, y), chances)


def test_walkers_who_never_move_are_a_network_of_those_in_reach():
    model = opdyn.Model(width=12, height=9, mobility=0, radius=1, threshold=0.2)
    start = opdyn.run(model, steps=0).state
    dx, dy = abs(start.x[:, None] - start.x), abs(start.y[:, None] - start.y)
    graph = nx.from_numpy_array(np.minimum(dx, 12 - dx) + np.minimum(dy, 9 - dy) <= 1)
    still = opdyn.run(model, until="converged")
    linked = opdyn.Model(network=graph, threshold=0.2, opinions="circle")
    fixed = opdyn.run(linked, initial=start, until="converged")
    assert (still.state.x == start.x).all()
    assert (still.state.opinion == fixed.state.opinion).all()
    assert (still.verdict, still.steps) == (fixed.verdict, fixed.steps)


def test_walkers_roam_a_networks_links_by_their_weights():
    assert_follows(
        arrivals(opdyn.Model(roam=nx.star_graph(3)), 0, 0), {(k, 0): 0.25 for k in range(4)}
    )
    heavy = nx.DiGraph([(0, 1, {"weight": 2.5}), (0, 2, {"weight": 0.5}), (3, 0)])
    assert_follows(
        arrivals(opdyn.Model(roam=heavy), 0, 0), {(0, 0): 1 / 4, (1, 0): 5 / 8, (2, 0): 1 / 8}
    )


def test_a_wall_keeps_rooms_apart_and_voids_the_proof():
    rooms = nx.disjoint_union(nx.cycle_graph(5), nx.cycle_graph(5))
    shared = {"n_agents": 40, "opinions": "line", "threshold": 1}
    start, apart = (opdyn.run(opdyn.Model(roam=rooms, **shared), steps=n) for n in (0, None))
    assert ((apart.state.x < 5) == (start.state.x < 5)).all()
    assert apart.stopped_by == "horizon"
    rooms.add_edge(0, 5)
    assert opdyn.run(opdyn.Model(roam=rooms, **shared)).stopped_by == "proof"
