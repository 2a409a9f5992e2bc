"""Which parameters of a model go together. What makes no sense is refused by name."""

import re
from collections.abc import Callable
from keyword import iskeyword
from typing import TYPE_CHECKING

from opdyn._errors import suggestion
from opdyn._model.fields import FieldError
from opdyn._model.limits import MAX_LINKS
from opdyn._model.population import Share, anchors

if TYPE_CHECKING:
    from opdyn._model.model import Model

_OF_THE_LATTICE = ("width", "height", "lattice", "radius", "movement", "initial_period")
_OF_WALKERS = ("mobility", "acquaintances", "roam")
# What rules, states and state files already mean by these words.
_NOT_TRAITS = (
    *("x", "y", "opinion", "opinions", "phi", "first_opinion", "threshold", "convergence"),
    *("number", "met", "heard", "lattice", "share", "links", "acquaintances", "d", "g", "n"),
)


def check_agents(model: "Model") -> None:
    for value in anchors(model.threshold):
        _check_threshold(model, value, ("threshold",))
    for value in anchors(model.convergence):
        if not 0 <= value <= 1 or model.convergence == 0:
            raise FieldError(
                ("convergence",), f"{value:g} is out of range; it must be above 0, at most 1"
            )
    for name in model.traits:
        if not re.fullmatch(r"[a-z][a-z0-9_]{0,40}", name) or iskeyword(name):
            raise FieldError(("traits", name), "use a short name of small letters, digits and _")
        if name in _NOT_TRAITS:
            raise FieldError(("traits", name), "agents already have that; use another name")
    for name, part in model.population.items():
        if not re.fullmatch(r"\w[\w -]{0,40}", name):  # it may come to name an array's folder
            raise FieldError(("population", name), "use a short name of letters and digits")
        if part.threshold is not None:
            _check_threshold(model, part.threshold, ("population", name, "threshold"))
        for key in (part.model_extra or {}).keys() - model.traits.keys():
            cure = suggestion(key, [*Share.model_fields, *model.traits])
            raise FieldError(
                ("population", name, key),
                f"unknown key; {cure} (a trait of your own needs its usual value under traits)",
            )
    if sum(part.share for part in model.population.values()) > 1 + 1e-9:
        raise FieldError(("population",), "the shares add up to more than 1; lower them")


def check_space(model: "Model", is_changed: Callable[[str], bool]) -> None:
    def refuse(names: tuple[str, ...], problem: str) -> None:
        for name in filter(is_changed, names):
            raise FieldError((name,), problem)

    if model.network:
        problem = "has no meaning on a network, where agents stay put; remove it, or use roam"
        refuse(_OF_THE_LATTICE + _OF_WALKERS, problem)
    if model.roam:
        refuse(_OF_THE_LATTICE, "belongs to the lattice, which roam replaces; remove one of them")
    if model.interaction == "deffuant":
        if model.network and model.network.kind != "complete":
            raise FieldError(
                ("interaction",), "deffuant is on everyone; write schedule: pairwise instead"
            )
        if model.schedule == "sequential":
            raise FieldError(("schedule",), "deffuant is pairwise; remove one of them")
        problem = "has no meaning under deffuant, where places play no part; remove it"
        refuse(("radius", "movement", *_OF_WALKERS), problem)
    elif model.schedule == "pairwise_by_link" and not model.network:
        raise FieldError(("schedule",), "pairwise_by_link needs a network; use pairwise")
    if model.movement and not model.mobility:
        raise FieldError(("movement",), "has no effect at mobility 0; remove one of them")
    _check_start_and_links(model)


def _check_start_and_links(model: "Model") -> None:
    if model.initial_period is not None and not model._can_wind:
        raise FieldError(("initial_period",), "needs a torus and a circle; remove it, or use those")
    if model.initial_period is not None and model.start:
        raise FieldError(("start",), "initial_period also sets the start; keep one of them")
    if model.acquaintances and model.acquaintances.degree >= model.n_agents:
        raise FieldError(("acquaintances", "degree"), "must be below n_agents; lower it")
    if model.acquaintances and model.acquaintances.degree * model.n_agents > MAX_LINKS:
        raise FieldError(("acquaintances", "degree"), f"gives over {MAX_LINKS:,} links; lower it")
    if model._has_walkers and not model.mobility:  # the proof of the end lists who meets whom
        others = model.density * min(model.sites, 1 + 2 * model.radius * (model.radius + 1))
        if model.n_agents * others / 2 > MAX_LINKS:
            raise FieldError(
                ("mobility",),
                f"at 0, over {MAX_LINKS:,} pairs stay linked; lower the radius or the density",
            )


def _check_threshold(model: "Model", value: float, path: tuple[str, ...]) -> None:
    if model.opinions == "circle" and 0.5 <= value <= 1:
        raise FieldError(
            path,
            f"{value:g} is too large for opinions on a circle (it must be below 0.5); "
            "use opinions: line, or a smaller value",
        )
    if not 0 < value <= 1:
        top = "below 0.5" if model.opinions == "circle" else "at most 1"
        raise FieldError(path, f"{value:g} is out of range; it must be above 0 and {top}")
