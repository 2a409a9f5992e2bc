"""Small noise, where `noise` is all or nothing."""

from typing import Any

from opdyn._rules.rule import action


@action
def wobble(me: Any, rng: Any, step: int, size: float = 0.01) -> float:
    """Each opinion takes a Gaussian step, with this standard deviation."""
    return me.opinion + size * rng.normal()
