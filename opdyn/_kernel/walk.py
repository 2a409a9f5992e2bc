"""The random walk: each agent moves to one of the distinct sites in its reach."""

from numpy import uint64

from opdyn._kernel.crowd import Crowd, World
from opdyn._kernel.jit import hot, loop
from opdyn._kernel.lanes import LANES, Lanes, load, signed_shift, store, unsigned_min, where
from opdyn._kernel.streams import agent_words, word

# One random fraction gives several moves, as its leading digits in base 5 or less.
# A sequence of four moves is then within 625 / 2**29 of its fair probability, relatively.
_FRACTION_BITS = 29
_MOVES_PER_THROW = 4


@hot
def walk(crowd: Crowd, world: World, key: uint64, step: int) -> None:
    if step % _MOVES_PER_THROW == 0:
        _throw_dice(crowd, word(key, step))
    if world.torus:
        _walk_on_torus(crowd, world.width, world.height)
    else:
        _walk_in_rectangle(crowd, world.width, world.height)


@hot
def _throw_dice(crowd: Crowd, step_word: uint64) -> None:
    for i in range(0, len(crowd.x), LANES):
        store(crowd.dice, i, agent_words(step_word, load(crowd.agent, i)) >> 32 - _FRACTION_BITS)


@hot
def _choose(crowd: Crowd, i: int, options: Lanes) -> Lanes:
    """Multiply the fraction: its whole part is the choice, and the rest is as good as new."""
    product = load(crowd.dice, i) * options
    store(crowd.dice, i, product & (1 << _FRACTION_BITS) - 1)
    return product >> _FRACTION_BITS


@loop
def _walk_on_torus(crowd: Crowd, width: int, height: int) -> None:
    # Two sites across, left and right are one site. One across, both are the agent's own.
    across, along = min(width - 1, 2), min(height - 1, 2)
    # All sites have the same moves, so a table in one number replaces the comparisons.
    x_moves, y_moves = _table(across), _table(along) >> 2 * across
    for i in range(0, len(crowd.x), LANES):
        draw = _choose(crowd, i, across + along + 1)
        x = _wrap(load(crowd.x, i) + _look_up(x_moves, draw), width)
        if height == 1:
            store(crowd.x, i, x)
            store(crowd.site, i, x)
        else:
            y = _wrap(load(crowd.y, i) + _look_up(y_moves, draw), height)
            _place(crowd, i, x, y, width)


@loop
def _walk_in_rectangle(crowd: Crowd, width: int, height: int) -> None:
    for i in range(0, len(crowd.x), LANES):
        x, y = load(crowd.x, i), load(crowd.y, i)
        right, left, up, down = x < width - 1, x > 0, y < height - 1, y > 0
        across = right + left
        moves = across + up + down
        draw = _choose(crowd, i, moves + 1)
        x = x + where(draw < right, 1, where(draw < across, -1, 0))
        y = y + where(draw < across, 0, where(draw < across + up, 1, where(draw < moves, -1, 0)))
        _place(crowd, i, x, y, width)


@hot
def _table(moves: int) -> int:
    """Two bits a move, from the top bit down: +1, then -1, then zeros."""
    return (moves > 0) << 30 | 3 * (moves > 1) << 28


@hot
def _look_up(table: int, draw: Lanes) -> Lanes:
    return signed_shift(table << (draw + draw), 30)


@hot
def _wrap(position: Lanes, size: int) -> Lanes:
    """Read without sign, only one of the three is not huge or past the edge."""
    return unsigned_min(position, unsigned_min(position + size, position - size))


@hot
def _place(crowd: Crowd, i: int, x: Lanes, y: Lanes, width: int) -> None:
    store(crowd.x, i, x)
    store(crowd.y, i, y)
    store(crowd.site, i, y * width + x)
