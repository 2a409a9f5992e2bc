"""Spaces: where agents are, and who meets whom.

The engine can run three families: everyone meets everyone (`Complete`), agents sit on the nodes
of a graph (`OnNetwork`), and agents walk from site to site (`Walkers`). To add a space, subclass
one of them and list it in `SPACES`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Self

import numpy as np

from opdyn._errors import InputError
from opdyn._model.fields import FieldError, under
from opdyn._model.limits import MAX_AGENTS, MAX_LINKS, MAX_SITES
from opdyn._model.network import DrawnNetwork, GivenNetwork
from opdyn._model.population import Acquaintances
from opdyn._model.schedules import SCHEDULES
from opdyn._model.state import State, require_of_agents

if TYPE_CHECKING:
    from opdyn._model.model import Model

_LATTICE_KEYS = ("width", "height", "lattice", "radius", "movement", "initial_period")
_WALKER_KEYS = ("mobility", "acquaintances", "roam")
_SPARE_ROUNDS = 100_000  # of a default limit, for the rare run that is slow for no evident reason


class SiteGrid(NamedTuple):
    """The rectangle of sites in which an agent's `x` and `y` lie."""

    width: int = 1
    height: int = 1
    torus: bool = True


@dataclass(frozen=True, kw_only=True)
class Space(ABC):
    """Where a model's agents are. Times are in rounds, in which each agent has one turn."""

    n_agents: int
    grid: SiteGrid = SiteGrid()  # noqa: RUF009 (a tuple cannot change)
    network: DrawnNetwork | GivenNetwork | None = None  # that agents sit on, or walk over
    default_opinions: str = "line"

    name: ClassVar[str]
    lattices: ClassVar[tuple[str, ...]] = ()  # the values of the key `lattice` that choose it
    has_walkers: ClassVar[bool] = False
    is_lattice: ClassVar[bool] = False  # so nearby sites have nearby x and y, and sheets can form
    meets_everyone: ClassVar[bool] = False
    agents_are_nodes: ClassVar[bool] = False  # agent i sits on node i of `network`

    @classmethod
    def is_chosen_by(cls, model: "Model") -> bool:
        """Tell whether a model's flat keys ask for this space."""
        return model.lattice in cls.lattices

    @classmethod
    @abstractmethod
    def of(cls, model: "Model") -> Self:
        """Build the space from a model's flat keys, and refuse those that have no meaning in it."""

    @property
    @abstractmethod
    def mean_neighbours(self) -> float:
        """The number of others that an agent meets in a turn, on average."""

    @property
    def sites(self) -> int:
        """The number of places where an agent can stand."""
        return self.grid.width * self.grid.height

    @property
    def nodes(self) -> int:
        """The number of nodes that `network` has."""
        return self.n_agents

    @property
    def has_places(self) -> bool:
        """Whether states have `x` and `y`."""
        return self.has_walkers

    @property
    def stays_put(self) -> bool:
        """Whether some pairs of agents can never meet, because nobody moves."""
        return self.agents_are_nodes

    @property
    def numbers_matter(self) -> bool:
        """Whether an agent's number says something about its position, such as being a hub."""
        return self.agents_are_nodes

    @property
    def crossing_time(self) -> float:
        """The rounds in which a walker gets across the space."""
        return 0

    @property
    def meeting_rate(self) -> float:
        """The chance that an agent has new company in a round."""
        return 1

    def horizon(self, meeting_time: float) -> float:
        """Return rounds enough to form sheets or clusters, for a run that no proof can stop."""
        return self.crossing_time / 2 + 10 * meeting_time

    def limit(self, meeting_time: float) -> float:
        """Return the rounds after which a run gives up by default.

        They grow with the time to cross the space, more so if it has walls, and with
        `meeting_time`, the rounds that meetings take to pull opinions together.
        """
        walls = 1 if self.grid.torus else 4
        return 10 * walls * self.crossing_time + _SPARE_ROUNDS + 20 * meeting_time

    def fixed_links(self, state: State) -> np.ndarray | None:
        """Return the only pairs of agents that ever meet, or None if any two can."""
        return None

    def check_places(self, state: State) -> None:
        """Refuse a state whose `x` or `y` lies outside the grid, if this space has places."""
        if not self.has_places or state.x is None:
            return
        for name, places, extent in (("x", state.x, "width"), ("y", state.y, "height")):
            size = getattr(self.grid, extent)
            demand = f"0 to {size - 1} on a lattice of {extent} {size}; change it, or set {extent}"
            require_of_agents(places < size, name, places, demand)


@dataclass(frozen=True, kw_only=True)
class Complete(Space):
    """Everyone meets everyone: `network: complete`, or `interaction: deffuant`."""

    in_pairs: bool

    name, meets_everyone = "complete", True

    @classmethod
    def is_chosen_by(cls, model: "Model") -> bool:
        """Tell whether a model has `network: complete` or `interaction: deffuant`."""
        is_complete = model.network is not None and model.network.kind == "complete"
        return is_complete or model.interaction == "deffuant"

    @classmethod
    def of(cls, model: "Model") -> Self:
        """Build the space from a model, and refuse the keys of walkers."""
        if model.network is None:
            problem = "has no meaning under deffuant, where places play no part; remove it"
            _refuse(model, ("radius", "movement", *_WALKER_KEYS), problem)
            n_agents = _agents_on_sites(model, _grid_of(model))
        elif model.network.kind == "complete":
            n_agents = _agents_on_nodes(model, model.network)
        else:
            cure = "write schedule: pairwise instead"
            raise FieldError(("interaction",), f"deffuant is on everyone; {cure}")
        in_pairs = model.interaction == "deffuant" or SCHEDULES[model.schedule].in_pairs
        # `interaction: deffuant` is the paper's own comparison, so it has the paper's defaults.
        opinions = "line" if model.network else "circle"
        return cls(
            n_agents=n_agents, grid=_grid_of(model), default_opinions=opinions, in_pairs=in_pairs
        )

    @property
    def mean_neighbours(self) -> float:
        """The number of all other agents."""
        return self.n_agents - 1

    @property
    def has_places(self) -> bool:
        """Whether states have `x` and `y`. Deffuant's do, since stored runs have them."""
        return self.in_pairs


@dataclass(frozen=True, kw_only=True)
class OnNetwork(Space):
    """Agent i stays on node i of a network, and meets its neighbours: the key `network`."""

    network: DrawnNetwork | GivenNetwork

    name, agents_are_nodes = "network", True

    @classmethod
    def is_chosen_by(cls, model: "Model") -> bool:
        """Tell whether a model has a `network`."""
        return model.network is not None

    @classmethod
    def of(cls, model: "Model") -> Self:
        """Build the space from a model, and refuse the keys of walkers and of the lattice."""
        assert model.network
        space = cls(n_agents=_agents_on_nodes(model, model.network), network=model.network)
        _check_drawable(space, "network")
        return space

    @property
    def mean_neighbours(self) -> float:
        """The network's mean degree."""
        return 2 * self.network.link_count(self.n_agents) / self.n_agents

    def fixed_links(self, state: State) -> np.ndarray:
        """Return the state's links, or else those of the model's network or the state's draw."""
        if state.links is not None:
            return state.links
        given = self.network.graph if isinstance(self.network, GivenNetwork) else None
        if graph := given or state._network:
            return graph.links
        raise InputError(
            "this state does not know its network; "
            "use the state of a run, or give the model the network itself"
        )


@dataclass(frozen=True, kw_only=True)
class Walkers(Space):
    """Agents move from site to site, and meet those nearby and their acquaintances.

    They move along the links of `network` if there is one, and else to the next sites of `grid`.
    """

    mobility: float = 1
    radius: int = 0
    acquaintances: Acquaintances | None = None

    has_walkers = True

    def __post_init__(self) -> None:
        degree = self.acquaintances.degree if self.acquaintances else 0
        if degree >= self.n_agents:
            raise FieldError(("acquaintances", "degree"), "must be below n_agents; lower it")
        if degree * self.n_agents > MAX_LINKS:
            raise FieldError(
                ("acquaintances", "degree"), f"gives over {MAX_LINKS:,} links; lower it"
            )
        # The proof of the end then lists who meets whom.
        if self.stays_put and self.n_agents * self.density * self.sites_in_reach / 2 > MAX_LINKS:
            raise FieldError(
                ("mobility",),
                f"at 0, over {MAX_LINKS:,} pairs stay linked; lower the radius or the density",
            )

    @property
    def density(self) -> float:
        """The mean number of agents on a site."""
        return float(f"{self.n_agents / self.sites:.12g}")

    @property
    def sites_in_reach(self) -> int:
        """About how many sites lie within a walker's radius, its own included, ignoring walls."""
        return min(self.sites, 1 + 2 * self.radius * (self.radius + 1))

    @property
    def mean_neighbours(self) -> float:
        """The mean number of agents on the sites in reach, plus that of acquaintances."""
        known = self.acquaintances.degree if self.acquaintances else 0
        return self.sites_in_reach * self.density + known

    @property
    def nodes(self) -> int:
        """The number of nodes of a network to walk over, which is one for each site."""
        return self.sites

    @property
    def stays_put(self) -> bool:
        """Whether the mobility is 0."""
        return not self.mobility

    @property
    def numbers_matter(self) -> bool:
        """Whether acquaintances start on a ring, in the order of their numbers."""
        return self.acquaintances is not None and self.acquaintances.start == "small_world"

    @property
    def meeting_rate(self) -> float:
        """The chance of new company in a round, which is lower at a density or mobility below 1."""
        return min(1, self.density) * self._pace

    @property
    def _pace(self) -> float:
        """The factor by which a mobility below 1 slows everything down. At mobility 0 it is 1."""
        return min(1, self.mobility) or 1

    def fixed_links(self, state: State) -> np.ndarray | None:
        """Return the pairs that are in reach or acquainted if nobody moves, or else None."""
        if not self.stays_put:
            return None
        from scipy.spatial import KDTree  # slow to import, and seldom needed

        wraps = self.is_lattice and self.grid.torus
        tree = KDTree(np.column_stack([state.x, state.y]), boxsize=self.grid[:2] if wraps else None)
        near = tree.query_pairs(self.radius + 0.5, p=1, output_type="ndarray").astype(np.int32)
        return near if state.links is None else np.concatenate([near, state.links])


class Lattice(Walkers):
    """Walkers on a square lattice, a torus or a rectangle. This is the paper's space."""

    name, lattices, is_lattice = "lattice", ("torus", "rectangle"), True

    @classmethod
    def of(cls, model: "Model") -> Self:
        """Build the space from a model's keys for the lattice and for walkers."""
        grid = _grid_of(model)
        return cls(
            n_agents=_agents_on_sites(model, grid),
            grid=grid,
            default_opinions="circle",
            mobility=model.mobility,
            radius=model.radius,
            acquaintances=model.acquaintances,
        )

    @property
    def crossing_time(self) -> float:
        """The rounds in which a random walk covers the longer side."""
        return max(self.grid.width, self.grid.height) ** 2 / self._pace

    def horizon(self, meeting_time: float) -> float:
        """Return rounds enough for opinions to form sheets across the lattice."""
        return self.crossing_time / 2 + meeting_time


class WalkOnNetwork(Walkers):
    """Walkers on the nodes of a network: the key `roam`. An agent's `x` is its node."""

    name = "roam"

    @classmethod
    def is_chosen_by(cls, model: "Model") -> bool:
        """Tell whether a model has `roam`."""
        return model.roam is not None

    @classmethod
    def of(cls, model: "Model") -> Self:
        """Build the space from a model, and refuse the keys of the lattice."""
        assert model.roam
        problem = "belongs to the lattice, which roam replaces; remove one of them"
        _refuse(model, _LATTICE_KEYS, problem)
        return cls.over(model.roam, model)

    @classmethod
    def over(cls, network: DrawnNetwork | GivenNetwork, model: "Model") -> Self:
        """Build the space in which a model's agents walk over this network."""
        grid = SiteGrid(network.size or model.width * model.height)
        space = cls(
            n_agents=_agents_on_sites(model, grid),
            grid=grid,
            network=network,
            mobility=model.mobility,
            acquaintances=model.acquaintances,
        )
        _check_drawable(space, "roam")
        return space

    @property
    def crossing_time(self) -> float:
        """The rounds in which a walker makes as many moves as there are nodes."""
        return self.sites / self._pace

    def check_places(self, state: State) -> None:
        """Refuse a state unless each `x` is a node, and each `y` is 0."""
        if state.x is not None:
            nodes = f"a node of roam, 0 to {self.sites - 1}"
            require_of_agents(state.x < self.sites, "x", state.x, nodes)
            require_of_agents(state.y == 0, "y", state.y, "0, since x is the node")


# A model is in the first of these that its keys choose.
SPACES: list[type[Space]] = [
    Complete,
    OnNetwork,
    WalkOnNetwork,
    Lattice,
]


def space_of(model: "Model") -> Space:
    """Build the space that a model's flat keys ask for."""
    return next(kind for kind in SPACES if kind.is_chosen_by(model)).of(model)


def _refuse(model: "Model", keys: tuple[str, ...], problem: str) -> None:
    """Raise `problem` for the first of these keys that is not at its default."""
    for key in keys:
        if getattr(model, key) != type(model).model_fields[key].default:
            raise FieldError((key,), problem)


def _grid_of(model: "Model") -> SiteGrid:
    """Return the lattice that a model's keys describe, and refuse one of over `MAX_SITES`."""
    if model.width * model.height > MAX_SITES:
        raise FieldError(
            ("width" if model.width >= model.height else "height",),
            f"{model.width} x {model.height} is over the limit of {MAX_SITES:,} sites; "
            "use a smaller lattice",
        )
    return SiteGrid(model.width, model.height, model.lattice == "torus")


def _agents_on_sites(model: "Model", grid: SiteGrid) -> int:
    """Return a model's `n_agents`, or else density x sites. Refuse the two if they disagree."""
    sites = grid.width * grid.height
    by_density = round(min(model.density * sites, MAX_AGENTS + 1))
    if model.n_agents and "density" in model.model_fields_set and model.n_agents != by_density:
        raise FieldError(("density",), "disagrees with n_agents; give only one of them")
    if not model.n_agents and not 1 <= by_density <= MAX_AGENTS:
        raise FieldError(
            ("density",),
            f"{model.density:g} on {sites:,} sites must give 1 to {MAX_AGENTS:,} agents; "
            "change density or the lattice",
        )
    return model.n_agents or by_density


def _agents_on_nodes(model: "Model", network: DrawnNetwork | GivenNetwork) -> int:
    """Return the network's size, or else the model's number of agents, which must not differ.

    The keys of walkers and of the lattice are refused.
    """
    problem = "has no meaning on a network, where agents stay put; remove it, or use roam"
    _refuse(model, _LATTICE_KEYS + _WALKER_KEYS, problem)
    if model.density != 1 and not model.n_agents:
        raise FieldError(("density",), "has no meaning on a network; give n_agents")
    asked = _agents_on_sites(model, _grid_of(model))
    if network.size and (model.n_agents not in (0, network.size) or network.size > MAX_AGENTS):
        raise FieldError(("network",), f"has {network.size:,} nodes; n_agents must be the same")
    return network.size or asked


def _check_drawable(space: Space, key: str) -> None:
    """Refuse a kind of network that cannot be drawn with the space's number of nodes."""
    if isinstance(space.network, DrawnNetwork):
        with under(key):
            space.network.check_size(space.nodes)
