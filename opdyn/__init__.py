"""Simulate models of opinion dynamics on lattices and networks, fast and exactly repeatably.

Describe a `Model`, `run` it once or `sweep` its parameters, and `plot` or `explore` the runs. The
field's standard models are built in, such as bounded confidence, the voter model, majority rules
and Axelrod's, and `update` makes a model of a few lines of your own Python.

The default model is opdyn's first use: Suhan Ree's random-walking agents (arXiv:1101.1146). The
names in `__all__` are the public interface.
"""

import importlib
from typing import TYPE_CHECKING, Any

from opdyn._errors import InputError, RunError
from opdyn._version import VERSION as __version__

if TYPE_CHECKING:
    from opdyn._analysis.crossing import crossing
    from opdyn._analysis.dataset import open_results
    from opdyn._analysis.plot import animate, plot
    from opdyn._analysis.states import apply, clusters, final_state
    from opdyn._analysis.statistics import shares, survival
    from opdyn._explorer.explore import explore
    from opdyn._model.model import Model
    from opdyn._model.point import Result
    from opdyn._model.state import State
    from opdyn._model.verdict import Verdict
    from opdyn._rules.rule import action, influence, measure, movement, start, stop, update
    from opdyn._simulation.run import LiveRun, advance, classify, run
    from opdyn._sweep.merge import merge
    from opdyn._sweep.sweep import sweep

__all__ = [
    "InputError",
    "LiveRun",
    "Model",
    "Result",
    "RunError",
    "State",
    "Verdict",
    "__version__",
    "action",
    "advance",
    "animate",
    "apply",
    "classify",
    "clusters",
    "crossing",
    "explore",
    "final_state",
    "influence",
    "measure",
    "merge",
    "movement",
    "open_results",
    "plot",
    "run",
    "shares",
    "start",
    "stop",
    "survival",
    "sweep",
    "update",
]

# Each module is imported on first use, so that quick commands need neither Numba nor xarray.
_NAMES_BY_MODULE = {
    "_analysis.crossing": ("crossing",),
    "_analysis.dataset": ("open_results",),
    "_analysis.plot": ("animate", "plot"),
    "_analysis.states": ("apply", "clusters", "final_state"),
    "_analysis.statistics": ("shares", "survival"),
    "_explorer.explore": ("explore",),
    "_model.model": ("Model",),
    "_model.point": ("Result",),
    "_model.state": ("State",),
    "_model.verdict": ("Verdict",),
    "_rules.rule": ("action", "influence", "measure", "movement", "start", "stop", "update"),
    "_simulation.run": ("LiveRun", "advance", "classify", "run"),
    "_sweep.merge": ("merge",),
    "_sweep.sweep": ("sweep",),
}


def _import_on_first_use(name: str) -> Any:
    """Import a public name from its module, keep it in this package's globals, and return it."""
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"opdyn.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'opdyn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these
    __getattr__ = _import_on_first_use
