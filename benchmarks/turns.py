"""Timing in turns, so that a machine's drift falls on all contestants alike."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Contestant(NamedTuple):
    advance: Callable[[int], object]  # by so many steps
    agents: int
    warm_up: int = 100  # steps: it compiles, and leaves the random start behind
    restart: Callable[[], object] = lambda: None  # before each timing, and no part of it


def race(
    contestants: dict[str, Contestant], turns: int = 9, seconds: float = 0.1
) -> dict[str, np.ndarray]:
    """Print the time per agent-step, and its ratio to the first contestant's, with the range.

    Return each contestant's times, one for each turn.
    """
    steps = [_steps_in(seconds, contestant) for contestant in contestants.values()]
    entries = list(zip(contestants.values(), steps, strict=True))
    times = np.array(
        [[_timed(one, n) / n / one.agents for one, n in entries] for _ in range(turns)]
    )
    for name, own in zip(contestants, times.T, strict=True):
        low, middle, high = np.percentile(own / times[:, 0], [0, 50, 100])
        print(
            f"  {name:<24}{1e9 * np.median(own):10.2f} ns {middle:9.2f} x ({low:.2f} to {high:.2f})"
        )
    return dict(zip(contestants, times.T, strict=True))


def _steps_in(seconds: float, contestant: Contestant) -> int:
    contestant.advance(contestant.warm_up)
    steps = 1
    while (taken := _timed(contestant, steps)) < seconds / 10:
        steps *= 4
    return max(1, round(steps * seconds / taken))


def _timed(contestant: Contestant, steps: int) -> float:
    contestant.restart()
    began = time.perf_counter()
    contestant.advance(steps)
    return time.perf_counter() - began
