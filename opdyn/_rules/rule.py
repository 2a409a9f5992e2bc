"""The decorators that make a function a rule, and the `Rule` that they return."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import FunctionType
from typing import Any, NamedTuple, overload

from opdyn._errors import InputError, suggestion

# Each kind of rule, with the arguments that opdyn passes to it.
ARGUMENTS = {
    "update": ("me", "others", "world", "rng"),
    "influence": ("me", "other", "delta"),
    "movement": ("me", "rng"),
    "action": ("me", "rng", "step"),
    "measure": ("model", "state"),
    "start": ("model", "rng"),
    "stop": ("model", "state", "step"),
}
COMPILED = ("update", "influence", "movement", "action")  # the others run as ordinary Python

_collectors: list[list["Rule"]] = []


class Options(NamedTuple):
    """The arguments of a rule's decorator. `update` and `stop` say what they mean."""

    opinions: Any = None
    traits: Mapping[str, Any] | None = None
    schedule: str | None = None
    until: Any = None
    rounds: int | None = None
    requires: Mapping[str, Sequence[Any]] | None = None
    lasting: bool = False


class Rule:
    """A function that opdyn calls. It stays an ordinary function, which a test can call too."""

    _kind: str
    _function: Any  # a function, which mypy would take for a method
    _name: str
    _parameters: dict[str, Any]
    _options: Options

    def __init__(
        self,
        kind: str,
        function: Any,
        chosen: dict[str, Any] | None = None,
        options: Options = Options(),  # noqa: B008 (a tuple cannot change)
    ) -> None:
        """`chosen` has values in place of the function's defaults, and is None in a decorator."""
        function = getattr(function, "py_func", function)  # one that its author gave to Numba
        if not isinstance(function, FunctionType) or function.__name__ == "<lambda>":
            raise InputError(f"@opdyn.{kind} goes on the line above a def, without brackets")
        functools.update_wrapper(self, function)
        self._kind, self._function, self._name = kind, function, function.__name__
        self._parameters, self._options = _default_parameters(self) | (chosen or {}), options
        if chosen is None:
            for made in _collectors:
                made.append(self)

    def using(self, **parameters: Any) -> "Rule":
        """Return the same rule with other values for its parameters.

        Parameters
        ----------
        **parameters
            New values, by name, for arguments of the rule that have defaults.

        Returns
        -------
        Rule
            A new rule. This one stays as it is.

        Examples
        --------
        >>> import opdyn
        >>> @opdyn.action
        ... def advert(me, rng, step, reach=0.01, message=0.8):
        ...     return message if rng.random() < reach else me.opinion
        >>> advert.using(reach=0.5)
        <action advert(reach=0.5, message=0.8)>
        """
        if unknown := sorted(parameters.keys() - self._parameters.keys()):
            name = unknown[0]
            raise InputError(f"{self._name}.{name}: {unknown_parameter(name, self._parameters)}")
        return Rule(self._kind, self._function, self._parameters | parameters, self._options)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Call the function as Python, with the rule's parameters for arguments not given."""
        given = inspect.signature(self._function).bind_partial(*arguments, **keywords).arguments
        return self._function(**self._parameters | given)

    def __repr__(self) -> str:
        return f"<{self._kind} {as_call(self._name, self._parameters)}>"

    @property
    def _place(self) -> str:
        """The file and line at which the rule is defined, for messages."""
        code = self._function.__code__
        return f"{code.co_filename}, line {code.co_firstlineno}"


Decorator = Callable[[Callable[..., Any]], Rule]


@overload
def update(function: Callable[..., Any]) -> Rule: ...
@overload
def update(
    *,
    opinions: str | Mapping[str, Any] | None = None,
    traits: Mapping[str, Any] | None = None,
    schedule: str | None = None,
    until: str | Rule | None = None,
    rounds: int | None = None,
    requires: Mapping[str, Sequence[Any]] | None = None,
) -> Decorator: ...
def update(
    function: Callable[..., Any] | None = None,
    *,
    opinions: str | Mapping[str, Any] | None = None,
    traits: Mapping[str, Any] | None = None,
    schedule: str | None = None,
    until: str | Rule | None = None,
    rounds: int | None = None,
    requires: Mapping[str, Sequence[Any]] | None = None,
) -> Rule | Decorator:
    """Make a function one agent's whole turn, in place of an influence.

    The function may assign opinions, thresholds, convergences and traits, and move links. It is
    compiled. The decorator works bare, or with defaults for the models that use the rule.

    Parameters
    ----------
    function : callable
        Takes ``(me, others, world, rng)``, and returns nothing. ``others`` are those whom ``me``
        meets now. ``world`` has ``agents``, ``neighbours``, ``step``, ``n_values``, ``difference``,
        ``distance``, ``linked``, ``link`` and ``unlink``. ``rng`` has ``random``, ``normal``,
        ``integers``, ``choice`` and ``sample``.
        Further arguments, each with a default, are the rule's parameters.
    opinions, traits, schedule : optional
        Defaults for these parameters of a `Model`. The default schedule is ``sequential``.
    until : str or stop rule, optional
        How runs end by default: ``consensus``, ``frozen``, or a stop rule.
    rounds : int, optional
        The default length of a run, in Monte Carlo steps, if there is no `until`. It is 1,000.
    requires : dict, optional
        For a parameter, or for ``opinions.kind``, ``opinions.values`` or ``opinions.dimensions``,
        a tuple ``(lowest, highest)``, a `range` or a list of choices. Other values are refused.

    Returns
    -------
    Rule
        The rule, for a model's ``update``. It can still be called as a function.

    Examples
    --------
    >>> import opdyn
    >>> @opdyn.update(opinions="discrete", until="consensus")
    ... def copy(me, others, world, rng, chance=0.5):
    ...     if len(others) > 0 and rng.random() < chance:
    ...         me.opinion = rng.choice(others).opinion
    >>> opdyn.Model(update=copy, network="complete").schedule
    'sequential'
    """
    options = Options(opinions, traits, schedule, until, rounds, requires)
    return _decorated("update", function, options)


def influence(function: Callable[..., Any]) -> Rule:
    """Make a function the rule for how one agent pulls another.

    Over the others that an agent meets, its opinion grows by
    ``convergence * sum(weight * pull) / (1 + sum(weight))``. The rule is compiled.

    Parameters
    ----------
    function : callable
        Takes ``(me, other, delta)`` and returns ``(pull, weight)``. ``delta`` is the other's
        opinion minus mine, the shorter way round a circle. A weight of 0 means not heard.
        Further arguments, each with a default, are the rule's parameters.

    Returns
    -------
    Rule
        The rule, for a model's ``influence``. It can still be called as a function.

    Examples
    --------
    >>> import opdyn
    >>> @opdyn.influence
    ... def repel(me, other, delta, beyond=0.4):
    ...     return (-delta if abs(delta) > beyond else delta), 1.0
    >>> repel(None, None, 0.5)
    (-0.5, 1.0)
    >>> opdyn.Model(influence=repel).influence
    repel(beyond=0.4)
    """
    return Rule("influence", function)


def movement(function: Callable[..., Any]) -> Rule:
    """Make a function the rule for where an agent goes on the lattice.

    A move wraps on a torus, and one that would leave a rectangle is not made. The rule is
    compiled.

    Parameters
    ----------
    function : callable
        Takes ``(me, rng)`` and returns two whole numbers, ``(dx, dy)``. ``rng`` has ``random()``,
        ``normal()`` and ``integers(n)``.
        Further arguments, each with a default, are the rule's parameters.

    Returns
    -------
    Rule
        The rule, for a model's ``movement``. It can still be called as a function.

    Examples
    --------
    >>> import opdyn
    >>> @opdyn.movement
    ... def drift(me, rng, chance=0.5):
    ...     return (1, 0) if rng.random() < chance else (0, 0)
    >>> opdyn.Model(movement=drift).movement
    drift(chance=0.5)
    """
    return Rule("movement", function)


def action(function: Callable[..., Any]) -> Rule:
    """Make a function a rule for what happens to an agent by itself.

    A step's actions come after its influence and before its movement. The rule is compiled.

    Parameters
    ----------
    function : callable
        Takes ``(me, rng, step)`` and returns the agent's new opinion. ``rng`` has ``random()``,
        ``normal()`` and ``integers(n)``.
        Further arguments, each with a default, are the rule's parameters.

    Returns
    -------
    Rule
        The rule, for a model's ``actions``. It can still be called as a function.

    Examples
    --------
    >>> import opdyn
    >>> @opdyn.action
    ... def advert(me, rng, step, reach=0.01):
    ...     return 0.8 if rng.random() < reach else me.opinion
    >>> opdyn.Model(actions=[advert]).actions
    (advert(reach=0.01),)
    """
    return Rule("action", function)


def measure(function: Callable[..., Any]) -> Rule:
    """Make a function a measure, which describes a state by a number or an array of them.

    The rule runs as ordinary Python, and its answer must follow from its arguments alone.

    Parameters
    ----------
    function : callable
        Takes ``(model, state)`` and returns a number, or an array of one dimension.
        Further arguments, each with a default, are the rule's parameters.

    Returns
    -------
    Rule
        The rule, for ``measure``, ``record`` or ``average``. It can still be called as a function.

    Examples
    --------
    >>> import opdyn
    >>> @opdyn.measure
    ... def highest(model, state):
    ...     return state.opinion.max()
    >>> model, start = opdyn.Model(width=20, height=3), opdyn.State(opinion=[0.25, 0.5])
    >>> opdyn.run(model, initial=start, steps=0, measure=[highest]).measures
    {'highest': 0.5}
    """
    return Rule("measure", function)


def start(function: Callable[..., Any]) -> Rule:
    """Make a function the rule that draws a run's first state.

    The rule runs as ordinary Python, and must draw all its random numbers from ``rng``.

    Parameters
    ----------
    function : callable
        Takes ``(model, rng)`` and returns a `State` of ``model.n_agents`` agents, whose places are
        drawn if it has none. ``rng`` is a `numpy.random.Generator`, seeded for the run.
        Further arguments, each with a default, are the rule's parameters.

    Returns
    -------
    Rule
        The rule, for a model's ``start``. It can still be called as a function.

    Examples
    --------
    >>> import opdyn
    >>> @opdyn.start
    ... def camps(model, rng):
    ...     return opdyn.State(opinion=rng.choice([0.25, 0.75], model.n_agents))
    >>> state = opdyn.run(opdyn.Model(width=20, height=3, start=camps), steps=0).state
    >>> sorted(set(state.opinion.tolist()))
    [0.25, 0.75]
    """
    return Rule("start", function)


@overload
def stop(function: Callable[..., Any]) -> Rule: ...
@overload
def stop(*, lasting: bool = False) -> Decorator: ...
def stop(function: Callable[..., Any] | None = None, *, lasting: bool = False) -> Rule | Decorator:
    """Make a function the rule that says when a run ends.

    The rule runs as ordinary Python, and its answer must follow from its arguments alone. It is
    asked at each of the first 1,000 rounds, and then whenever time has grown by 1% at most.

    Parameters
    ----------
    function : callable
        Takes ``(model, state, step)`` and returns True to end the run.
        Further arguments, each with a default, are the rule's parameters.
    lasting : bool, default False
        Says that the answer stays True once it is True. The rule is then asked far less often,
        and the very first step at which it holds is found by bisection.

    Returns
    -------
    Rule
        The rule, for ``until``. It can still be called as a function.

    Examples
    --------
    >>> import opdyn
    >>> @opdyn.stop
    ... def after(model, state, step, last=3):
    ...     return step >= last
    >>> opdyn.run(opdyn.Model(width=20, height=3), until=after).steps
    3
    """
    return _decorated("stop", function, Options(lasting=lasting))


def _decorated(kind: str, function: Any, options: Options) -> Rule | Decorator:
    """Make a function a rule with these options, or without one return a decorator that does."""
    decorator = functools.partial(Rule, kind, options=options)
    return decorator if function is None else decorator(function)


@contextlib.contextmanager
def newly_defined_rules() -> Iterator[list[Rule]]:
    """Yield a list that gains each rule that is defined inside the `with` block."""
    _collectors.append([])
    try:
        yield _collectors[-1]
    finally:
        _collectors.pop()


def as_call(name: str, parameters: dict[str, Any]) -> str:
    """Write a rule with its parameters as a call, such as `repel(strength=0.1)`."""
    return f"{name}({', '.join(f'{key}={value!r}' for key, value in parameters.items())})"


def unknown_parameter(name: str, known: dict[str, Any]) -> str:
    """Return the complaint, with its cure, about a parameter that a rule does not have."""
    cure = suggestion(name, known) if known else "give it a keyword argument with a default"
    return f"the rule has no such parameter; {cure}"


def _default_parameters(rule: Rule) -> dict[str, Any]:
    """Check a rule's arguments against its kind, and return its parameters with their defaults."""
    expected = ARGUMENTS[rule._kind]
    present = list(inspect.signature(rule._function, follow_wrapped=False).parameters.values())
    leading, rest = present[: len(expected)], present[len(expected) :]
    in_place = all(
        one.kind is one.POSITIONAL_OR_KEYWORD
        and one.default is one.empty
        and (one.name == name or one.name not in ("rng", "step", *expected))
        for one, name in zip(leading, expected, strict=False)
    )
    if len(leading) < len(expected) or not in_place or any(p.default is p.empty for p in rest):
        raise InputError(
            f"{rule._place}: {rule._kind} {rule._name} has the wrong arguments; write "
            f"def {rule._name}({', '.join(expected)}), then any parameters, each with a default"
        )
    return {one.name: one.default for one in rest}
