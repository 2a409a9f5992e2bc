"""Exact values of the built-in models, from their Markov chains. Nothing here uses opdyn."""

import networkx as nx
import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import eigs


def q_voter_chain(n_agents, q=1, independence=0.0):
    """The chances that one turn takes the number of ones from n to m, when all meet all."""
    n = np.arange(n_agents + 1)
    all_ones = stats.hypergeom.pmf(q, n_agents - 1, n[:-1], q)
    up = (1 - n[:-1] / n_agents) * (independence / 2 + (1 - independence) * all_ones)
    moves = np.diag(up, 1) + np.diag(up[::-1], -1)
    return moves + np.diag(1 - moves.sum(axis=1))


def majority_rule_chain(n_agents, size):
    chain = np.zeros((n_agents + 1, n_agents + 1))
    for n in range(n_agents + 1):
        for ones in range(max(0, size - n_agents + n), min(size, n) + 1):
            chance = stats.hypergeom.pmf(ones, n_agents, n, size)
            ones_win = np.sign(2 * ones - size)
            if ones_win >= 0:
                chain[n, n - ones + size] += chance * (1 + ones_win) / 2
            if ones_win <= 0:
                chain[n, n - ones] += chance * (1 - ones_win) / 2
    return chain


def absorption(chain, holders):
    """The chance that the holders win, and the mean number of turns until either side has."""
    visits = np.linalg.inv(np.eye(len(chain) - 2) - chain[1:-1, 1:-1])[holders - 1]
    return visits @ chain[1:-1, -1], visits.sum()


def stationary_count(chain):
    """The law of the number of ones, by detailed balance, if it changes by one at a time."""
    weights = np.cumprod([1, *(np.diag(chain, 1) / np.diag(chain, -1))])
    return weights / weights.sum()


def mean_abs_m_of_count(law):
    return law @ abs(np.linspace(-1, 1, len(law)))


def _spins_and_fields(width, height):
    n_agents = width * height
    spins = 2 * (np.arange(2**n_agents)[:, None] >> np.arange(n_agents) & 1) - 1
    return spins, spins @ nx.to_numpy_array(nx.grid_2d_graph(width, height, periodic=True))


def ising_mean_abs_m(width, height, temperature):
    """By Boltzmann's weights of all states of a torus."""
    spins, fields = _spins_and_fields(width, height)
    weights = np.exp((spins * fields).sum(axis=1) / 2 / temperature)
    return np.average(abs(spins.mean(axis=1)), weights=weights)


def majority_vote_mean_abs_m(width, height, error):
    """By the leading eigenvector of the chain on all states of a torus."""
    spins, fields = _spins_and_fields(width, height)
    n_states, n_agents = spins.shape
    flips = (1 - (1 - 2 * error) * spins * np.sign(fields)) / 2 / n_agents
    before = np.repeat(np.arange(n_states), n_agents)
    after = before ^ np.tile(1 << np.arange(n_agents), n_states)
    chain = sparse.csr_array((flips.ravel(), (after, before)))
    chain += sparse.diags_array(1 - flips.sum(axis=1))
    law = eigs(chain, k=1, v0=np.ones(n_states), tol=1e-9)[1][:, 0].real
    return np.average(abs(spins.mean(axis=1)), weights=law)
