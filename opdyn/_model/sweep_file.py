"""The keys of a sweep file, and their schema for editors."""

import itertools
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, WithJsonSchema, field_validator, model_validator

from opdyn._model.axes import Range, Sample, dotted_axes
from opdyn._model.fields import AnyCase, FieldError, Real, Spec, Whole, keys_set, keyword, under
from opdyn._model.grid import leaves
from opdyn._model.keys import LETTERS, NETWORK_KEYS, with_value
from opdyn._model.limits import MAX_RUNS
from opdyn._model.model import DEFAULTS, EMPTY_NETWORK, Model, Seed
from opdyn._model.network_input import NetworkSource
from opdyn._model.point import Average, Measures, Record, Stop
from opdyn._model.rules import with_parameters
from opdyn._model.state import State
from opdyn._rules.frozen import FrozenRule

_BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


def _initial_state(given: Any) -> Any:
    """Validate the key `initial`: a path, or in Python a State or a DataFrame."""
    if isinstance(given, str | os.PathLike):
        return Path(given)
    if not isinstance(given, State) and not hasattr(given, "to_csv"):
        raise ValueError(
            f"{given!r:.60} should be the name of one file, or in Python a State or a DataFrame"
        )
    return given


_Initial = Annotated[Any, PlainValidator(_initial_state, json_schema_input_type=Path)]


class Plot(Spec):
    """A figure that the workflow draws of a sweep. Its keys are the choices of `opdyn.plot`."""

    name: str = ""
    """The name of its files. The default is made of the other choices."""
    x: str | None = None
    """A parameter, or step or round."""
    y: str | None = None
    """A class, a measure, clusters, opinion, or a map's second parameter."""
    by: str | None = None
    """A parameter, each of whose values gets a line or a panel."""
    color: str | None = None
    """The class or measure that a map shows."""
    where: dict[str, Any] | None = None
    """The one value to keep of some parameters, or of label, replicate or run."""
    view: str | None = None
    """How to draw one run."""
    footnote: bool = True
    """Whether the grey note on runs and intervals is drawn."""

    @model_validator(mode="after")
    def _has_a_file_name(self) -> Self:
        """Fill in `name`, with an underscore for whatever would be awkward in a file's name."""
        where = (f"{name}={value}" for name, value in (self.where or {}).items())
        words = filter(None, (self.color, self.y, self.x, self.by, self.view, *where))
        self._fill_in(name=re.sub(r"[^\w.=-]+", "_", self.name or "-".join(words) or "overview"))
        return self

    @property
    def choices(self) -> dict[str, Any]:
        """The arguments for `opdyn.plot`."""
        return self.model_dump(exclude={"name"}, exclude_defaults=True)


class SweepFile(Stop):
    """A study of opinion dynamics: a model, the parameters to vary, and what to measure."""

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
    initial: _Initial | None = None
    """A state file from which every run starts."""
    links: NetworkSource | None = None
    """A network from which acquaintances start."""
    record: Record | None = None
    """Measures to take along the way."""
    measure: Measures = ()
    """Measures to take of each run's final state."""
    average: Average | None = None
    """Measures to average over time, after a burn-in."""
    keep: Annotated[Literal["states", "verdicts"], AnyCase] = "states"
    """With verdicts, final states are not stored, and are computed again when asked for."""
    rules: Annotated[Any, WithJsonSchema({"type": ["string", "array"]})] = None
    """A Python file of your own rules, or several. Reading this sweep file runs that code."""
    plots: tuple[Plot, ...] = ()
    """Figures for the workflow to draw, beside its overview of the sweep."""

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        """Refuse unknown keys, saying where a misplaced one belongs, and drop empty sections."""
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
        """Replace a `Model` by the keys given to it, and refuse an empty `network` or `roam`."""
        if isinstance(section, list | tuple):
            return [keys_set(case) if isinstance(case, Model) else case for case in section]
        for key in NETWORK_KEYS:
            if isinstance(section, Mapping) and section.get(key, ...) is None:
                raise FieldError((key,), EMPTY_NETWORK)
        return keys_set(section) if isinstance(section, Model) else section

    @field_validator("vary")
    @classmethod
    def _with_dotted_names(cls, vary: dict[str, Any]) -> dict[str, Any]:
        """Flatten nested axes to dotted names."""
        axes: dict[str, Any] = {}
        for name, values in dotted_axes(vary):
            if name in axes:
                raise FieldError((name,), "is given twice; keep one")
            axes[name] = values
        return axes

    @field_validator("model", "vary", "cases")
    @classmethod
    def _only_parameters(cls, section: Any) -> Any:
        """Refuse, among the parameters, a key that belongs at the top of the file."""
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

    @field_validator("plots")
    @classmethod
    def _have_distinct_names(cls, plots: tuple[Plot, ...]) -> tuple[Plot, ...]:
        """Refuse a figure whose files would overwrite those of an earlier one."""
        names = [plot.name.lower() for plot in plots]
        for k, name in enumerate(names):
            if name in names[:k]:
                raise FieldError((k,), f"two figures are called {name}; give one another name")
        return plots

    @model_validator(mode="after")
    def _sample_as_cases(self) -> Self:
        """Draw the points of `sample`, which from here on are ordinary cases."""
        if self.sample and self.cases:
            raise FieldError(("sample",), "does not go with cases; put those values under vary")
        if self.sample:
            with under("sample"):
                self._only_parameters(self.sample.model_extra)  # type: ignore[operator]
                self._fill_in(cases=self.sample.cases(self.seed))
        return self

    @model_validator(mode="after")
    def _spell_shares_alike(self) -> Self:
        """Respell shares in the dotted names of `vary` and `cases` as they are under `model`."""
        settings = (name.split(".") for name, _ in leaves(self.model))
        shares = [parts[1] for parts in settings if parts[0] == "population" and len(parts) > 1]
        spellings = {keyword(name).replace(" ", "_"): name for name in reversed(shares)}

        def respelt(name: str) -> str:
            key, *rest = name.split(".")
            if key == "population" and rest and rest[0] not in shares:
                rest[0] = spellings.get(keyword(rest[0]).replace(" ", "_"), rest[0])
            return ".".join([key, *rest])

        vary, *cases = ({respelt(k): v for k, v in s.items()} for s in (self.vary, *self.cases))
        self._fill_in(vary=vary, cases=cases)
        return self

    @model_validator(mode="after")
    def _move_parameters_to_measures_and_stops(self) -> Self:
        """Move the parameters of measures and stops out of `model`, and into those rules.

        A measure that has other parameters under one key than under another is refused.
        """
        model, given = dict(self.model), dict[str, Any]()
        over_time = {"record": self.record, "average": self.average}
        lists = {key: section.observables for key, section in over_time.items() if section}
        lists["measure"] = self.measure
        rules = (self.until, *itertools.chain(*lists.values()))
        owners = {rule.name.lower() for rule in rules if isinstance(rule, FrozenRule)}
        for name in [name for name in model if name.partition(".")[0] in owners]:
            given = with_value(given, name.split("."), model.pop(name))

        def completed(rule: Any) -> Any:
            own = isinstance(rule, FrozenRule) and given.get(rule.name.lower())
            with under("model"):
                return with_parameters(rule, own) if own else rule

        lists = {key: tuple(map(completed, measures)) for key, measures in lists.items()}
        _check_same_parameters(lists)
        for key, section in over_time.items():
            if section:
                self._fill_in(**{key: section.model_copy(update={"observables": lists[key]})})
        self._fill_in(model=model, until=completed(self.until), measure=lists["measure"])
        return self

    def origin_of_case(self, k: int) -> tuple[Any, ...]:
        """Return the path of keys at which case number `k` stands in the file."""
        return ("sample",) if self.sample else ("cases", k)

    @property
    def stop(self) -> Stop:
        """The keys that say how runs end."""
        return Stop(**{name: getattr(self, name) for name in Stop.model_fields})


def _check_same_parameters(lists: Mapping[str, tuple[FrozenRule, ...]]) -> None:
    """Refuse a measure that has other parameters in one list than in another, by their keys."""
    first: dict[str, tuple[str, FrozenRule]] = {}
    for key, measures in lists.items():
        for rule in measures:
            other_key, other = first.setdefault(rule.name, (key, rule))
            if other != rule:
                raise FieldError((key,), f"{rule.name} has other parameters under {other_key}")


def json_schema() -> dict[str, Any]:
    """Return a JSON Schema of sweep files, for editors. The reader takes more spellings."""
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
