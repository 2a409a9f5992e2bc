"""The keys of a sweep file."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, WithJsonSchema, field_validator, model_validator

from opdyn._model.fields import AnyCase, FieldError, Real, Whole, keys_set, under
from opdyn._model.keys import LETTERS, with_value
from opdyn._model.limits import MAX_RUNS
from opdyn._model.model import DEFAULTS, Model, Seed
from opdyn._model.network_file import NetworkSource
from opdyn._model.ranges import Range, dotted_axes
from opdyn._model.record import Measures, Record
from opdyn._model.rules import with_parameters
from opdyn._model.sample import Sample
from opdyn._model.state import State
from opdyn._model.stop import Stop
from opdyn._rules.frozen import FrozenRule

_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


def _path_or_state(given: Any) -> Path | State:
    if not isinstance(given, str | os.PathLike | State):
        raise ValueError(f"{given!r:.60} should be the name of one file, or in Python a State")
    return given if isinstance(given, State) else Path(given)


_Start = Annotated[Path | State, PlainValidator(_path_or_state, json_schema_input_type=Path)]


class SweepFile(Stop):
    """A study of opinion dynamics on a lattice."""

    runs: Annotated[Whole, Field(ge=1, le=MAX_RUNS)] = 100
    """Runs at each point. With precision, the most that a point gets."""
    seed: Seed = 0
    """Another seed gives independent runs."""
    precision: Annotated[Real, Field(gt=0, lt=1)] | None = None
    """Add runs until every class's 95% interval is within this much either side."""
    model: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    """The parameters that stay fixed."""
    vary: dict[str, Any] = {}  # noqa: RUF012
    """A list or a range for each parameter of the grid."""
    cases: list[dict[str, Any]] = []  # noqa: RUF012
    """Sets of parameters that move together. Each is crossed with the grid."""
    sample: Sample | None = None
    """Cases that are drawn evenly from the spans of some parameters."""
    initial: _Start | None = None
    """A state file from which every run starts."""
    links: NetworkSource | None = None
    """A network from which acquaintances start."""
    record: Record | None = None
    """Measures to take along the way."""
    measure: Measures = ()
    """Measures to take of each run's final state."""
    keep: Annotated[Literal["states", "verdicts"], AnyCase] = "states"
    """With verdicts, final states are not stored, and are computed again when asked for."""
    rules: Annotated[Any, WithJsonSchema({"type": ["string", "array"]})] = None
    """A Python file of your own rules, or several. Reading this sweep file runs that code."""

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        if not isinstance(fields, Mapping):
            return fields
        for name in fields.keys() & DEFAULTS.keys():
            raise FieldError((name,), "is a parameter; indent it under model or vary")
        if "replicates" in fields:
            raise FieldError(
                ("replicates",), "is no key; set runs, and to compute only some, give --replicates"
            )
        super()._only_known_keys(fields)  # type: ignore[operator]
        sections = ("model", "vary", "cases")
        return {k: v for k, v in fields.items() if v is not None or k not in sections}

    @field_validator("model", "cases", mode="before")
    @classmethod
    def _models_as_keys(cls, section: Any) -> Any:
        if isinstance(section, list | tuple):
            return [keys_set(case) if isinstance(case, Model) else case for case in section]
        return keys_set(section) if isinstance(section, Model) else section

    @field_validator("vary")
    @classmethod
    def _with_dotted_names(cls, vary: dict[str, Any]) -> dict[str, Any]:
        axes: dict[str, Any] = {}
        for name, values in dotted_axes(vary):
            if name in axes:
                raise FieldError((name,), "is given twice; keep one")
            axes[name] = values
        return axes

    @field_validator("model", "vary", "cases")
    @classmethod
    def _only_parameters(cls, section: Any) -> Any:
        for k, settings in enumerate(section) if isinstance(section, list) else [(None, section)]:
            place = () if k is None else (k,)
            for name in settings.keys() & {"seed", "seeds", "replicate", "replicates", "run"}:
                raise FieldError(
                    (*place, name),
                    "is not a parameter; for independent runs at each point, set runs at the top "
                    "of the file, beside any one seed",
                )
            for name in settings.keys() & cls.model_fields.keys() - DEFAULTS.keys():
                raise FieldError(
                    (*place, name), "is the same for a whole sweep; move it to the top of the file"
                )
        return section

    @model_validator(mode="after")
    def _sample_as_cases(self) -> Self:
        if self.sample and self.cases:
            raise FieldError(("sample",), "does not go with cases; put those values under vary")
        if self.sample:
            with under("sample"):
                self._only_parameters(self.sample.model_extra)  # type: ignore[operator]
                self.__dict__["cases"] = self.sample.cases(self.seed)
        return self

    @model_validator(mode="after")
    def _parameters_of_measures_and_stops(self) -> Self:
        """They stand under `model`, like any rule's, but are no part of it."""
        model, given = dict(self.model), dict[str, Any]()
        recorded = self.record.observables if self.record else ()
        rules = (self.until, *self.measure, *recorded)
        owners = {rule.name.lower() for rule in rules if isinstance(rule, FrozenRule)}
        for name in [name for name in model if name.partition(".")[0] in owners]:
            given = with_value(given, name.split("."), model.pop(name))

        def completed(rule: Any) -> Any:
            own = isinstance(rule, FrozenRule) and given.get(rule.name.lower())
            with under("model"):
                return with_parameters(rule, own) if own else rule

        record = self.record and Record(
            observables=tuple(map(completed, recorded)), steps=self.record.steps
        )
        measure = tuple(map(completed, self.measure))
        self.__dict__.update(
            model=model, until=completed(self.until), measure=measure, record=record
        )
        for rule in measure:
            if any(other.name == rule.name and other != rule for other in map(completed, recorded)):
                raise FieldError(("measure",), f"{rule.name} has other parameters under record")
        return self

    def origin_of_case(self, k: int) -> tuple[Any, ...]:
        """Where in the file it stands."""
        return ("sample",) if self.sample else ("cases", k)

    @property
    def stop(self) -> Stop:
        return Stop(
            until=self.until, steps=self.steps, max_steps=self.max_steps, tolerance=self.tolerance
        )


def json_schema() -> dict[str, Any]:
    """For editors. It knows the usual spellings; the reader is more tolerant."""
    schema, model = SweepFile.model_json_schema(), Model.model_json_schema()
    for name in ("n_agents", "density"):
        del model["properties"][name]["default"]  # each follows from the other
    fixed = model["properties"] | {k: model["properties"][name] for k, name in LETTERS.items()}
    a_range = {"$ref": "#/$defs/Range"}
    varied = {
        name: {"anyOf": [{"type": "array", "items": one}, a_range, one]}
        for name, one in fixed.items()
    }
    closed = {"type": "object", "additionalProperties": False, "patternProperties": {r"\.": {}}}
    schema["$defs"] |= model["$defs"] | {"Range": Range.model_json_schema()}
    schema["$defs"]["Parameters"] = closed | {"properties": fixed}
    schema["properties"]["model"] |= {"$ref": "#/$defs/Parameters"}
    schema["properties"]["cases"] |= {"items": {"$ref": "#/$defs/Parameters"}}
    schema["properties"]["vary"] |= closed | {"properties": varied}
    del schema["$defs"]["Share"]["required"]  # vary can supply it
    text = json.dumps(schema)
    for pydantics, standard in _BOUNDS.items():
        text = text.replace(f'"{pydantics}":', f'"{standard}":')
    return json.loads(text)
