"""A rule as a model holds it: its code and its parameters, as they were when it was chosen."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from opdyn._errors import InputError, RuleError
from opdyn._rules.built_in import built_in
from opdyn._rules.code import Code, plain_function
from opdyn._rules.rule import Rule, spelt


@dataclass(frozen=True, eq=False, repr=False)
class FrozenRule:
    kind: str
    name: str
    parameters: dict[str, Any]
    meaning: str = ""
    digest: str = ""  # of a user's code; empty for a built-in rule
    code: Code | None = None  # None for a built-in rule, and for one that a dataset only names
    may_run: bool = True  # not if it comes from a store, until the user says so

    def __repr__(self) -> str:
        return spelt(self.name, self.parameters)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenRule) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __call__(self, *arguments: Any) -> Any:
        """An exception becomes a RuleError that says where in the user's code it arose."""
        function = self._function()
        try:
            return function(*arguments, **self.parameters)
        except Exception as error:
            if self.code is None:
                raise
            files = {one.file for one in self.code.definitions}
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in files]
            place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
            raise self.fault(f"raised {type(error).__name__}: {error}{place}") from error

    def as_json(self) -> dict[str, Any]:
        fields = {name: getattr(self, name) for name in ("kind", "parameters", "meaning", "digest")}
        return fields | {"code": self.code and self.code.as_json()}

    @classmethod
    def from_json(cls, name: str, data: dict[str, Any]) -> "FrozenRule":
        code = data["code"] and Code.from_json(data["code"], data["digest"])
        return replace(cls(name=name, **data), code=code, may_run=False)

    def fault(self, problem: str) -> RuleError:
        return RuleError(f"{self.kind} {self.name} {problem}")

    @property
    def is_runnable(self) -> bool:
        return self.may_run if self.code else not self.digest

    def check_runnable(self) -> None:
        if not self.is_runnable:
            raise InputError(
                f"these runs use the rule {self.name}, and a store's code never runs unasked; "
                "give --rules FILE, or --stored-rules if you trust the store; "
                "in Python, make a Model with the rule itself"
            )

    @property
    def _identity(self) -> tuple[Any, ...]:
        return self.kind, self.name, self.digest, tuple(self.parameters.items())

    def _function(self) -> Callable[..., Any]:
        self.check_runnable()
        return plain_function(self.code) if self.code else built_in(self.name)._function


def meaning_of(rule: Rule) -> str:
    """The first line of its docstring."""
    return (rule._function.__doc__ or "").strip().partition("\n")[0]
