"""Deffuant's and Hegselmann and Krause's models on a network, in other programs."""

import contextlib
import ctypes
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import mesa
import networkx as nx
import numba
import numpy as np
import pyseldonlib
from ndlib.models import ModelConfig, opinions

from benchmarks.turns import Contestant

_SELDON_ROUNDS = 100  # a call, so that its start costs little


def deffuant(graph: nx.Graph, d: float) -> dict[str, Contestant]:
    return {
        "Seldon": _seldon(graph, d),
        "plain Numba": _plain(_meet_in_pairs, graph, d),
        "Mesa": _mesa(graph, d, lambda agents: agents.shuffle_do("meet")),
        "NDlib": _ndlib(opinions.AlgorithmicBiasModel(graph), epsilon=d, gamma=0),
    }


def hegselmann_krause(graph: nx.Graph, d: float) -> dict[str, Contestant]:
    """Seldon has none. NDlib's updates random agents, as many times as there are agents."""
    return {
        "plain Numba": _plain(_average, graph, d),
        "Mesa": _mesa(graph, d, lambda agents: agents.do("listen").do("settle")),
        "NDlib": _ndlib(opinions.HKModel(graph), epsilon=d),
    }


def _in_rounds(one_round: Callable[[], Any], updates: int) -> Contestant:
    return Contestant(lambda rounds: [one_round() for _ in range(rounds)], updates, warm_up=1)


def _seldon(graph: nx.Graph, d: float) -> Contestant:
    quiet = {"output_initial": False, "print_progress": False}
    settings = pyseldonlib.Other_Settings(number_of_agents=len(graph), **quiet)
    model = pyseldonlib.Deffuant_Model(_SELDON_ROUNDS, d, 0.5, True, 0, other_settings=settings)
    network = model._simulation.network
    for node in graph:  # or it keeps a lattice of its own
        network.set_neighbours_and_weights(node, list(graph[node]), [1.0] * len(graph[node]))
    assert list(model._simulation.network.get_neighbours(0)) == list(graph[0])

    def one_round() -> None:
        with tempfile.TemporaryDirectory() as folder, _silenced():
            model._simulation.run(folder)

    return _in_rounds(one_round, _SELDON_ROUNDS * len(graph))


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    sys.stdout.flush()
    kept, void = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(void, 1)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
        os.close(void)


def _ndlib(model: Any, **parameters: float) -> Contestant:
    configuration = ModelConfig.Configuration()
    for name, value in parameters.items():
        configuration.add_model_parameter(name, value)
    model.set_initial_status(configuration)
    model.iteration()  # the first does nothing
    return _in_rounds(lambda: model.iteration(node_status=False), model.graph.number_of_nodes())


class _Node(mesa.Agent):
    opinion: float
    others: list["_Node"]

    def meet(self) -> None:
        other = self.random.choice(self.others)
        if abs(other.opinion - self.opinion) <= self.model.threshold:
            self.opinion = other.opinion = (self.opinion + other.opinion) / 2

    def listen(self) -> None:
        near = (one.opinion for one in (self, *self.others))
        heard = [opinion for opinion in near if abs(opinion - self.opinion) <= self.model.threshold]
        self.next_opinion = sum(heard) / len(heard)

    def settle(self) -> None:
        self.opinion = self.next_opinion


def _mesa(graph: nx.Graph, d: float, step: Callable[[Any], Any]) -> Contestant:
    model = mesa.Model(rng=0)
    model.threshold, agents = d, [_Node(model) for _ in graph]
    for node, agent in zip(graph, agents, strict=True):
        agent.opinion, agent.others = model.random.random(), [agents[k] for k in graph[node]]
    return _in_rounds(lambda: step(model.agents), len(graph))


def _plain(loop: Any, graph: nx.Graph, d: float) -> Contestant:
    matrix, opinion = nx.to_scipy_sparse_array(graph), np.random.default_rng(0).random(len(graph))
    return _in_rounds(lambda: loop(opinion, matrix.indptr, matrix.indices, d), len(graph))


@numba.njit
def _meet_in_pairs(opinion: np.ndarray, starts: np.ndarray, near: np.ndarray, d: float) -> None:
    for _ in range(len(opinion)):
        i = np.random.randint(len(opinion))
        j = near[np.random.randint(starts[i], starts[i + 1])]
        if abs(opinion[i] - opinion[j]) <= d:
            opinion[i] = opinion[j] = (opinion[i] + opinion[j]) / 2


@numba.njit
def _average(opinion: np.ndarray, starts: np.ndarray, near: np.ndarray, d: float) -> None:
    old = opinion.copy()
    for i in range(len(old)):
        total, heard = old[i], 1
        for j in near[starts[i] : starts[i + 1]]:
            if abs(old[j] - old[i]) <= d:
                total, heard = total + old[j], heard + 1
        opinion[i] = total / heard
