"""A king's moves."""

from typing import Any

from opdyn._rules.rule import movement


@movement
def eight_way(me: Any, rng: Any) -> tuple[int, int]:
    """Any of the distinct sites among an agent's own and the eight around it."""

    def along(place: int, size: int) -> int:
        if me.lattice.torus:
            return int(rng.integers(min(size, 3))) - (size > 2)
        back, forth = int(place > 0), int(place < size - 1)
        return int(rng.integers(1 + back + forth)) - back

    return along(me.x, me.lattice.width), along(me.y, me.lattice.height)
