"""How agents differ: distributions of their values, named shares, and their acquaintances."""

import difflib
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import ConfigDict, Field, PlainValidator, model_validator

from opdyn._errors import suggestion
from opdyn._model.fields import AnyCase, FieldError, Real, Spec, Whole, keyword, real
from opdyn._model.opinions import OpinionSpace

Probability = Annotated[Real, Field(ge=0, le=1)]
Pick = Literal["random", "hubs", "first"]

DIGITS = 9  # drawn values are rounded, to hide differences between maths libraries
_FLAT = 1e9  # a normal law so wide is uniform over a range of 1, and its formula has no digits left
_SAME = 1e-8  # values this close are equal, as the engine rounds opinions


class Distribution(Spec):
    """A parameter that each agent draws for itself."""

    uniform: tuple[Real, Real] | None = None
    """[lowest, highest]"""
    normal: tuple[Real, Real] | None = None
    """[mean, standard deviation], cut off where the parameter's range ends"""
    power_law: tuple[Real, Real, Real] | None = None
    """[exponent, lowest, highest], for a density proportional to x ** -exponent"""

    @model_validator(mode="after")
    def _is_one_valid_law(self) -> Self:
        """Require just one law, with ordered bounds or with no negative deviation."""
        if sum(law is not None for _, law in self) != 1:
            raise ValueError(
                "give either uniform: [lowest, highest] or normal: [mean, deviation] "
                "or power_law: [exponent, lowest, highest]"
            )
        if self.power_law and not 0 < self.power_law[1] <= self.power_law[2]:
            raise FieldError(("power_law",), "needs 0 < lowest <= highest, after the exponent")
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise FieldError(("uniform",), "the bounds are reversed; put the lowest first")
        if self.normal and self.normal[1] < 0:
            raise FieldError(("normal",), "the deviation is negative; make it 0 or more")
        return self

    @property
    def stated_values(self) -> tuple[float, ...]:
        """The values that must themselves be in the parameter's range: the bounds, or the mean."""
        if self.power_law:
            return self.power_law[1:]
        return self.normal[:1] if self.normal else self.uniform or ()

    @property
    def is_constant(self) -> bool:
        """Whether every draw gives the same value."""
        return self.normal[1] == 0 if self.normal else len(set(self.stated_values)) == 1

    def draw(self, uniforms: np.ndarray, low: float, high: float) -> np.ndarray:
        """Turn uniform random numbers into draws from this law, cut off at `low` and `high`."""
        if self.power_law:
            exponent, first, last = self.power_law
            ratio = last / first
            if exponent == 1:
                values = first * ratio**uniforms
            else:
                power = 1 - exponent
                values = first * (1 + uniforms * (ratio**power - 1)) ** (1 / power)
        elif self.normal and self.normal[1] < _FLAT * (high - low):
            from scipy.special import ndtr, ndtri  # slow to import, and seldom needed

            mean, deviation = self.normal
            first, last = ndtr((low - mean) / deviation), ndtr((high - mean) / deviation)
            values = mean + deviation * ndtri(first + uniforms * (last - first))
        else:
            first, last = self.uniform or (low, high)
            values = first + uniforms * (last - first)
        return np.clip(np.round(values, DIGITS), low, high)

    def could_give(self, values: np.ndarray) -> bool:
        """Tell whether the values look drawn from this law, and not typed.

        They must lie within its bounds, or 8 deviations of its mean. Unless that range is at most
        0.001 wide, some must have over 5 decimals. An empty array passes.
        """
        mean, deviation = self.normal or (0, 0)
        low, high = (
            (mean - 8 * deviation, mean + 8 * deviation) if self.normal else self.stated_values
        )
        looks_typed = (values == values.round(DIGITS - 4)).all() and high - low > 1e-3
        in_range = ((values >= low - _SAME) & (values <= high + _SAME)).all()
        return not len(values) or bool(in_range and not looks_typed)


def _number_or_distribution(value: Any) -> float | Distribution:
    """Validate a value that agents carry. A distribution of no width becomes its one number."""
    if isinstance(value, Mapping):
        value = Distribution(**{str(key): entry for key, entry in value.items()})
    if isinstance(value, Distribution):
        return value.stated_values[0] if value.is_constant else value
    return real(value)


Trait = Annotated[
    float | Distribution,
    PlainValidator(_number_or_distribution, json_schema_input_type=float | Distribution),
]


def stated_values(trait: float | Distribution) -> tuple[float, ...]:
    """Return the numbers in a setting that must be in its range: itself, its bounds or its mean."""
    return trait.stated_values if isinstance(trait, Distribution) else (trait,)


def _pick_or_trait(value: Any) -> str | float:
    """Validate a share's `pick`: a `Pick`, or a number, which sets a trait called `pick`."""
    if keyword(value) in get_args(Pick):
        return keyword(value)
    try:
        return real(value)
    except ValueError:
        cure = suggestion(str(value), get_args(Pick))
        raise ValueError(f"{value!r:.60} is not allowed; {cure}") from None


class Share(Spec):
    """A named part of the population. What it leaves out comes from the model."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Real]  # its values of the model's traits

    share: Probability
    """The fraction of all agents."""
    threshold: Real | None = None
    convergence: Probability | None = None
    """0 makes zealots."""
    opinion: Real | None = None
    """The opinion that they all start with. A vector has it in each component."""
    pick: Annotated[Any, PlainValidator(_pick_or_trait, json_schema_input_type=Pick)] | None = None
    """Which agents they are: at random (the default), the best linked, or the lowest numbers."""

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        """Report a misspelt `share` now. The model checks the other keys against its traits."""
        incomplete = isinstance(fields, Mapping) and "share" not in fields
        if incomplete and difflib.get_close_matches("share", map(str, fields)):
            return super()._only_known_keys(fields)  # type: ignore[operator]
        return fields

    @property
    def columns(self) -> dict[str, float]:
        """The values that it gives its agents, by the names of their columns."""
        return {k: v for k, v in self if isinstance(v, float) and k != "share"}


class Acquaintances(Spec):
    """An evolving, undirected network whose links count as neighbours."""

    start: Annotated[Literal["empty", "random", "small_world"], AnyCase] = "empty"
    """How links are drawn at step 0, unless the initial state brings its own."""
    degree: Annotated[Whole, Field(ge=0, le=1000)] = 4
    """The mean number of acquaintances. Until it is reached, agents gain without dropping."""
    rewiring: Probability = 1.0
    """The chance, at each step, that an agent looks for a new acquaintance."""
    shortcuts: Probability = 0.1
    """The share of a small world's links that lead to a random agent."""


@dataclass(frozen=True)
class Population:
    """What a model's agents are like."""

    size: int
    laws: Mapping[str, float | Distribution]  # of the threshold, the convergence and each trait
    shares: Mapping[str, Share]  # those above 0, in order of name
    default_pick: Pick  # for the shares that have none
    opinions: OpinionSpace

    def typical(self, name: str) -> float:
        """Return the model's value of `threshold` or `convergence`, or the centre of its law."""
        values = stated_values(self.laws[name])
        return sum(values) / len(values)

    def varies(self, name: str) -> bool:
        """Tell whether agents get their own values of a column, from a law or a named share."""
        return isinstance(self.laws[name], Distribution) or self.is_set_by_share(name)

    def is_set_by_share(self, name: str) -> bool:
        """Tell whether some named share gives its agents a value of this column."""
        return any(name in share.columns for share in self.shares.values())

    @property
    def is_mixed(self) -> bool:
        """Whether it has named shares, or draws thresholds or convergences."""
        return bool(self.shares) or self.varies("threshold") or self.varies("convergence")

    @property
    def has_opposed_zealots(self) -> bool:
        """Whether named shares have zealots who do not all start with one stated opinion."""
        zealots = {name: share for name, share in self.shares.items() if share.convergence == 0}
        held = {share.opinion for share in zealots.values()}
        return len(held) > 1 or (None in held and sum(self.counts[name] for name in zealots) > 1)

    def are_alike(self, given: Mapping[str, np.ndarray]) -> bool:
        """Tell whether all have the model's threshold and convergence, given a state's columns."""

        def is_usual(name: str) -> bool:
            if name in given:
                return bool((given[name] == self.typical(name)).all())
            law = self.laws[name]
            of_shares = (share.columns.get(name, law) for share in self.shares.values())
            return not isinstance(law, Distribution) and all(value == law for value in of_shares)

        return is_usual("threshold") and is_usual("convergence")

    def pick_of(self, share: str) -> Pick:
        """Return a named share's `pick`: the default if it has none, and `first` for a number."""
        stated = self.shares[share].pick
        return (
            self.default_pick if stated is None else stated if stated in get_args(Pick) else "first"
        )

    def members(
        self, given: Mapping[str, np.ndarray], shuffled: np.ndarray, degree: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return the numbers of each named share's agents.

        `shuffled` has all agents in a random order, and `degree` how many others hear each. A share
        picked at random first takes those who already have its values in a start's `given` columns.
        """
        free, members = np.ones(self.size, bool), {}
        rankings = {
            "hubs": shuffled[np.argsort(-degree[shuffled], kind="stable")],
            "first": np.arange(self.size),
            "random": shuffled,
        }
        for pick, ranking in rankings.items():
            shares = [name for name in self.shares if self.pick_of(name) == pick]
            # A share that the start says more about has fewer agents to choose from.
            if pick == "random":
                shares.sort(key=lambda name: -len(given.keys() & self.shares[name].columns.keys()))
            for name in shares:
                candidates = ranking[free[ranking]]
                if pick == "random":
                    misfits = sum(self._differ(name, given).values(), np.zeros(self.size))
                    candidates = candidates[np.argsort(misfits[candidates], kind="stable")]
                members[name] = candidates[: self.counts[name]]
                free[members[name]] = False
        return members

    @property
    def counts(self) -> dict[str, int]:
        """The number of agents in each named share. Rounding never takes the sum above `size`."""
        ends = itertools.accumulate((part.share for part in self.shares.values()), initial=0.0)
        bounds = itertools.pairwise(round(end * self.size) for end in ends)
        return {name: last - first for name, (first, last) in zip(self.shares, bounds, strict=True)}

    def check_agrees(
        self, given: Mapping[str, np.ndarray], stated: set[str], degree: np.ndarray
    ) -> None:
        """Refuse settings that the `given` columns of a start would override.

        The start must have each named share's agents. The others must have the model's value in
        each column that is `stated`.
        """
        others = np.ones(self.size, bool)
        for name, agents in self.members(given, np.arange(self.size), degree).items():
            share, others[agents] = self.shares[name], False
            for column, differs in self._differ(name, given).items():
                if differs[agents].any():
                    raise FieldError(
                        ("population", name, column),
                        f"clashes with the start, whose column {column} does not give "
                        f"{share.columns[column]:g} to {len(agents):,} such agents; "
                        "remove this setting, or put those agents in the start",
                    )
        for column in sorted(given.keys() & stated):
            law, values = self.laws[column], given[column][others]
            if isinstance(law, Distribution):
                agrees = law.could_give(values)
            else:
                agrees = bool((abs(values - law) <= _SAME).all())
            if not agrees:
                raise FieldError(
                    (column,) if column in ("threshold", "convergence") else ("traits", column),
                    f"clashes with the start, whose column {column} gives agents other values; "
                    "remove this setting, or that column",
                )

    def _differ(self, share: str, given: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """For each `given` column that a share sets, tell which agents lack the share's value.

        A share's opinion is a first opinion, so an agent who has moved on since does not lack it.
        """
        differ = {}
        for column, value in self.shares[share].columns.items():
            if column == "opinion" and column in given:
                held = np.stack([given[column], given.get("first_opinion", given[column])])
                gaps = abs(self.opinions.difference(held, value)).reshape(2, self.size, -1)
                differ[column] = gaps.max(axis=2).min(axis=0) > _SAME
            elif column in given:
                differ[column] = abs(given[column] - value) > _SAME
        return differ
