"""The rules that come with opdyn, each with the module that defines it."""

import importlib

from opdyn._rules.rule import Rule

BUILT_IN = {
    "eight_way": "_rules.library.eight_way",
    "wobble": "_rules.library.wobble",
    "n_groups": "_measures.shape",
    "winding_x": "_measures.shape",
    "winding_y": "_measures.shape",
    "band_width": "_measures.shape",
    "three_groups": "_measures.shape",
    "local_order": "_measures.order",
    "global_order": "_measures.order",
    "n_clusters": "_measures.clusters",
    "major_clusters": "_measures.clusters",
    "largest_share": "_measures.clusters",
    "effective_clusters": "_measures.clusters",
    "entropy": "_measures.clusters",
    "variance": "_measures.clusters",
}

# The only rules that a store of format 1 can name.
RELEASED_MEASURES = (
    *("n_groups", "winding_x", "winding_y", "band_width", "three_groups"),
    *("local_order", "global_order"),
)

# Movements that take every agent everywhere, so that the proof of flatness still holds.
MIXING = ("eight_way",)


def built_in(name: str) -> Rule:
    return getattr(importlib.import_module(f"opdyn.{BUILT_IN[name]}"), name)
