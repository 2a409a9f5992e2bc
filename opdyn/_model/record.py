"""What a sweep measures: at the end of each run, and along the way."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from opdyn._model.fields import FieldError, Spec, keyword, whole
from opdyn._model.limits import MAX_SAMPLES
from opdyn._model.model import DEFAULTS
from opdyn._model.ranges import Range, listed
from opdyn._model.rules import Chosen, check_names, choose_all
from opdyn._model.stop import Step
from opdyn._rules.frozen import FrozenRule

_SHORT_NAMES = {"groups": ["n_groups"], "winding": ["winding_x", "winding_y"]}
# A measure becomes a variable of the dataset, a column of an export and a folder of the store.
_TAKEN = (
    *DEFAULTS,
    *("label", "kind", "groups", "period_x", "period_y", "bands", "steps", "stopped_by", "error"),
    *("run", "point", "model", "case", "replicate", "seed", "step", "log", "winding", "samples"),
    *("x", "y", "opinion", "agent", "link", "link_from", "link_to", "n_links", "first_link"),
    *("first_agent", "agent_threshold", "agent_convergence"),
)


def _measures(given: Any) -> tuple[FrozenRule, ...]:
    entries = given if isinstance(given, list | tuple) else [] if given is None else [given]
    rules: list[FrozenRule] = []
    for entry in entries:
        if isinstance(entry, str):
            names = (keyword(word).replace(" ", "_") for word in entry.split(","))
            entry = [full for name in names for full in _SHORT_NAMES.get(name, [name])]
        rules += choose_all(entry, "measure")
    check_names(rules, _TAKEN)
    if len(set(rules)) > len({rule.name for rule in rules}):
        raise FieldError((), "lists a measure twice, with other parameters; keep one")
    return tuple(sorted(set(rules), key=lambda rule: rule.name))


def _steps(given: Any) -> list[int]:
    return sorted({whole(step) for step in listed(given, whole_numbers=True)})


Measures = Annotated[tuple[Chosen, ...], BeforeValidator(_measures)]


class Record(Spec):
    """Measures to take at chosen steps. Steps after a run's end are left as NaN."""

    observables: Annotated[Measures, Field(min_length=1)]
    steps: Annotated[
        tuple[Step, ...],
        Field(max_length=MAX_SAMPLES),
        BeforeValidator(_steps, json_schema_input_type=list[int] | Range),
    ]
