"""Numbers that describe a state. Each reads a crowd and leaves it as it was."""

from collections.abc import Callable

from opdyn._kernel.crowd import Crowd, World
from opdyn._measures.order import global_order, local_order
from opdyn._measures.shape import band_width, n_groups, three_groups, winding_x, winding_y
from opdyn._spec.model import Model

MEASURES: dict[str, Callable[[Model, Crowd, World], float]] = {
    measure.__name__: measure
    for measure in (
        n_groups,
        winding_x,
        winding_y,
        local_order,
        global_order,
        band_width,
        three_groups,
    )
}
