"""The runs of the quick scale. They follow from what tests need and points cost, not from results.

A point gets what the most demanding test on it needs, unless that takes over about four billion
agent-steps (by data/reference/counts.csv). Then it gets a few runs, for the picture. Points that a
claim pools get equal runs, so that the pool estimates what it does at the paper scale.
"""

import math
from collections.abc import Mapping
from typing import Any

from opdyn._model.model import Model

_PUBLISHED_SHARES = 1000  # rare classes are to be known within 1 point: as many as the paper has
_STEADY_SHARES = 400  # any share within 5 points, for a test of 10 either way
_EQUAL_MEANS = 200  # a strict interval within a quarter of a group, at each of 40 thresholds
_SEVERAL_SHARES = 100  # any share within 10 points
_CONTRAST = 60  # a difference of 20 points; a share of 99% within 5
_LEAST_TESTED = 30  # what every test asks of a point
_SKETCH = 10
_PICTURE = 3  # also what the tests of widths ask

# By sweep: points, as values or (lowest, highest), and their runs. The first match holds.
_PLAN: dict[str, list[tuple[dict[str, Any], int]]] = {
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
    "fig7b": [({"width": (0, 200)}, _SEVERAL_SHARES), ({"width": (0, 400)}, _SKETCH)],
    "fig7c": [
        ({"height": (0, 50)}, _CONTRAST),
        ({"height": 75}, _SKETCH),
        ({"height": 100}, _CONTRAST),
    ],
    "fig7d": [({"convergence": (0.001, 1)}, _CONTRAST), ({"convergence": 0.0003}, _SKETCH)],
}


def quick_runs(sweep: str, model: Model) -> int:
    return next((runs for where, runs in _PLAN.get(sweep, []) if _is_at(model, where)), _PICTURE)


def _is_at(model: Model, where: Mapping[str, Any]) -> bool:
    values = ((getattr(model, name), wanted) for name, wanted in where.items())
    return all(w[0] <= v <= w[1] if isinstance(w, tuple) else v == w for v, w in values)
