"""The paper's flat labels count only large groups, which misleads where there are many small."""

from opdyn._classify.groups import MAJOR_SHARE
from opdyn._measures.clusters import find_clusters
from opdyn._model.meetings import can_splinter
from opdyn._model.model import Model
from opdyn._model.state import State
from opdyn._model.verdict import Verdict

IN_GENERAL = (
    f"a label counts only groups of over {MAJOR_SHARE:.0%}, and here it leaves out most of the "
    "agents; measure n_clusters to count them all"
)


def uncounted(model: Model, state: State, verdict: Verdict) -> str | None:
    """What to tell the user if the label leaves out most of the agents."""
    if verdict.kind != "flat" or not can_splinter(model):
        return None
    sizes = find_clusters(model, state).size
    left_out = sizes[sizes <= MAJOR_SHARE * len(state)].sum() / len(state)
    if left_out <= 0.5:
        return None
    return (
        f"{verdict.label} leaves out {left_out:.0%} of the agents, since a label counts only "
        f"groups of over {MAJOR_SHARE:.0%}; measure n_clusters to count all {len(sizes):,}"
    )
