"""The parameters of one model."""

import functools
import hashlib
import json
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from opdyn._spec.fields import AnyCase, FieldError, Real, Spec, Whole, real
from opdyn._spec.limits import MAX_AGENTS, MAX_LINKS, MAX_SEED, MAX_SITES
from opdyn._spec.variants import Acquaintances, Distribution, Probability, Share

PAPER_PARAMETERS = (
    "n_agents",
    "width",
    "height",
    "threshold",
    "convergence",
    "lattice",
    "opinions",
)


def _number_or_distribution(value: Any) -> float | Distribution:
    if isinstance(value, Mapping):
        value = Distribution(**{str(key): entry for key, entry in value.items()})
    if isinstance(value, Distribution):
        return value.anchors[0] if value.is_constant else value
    return real(value)


def _period(value: Any) -> str:
    try:
        period = Fraction(str(value).strip()) if "e" not in str(value).lower() else None
    except (ValueError, ZeroDivisionError):
        period = None
    if period is None or period.denominator > 100 or abs(period) > 10_000:
        raise ValueError(f"{value!r:.60} is not a period; write it like 2, -1 or 1/2")
    return str(period)


Seed = Annotated[Whole, Field(ge=0, le=MAX_SEED)]
_Trait = Annotated[
    float | Distribution,
    PlainValidator(_number_or_distribution, json_schema_input_type=float | Distribution),
]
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
    threshold: _Trait = 0.49
    """d: agents hear opinions at most this far from their own."""
    convergence: _Trait = 1.0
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
    """Named shares of agents with their own threshold or convergence."""
    acquaintances: Acquaintances | None = None
    """An evolving network whose links count as neighbours."""

    initial_draw: Seed | None = None
    """Start every replicate from this one random initial condition."""
    initial_period: _Period | None = None
    """Start from a straight sheet with this period along x."""

    @property
    def sites(self) -> int:
        return self.width * self.height

    @property
    def _can_wind(self) -> bool:
        return (self.lattice, self.opinions, self.interaction) == ("torus", "circle", "local")

    @property
    def _typical_threshold(self) -> float:
        return _centre(self.threshold)

    @property
    def _typical_convergence(self) -> float:
        return _centre(self.convergence)

    @property
    def _has_traits(self) -> bool:
        drawn = (isinstance(trait, Distribution) for trait in (self.threshold, self.convergence))
        return any(drawn) or any(part.share for part in self.population.values())

    @property
    def _has_variants(self) -> bool:
        return bool(self._has_traits or self.radius or self.acquaintances or self.noise)

    @functools.cached_property
    def _identity(self) -> dict[str, Any]:
        """What names this model. Neutral extensions are left out, so new ones rename nothing."""
        fields = self._as_dict()
        del fields["density"]
        fields["population"] = {
            name: part for name, part in fields["population"].items() if part["share"]
        }
        return {
            name: value
            for name, value in fields.items()
            if name in PAPER_PARAMETERS or value != DEFAULTS[name]
        }

    def _as_dict(self) -> dict[str, Any]:
        return {name: _plain(getattr(self, name)) for name in DEFAULTS}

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
        return model_from({**self._as_dict(), "n_agents": count})

    def __hash__(self) -> int:
        return digest(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity == other._identity

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._count_agents()
        self._check_traits()
        self._check_extensions()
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
        if not self.n_agents and not 1 <= implied <= MAX_AGENTS:
            raise FieldError(
                ("density",),
                f"{self.density:g} on {self.sites:,} sites must give 1 to {MAX_AGENTS:,} agents; "
                "change density or the lattice",
            )
        self.__dict__["n_agents"] = self.n_agents or implied
        self.__dict__["density"] = real(self.n_agents / self.sites)

    def _check_traits(self) -> None:
        for value in _anchors(self.threshold):
            self._check_threshold(value, ("threshold",))
        for value in _anchors(self.convergence):
            if not 0 <= value <= 1 or self.convergence == 0:
                raise FieldError(
                    ("convergence",), f"{value:g} is out of range; it must be above 0, at most 1"
                )
        for name, part in self.population.items():
            if not re.fullmatch(r"\w[\w -]{0,40}", name):  # it may come to name an array's folder
                raise FieldError(("population", name), "use a short name of letters and digits")
            if part.threshold is not None:
                self._check_threshold(part.threshold, ("population", name, "threshold"))
        if sum(part.share for part in self.population.values()) > 1 + 1e-9:
            raise FieldError(("population",), "the shares add up to more than 1; lower them")
        self.__dict__["population"] = dict(sorted(self.population.items()))

    def _check_threshold(self, value: float, path: tuple[str, ...]) -> None:
        if self.opinions == "circle" and 0.5 <= value <= 1:
            raise FieldError(
                path,
                f"{value:g} is too large for opinions on a circle (it must be below 0.5); "
                "use opinions: line, or a smaller value",
            )
        if not 0 < value <= 1:
            top = "below 0.5" if self.opinions == "circle" else "at most 1"
            raise FieldError(path, f"{value:g} is out of range; it must be above 0 and {top}")

    def _check_extensions(self) -> None:
        if self.acquaintances and self.acquaintances.degree >= self.n_agents:
            raise FieldError(("acquaintances", "degree"), "must be below n_agents; lower it")
        if self.initial_period is not None and not self._can_wind:
            raise FieldError(
                ("initial_period",), "needs a torus and a circle; remove it, or use those"
            )
        if self.acquaintances and self.acquaintances.degree * self.n_agents > MAX_LINKS:
            raise FieldError(
                ("acquaintances", "degree"), f"gives over {MAX_LINKS:,} links; lower it"
            )
        if self.interaction == "deffuant" and self._has_variants:
            raise FieldError(
                ("interaction",), "deffuant takes no variants; remove them, or use local"
            )


DEFAULTS = {name: field.default for name, field in Model.model_fields.items()}


def model_from(parameters: Mapping[str, Any]) -> Model:
    """The inverse of `_as_dict`."""
    return Model(**{name: value for name, value in parameters.items() if name != "density"})


def digest(value: Any) -> int:
    """A 63-bit name for a JSON value, the same on every machine."""
    text = json.dumps(value, sort_keys=True, separators=(",", ":"))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big") >> 1


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(entry) for name, entry in value.items()}
    return value.model_dump(mode="json", exclude_none=True) if isinstance(value, Spec) else value


def _anchors(trait: float | Distribution) -> tuple[float, ...]:
    return trait.anchors if isinstance(trait, Distribution) else (trait,)


def _centre(trait: float | Distribution) -> float:
    return sum(trait.anchors) / 2 if isinstance(trait, Distribution) else trait
