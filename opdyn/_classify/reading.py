"""From one look at a crowd to a verdict, and how firm that verdict is."""

from fractions import Fraction
from typing import NamedTuple

from opdyn._classify.groups import find_groups
from opdyn._classify.patches import block_grid, closest_layers, find_patches
from opdyn._classify.sheets import Sheet, find_sheets
from opdyn._kernel.crowd import DIAL, Crowd, World
from opdyn._spec.model import Model
from opdyn._spec.verdict import Verdict, flat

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


def read(model: Model, crowd: Crowd, world: World) -> Reading:
    """The proof of flatness if there is one, else what the sheets show."""
    reading = read_proof(crowd, world)
    if reading.proven or model.interaction == "deffuant":
        return reading
    agents = len(crowd.x)
    for block_size in _BLOCK_SIZES:
        columns, rows = block_grid(world, agents, block_size)
        if max(columns, rows) < min(4, max(world.width, world.height)):
            break  # too coarse to see a winding
        patches = find_patches(crowd, world, columns, rows)
        sheets = find_sheets(patches, world, agents)
        if _explain_the_state(sheets, agents):
            gap = closest_layers(patches)
            calm = _are_calm(sheets, gap, world.reach, agents)
            return _read_sheets(model, sheets, world.reach, calm, apart=gap > world.reach)
        if one_sheet_only(model) and any(sheet.vortex for sheet in sheets):
            break  # coarser blocks could only hide it
    return reading


def read_proof(crowd: Crowd, world: World) -> Reading:
    groups = find_groups(crowd.ticks, world.reach)
    if groups.widest > world.reach:
        return Reading()
    return Reading(flat(groups.major), proven=True, settled=groups.widest_major <= _CONVERGED)


def one_sheet_only(model: Model) -> bool:
    """Whether the threshold is so large that a sheet on the circle does not tear in two."""
    return model.opinions == "circle" and model._typical_threshold > 1 / 3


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


def _read_sheets(model: Model, sheets: list[Sheet], reach: int, calm: bool, apart: bool) -> Reading:
    period_x = Fraction(sheets[0].turns_x, sheets[0].laps)
    period_y = Fraction(sheets[0].turns_y, sheets[0].laps)
    if period_x or period_y:
        verdict = Verdict("periodic", None, period_x, period_y, len(sheets))
        tolerance = _STRAIGHT * max(1.0, float(abs(period_x) + abs(period_y)))
        straight = all(sheet.bend <= tolerance for sheet in sheets)
        return Reading(verdict, calm=calm, settled=straight)
    # Level sheets that hear each other, as in Figure 8h, are not groups yet.
    level = all(sheet.span <= reach for sheet in sheets) and (apart or len(sheets) == 1)
    if level or (model._can_wind and one_sheet_only(model) and len(sheets) == 1):
        return Reading(flat(len(sheets)), calm=calm)
    return Reading()
