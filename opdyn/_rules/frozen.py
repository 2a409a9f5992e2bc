"""A rule as a model holds it: its code and its parameters, as they were when it was chosen."""

import traceback
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from opdyn._errors import InputError, RuleError
from opdyn._rules.built_in import built_in
from opdyn._rules.code import RuleCode
from opdyn._rules.plain import Impure, plain_rule
from opdyn._rules.rule import Options, Rule, as_call


@dataclass(frozen=True, eq=False, repr=False)
class FrozenRule:
    """A rule with fixed code and parameters, which can be compared, stored and sent to workers."""

    kind: str
    name: str
    parameters: dict[str, Any]
    meaning: str = ""  # the first line of its docstring
    digest: str = ""  # of a user's code; empty for a built-in rule
    code: RuleCode | None = None  # None for a built-in rule, and one that a dataset only names
    may_run: bool = True  # not if it comes from a store, until the user says so
    options: Options = Options()  # noqa: RUF009 (a tuple cannot change); a stop in it is frozen
    changes: tuple[str, ...] = ()  # what an update rule assigns, and `links` if it moves any

    def __repr__(self) -> str:
        return as_call(self.name, self.parameters)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FrozenRule) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __call__(self, *arguments: Any) -> Any:
        """Run a start, measure or stop. Whatever goes wrong in a user's becomes a RuleError.

        Raises InputError if it comes from a store, and the user has not asked to run it.
        """
        self.check_runnable()
        if self.code is None:
            return built_in(self.name)._function(*arguments, **self.parameters)
        function = plain_rule(self.kind, self.code)
        try:
            return function(*arguments, **self.parameters)
        except Impure as error:
            raise self.fault(str(error)) from None
        except Exception as error:
            files = {one.file for one in self.code.definitions}
            frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename in files]
            place = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
            raise self.fault(f"raised {type(error).__name__}: {error}{place}") from error

    def as_json(self) -> dict[str, Any]:
        """Return the rule, without its name, as a store keeps it."""
        fields = {name: getattr(self, name) for name in ("kind", "parameters", "meaning", "digest")}
        fields["code"] = self.code and self.code.as_json()
        # A model's parameters hold the other options, and `requires` changes no run.
        until, rounds, lasting = self.options.until, self.options.rounds, self.options.lasting
        if isinstance(until, FrozenRule):
            until = [until.name, until.as_json()]
        extras = {"until": until, "rounds": rounds, "lasting": lasting, "changes": [*self.changes]}
        return fields | {name: value for name, value in extras.items() if value}

    @classmethod
    def from_json(
        cls, name: str, data: dict[str, Any], pythons: Sequence[str] = ()
    ) -> "FrozenRule":
        """Read what `as_json` returned. The rule will not run until its `may_run` is set.

        `pythons` are the versions of Python that have written to the store, such as "3.12.3".
        """
        versions = {".".join(version.split(".")[:2]) for version in pythons}
        python = versions.pop() if len(versions) == 1 else ""
        code = data["code"] and RuleCode.from_json(data["code"], data["digest"], python)
        until = data.get("until")
        if isinstance(until, list):
            until = cls.from_json(until[0], until[1], pythons)
        options = Options(until=until, rounds=data.get("rounds"), lasting="lasting" in data)
        described = {key: data[key] for key in ("kind", "parameters", "meaning", "digest")}
        changes = tuple(data.get("changes", ()))
        return cls(
            name=name, **described, code=code, may_run=False, options=options, changes=changes
        )

    def fault(self, problem: str) -> RuleError:
        """Make the error that names this rule and what it did wrong."""
        return RuleError(f"{self.kind} {self.name} {problem}")

    @property
    def default_until(self) -> "str | FrozenRule | None":
        """The end that an update rule's decorator names. A stop rule may run if this one may."""
        until = self.options.until
        return replace(until, may_run=self.may_run) if isinstance(until, FrozenRule) else until

    @property
    def is_runnable(self) -> bool:
        """Whether the rule is built in, or has code that the user has asked to run."""
        return self.may_run if self.code else not self.digest

    @property
    def reads_first_opinions(self) -> bool:
        """Whether a user's rule or one of its helpers uses the attribute `first_opinion`."""
        return self.code is not None and self.code.mentions("first_opinion")

    def check_runnable(self) -> None:
        """Raise InputError if the rule comes from a store, and the user has not asked to run it."""
        if not self.is_runnable:
            raise InputError(
                f"these runs use the rule {self.name}, and a store's code never runs unasked; "
                "give --rules FILE, or --stored-rules if you trust the store; "
                "in Python, make a Model with the rule itself"
            )

    @property
    def _identity(self) -> tuple[Any, ...]:
        """What two rules must share to be equal."""
        return self.kind, self.name, self.digest, tuple(self.parameters.items())


def meaning_of(rule: Rule) -> str:
    """Return the first line of a rule's docstring."""
    return (rule._function.__doc__ or "").strip().partition("\n")[0]
