"""What the names in a sweep file or a store refer to, while it is being read."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from opdyn._model.graph import Graph
from opdyn._rules.frozen import FrozenRule
from opdyn._rules.rule import Rule

_Value = TypeVar("_Value")


@dataclass
class Scope:
    """The folder, rules and stored networks in which names are looked up."""

    folder: Path = Path()  # from which paths count
    rules: dict[str, Rule | FrozenRule] = field(default_factory=dict)  # by name, in lower case
    stored_graph: Callable[[str], Graph | None] = lambda digest: None
    _made: dict[Hashable, tuple[Any, Any]] = field(default_factory=dict)

    def once(self, source: Any, make: Callable[[], _Value], key: Hashable = None) -> _Value:
        """Return the result of `make`, cached by `key`, or without one by the `id` of `source`.

        So a sweep's points share one reading of a file, a graph or a function.
        """
        key = key or id(source)
        if key not in self._made:
            self._made[key] = make(), source  # kept, so that its id is not used again
        return self._made[key][0]


_current = ContextVar[Scope | None]("scope", default=None)


def current_scope() -> Scope:
    """Return the scope that `within` has set, or else an empty one."""
    return _current.get() or Scope()


@contextlib.contextmanager
def within(scope: Scope) -> Iterator[Scope]:
    """Look names up in `scope` while the block runs."""
    token = _current.set(scope)
    try:
        yield scope
    finally:
        _current.reset(token)
