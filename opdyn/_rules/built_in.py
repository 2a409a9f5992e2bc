"""The rules that come with opdyn, written as users write theirs.

`bounded_confidence` is the paper's rule, and the definition that the tuned kernels are tested
against. To add a rule, write it here. The update rules are in `models`, their stops in `ends`, and
the measures in `opdyn._measures.built_in`.
"""

import functools
import importlib
from typing import Any

from opdyn._rules import ends, models
from opdyn._rules.capture import capture
from opdyn._rules.code import RuleCode
from opdyn._rules.rule import Rule, action, influence, movement


@influence
def bounded_confidence(me: Any, other: Any, delta: float) -> tuple[float, float]:
    """Hear those whose opinions are within the threshold, all with the same weight."""
    if abs(delta) <= me.threshold:
        return delta, 1.0
    return 0.0, 0.0


@action
def wobble(me: Any, rng: Any, step: int, size: float = 0.01) -> float:
    """Each opinion takes a Gaussian step, with this standard deviation."""
    return me.opinion + size * rng.normal()


@movement
def eight_way(me: Any, rng: Any) -> tuple[int, int]:
    """Any of the distinct sites among an agent's own and the eight around it."""

    def along(place: int, size: int) -> int:
        if me.lattice.torus:
            return rng.integers(3 if size > 2 else 2 if size > 1 else 1) - (size > 2)
        back, forth = place > 0, place + 1 < size
        return rng.integers(1 + back + forth) - back

    return along(me.x, me.lattice.width), along(me.y, me.lattice.height)


# Movements that take every agent everywhere, so that the proof of flatness still holds.
MIXING = ("eight_way",)

# Only their names are here, since importing the measures is too slow for quick commands.
_MEASURES = (
    *("n_groups", "winding_x", "winding_y", "band_width", "three_groups"),
    *("local_order", "global_order"),
    *("n_clusters", "major_clusters", "largest_share", "effective_clusters", "entropy", "variance"),
    *("mean_opinion", "magnetization", "abs_magnetization", "histogram"),
    *("active_links", "n_components"),
)

# The name of each built-in rule, and the module that defines it.
BUILT_IN = {
    name: value._function.__module__
    for name, value in (globals() | vars(models) | vars(ends)).items()
    if isinstance(value, Rule)
}
BUILT_IN |= dict.fromkeys(_MEASURES, "opdyn._measures.built_in")


def built_in(name: str) -> Rule:
    """Return the built-in rule of this name, which must be in `BUILT_IN`."""
    return getattr(importlib.import_module(BUILT_IN[name]), name)


@functools.cache
def built_in_code(name: str) -> RuleCode:
    """Capture a built-in rule, so that it can be inspected and compiled like a user's."""
    return capture(built_in(name))
