"""A turn of each built-in model in plain Python, from its definition. Nothing here uses opdyn.

Each takes the society, the agent i whose turn it is, and the model's parameters.
"""

import math
import random

import numpy as np


class Society:
    """Opinions `x`, a trait `u`, and for each agent the weights of its neighbours."""

    def __init__(self, graph, opinions, trait, threshold):
        self.near = [{j: link.get("weight", 1) for j, link in graph[i].items()} for i in graph]
        self.x, self.u, self.d = np.array(opinions, float), np.array(trait, float), threshold
        self.random = random.Random(1)

    def chance(self, p):
        return self.random.random() < p

    def neighbour(self, i, weight=lambda j: 1):
        weights = [w * weight(j) for j, w in self.near[i].items()]
        return self.random.choices(list(self.near[i]), weights)[0]

    def several(self, i, count):
        return self.random.sample(list(self.near[i]), min(count, len(self.near[i])))

    def field(self, i):
        return sum(w * (1 if self.x[j] else -1) for j, w in self.near[i].items())

    def rewire(self, i, j, allowed):
        allowed[[i, *self.near[i]]] = False
        if allowed.any():
            k = int(self.random.choice(np.flatnonzero(allowed)))
            del self.near[i][j], self.near[j][i]
            self.near[i][k] = self.near[k][i] = 1

    def meet(self, i, j):
        if abs(self.x[i] - self.x[j]) <= self.d:
            self.x[i] = self.x[j] = (self.x[i] + self.x[j]) / 2


def voter(s, i):
    if s.near[i]:
        s.x[i] = s.x[s.neighbour(i)]


def q_voter(s, i, q, independence):
    if s.chance(independence):
        s.x[i] = s.random.randrange(2)
    elif len(views := {s.x[j] for j in s.several(i, q)}) == 1:
        s.x[i] = views.pop()


def majority_vote(s, i, error):
    s.x[i] = (s.field(i) > 0) != s.chance(error) if s.field(i) else s.chance(0.5)


def majority_rule(s, i, size):
    group = [i, *s.several(i, size - 1)]
    ones = s.x[group].mean()
    s.x[group] = s.chance(0.5) if ones == 0.5 else round(ones)


def sznajd(s, i):
    if s.near[i] and s.x[j := s.neighbour(i)] == s.x[i]:
        s.x[[*s.near[i], *s.near[j]]] = s.x[i]


def ising(s, i, temperature):
    s.x[i] = s.chance((1 + math.tanh(s.field(i) / temperature)) / 2)


def linear_threshold(s, i):
    if s.near[i] and np.average(s.x[list(s.near[i])], weights=list(s.near[i].values())) >= s.d:
        s.x[i] = 1


def kinetic_exchange(s, i, negative):
    if s.near[i]:
        mine, theirs = s.x[[i, s.neighbour(i)]] - 1
        s.x[i] = 1 + np.sign(mine - theirs if s.chance(negative) else mine + theirs)


def naming_game(s, i):
    if s.near[i]:
        j, vocabularies = s.neighbour(i), ["A", "AB", "B"]
        word = s.random.choice(vocabularies[int(s.x[i])])
        if word in vocabularies[int(s.x[j])]:
            s.x[[i, j]] = vocabularies.index(word)
        else:
            s.x[j] = vocabularies.index("AB")


def axelrod(s, i):
    if s.near[i]:
        j = s.neighbour(i)
        equal = s.x[i] == s.x[j]
        if not equal.all() and s.chance(equal.mean()):
            feature = s.random.choice(np.flatnonzero(~equal))
            s.x[i, feature] = s.x[j, feature]


def adaptive_voter(s, i, rewiring):
    if s.near[i] and s.x[j := s.neighbour(i)] != s.x[i]:
        if s.chance(rewiring):
            s.rewire(i, j, s.x == s.x[i])
        else:
            s.x[i] = s.x[j]


def holme_newman(s, i, rewiring):
    if s.near[i]:
        j = s.neighbour(i)
        if s.chance(rewiring):
            s.rewire(i, j, s.x == s.x[i])
        else:
            s.x[i] = s.x[j]


def adaptive_deffuant(s, i, rewiring):
    if s.near[i]:
        j = s.neighbour(i)
        if not s.chance(rewiring):
            s.meet(i, j)
        elif abs(s.x[i] - s.x[j]) > s.d:
            s.rewire(i, j, np.ones(len(s.x), bool))


def algorithmic_bias(s, i, gamma):
    if s.near[i]:
        s.meet(i, s.neighbour(i, lambda j: max(abs(s.x[i] - s.x[j]), 1e-4) ** -gamma))


def relative_agreement(s, i, rate):
    if s.near[i]:
        j, x, u = s.neighbour(i), s.x, s.u
        overlap = min(x[i] + u[i], x[j] + u[j]) - max(x[i] - u[i], x[j] - u[j])
        if overlap > u[j]:
            x[i] += rate * (overlap / u[j] - 1) * (x[j] - x[i])
            u[i] += rate * (overlap / u[j] - 1) * (u[j] - u[i])


def activity_driven(s, i, coupling, controversy, homophily, contacts, reciprocity, dt):
    s.x[i] *= 1 - dt
    if s.chance(s.u[i]):
        before = {j: s.x[j] for j in (i, *s.near[i])}
        weights = {j: abs(before[i] - before[j]) ** -homophily for j in s.near[i]}
        for _ in range(min(contacts, len(weights))):
            j = s.neighbour(i, weights.get)
            weights[j] = 0
            s.x[j] += dt * coupling * math.tanh(controversy * before[i])
            if s.chance(reciprocity):
                s.x[i] += dt * coupling * math.tanh(controversy * before[j])
