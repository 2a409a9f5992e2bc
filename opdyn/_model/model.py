"""The parameters of one model."""

import functools
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from opdyn._model.combinations import check_agents, check_space
from opdyn._model.fields import AnyCase, FieldError, Real, Spec, Whole, real, under
from opdyn._model.limits import MAX_AGENTS, MAX_MOBILITY, MAX_SEED, MAX_SITES
from opdyn._model.network import DrawnNetwork, Network
from opdyn._model.parameters import RULE_CODE, digest, plain, resolved, rule_parameters
from opdyn._model.population import Acquaintances, Distribution, Probability, Share, Trait, centre
from opdyn._model.rules import Chosen, check_names
from opdyn._rules.frozen import FrozenRule

PAPER_PARAMETERS = (
    "n_agents",
    "width",
    "height",
    "threshold",
    "convergence",
    "lattice",
    "opinions",
)
# Those of format 1, which are always stored. Any other is stored only where it is used.
RELEASED_PARAMETERS = (
    *PAPER_PARAMETERS,
    *("density", "interaction", "radius", "noise", "population", "acquaintances"),
    *("initial_draw", "initial_period"),
)
_Schedule = Literal["synchronous", "pairwise", "pairwise_by_link", "sequential"]


def _period(value: Any) -> str:
    try:
        period = Fraction(str(value).strip()) if "e" not in str(value).lower() else None
    except (ValueError, ZeroDivisionError):
        period = None
    if period is None or period.denominator > 100 or abs(period) > 10_000:
        raise ValueError(f"{value!r:.60} is not a period; write it like 2, -1 or 1/2")
    return str(period)


Seed = Annotated[Whole, Field(ge=0, le=MAX_SEED)]
_Period = Annotated[str, BeforeValidator(_period, json_schema_input_type=str | float)]


class Model(Spec):
    """Random-walking agents with bounded confidence. The defaults are the paper's."""

    n_agents: Annotated[Whole, Field(ge=1, le=MAX_AGENTS)] = 0
    """N, the number of agents. The default is density x sites."""
    density: Annotated[Real, Field(gt=0)] = 1.0
    """Agents per site, as another way to give n_agents."""
    width: Annotated[Whole, Field(ge=1)] = 100
    """X, the number of sites along x."""
    height: Annotated[Whole, Field(ge=1)] = 10
    """Y, the number of sites along y. 1 is one dimension."""
    threshold: Trait = 0.49
    """d: agents hear opinions at most this far from their own."""
    convergence: Trait = 1.0
    """g: how far an agent moves toward the mean of what it hears."""
    lattice: Annotated[Literal["torus", "rectangle"], AnyCase] = "torus"
    """A torus wraps; a rectangle has walls."""
    opinions: Annotated[Literal["circle", "line"], AnyCase] = "circle"
    """On a circle, 0 and 1 are the same opinion."""
    interaction: Annotated[Literal["local", "deffuant"], AnyCase] = "local"
    """With deffuant, one random pair meets at each step and the lattice plays no part."""

    radius: Annotated[Whole, Field(ge=0, le=1000)] = 0
    """Agents hear others within this many moves."""
    noise: Probability = 0.0
    """The chance, at each step, that an agent takes a random opinion."""
    population: dict[str, Share] = {}  # noqa: RUF012 (pydantic copies it)
    """Named shares of agents with their own threshold, convergence or traits."""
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
    schedule: Annotated[_Schedule, AnyCase] = "synchronous"
    """Who updates in a step: all, a pair, or one agent who hears all its neighbours."""
    mobility: Annotated[Real, Field(ge=0, le=MAX_MOBILITY)] = 1.0
    """The mean number of moves that an agent makes in a step."""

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

    if TYPE_CHECKING:  # it takes what a sweep file does, and not only the fields' own types

        def __init__(self, /, **parameters: Any) -> None: ...

    @property
    def sites(self) -> int:
        """The number of places where a walker can stand."""
        return (self.roam and self.roam.size) or self.width * self.height

    @property
    def _space(self) -> Literal["lattice", "roam", "network", "complete"]:
        if self.interaction == "deffuant" or (self.network and self.network.kind == "complete"):
            return "complete"
        return "network" if self.network else "roam" if self.roam else "lattice"

    @property
    def _has_walkers(self) -> bool:
        return self._space in ("lattice", "roam")

    @property
    def _is_deffuant(self) -> bool:
        """On everyone, a random link and a random agent's random neighbour are the same."""
        in_pairs = self.interaction == "deffuant" or self.schedule.startswith("pairwise")
        return in_pairs and self._space == "complete"

    @property
    def _is_synchronous(self) -> bool:
        return self.schedule == "synchronous" and self.interaction != "deffuant"

    @property
    def _has_places(self) -> bool:
        """Deffuant's agents keep the places that the release drew and stored for them."""
        return self.network is None or self._is_deffuant

    @property
    def _can_wind(self) -> bool:
        return (self.lattice, self.opinions, self._space) == ("torus", "circle", "lattice")

    @property
    def _typical_threshold(self) -> float:
        return centre(self.threshold)

    @property
    def _typical_convergence(self) -> float:
        return centre(self.convergence)

    @property
    def _has_unlike_agents(self) -> bool:
        drawn = (isinstance(trait, Distribution) for trait in (self.threshold, self.convergence))
        return any(drawn) or any(part.share for part in self.population.values())

    @property
    def _rules(self) -> tuple[FrozenRule, ...]:
        return tuple(filter(None, (self.influence, *self.actions, self.movement, self.start)))

    @property
    def _compiled_rules(self) -> tuple[FrozenRule, ...]:
        return tuple(rule for rule in self._rules if rule is not self.start)

    @property
    def _part_names(self) -> frozenset[str]:
        """What sets the code of its runs apart from that of the paper's model."""
        words = ("lattice", "opinions", "interaction", "schedule")
        names = {self._identity[name] for name in words if name in self._identity}
        names |= {"noise", "radius", "acquaintances", "mobility", "traits"} & self._identity.keys()
        names |= {"initial_period", "roam"} & self._identity.keys()
        names |= {network.kind for network in (self.network, self.roam) if network}
        names |= {"unlike agents"} if self._has_unlike_agents else set()
        return frozenset(names - {"torus", "circle"} | {rule.name for rule in self._rules})

    @functools.cached_property
    def _identity(self) -> dict[str, Any]:
        """What names this model. Neutral extensions are left out, so new ones rename nothing."""
        fields = self._as_dict()
        del fields["density"]
        fields["population"] = {
            name: part for name, part in fields["population"].items() if part["share"]
        }
        if self._is_deffuant:
            fields |= {"interaction": "deffuant", "network": None, "schedule": "synchronous"}
        for name in ("network", "roam"):
            (fields.get(name) or {}).pop("name", None)  # a file may be renamed
        return {
            name: value
            for name, value in fields.items()
            if name in PAPER_PARAMETERS or name not in DEFAULTS or value != DEFAULTS[name]
        }

    def _as_dict(self) -> dict[str, Any]:
        fields = {name: plain(getattr(self, name)) for name in type(self).model_fields}
        return in_use(fields) | rule_parameters(self._rules)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Unlike pydantic's own, it checks the changes, and derives the number of agents anew."""
        rivals = {"n_agents", "density"}
        kept = self.model_fields_set - (rivals if rivals & set(update or ()) else set())
        return type(self)(**{name: getattr(self, name) for name in kept} | dict(update or {}))

    def _with_agents(self, count: int) -> "Model":
        """For a given state, whose size counts unless this model asks for another."""
        if count == self.n_agents:
            return self
        if asked := self.model_fields_set & {"n_agents", "density"}:
            raise FieldError(
                (min(asked),),
                f"gives {self.n_agents} agents, but the state has {count}; leave it out",
            )
        if self.network and self.network.size:
            raise FieldError(
                ("network",),
                f"has {self.n_agents} nodes, but the state has {count} agents; give one a node",
            )
        return self.model_copy(update={"n_agents": count})

    def __hash__(self) -> int:
        return digest(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    def __repr_args__(self) -> list[tuple[str, Any]]:
        shown = self._identity.keys() | self.model_fields_set - {"density"}
        if self._space != "lattice":
            shown -= {"width", "height", "lattice"}
        return [(name, value) for name, value in self if name in shown]

    @model_validator(mode="before")
    @classmethod
    def _only_known_keys(cls, fields: Any) -> Any:
        fields = resolved(fields, cls.model_fields) if isinstance(fields, Mapping) else fields
        return super()._only_known_keys(fields)  # type: ignore[operator]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._count_agents()
        check_agents(self)
        check_space(self, lambda name: getattr(self, name) != DEFAULTS[name])
        check_names(self._rules, taken=(*DEFAULTS, RULE_CODE, "none", "x", "y", "d", "g", "n"))
        if len({action.name for action in self.actions}) < len(self.actions):
            raise FieldError(("actions",), "lists a rule twice; keep one, or copy and rename it")
        for name in ("population", "traits"):
            self.__dict__[name] = dict(sorted(getattr(self, name).items()))
        return self

    def _count_agents(self) -> None:
        if self.sites > MAX_SITES:
            raise FieldError(
                ("width" if self.width >= self.height else "height",),
                f"{self.width} x {self.height} is over the limit of {MAX_SITES:,} sites; "
                "use a smaller lattice",
            )
        implied = round(min(self.density * self.sites, MAX_AGENTS + 1))
        if self.n_agents and "density" in self.model_fields_set and self.n_agents != implied:
            raise FieldError(("density",), "disagrees with n_agents; give only one of them")
        if self.network and self.density != 1 and not self.n_agents:
            raise FieldError(("density",), "has no meaning on a network; give n_agents")
        if self.network and (nodes := self.network.size):
            if self.n_agents not in (0, nodes) or nodes > MAX_AGENTS:
                raise FieldError(("network",), f"has {nodes:,} nodes; n_agents must be the same")
            implied = nodes
        if not self.n_agents and not 1 <= implied <= MAX_AGENTS:
            raise FieldError(
                ("density",),
                f"{self.density:g} on {self.sites:,} sites must give 1 to {MAX_AGENTS:,} agents; "
                "change density or the lattice",
            )
        self.__dict__["n_agents"] = self.n_agents or implied
        self.__dict__["density"] = real(self.n_agents / self.sites)
        for name, nodes in (("network", self.n_agents), ("roam", self.sites)):
            network = getattr(self, name)
            if isinstance(network, DrawnNetwork) and self._space != "complete":
                with under(name):
                    network.check_size(nodes)


DEFAULTS = {name: plain(field.default) for name, field in Model.model_fields.items()}


def in_use(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Without the later parameters that are at their defaults, which older releases lack."""
    return {
        name: value
        for name, value in parameters.items()
        if name in RELEASED_PARAMETERS or name not in DEFAULTS or value != DEFAULTS[name]
    }


def model_from(parameters: Mapping[str, Any]) -> Model:
    """The inverse of `_as_dict`."""
    return Model(**{k: v for k, v in in_use(parameters).items() if k != "density"})
