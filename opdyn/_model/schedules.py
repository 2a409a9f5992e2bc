"""Schedules: who updates in a step.

The engine can run three families: everyone at once (`Synchronous`), one agent who hears all its
neighbours (`OneAtATime`), and two agents who hear each other (`InPairs`). To add a schedule,
subclass one of them and list it in `SCHEDULES`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from numpy import uint64


@dataclass(frozen=True)
class Schedule(ABC):
    """The order of updates, as the key `schedule` names it."""

    name: ClassVar[str]
    is_synchronous: ClassVar[bool] = False
    in_pairs: ClassVar[bool] = False
    needs_links: ClassVar[bool] = False  # it draws from the links of a fixed network
    goes_by_number: ClassVar[bool] = False  # so an agent's number affects what happens to it

    def steps_per_round(self, n_agents: int) -> int:
        """Return the steps in which each agent has one turn on average: a Monte Carlo step."""
        return n_agents


class Synchronous(Schedule):
    """All agents hear all whom they meet, and then all update at once."""

    name, is_synchronous = "synchronous", True

    def steps_per_round(self, n_agents: int) -> int:
        """Return 1, since every agent has its turn in every step."""
        return 1


class OneAtATime(Schedule):
    """One agent hears all whom it meets, and updates."""

    @staticmethod
    @abstractmethod
    def next_agent(step: int, random_word: uint64, n_agents: int) -> int:
        """Return the number of the agent whose turn it is, given 64 fresh random bits.

        The engine compiles this function with Numba.
        """


class Sequential(OneAtATime):
    """A random agent hears all whom it meets."""

    name = "sequential"

    @staticmethod
    def next_agent(step: int, random_word: uint64, n_agents: int) -> int:
        """Return a uniformly random agent, from the word's upper 32 bits."""
        return int((random_word >> uint64(32)) * uint64(n_agents) >> uint64(32))


class Ordered(OneAtATime):
    """Agents take their turns in the order of their numbers, and each hears all whom it meets."""

    name, goes_by_number = "ordered", True

    @staticmethod
    def next_agent(step: int, random_word: uint64, n_agents: int) -> int:
        """Return agent 0, then agent 1, and so on, round after round."""
        return step % n_agents


class InPairs(Schedule):
    """Two agents hear each other, and update."""

    in_pairs = True


class Pairwise(InPairs):
    """A random agent meets a random one of its neighbours."""

    name = "pairwise"


class PairwiseByLink(InPairs):
    """The two ends of a random link meet, so an agent's turns go by its degree."""

    name, needs_links = "pairwise_by_link", True


SCHEDULES: dict[str, type[Schedule]] = {
    kind.name: kind
    for kind in (
        Synchronous,
        Pairwise,
        PairwiseByLink,
        Sequential,
        Ordered,
    )
}
