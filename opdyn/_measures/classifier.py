"""The classifier: from one look at a state to its verdict, and how firm that verdict is.

There are three kinds of evidence. `proof.py` shows that groups are final, `sheets.py` shows how
opinions wind round the lattice, and `clusters.py` finds groups in a model that has no proof.

The paper's classes are those of its own opinions, one number on a circle or a line, under an
influence. Any other state is classed by its groups of opinion. `docs/model.md` describes both.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from opdyn._engine.agents import to_agent_arrays, to_kernel_parameters
from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._measures.blocks import block_grids
from opdyn._measures.clusters import (
    Clusters,
    clusters_by_density,
    find_groups,
    is_held_apart,
    resolution_in_ticks,
    resolution_of,
)
from opdyn._measures.proof import (
    differences,
    join_by_links,
    summarise_groups,
    summarise_linked_groups,
)
from opdyn._measures.sheets import Sheet, closest_layers, find_patches, find_sheets
from opdyn._measures.windings import read_windings
from opdyn._model.graph import Graph
from opdyn._model.model import Model
from opdyn._model.opinions import FIXED_ONE
from opdyn._model.state import State
from opdyn._model.verdict import Verdict, unwound_verdict

_MIN_ON_SHEETS = 0.88  # of the agents
_CALM_ON_SHEETS = 0.97
_CALM_STEP = 0.4  # of the reach: the steepest link of a calm sheet
_CALM_GAP = 1.5  # of the reach: the least distance between calm layers
_CONVERGED = FIXED_ONE // 4000  # the width of a settled group
_STRAIGHT = FIXED_ONE // 100  # the bend of a settled sheet, per unit of period
_FEWEST_GATHERED = 3  # agents in a cluster; fewer can be together by chance
# A cluster goes round the torus if each of so many strips has its part of the agents near it.
_STRIPS, _THINNEST_STRIP, _LEVEL_BAND = 8, 0.3, 0.08


class Classification(NamedTuple):
    """A verdict on one state, with the evidence that the stopping rules weigh."""

    verdict: Verdict = Verdict()
    proven: bool = False  # the verdict can never change
    final: bool = False  # no group can change; unless proven too, leaders hold one of them apart
    calm: bool = False  # its sheets are smooth and well apart, so should neither tear nor join
    settled: bool = False  # its groups have converged, or its sheets are straight
    widest: int = FIXED_ONE  # the width of the widest group in ticks, if they are final


class Classifier:
    """Classifies the states of one run. What all of them share is taken from its `start`."""

    def __init__(self, model: Model, start: State, graph: Graph | None = None) -> None:
        """`graph` is the network that was drawn for the run, if there is one."""
        space = model.parts.space
        self.links = space.fixed_links(start)
        self._model, self._start, self._params = model, start, to_kernel_parameters(model)
        self._can_prove = model.parts.can_prove(start, graph)
        self._has_sheets = space.is_lattice and self.links is None and start.x is not None

    def classify(self, agents: AgentArrays) -> Classification:
        """Classify the agents by the proof if it holds, and else by their sheets, if they have any.

        Clusters are used in a model that has no proof, and where leaders hold a final group apart.
        """
        if not self._can_prove:
            return self._classify_without_proof(agents)
        found = self.prove(agents)
        if found.final and not found.proven:
            clusters = clusters_by_density(self._model, agents.ticks, self._start.threshold)
            return found._replace(verdict=_verdict_of(clusters, is_held=True))
        if found.proven or not self._has_sheets:
            return found
        return _classify_by_sheets(agents, self._params)

    def prove(self, agents: AgentArrays) -> Classification:
        """Classify the agents by the proof alone. The verdict is undecided unless that holds.

        If leaders hold one of the final groups apart, the result is `final` but not `proven`.
        """
        ticks, reach = agents.ticks, self._params.reach
        if self.links is None:
            groups = summarise_groups(ticks, reach)
        else:
            ticks = _ticks_by_number(agents)
            groups = summarise_linked_groups(ticks, reach, self.links)
        if groups.widest > reach:
            return Classification()
        if is_held_apart(self._model, ticks):
            return Classification(final=True, widest=groups.widest)
        verdict = unwound_verdict(groups.major, is_flat=2 * groups.in_major >= len(ticks))
        settled = groups.widest_major <= _CONVERGED
        return Classification(verdict, True, True, settled=settled, widest=groups.widest)

    def _classify_without_proof(self, agents: AgentArrays) -> Classification:
        """Classify by the winding of the sheets if they wind, and else by the clusters.

        It is undecided if opinions could wind, and neither sheets nor clusters rule that out.
        """
        scales, is_unwound = self._hearing_scales(), True
        if self._has_sheets and self._model.parts.can_wind:
            kinds = []
            for params in scales:
                found = _classify_by_sheets(agents, params)
                if found.verdict.kind == "periodic":
                    return found
                kinds.append(found.verdict.kind)
            is_unwound = kinds[0] == "flat"
        clusters = clusters_by_density(self._model, agents.ticks, self._start.threshold)
        if not (is_unwound or _rules_out_winding(clusters, agents, scales[-1])):
            return Classification()
        is_held = self._is_held_by_stubborn_agents(clusters, agents, scales[0].reach)
        return Classification(_verdict_of(clusters, is_held))

    def _is_held_by_stubborn_agents(
        self, clusters: Clusters, agents: AgentArrays, reach: int
    ) -> bool:
        """Tell whether the largest cluster hears stubborn agents who disagree, and stay outside it.

        Zealots are stubborn, and so are all agents if an action reads their first opinions. A
        user's influence does not say who hears whom, so the answer is then no.
        """
        model, convergence = self._model, self._start.convergence
        is_stubborn = np.full(len(self._start), False) if convergence is None else convergence == 0
        is_stubborn |= any(action.reads_first_opinions for action in model.actions)
        if model.influence or not is_stubborn.any():
            return False
        ticks, largest, scale = _ticks_by_number(agents), clusters.size.argmax(), self._params.scale
        offset = differences(ticks, round(clusters.position[largest] * scale))
        if self.links is None:
            is_heard = abs(offset) <= reach
        else:
            group = join_by_links(ticks, reach, self.links)
            is_heard = group == np.argmax(np.bincount(group))
        held, resolution = offset[is_stubborn & is_heard], resolution_in_ticks(model)
        is_outside = abs(held) > max(clusters.width[largest] * scale, resolution)
        return bool(is_outside.any() and np.ptp(held) > resolution)

    def _hearing_scales(self) -> list[KernelParameters]:
        """Return the parameters with each threshold at which to look for sheets, largest first.

        That is the agents' median threshold. A user's influence may have a smaller bound of its
        own, so a half and a quarter of it follow.
        """
        own, opinions = self._start.threshold, self._model.parts.opinions
        threshold = self._params.threshold if own is None else float(np.median(own))
        bounds = [threshold, threshold / 2, threshold / 4] if self._model.influence else [threshold]
        return [self._params._replace(threshold=d, reach=int(opinions.to_reach(d))) for d in bounds]


def classify_state(model: Model, state: State) -> Verdict:
    """Return the class of a state as it stands."""
    if model.parts.is_fixed_point:
        return Classifier(model, state).classify(to_agent_arrays(model, state)).verdict
    # Under an update rule, domains of opinion could line up by chance and pass for a sheet.
    may_wind = model.parts.can_wind and not (model.parts.update or model.parts.space.stays_put)
    windings = read_windings(model, state) if may_wind else []
    if np.any(windings):
        return Verdict("periodic", bands=len(windings))
    groups, resolution = find_groups(model, state), resolution_of(model)
    verdict = _verdict_on_groups(groups, resolution)
    is_camp = (groups.size >= _FEWEST_GATHERED) & (groups.width <= resolution)
    is_tangled = may_wind and not windings and groups.share[is_camp].sum() < 0.5
    return Verdict() if is_tangled and verdict.kind == "fragmented" else verdict


def _verdict_on_groups(groups: Clusters, resolution: float) -> Verdict:
    """Return consensus if everyone agrees to within the resolution, and else count major groups.

    One that holds at least half of the agents is a majority, and several that do so are a split.
    """
    major = groups.size[groups.is_major]
    if len(groups.size) == 1 and groups.width[0] <= resolution:
        return Verdict("consensus", 1)
    if 2 * major.sum() < groups.size.sum():
        return Verdict("fragmented", len(major))
    return Verdict("majority" if len(major) == 1 else "split", len(major))


def fits_one_sheet_only(params: KernelParameters) -> bool:
    """Tell whether opinions are on the circle with a threshold over 1/3, so no sheet can split."""
    return params.scale == FIXED_ONE and params.threshold > 1 / 3


def _ticks_by_number(agents: AgentArrays) -> np.ndarray:
    """Return the opinions in the order of the agents' numbers, though a kernel may reorder them."""
    ticks = np.empty_like(agents.ticks)
    ticks[agents.number] = agents.ticks
    return ticks


def _verdict_of(clusters: Clusters, is_held: bool) -> Verdict:
    """Return flat if the major clusters hold at least half of the agents, and else fragmented.

    A lone one that `is_held` between leaders who disagree is no consensus, so it is not flat.
    """
    major = clusters.size[clusters.is_major]
    is_flat = 2 * major.sum() >= clusters.size.sum() and not (is_held and len(major) == 1)
    return unwound_verdict(len(major), is_flat)


def _rules_out_winding(clusters: Clusters, agents: AgentArrays, params: KernelParameters) -> bool:
    """Tell whether clusters show that a state on the torus does not wind, without its sheets.

    Most agents must be in clusters. But the level stretches of a bent, wound sheet look like
    clusters too. So the circle must also have a gap that nobody hears across, or the largest
    cluster must be major, and found all round the torus.
    """
    if clusters.share[clusters.is_major | (clusters.size >= _FEWEST_GATHERED)].sum() < 0.5:
        return False
    ordered = np.sort(agents.ticks)
    if np.diff(ordered, prepend=ordered[-1] - FIXED_ONE).max() > params.reach:
        return True
    if not clusters.is_major.any():  # a few strays can be all round by chance
        return False
    apart = abs(agents.ticks / FIXED_ONE - clusters.position[np.argmax(clusters.size)])
    is_near = np.minimum(apart, 1 - apart) <= _LEVEL_BAND
    for place, length in ((agents.x, params.width), (agents.y, params.height)):
        strips = min(length, _STRIPS)
        counts = np.bincount(place[is_near].astype(np.int64) * strips // length, minlength=strips)
        if counts.min() <= _THINNEST_STRIP * counts.mean():
            return False
    return True


def _classify_by_sheets(agents: AgentArrays, params: KernelParameters) -> Classification:
    """Classify by the sheets at the smallest size of block at which they account for the agents.

    The verdict is undecided if there is no such size.
    """
    n_agents = len(agents.x)
    for columns, rows in block_grids(params.width, params.height, n_agents):
        patches = find_patches(agents, params, columns, rows)
        sheets = find_sheets(patches, params, n_agents)
        if _account_for_agents(sheets, n_agents):
            gap = closest_layers(patches)
            calm = _are_calm(sheets, gap, params.reach, n_agents)
            return _classify_whole_sheets(params, sheets, calm, are_apart=gap > params.reach)
        if fits_one_sheet_only(params) and any(sheet.vortex for sheet in sheets):
            break  # coarser blocks could only hide it
    return Classification()


def _account_for_agents(sheets: list[Sheet], n_agents: int) -> bool:
    """Tell whether the sheets hold at least 88% of the agents, are whole, and have one period."""
    return (
        sum(sheet.agents for sheet in sheets) >= _MIN_ON_SHEETS * n_agents
        and all(sheet.whole for sheet in sheets)
        and len({(sheet.turns_x, sheet.turns_y, sheet.laps) for sheet in sheets}) == 1
    )


def _are_calm(sheets: list[Sheet], gap: int, reach: int, n_agents: int) -> bool:
    """Tell whether sheets hold at least 97% of the agents, and are smooth and well apart.

    No link may rise by over 0.4 of the reach, and the `gap` between layers, in ticks, must be at
    least 1.5 times the reach.
    """
    return (
        sum(sheet.agents for sheet in sheets) >= _CALM_ON_SHEETS * n_agents
        and all(sheet.steepest <= _CALM_STEP * reach for sheet in sheets)
        and gap >= _CALM_GAP * reach
    )


def _classify_whole_sheets(
    params: KernelParameters, sheets: list[Sheet], calm: bool, are_apart: bool
) -> Classification:
    """Classify whole sheets of one period: periodic if they wind, and else flat or undecided.

    They are flat if each spans at most the reach and, if there are several, they `are_apart`. So is
    a lone sheet of any span, on a torus that `fits_one_sheet_only`.
    """
    period_x = Fraction(sheets[0].turns_x, sheets[0].laps)
    period_y = Fraction(sheets[0].turns_y, sheets[0].laps)
    if period_x or period_y:
        verdict = Verdict("periodic", None, period_x, period_y, len(sheets))
        tolerance = _STRAIGHT * max(1.0, float(abs(period_x) + abs(period_y)))
        straight = all(sheet.bend <= tolerance for sheet in sheets)
        return Classification(verdict, calm=calm, settled=straight)
    # Level sheets that hear each other, as in Figure 8h, are not groups yet.
    is_alone = len(sheets) == 1
    are_level = all(sheet.span <= params.reach for sheet in sheets) and (are_apart or is_alone)
    if are_level or (is_alone and params.torus and fits_one_sheet_only(params)):
        return Classification(unwound_verdict(len(sheets), is_flat=True), calm=calm)
    return Classification()
