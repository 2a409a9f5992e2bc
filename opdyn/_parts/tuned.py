"""Faster ways to the same bits, for alike agents under the paper's synchronous influence.

They reorder the crowd, so other parts of their runs go by `crowd.agent`.
"""

from opdyn._engine.part import Part, Run
from opdyn._kernel.jit import hot
from opdyn._kernel.ranks import Ranks, make_ranks, pull_by_rank
from opdyn._kernel.sites import Scratch, make_scratch, pull_on_sites


def on_shared_sites(agents: int, sites: int) -> Part:
    return Part(_on_sites, make_scratch(agents, sites))


def among_everyone(agents: int) -> Part:
    return Part(_by_rank, make_ranks(agents))


@hot
def _on_sites(run: Run, scratch: Scratch, step: int) -> None:
    pull_on_sites(run.crowd, run.world, scratch, step)


@hot
def _by_rank(run: Run, ranks: Ranks, step: int) -> None:
    pull_by_rank(run.crowd, run.world, ranks)
