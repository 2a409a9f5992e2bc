"""Walkers meet all who are at most `radius` moves away: at 0, those on their own site."""

from typing import NamedTuple

import numpy as np
from numpy import uint32

from opdyn._engine.part import NOBODY, Part, Run
from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.jit import inline
from opdyn._parts.spaces.sites import Sites
from opdyn._parts.spaces.space import Space, constant


class Nearby(NamedTuple):
    near: np.ndarray  # filled anew for each agent
    sites: Sites
    offsets: np.ndarray
    radius: int


def reference(
    world: KernelParameters, x: np.ndarray, y: np.ndarray, radius: int, i: int
) -> list[int]:
    """The agents near i, i included."""
    dx, dy = abs(x - x[i]), abs(y - y[i])
    if world.torus:
        dx, dy = np.minimum(dx, world.width - dx), np.minimum(dy, world.height - dy)
    return [j for j in range(len(x)) if dx[j] + dy[j] <= radius]


def walkers(sites: Sites, world: KernelParameters, radius: int) -> Space:
    agents = len(sites.following)
    nearby = Nearby(np.zeros(agents + 1, uint32), sites, _offsets(world, radius), radius)
    return Space(Part(within_radius, nearby), constant(np.arange(agents, dtype=uint32)))


@inline
def within_radius(run: Run, nearby: Nearby, i: int) -> tuple[int, int]:
    crowd, world, count = run.crowd, run.world, 0
    for k in range(len(nearby.offsets)):
        x, y = crowd.x[i] + nearby.offsets[k, 0], crowd.y[i] + nearby.offsets[k, 1]
        if world.torus:
            x += world.width * ((x < 0) - np.int64(x >= world.width))
            y += world.height * ((y < 0) - np.int64(y >= world.height))
        elif not (0 <= x < world.width and 0 <= y < world.height):
            continue
        j = nearby.sites.first[uint32(y * world.width + x)]
        while j != NOBODY:
            nearby.near[uint32(count)] = j
            j, count = nearby.sites.following[uint32(j)], count + (j != i)
    return 0, count


@inline
def moves_between(crowd: AgentArrays, world: KernelParameters, i: int, j: int) -> int:
    dx, dy = abs(crowd.x[i] - crowd.x[j]), abs(crowd.y[i] - crowd.y[j])
    if world.torus:
        dx, dy = min(dx, world.width - dx), min(dy, world.height - dy)
    return int(dx + dy)


def _offsets(world: KernelParameters, radius: int) -> np.ndarray:
    """The ways to every site in reach: each site once, however small the torus."""

    def along(size: int) -> np.ndarray:
        back, forth = ((size - 1) // 2, size // 2) if world.torus else (size, size)
        return np.arange(-min(back, radius), min(forth, radius) + 1)

    ways = np.stack(np.meshgrid(along(world.width), along(world.height)), -1).reshape(-1, 2)
    return constant(ways[abs(ways).sum(1) <= radius])
