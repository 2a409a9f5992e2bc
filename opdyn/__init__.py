"""Opinion dynamics of random-walking agents on a lattice (Suhan Ree, arXiv:1101.1146).

The names in `__all__` are the public interface. To see the model itself, read
`_parts/reference.py`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from opdyn._errors import InputError, RunError
from opdyn._version import VERSION as __version__

if TYPE_CHECKING:
    from opdyn._assemble.apply import apply
    from opdyn._assemble.clusters import clusters
    from opdyn._assemble.results import open_results
    from opdyn._assemble.states import final_state
    from opdyn._model.model import Model
    from opdyn._model.point import Result
    from opdyn._model.state import State
    from opdyn._model.verdict import Verdict
    from opdyn._pictures import plot
    from opdyn._rules.rule import action, influence, measure, movement, start, stop
    from opdyn._simulation.run import LiveRun, advance, classify, run
    from opdyn._statistics.crossing import crossing
    from opdyn._statistics.shares import shares
    from opdyn._statistics.survival import survival
    from opdyn._sweep.api import merge, sweep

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
    "apply",
    "classify",
    "clusters",
    "crossing",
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
]

# Imported on first use, so that quick commands need neither Numba nor xarray.
_HOMES = {
    "LiveRun": "_simulation.run",
    "action": "_rules.rule",
    "influence": "_rules.rule",
    "measure": "_rules.rule",
    "movement": "_rules.rule",
    "start": "_rules.rule",
    "stop": "_rules.rule",
    "Model": "_model.model",
    "Result": "_model.point",
    "State": "_model.state",
    "Verdict": "_model.verdict",
    "advance": "_simulation.run",
    "apply": "_assemble.apply",
    "classify": "_simulation.run",
    "clusters": "_assemble.clusters",
    "crossing": "_statistics.crossing",
    "final_state": "_assemble.states",
    "merge": "_sweep.api",
    "open_results": "_assemble.results",
    "plot": "_pictures",
    "run": "_simulation.run",
    "shares": "_statistics.shares",
    "survival": "_statistics.survival",
    "sweep": "_sweep.api",
}


def _on_first_use(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'opdyn' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"opdyn.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these
    __getattr__ = _on_first_use
