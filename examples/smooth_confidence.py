"""Trust fades with distance, with no sharp threshold."""

import opdyn


@opdyn.influence
def smooth(me, other, delta, sharpness=8):
    return delta, 1 / (1 + abs(delta / me.threshold) ** sharpness)
