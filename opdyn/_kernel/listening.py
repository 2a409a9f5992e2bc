"""The opinion rule with an agent to a lane.

Opinions are counted from the lowest in an agent's reach, so that one comparison tests both sides.
"""

from opdyn._kernel.jit import hot
from opdyn._kernel.lanes import Lanes, quotients, rounded_product, where, widened
from opdyn._model.ticks import DIAL

_HALF = 15  # bits
MOST_HEARD = (1 << 16) - 1  # in one `Sums`

# A sum of opinions would not fit in a lane. This is its low 32 bits, the sum of the opinions'
# high halves, and their number.
Sums = tuple[Lanes, Lanes, Lanes]


@hot
def nothing_heard(own: Lanes) -> Sums:
    return own & 0, own & 0, own & 0


@hot
def hear(sums: Sums, other: Lanes, own: Lanes, reach: int, met: Lanes = 1) -> Sums:
    """Add `other` in the lanes that have met it, if it is within reach."""
    above = (other - (own - reach)) & (DIAL - 1)
    near = (above < 2 * reach + 1) & met
    above = where(near, above, 0)
    return sums[0] + above, sums[1] + (above >> _HALF), sums[2] + near


@hot
def differences(sums: Sums, reach: int) -> Lanes:
    """The sum of the differences from one's own opinion, in wide lanes."""
    wrapped, high, heard = sums
    total = (widened(high) << _HALF) + widened(wrapped - (high << _HALF))
    return total - widened(heard) * (reach & (DIAL - 1))  # the mask shows LLVM that it is narrow


@hot
def pulled_in_lanes(own: Lanes, total: Lanes, heard: Lanes, convergence: float) -> Lanes:
    return pulled_by_share(own, total, quotients(convergence, heard))


@hot
def pulled_by_share(own: Lanes, total: Lanes, share: Lanes) -> Lanes:
    return (own + rounded_product(total, share)) & (DIAL - 1)
