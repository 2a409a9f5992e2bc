"""From one look at a crowd to a verdict, and how firm that verdict is."""

from fractions import Fraction
from typing import NamedTuple

from opdyn._classify.blocks import block_grid
from opdyn._classify.groups import find_groups
from opdyn._classify.links import find_linked_groups
from opdyn._classify.patches import closest_layers, find_patches
from opdyn._classify.sheets import Sheet, find_sheets
from opdyn._kernel.crowd import Crowd, World
from opdyn._model.meetings import fixed_links
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._model.ticks import DIAL
from opdyn._model.verdict import Verdict, flat
from opdyn._parts.world import to_crowd, to_world

_BLOCK_SIZES = (12, 24, 48, 96)  # agents; fine for steep sheets, coarse for thin or wide ones
_MIN_ON_SHEETS = 0.88  # of the agents
_CALM_ON_SHEETS = 0.97
_CALM_STEP = 0.4  # of the reach: the steepest link of a calm sheet
_CALM_GAP = 1.5  # of the reach: the least distance between calm layers
_CONVERGED = DIAL // 4000  # the width of a settled group
_STRAIGHT = DIAL // 100  # the bend of a settled sheet, per unit of period


class Reading(NamedTuple):
    verdict: Verdict = Verdict()
    proven: bool = False
    calm: bool = False  # smooth and well apart, so that its sheets should neither tear nor join
    settled: bool = False
    widest: int = DIAL  # of the groups, if they are proven


class Reader:
    """For the states of one run."""

    def __init__(self, model: Model, start: State) -> None:
        self.links, self._world = fixed_links(model, start), to_world(model)
        self._has_sheets = model._space == "lattice" and self.links is None and start.x is not None

    def read(self, crowd: Crowd) -> Reading:
        """The proof of flatness if there is one, else what the sheets show."""
        reading = self.read_proof(crowd)
        return reading if reading.proven or not self._has_sheets else _by_sheets(crowd, self._world)

    def read_proof(self, crowd: Crowd) -> Reading:
        reach = self._world.reach
        if self.links is None:
            groups = find_groups(crowd.ticks, reach)
        else:
            groups = find_linked_groups(crowd, reach, self.links)
        if groups.widest > reach:
            return Reading()
        settled = groups.widest_major <= _CONVERGED
        return Reading(flat(groups.major), proven=True, settled=settled, widest=groups.widest)


def verdict_of(model: Model, state: State) -> Verdict:
    return Reader(model, state).read(to_crowd(model, state)).verdict


def one_sheet_only(world: World) -> bool:
    """Whether the threshold is so large that a sheet on the circle does not tear in two."""
    return world.scale == DIAL and world.threshold > 1 / 3


def _by_sheets(crowd: Crowd, world: World) -> Reading:
    agents = len(crowd.x)
    for block_size in _BLOCK_SIZES:
        columns, rows = block_grid(world.width, world.height, agents / block_size)
        if max(columns, rows) < min(4, max(world.width, world.height)):
            break  # too coarse to see a winding
        patches = find_patches(crowd, world, columns, rows)
        sheets = find_sheets(patches, world, agents)
        if _explain_the_state(sheets, agents):
            gap = closest_layers(patches)
            calm = _are_calm(sheets, gap, world.reach, agents)
            return _read_sheets(world, sheets, calm, apart=gap > world.reach)
        if one_sheet_only(world) and any(sheet.vortex for sheet in sheets):
            break  # coarser blocks could only hide it
    return Reading()


def _explain_the_state(sheets: list[Sheet], agents: int) -> bool:
    return (
        sum(sheet.agents for sheet in sheets) >= _MIN_ON_SHEETS * agents
        and all(sheet.whole for sheet in sheets)
        and len({(sheet.turns_x, sheet.turns_y, sheet.laps) for sheet in sheets}) == 1
    )


def _are_calm(sheets: list[Sheet], gap: int, reach: int, agents: int) -> bool:
    return (
        sum(sheet.agents for sheet in sheets) >= _CALM_ON_SHEETS * agents
        and all(sheet.steepest <= _CALM_STEP * reach for sheet in sheets)
        and gap >= _CALM_GAP * reach
    )


def _read_sheets(world: World, sheets: list[Sheet], calm: bool, apart: bool) -> Reading:
    period_x = Fraction(sheets[0].turns_x, sheets[0].laps)
    period_y = Fraction(sheets[0].turns_y, sheets[0].laps)
    if period_x or period_y:
        verdict = Verdict("periodic", None, period_x, period_y, len(sheets))
        tolerance = _STRAIGHT * max(1.0, float(abs(period_x) + abs(period_y)))
        straight = all(sheet.bend <= tolerance for sheet in sheets)
        return Reading(verdict, calm=calm, settled=straight)
    # Level sheets that hear each other, as in Figure 8h, are not groups yet.
    level = all(sheet.span <= world.reach for sheet in sheets) and (apart or len(sheets) == 1)
    if level or (world.torus and one_sheet_only(world) and len(sheets) == 1):
        return Reading(flat(len(sheets)), calm=calm)
    return Reading()
