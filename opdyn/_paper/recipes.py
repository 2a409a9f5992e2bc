"""What each figure and each set of claims is made from, and how many runs the quick scale has.

A new figure is a function in `figures`, `beyond` or `field`, and a line in a table here. This
module imports nothing slow, since Snakemake reads it at every call.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

from opdyn._model.model import Model


class CloseUp(NamedTuple):
    """A function of `closeups`, by its name, and the sweep whose runs it looks at."""

    name: str
    sweep: str


# A sweep, named as its file in config/, or a close-up of one. Each is read as a Dataset.
Input = str | CloseUp

# The arguments of the function that draws each figure.
PAPER: dict[str, tuple[Input, ...]] = {
    "fig1": (),
    "fig2": (CloseUp("snapshots", "fig2"),),
    "fig3": ("fig3", CloseUp("ends", "fig3")),
    "fig4": (CloseUp("examples", "fig4"),),
    "fig5": ("fig5",),
    "fig6": (CloseUp("examples", "fig6"),),
    "fig7": ("fig7a", "fig7b", "fig7c", "fig7d"),
    "fig8": (CloseUp("bands", "fig8"), CloseUp("three_groups", "fig7d")),
    "fig9": (),
}
BEYOND: dict[str, tuple[Input, ...]] = {
    "beyond/phases": ("beyond/phases",),
    "beyond/windings": ("beyond/windings",),
    "beyond/widths": ("beyond/widths",),
    "beyond/lifetimes": ("beyond/lifetimes",),
    "beyond/variants": ("beyond/unlike", "beyond/radius", "beyond/acquaintances", "beyond/noise"),
    "beyond/torus": ("beyond/torus",),
}
FIELD: dict[str, tuple[Input, ...]] = {
    "field/bifurcation": ("field/bifurcation",),
    "field/networks": ("field/networks",),
    "field/mobility": ("field/mobility",),
    "field/binder": ("field/ising", "field/majority_vote"),
    "field/axelrod": ("field/axelrod",),
    "field/adaptive_voter": ("field/adaptive_voter",),
}
RECIPES = PAPER | BEYOND | FIELD

PAPER_SWEEPS = ("fig2", "fig3", "fig4", "fig5", "fig6", "fig7a", "fig7b", "fig7c", "fig7d", "fig8")

# What a claim can be measured `of`: in data/claims.yaml, and in data/field_claims.yaml.
EVIDENCE: dict[str, Input] = {name: name for name in PAPER_SWEEPS}
EVIDENCE["bands"] = CloseUp("bands", "fig8")
FIELD_EVIDENCE: dict[str, Input] = {
    name: f"field/{name}"
    for name in ("published", "networks", "ising", "majority_vote", "axelrod", "adaptive_voter")
}


def sweep_of(source: Input) -> str:
    """Return the name of the sweep that an input is, or that it is a close-up of."""
    return source.sweep if isinstance(source, CloseUp) else source


# The runs of the quick scale follow from what tests need and points cost, not from results.
# A point gets what the most demanding test on it needs, unless that takes over about four billion
# agent-steps (by data/reference/counts.csv). Then it gets a few runs, for the picture. Points that
# a claim pools get equal runs, so that the pool estimates what it does at the paper scale.
_PUBLISHED_SHARES = 1000  # rare classes are to be known within 1 point: as many as the paper has
_STEADY_SHARES = 400  # any share within 5 points, for a test of 10 either way
_EQUAL_MEANS = 200  # a strict interval within a quarter of a group, at each of 40 thresholds
_SEVERAL_SHARES = 100  # any share within 10 points
_CONTRAST = 60  # a difference of 20 points; a share of 99% within 5
_LEAST_TESTED = 30  # what every test asks of a point
_ROUGH = 10
_PICTURE = 3  # also what the tests of widths ask

# Parameters, each with a value or with (lowest, highest).
_Region = Mapping[str, str | float | tuple[float, float]]

# By sweep: regions and the runs of their points. The first match holds.
_QUICK_RUNS: dict[str, list[tuple[_Region, int]]] = {
    "fig3": [({}, _SEVERAL_SHARES)],
    "fig4": [({"height": 10}, _PUBLISHED_SHARES), ({"height": 100}, _CONTRAST)],
    "fig5": [
        ({"interaction": "deffuant"}, _EQUAL_MEANS),
        ({"lattice": "rectangle"}, _LEAST_TESTED),
        ({"threshold": (0.33, math.inf)}, _STEADY_SHARES),
        ({}, _CONTRAST),
    ],
    "fig6": [({}, _PUBLISHED_SHARES)],
    "fig7a": [({}, _STEADY_SHARES)],
    "fig7b": [({"width": (0, 200)}, _SEVERAL_SHARES), ({"width": (0, 400)}, _ROUGH)],
    "fig7c": [
        ({"height": (0, 50)}, _CONTRAST),
        ({"height": 75}, _ROUGH),
        ({"height": 100}, _CONTRAST),
    ],
    "fig7d": [({"convergence": (0.001, 1)}, _CONTRAST), ({"convergence": 0.0003}, _ROUGH)],
}


def quick_runs(sweep: str, model: Model) -> int:
    """Return how many runs a point of one of the paper's sweeps has at the quick scale."""
    plan = _QUICK_RUNS.get(sweep, [])
    return next((runs for region, runs in plan if _is_in(model, region)), _PICTURE)


def _is_in(model: Model, region: _Region) -> bool:
    """Tell whether each parameter of the region has its value in the model, or is in its range."""
    pairs = ((getattr(model, name), wanted) for name, wanted in region.items())
    return all(
        wanted[0] <= value <= wanted[1] if isinstance(wanted, tuple) else value == wanted
        for value, wanted in pairs
    )
