"""The base of every validated value, and field types that take what people type."""

import contextlib
import functools
import math
import numbers
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainValidator,
    ValidationError,
    model_validator,
)

from opdyn._errors import InputError, suggestion

GROUPED_DIGITS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # is 1.000 one, or a thousand?
_DEMANDS = {
    **dict.fromkeys(("model_type", "dict_type"), "a set of `key: value` lines"),
    **dict.fromkeys(("list_type", "tuple_type"), "a list, in [brackets] or as `- entry` lines"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "true or false"),
    "path_type": "the name of one file",
    "string_type": "text",
}


class FieldError(InputError):
    """A bad value at `path`, from which a file reader can find the line."""

    def __init__(self, path: tuple[Any, ...], problem: str) -> None:
        super().__init__(path, problem)
        self.path, self.problem = path, problem

    def __str__(self) -> str:
        names = (part for part in self.path if isinstance(part, str))  # not places in lists
        return ": ".join(filter(None, [".".join(names), self.problem]))


@contextlib.contextmanager
def under(*path: Any) -> Iterator[None]:
    """Raise any `InputError` of the block as a `FieldError` whose path begins with `path`."""
    try:
        yield
    except FieldError as error:
        raise FieldError(path + error.path, error.problem) from None
    except InputError as error:
        raise FieldError(path, str(error)) from None


class Spec(BaseModel):
    """A validated value: frozen, with no unknown keys, and raising one readable error."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True
    )

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise _readable(error) from None

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        """Refuse a key that is no field, and suggest the nearest one."""
        known = _keys(cls)
        for key in fields if isinstance(fields, Mapping) else ():
            if key not in known:
                raise FieldError((key,), f"unknown key; {suggestion(str(key), known)}")
        return fields

    def _fill_in(self, **derived: Any) -> None:
        """Overwrite fields of this frozen value with derived ones. Only a validator may call it."""
        for name, value in derived.items():
            object.__setattr__(self, name, value)


def keys_set(value: Any) -> Any:
    """Turn a `Spec` back into the keys that were given to make it, so that some can be changed."""
    if isinstance(value, Spec):
        value = {name: entry for name, entry in value if name in value.model_fields_set}
    return {k: keys_set(entry) for k, entry in value.items()} if type(value) is dict else value


@functools.cache
def _keys(spec: type[Spec]) -> tuple[str, ...]:
    """Return the keys that users write for a `Spec`."""
    return tuple(field.alias or name for name, field in spec.model_fields.items())


def _readable(error: ValidationError) -> FieldError:
    """Reword the first of pydantic's errors as a problem and its cure."""
    first = error.errors()[0]
    path, cause = tuple(first["loc"]), first.get("ctx", {}).get("error")
    if isinstance(cause, FieldError):
        return FieldError(path + cause.path, cause.problem)
    if cause is not None:
        return FieldError(path, str(cause))
    if first["type"] == "missing":
        return FieldError(path, "is missing; add it")
    if first["input"] is None:
        return FieldError(path, "has no value; give one, or remove it")
    if first["type"] == "too_long":
        have, most = (first["ctx"].get(key) for key in ("actual_length", "max_length"))
        have = have or len(first["input"])
        return FieldError(path, f"has {have:,} values, but takes at most {most:,}; use fewer")
    if first["type"] in _DEMANDS:
        return FieldError(path, f"{first['input']!r:.60} should be {_DEMANDS[first['type']]}")
    demand = first["msg"].replace("Input should", "it must")
    return FieldError(path, f"{first['input']!r:.60} is not allowed; {demand}")


def real(value: Any) -> float:
    """Convert a number, or text such as `0.3` or `30%`, to a finite float of 12 digits.

    The rounding makes 0.1 + 0.2 and 0.3 the same parameter.
    """
    if isinstance(value, np.float32 | np.float16):
        value = str(value)  # the decimals that it shows
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        raise ValueError(f"{value!r:.60} is not a number; give one number")
    try:
        percent = isinstance(value, str) and value.rstrip().endswith("%")
        number = float(str(value).rstrip()[:-1]) / 100 if percent else float(value)
    except (ValueError, OverflowError):
        cure = "write it with a decimal point and no commas" if "," in str(value) else "give one"
        raise ValueError(f"{value!r:.60} is not a number; {cure}") from None
    if not math.isfinite(number):
        raise ValueError(f"{value} is not a finite number; give one")
    return float(f"{number:.12g}") + 0.0


def whole(value: Any) -> int:
    """Convert to an integer, also when written as 1e3, 100.0 or "100"."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and value.strip().isdecimal() and len(value) < 100:
        return int(value)
    if isinstance(value, str) and "%" in value:
        raise ValueError(f"{value:.60} is a share, but this is a count; give a whole number")
    if isinstance(value, str) and GROUPED_DIGITS.fullmatch(value.strip()):
        raise ValueError(f"{value} could be read in two ways; write it with digits only")
    if not real(value).is_integer():
        raise ValueError(f"{value} is not a whole number; round it")
    return round(float(value))


def keyword(value: Any) -> Any:
    """Spell text as a key or a word is spelt, in small letters with _ for -. Other values pass."""
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def one_of(words: Callable[[], Iterable[str]]) -> PlainValidator:
    """Return a validator for one of the words, in any case. They are asked for at each use."""

    def validate(given: Any) -> str:
        if given is None:
            raise ValueError("has no value; give one, or remove it")
        if (word := keyword(given)) not in list(words()):
            *others, last = map(repr, words())
            raise ValueError(
                f"{word!r:.60} is not allowed; it must be {', '.join(others)} or {last}"
            )
        return word

    return PlainValidator(validate, json_schema_input_type=Literal[*words()])


Real = Annotated[float, BeforeValidator(real)]
Whole = Annotated[int, BeforeValidator(whole)]
AnyCase = BeforeValidator(keyword)
