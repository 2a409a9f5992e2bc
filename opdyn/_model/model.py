"""`Model`: the parameters that users write. Their types, defaults and help stand only here."""

import functools
import inspect
import textwrap
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from opdyn._model.fields import (
    AnyCase,
    FieldError,
    Real,
    Spec,
    Whole,
    keyword,
    one_of,
    real,
    under,
    whole,
)
from opdyn._model.identity import (
    NOT_RULE_NAMES,
    as_json,
    digest,
    identity,
    with_implied_values,
)
from opdyn._model.keys import NETWORK_KEYS
from opdyn._model.limits import MAX_AGENTS, MAX_MOBILITY, MAX_SEED
from opdyn._model.network import GivenNetwork, Network, network_from
from opdyn._model.opinions import OpinionSetting
from opdyn._model.parts import Parts
from opdyn._model.population import Acquaintances, Probability, Share, Trait
from opdyn._model.rules import Chosen, check_names, with_rules_chosen
from opdyn._model.schedules import SCHEDULES
from opdyn._model.spaces import SPACES
from opdyn._model.state import State, stored_columns
from opdyn._rules.frozen import FrozenRule

EMPTY_NETWORK = "is empty; name a kind or a file, or remove it to stay on the lattice"


def _period(value: Any) -> str:
    """Validate a period, and spell it as a fraction in its lowest terms."""
    try:
        period = Fraction(str(value).strip()) if "e" not in str(value).lower() else None
    except (ValueError, ZeroDivisionError):
        period = None
    if period is None or period.denominator > 100 or abs(period) > 10_000:
        raise ValueError(f"{value!r:.60} is not a period; write it like 2, -1 or 1/2")
    return str(period)


Seed = Annotated[Whole, Field(ge=0, le=MAX_SEED)]
_Period = Annotated[str, BeforeValidator(_period, json_schema_input_type=str | float)]
_Schedule = Annotated[str, one_of(lambda: SCHEDULES)]
_Lattice = Annotated[str, one_of(lambda: [word for space in SPACES for word in space.lattices])]


class Model(Spec):
    """A model of opinion dynamics. The defaults are the paper's: walkers with bounded confidence.

    A model cannot be changed, but `model_copy` makes a changed copy. A rule's own parameters are
    given as a dict under its name, as in ``Model(actions=["wobble"], wobble={"size": 0.02})``.

    Parameters
    ----------
    {parameters}

    Examples
    --------
    >>> import opdyn
    >>> opdyn.Model(width=60, height=6, threshold=0.25).n_agents
    360
    >>> hegselmann_krause = opdyn.Model(network="complete", n_agents=200, threshold=0.3)
    >>> opdyn.run(hegselmann_krause).verdict.label
    'flat 1'
    """

    n_agents: Annotated[Whole, Field(ge=1, le=MAX_AGENTS)] = 0
    """N, the number of agents. The default is density x sites."""
    density: Annotated[Real, Field(gt=0)] = 1.0
    """Agents per site, as another way to give n_agents."""
    width: Annotated[Whole, Field(ge=1)] = 100
    """X, the number of sites along x."""
    height: Annotated[Whole, Field(ge=1)] = 10
    """Y, the number of sites along y. 1 is one dimension."""
    threshold: Trait = 0.49
    """d, the confidence bound: agents hear opinions at most this far from their own."""
    convergence: Trait = 1.0
    """g: how far an agent moves toward the mean of what it hears."""
    lattice: _Lattice = "torus"
    """A torus wraps; a rectangle has walls."""
    opinions: OpinionSetting = "circle"
    """circle (where 0 is 1), line, real or discrete, or a kind with its values and dimensions.
    The default is the update rule's, or else circle on a lattice and line on a network."""
    interaction: Annotated[Literal["local", "deffuant"], AnyCase] = "local"
    """With deffuant, one random pair meets at each step and the lattice plays no part."""

    radius: Annotated[Whole, Field(ge=0, le=1000)] = 0
    """Agents hear others within this many moves."""
    noise: Probability = 0.0
    """The chance, at each step, that an agent takes a random opinion."""
    population: dict[str, Share] = {}  # noqa: RUF012 (pydantic copies it)
    """Named shares of agents with their own threshold, convergence, first opinion or traits."""
    acquaintances: Acquaintances | None = None
    """An evolving network whose links count as neighbours."""

    initial_draw: Seed | None = None
    """Start every replicate from this one random initial condition."""
    initial_period: _Period | None = None
    """Start from a straight sheet with this period along x."""

    network: Network | None = None
    """Agents stay on the nodes of this network, and meet their neighbours."""
    roam: Network | None = None
    """Agents walk over the nodes of this network, in place of the lattice."""
    schedule: _Schedule = "synchronous"
    """Who updates in a step: all, a pair, or one agent who hears all its neighbours.
    The default is synchronous, or with an update rule sequential."""
    mobility: Annotated[Real, Field(ge=0, le=MAX_MOBILITY)] = 1.0
    """The mean number of moves that an agent makes in a step."""

    update: Chosen | None = None
    """A rule for one agent's whole turn, such as voter, in place of bounded confidence."""
    influence: Chosen | None = None
    """A rule for how one agent pulls another, in place of bounded confidence."""
    actions: tuple[Chosen, ...] = ()
    """Rules for what then happens to each agent alone, in order."""
    movement: Chosen | None = None
    """A rule for where an agent goes, in place of the paper's walk."""
    start: Chosen | None = None
    """A rule that makes the state at step 0."""
    traits: dict[str, Trait] = {}  # noqa: RUF012
    """Named numbers that agents carry and rules read: a value for all, or a distribution."""

    resolution: Annotated[Real, Field(gt=0, le=1)] | None = None
    """Where no proof defines clusters, those closer than this count as one. The default is 0.01."""

    if TYPE_CHECKING:  # it takes what a sweep file does, and not only the fields' own types

        def __init__(self, /, **parameters: Any) -> None: ...

    @property
    def sites(self) -> int:
        """The number of places where a walker can stand.

        Examples
        --------
        >>> import opdyn
        >>> opdyn.Model(width=20, height=3).sites
        60
        """
        space = self.parts.space
        return space.sites if space.has_walkers else self.width * self.height

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Return a copy with some parameters changed.

        Parameters
        ----------
        update : dict, optional
            The new values. They are checked, and defaults that depend on them are derived anew.
        deep : bool
            It makes no difference, since a model cannot be changed.

        Returns
        -------
        Model

        Examples
        --------
        >>> import opdyn
        >>> opdyn.Model(width=20).model_copy(update={"height": 5}).n_agents
        100
        """
        rivals = {"n_agents", "density"}
        kept = self.model_fields_set - (rivals if rivals & set(update or ()) else set())
        return type(self)(**{name: getattr(self, name) for name in kept} | dict(update or {}))

    @property
    def parts(self) -> Parts:
        """The model as typed parts. They are for opdyn's own code, and may change."""
        return self._parts

    @functools.cached_property
    def _parts(self) -> Parts:
        """The cache of `parts`. Under a public name, pydantic would take it for a field."""
        return Parts.of(self)

    @functools.cached_property
    def _identity(self) -> dict[str, Any]:
        """The JSON that names this model."""
        return identity(self)

    @functools.cached_property
    def _key(self) -> int:
        """The number by which a store knows this model."""
        return digest(self._identity)

    def __hash__(self) -> int:
        return self._key

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __repr_args__(self) -> list[tuple[str, Any]]:
        shown = self._identity.keys() | self.model_fields_set - {"density"}
        if not self.parts.space.is_lattice:
            shown -= {"width", "height", "lattice"}
        return [(name, value) for name, value in self if name in shown]

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        """Load the rules and networks that are named, reading any file, and refuse unknown keys."""
        if isinstance(fields, Mapping):
            fields = _with_networks_loaded(with_rules_chosen(fields, cls.model_fields))
        return super()._only_known_keys(fields)  # type: ignore[operator]

    @field_validator("population", "traits")
    @classmethod
    def _in_order_of_name(cls, named: dict[str, Any]) -> dict[str, Any]:
        """Sort named settings, so that the order in which they were written changes no run."""
        return dict(sorted(named.items()))

    @model_validator(mode="after")
    def _derive_defaults(self) -> Self:
        """Check the model by building its parts, and set the defaults that depend on them.

        A user's rule that is named like a parameter is refused.
        """
        if self.update:
            self._take_defaults_from(self.update)
        parts = self.parts
        in_use = (name for name, default in DEFAULTS.items() if getattr(self, name) != default)
        check_names(parts.rules, taken=(*NOT_RULE_NAMES, *in_use))
        n_agents = parts.space.n_agents
        density, opinions = real(n_agents / self.sites), parts.opinions.as_setting()
        self._fill_in(n_agents=n_agents, density=density, opinions=opinions)
        return self

    def _take_defaults_from(self, rule: FrozenRule) -> None:
        """Fill in the schedule and the traits that an update rule brings, unless they are given."""
        schedule = rule.options.schedule or "sequential"
        with under("update", rule.name):
            usual = _RuleDefaults(schedule=schedule, traits=dict(rule.options.traits or {}))
        self._fill_in(traits=dict(sorted((usual.traits | self.traits).items())))
        if "schedule" not in self.model_fields_set:
            is_deffuant = self.interaction == "deffuant"
            self._fill_in(schedule="pairwise" if is_deffuant else usual.schedule)


class _RuleDefaults(Spec):
    """The arguments of `@opdyn.update` that are checked like a model's keys."""

    schedule: _Schedule
    traits: dict[str, Trait]


DEFAULTS = {name: as_json(field.default) for name, field in Model.model_fields.items()}


def model_from(parameters: Mapping[str, Any]) -> Model:
    """Rebuild a model from the parameters that a store keeps."""
    return Model(**{k: v for k, v in with_implied_values(parameters).items() if k != "density"})


def with_agents(model: Model, count: int) -> Model:
    """Return the model with `count` agents. Refuse it if its keys or network fix another number."""
    if count == model.n_agents:
        return model
    if asked := model.model_fields_set & {"n_agents", "density"}:
        raise FieldError(
            (min(asked),), f"gives {model.n_agents} agents, but the state has {count}; leave it out"
        )
    if model.network and model.network.size:
        raise FieldError(
            ("network",),
            f"has {model.n_agents} nodes, but the state has {count} agents; give one a node",
        )
    return model.model_copy(update={"n_agents": count})


def for_start(model: Model, initial: State | None, has_links: bool = False) -> Model:
    """Return the model with its named shares drawn at random, if its start or links are given.

    The first agents of a given start need not be a fair sample. A share's own `pick` stays, and so
    does a model that made the `initial` state itself.
    """
    is_given = has_links or (initial is not None and not initial._is_from(model._key))
    if not is_given or all(share.pick is not None for share in model.population.values()):
        return model
    shares = {
        name: share.model_copy(update={"pick": "random"}) if share.pick is None else share
        for name, share in model.population.items()
    }
    return model.model_copy(update={"population": shares})


def _with_networks_loaded(given: dict[str, Any]) -> dict[str, Any]:
    """Replace what a model's keys `network` and `roam` hold by networks, reading any file."""
    fields = dict(given)
    for key in NETWORK_KEYS:
        value = fields.get(key)
        if value is None or (isinstance(value, str) and keyword(value) == "none"):
            fields.update({key: None} if key in fields else {})
        elif type(value) in (str, dict) and not keyword(value):
            raise FieldError((key,), EMPTY_NETWORK)
        else:
            with under(key):
                n_nodes = _stated_n_agents(fields) if key == "network" else None
                fields[key] = network_from(value, n_nodes)
    is_stored = type(given.get("network")) is dict and "digest" in given["network"]
    if isinstance(network := fields.get("network"), GivenNetwork) and not is_stored:
        with under("network"):
            fields["network"] = _with_starting_attributes(network, fields)
    return fields


def _with_starting_attributes(network: GivenNetwork, fields: Mapping[str, Any]) -> GivenNetwork:
    """Return the network with the node attributes that agents start from.

    Those are `opinion`, `threshold`, `convergence` and any that is named like a trait of the
    model's `fields`, or of its update rule.
    """
    if network.graph is None:
        return network
    rule = fields.get("update")
    sources = fields.get("traits"), rule.options.traits if isinstance(rule, FrozenRule) else None
    columns = stored_columns(
        str(name) for one in sources if isinstance(one, Mapping) for name in one
    )
    return GivenNetwork.of(network.graph.with_start(columns.keys() - {"x", "y"}), network.name)


def _stated_n_agents(fields: Mapping[str, Any]) -> int | None:
    """Return `n_agents` from a model's unchecked keys, or None if absent or no whole number."""
    try:
        return whole(fields["n_agents"])
    except (KeyError, ValueError):
        return None


def _documented_parameters() -> str:
    """List the fields of `Model`, with their defaults and help, as a docstring does."""
    entries = []
    for name, field in Model.model_fields.items():
        default = f"default {field.default!r}" if field.default else "optional"
        help_ = textwrap.indent(textwrap.fill(field.description or "", 92), "    ")
        entries.append(f"{name} : {default}\n{help_}")
    return "\n".join(entries)


Model.__doc__ = (inspect.getdoc(Model) or "").replace("{parameters}", _documented_parameters())
