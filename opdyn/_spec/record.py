"""What a sweep writes down along the way."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from opdyn._errors import suggestion
from opdyn._spec.fields import Spec, keyword, whole
from opdyn._spec.limits import MAX_SAMPLES
from opdyn._spec.ranges import Range, listed
from opdyn._spec.stop import Step

# Each has a function of the same name in `_measures`.
OBSERVABLES = {
    "n_groups": "groups of over 10% of the agents, more than the threshold apart",
    "winding_x": "period along x; NaN while the state is tangled",
    "winding_y": "period along y; NaN while the state is tangled",
    "local_order": "agreement within blocks of about 12 agents, from 0 to 1",
    "global_order": "agreement among all agents, from 0 to 1",
    "band_width": "standard deviation of opinions about their sheet, at one place",
    "three_groups": "1 if three groups hold each other in balance round the circle, else 0",
}
_SHORT_NAMES = {"groups": ["n_groups"], "winding": ["winding_x", "winding_y"]}


def _names(given: Any) -> list[str]:
    names: list[str] = []
    for word in listed(given, whole_numbers=False):
        name = keyword(str(word)).replace(" ", "_")
        if name not in OBSERVABLES and name not in _SHORT_NAMES:
            raise ValueError(f"unknown observable {word!r:.60}; {suggestion(name, OBSERVABLES)}")
        names += _SHORT_NAMES.get(name, [name])
    return sorted(set(names))


def _steps(given: Any) -> list[int]:
    return sorted({whole(step) for step in listed(given, whole_numbers=True)})


class Record(Spec):
    """Observables to measure at chosen steps. Steps after a run's end are left as NaN."""

    observables: Annotated[tuple[str, ...], BeforeValidator(_names)]
    steps: Annotated[
        tuple[Step, ...],
        Field(max_length=MAX_SAMPLES),
        BeforeValidator(_steps, json_schema_input_type=list[int] | Range),
    ]
