"""The paper's random walk, for all agents at once.

Each agent moves to one of the distinct sites among its own and the four next to it, with equal
chances. Random bits are costly beside so simple a move, so an agent draws one random fraction for
every four moves, and takes each move from its next digit.
"""

from numpy import uint64

from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.jit import compiled_in_place, inline, noinline
from opdyn._kernel.simd import LANES, Lanes, load, signed_shift, store, unsigned_min, where
from opdyn._kernel.streams import agent_bits, random_word

# One random fraction gives several moves, as its leading digits in base 5 or less.
# A sequence of four moves is then within 625 / 2**29 of its fair probability, relatively.
_FRACTION_BITS = 29
_MOVES_PER_DRAW = 4


@inline
def walk(agents: AgentArrays, params: KernelParameters, key: uint64, move: int) -> None:
    """Move every agent once. `move` counts the moves that each has made since step 0.

    It uses up part of `agents.random_bits`, and draws them anew at every fourth move.
    """
    if move % _MOVES_PER_DRAW == 0:
        _draw_random_bits(agents, random_word(key, move))
    if params.torus:
        _walk_on_torus(agents, params.width, params.height)
    else:
        _walk_in_rectangle(agents, params.width, params.height)


@compiled_in_place
def resume_walk(agents: AgentArrays, params: KernelParameters, key: uint64, move: int) -> None:
    """Give the agents random bits for a walk that begins at `move`, perhaps between two draws.

    On a torus these are the bits that an uninterrupted walk would have left. In a rectangle those
    depend on where each agent has been, so new ones are drawn.
    """
    used = move % _MOVES_PER_DRAW if params.torus else 0
    _draw_random_bits(agents, random_word(key, move - used))
    options = min(params.width - 1, 2) + min(params.height - 1, 2) + 1
    for _ in range(used):
        for i in range(0, len(agents.x), LANES):
            _next_choice(agents, i, options)


@inline
def _draw_random_bits(agents: AgentArrays, word: uint64) -> None:
    """Give each agent a new random fraction, made from `word` and the agent's number."""
    for i in range(0, len(agents.x), LANES):
        bits = agent_bits(word, load(agents.number, i))
        store(agents.random_bits, i, bits >> 32 - _FRACTION_BITS)


@inline
def _next_choice(agents: AgentArrays, i: int, options: Lanes) -> Lanes:
    """Return a random number below `options` for each of the `LANES` agents from `i` on.

    An agent's fraction is multiplied by `options`. The whole part is the choice, and the rest is
    stored in `random_bits` for the next move.
    """
    product = load(agents.random_bits, i) * options
    store(agents.random_bits, i, product & (1 << _FRACTION_BITS) - 1)
    return product >> _FRACTION_BITS


@noinline
def _walk_on_torus(agents: AgentArrays, width: int, height: int) -> None:
    """Move every agent once, on a lattice that wraps round."""
    # Two sites across, left and right are one site. One across, both are the agent's own.
    across, along = min(width - 1, 2), min(height - 1, 2)
    # All sites have the same moves, so a table in one number replaces the comparisons.
    x_moves, y_moves = _move_table(across), _move_table(along) >> 2 * across
    for i in range(0, len(agents.x), LANES):
        draw = _next_choice(agents, i, across + along + 1)
        x = _wrap(load(agents.x, i) + _look_up(x_moves, draw), width)
        if height == 1:
            store(agents.x, i, x)
            store(agents.site, i, x)
        else:
            y = _wrap(load(agents.y, i) + _look_up(y_moves, draw), height)
            _store_places(agents, i, x, y, width)


@noinline
def _walk_in_rectangle(agents: AgentArrays, width: int, height: int) -> None:
    """Move every agent once, on a lattice with walls, where edges have fewer choices."""
    for i in range(0, len(agents.x), LANES):
        x, y = load(agents.x, i), load(agents.y, i)
        right, left, up, down = x < width - 1, x > 0, y < height - 1, y > 0
        across = right + left
        moves = across + up + down
        draw = _next_choice(agents, i, moves + 1)
        x = x + where(draw < right, 1, where(draw < across, -1, 0))
        y = y + where(draw < across, 0, where(draw < across + up, 1, where(draw < moves, -1, 0)))
        _store_places(agents, i, x, y, width)


@inline
def _move_table(moves: int) -> int:
    """Pack the 0 to 2 moves along one axis into a number: +1, then -1, in two bits each.

    The first move has the top two of 32 bits, and all later entries are 0.
    """
    return (moves > 0) << 30 | 3 * (moves > 1) << 28


@inline
def _look_up(table: int, draw: Lanes) -> Lanes:
    """Return entry `draw` of a `_move_table`: +1, -1 or 0."""
    return signed_shift(table << (draw + draw), 30)


@inline
def _wrap(position: Lanes, size: int) -> Lanes:
    """Return `position % size` for a position that is at most one lap outside the lattice.

    Read without sign, the right one of the three candidates is the smallest.
    """
    return unsigned_min(position, unsigned_min(position + size, position - size))


@inline
def _store_places(agents: AgentArrays, i: int, x: Lanes, y: Lanes, width: int) -> None:
    """Write the coordinates and the site of the `LANES` agents from `i` on."""
    store(agents.x, i, x)
    store(agents.y, i, y)
    store(agents.site, i, y * width + x)
