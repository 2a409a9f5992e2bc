"""The model on a torus with a circle of opinions, as users of other tools would write it."""

import mesa
import numba
import numpy as np
from mesa.discrete_space import CellAgent, OrthogonalVonNeumannGrid

import opdyn

DX, DY = np.array([0, 1, -1, 0, 0]), np.array([0, 0, 0, 1, -1])


class Walker(CellAgent):
    def __init__(self, model: "MesaPeer", cell: object, opinion: float) -> None:
        super().__init__(model)
        self.cell, self.opinion = cell, opinion

    def listen(self) -> None:
        deltas = [(other.opinion - self.opinion + 0.5) % 1 - 0.5 for other in self.cell.agents]
        heard = [delta for delta in deltas if abs(delta) <= self.model.threshold]
        self.next_opinion = (self.opinion + self.model.convergence * sum(heard) / len(heard)) % 1

    def move(self) -> None:
        self.opinion = self.next_opinion
        self.cell = self.cell.get_neighborhood(include_center=True).select_random_cell()


class MesaPeer(mesa.Model):
    def __init__(self, model: opdyn.Model, start: opdyn.State) -> None:
        super().__init__(rng=0)
        self.threshold, self.convergence = model.threshold, model.convergence
        grid = OrthogonalVonNeumannGrid((model.width, model.height), torus=True, random=self.random)
        for x, y, opinion in zip(*(a.tolist() for a in start.arrays().values()), strict=True):
            Walker(self, grid[x, y], opinion)

    def advance(self, steps: int) -> None:
        for _ in range(steps):
            self.agents.do("listen")
            self.agents.do("move")

    def state(self) -> opdyn.State:
        return opdyn.State(
            *zip(*((*a.cell.coordinate, a.opinion) for a in self.agents), strict=True)
        )


class ArrayPeer:
    def __init__(self, model: opdyn.Model, start: opdyn.State) -> None:
        self.rules = model.width, model.height, model.threshold, model.convergence
        self.x, self.y, self.phi = start.x.astype(int), start.y.astype(int), start.opinion.copy()

    def state(self) -> opdyn.State:
        return opdyn.State(self.x, self.y, self.phi)


class NumpyPeer(ArrayPeer):
    """Sorts by site, then compares each agent with the next, the next but one, and so on."""

    random = np.random.default_rng(0)

    def advance(self, steps: int) -> None:
        (width, height, d, g), n = self.rules, len(self.phi)
        for _ in range(steps):
            site = self.y * width + self.x
            order = np.argsort(site)
            site, phi, total, heard = site[order], self.phi[order], np.zeros(n), np.ones(n)
            for gap in range(1, n):
                i = np.flatnonzero(site[gap:] == site[:-gap])
                if not len(i):
                    break
                delta = (phi[i + gap] - phi[i] + 0.5) % 1 - 0.5
                near = abs(delta) <= d
                total[i] += delta * near
                total[i + gap] -= delta * near
                heard[i] += near
                heard[i + gap] += near
            self.phi[order] = (phi + g * total / heard) % 1
            move = self.random.integers(0, 5, n)
            self.x, self.y = (self.x + DX[move]) % width, (self.y + DY[move]) % height


class NumbaPeer(ArrayPeer):
    def advance(self, steps: int) -> None:
        _linked_lists(self.x, self.y, self.phi, *self.rules, steps)


@numba.njit
def _linked_lists(
    x: np.ndarray,
    y: np.ndarray,
    phi: np.ndarray,
    width: int,
    height: int,
    d: float,
    g: float,
    steps: int,
) -> None:
    first, following, new = (
        np.empty((width, height), np.int64),
        np.empty_like(x),
        np.empty_like(phi),
    )
    for _ in range(steps):
        first[:] = -1
        for i in range(len(x)):
            following[i], first[x[i], y[i]] = first[x[i], y[i]], i
        for i in range(len(x)):
            total, heard, j = 0.0, 0, first[x[i], y[i]]
            while j >= 0:
                delta = phi[j] - phi[i]
                delta -= np.rint(delta)
                if abs(delta) <= d:
                    total, heard = total + delta, heard + 1
                j = following[j]
            new[i] = phi[i] + g * total / heard
        for i in range(len(x)):
            phi[i], move = new[i] - np.floor(new[i]), np.random.randint(5)
            x[i], y[i] = (x[i] + DX[move]) % width, (y[i] + DY[move]) % height
