"""The command `models`, which lists the built-in update rules."""

from argparse import Namespace
from typing import NamedTuple

from opdyn._cli.main import Answer
from opdyn._model.model import Model
from opdyn._model.point import Stop
from opdyn._rules import models as built_in_models
from opdyn._rules.built_in import BUILT_IN, built_in
from opdyn._rules.rule import as_call

_HOW_TO_RUN = """\
Run one like this: opdyn run --update ising --ising.temperature 2.5 --network grid --n-agents 900
One that moves links needs a network that is not complete, such as random."""


class _Listing(NamedTuple):
    """What a built-in model does, and its defaults."""

    meaning: str
    parameters: dict[str, float]
    opinions: str
    traits: list[str]
    moves_links: bool
    end: str


def models(options: Namespace) -> Answer:
    """List the built-in update rules, with their default parameters, opinions and ends."""
    names = [name for name, module in BUILT_IN.items() if module == built_in_models.__name__]
    listings = {name: _listing(name) for name in names}
    document = {"models": {name: listing._asdict() for name, listing in listings.items()}}
    paragraphs = [_paragraph(name, listing) for name, listing in listings.items()]
    return Answer(document, "\n\n".join([*paragraphs, _HOW_TO_RUN]))


def _listing(name: str) -> _Listing:
    """Describe a built-in update rule, by a model that leaves everything to its defaults."""
    model = Model(update=built_in(name), network="random")
    parts, goal = model.parts, Stop().goal(model)
    rule, space = parts.rules[0], parts.opinions
    opinions = f"{space.values} values" if space.values else space.name
    if space.dimensions:
        opinions = f"{space.dimensions} features of {opinions}"
    end = "when frozen"
    if isinstance(goal, int):
        end = f"after {goal // parts.steps_per_round:,} rounds"
    return _Listing(rule.meaning, rule.parameters, opinions, list(model.traits), parts.rewires, end)


def _paragraph(name: str, listing: _Listing) -> str:
    """Write a model's name and parameters, and under them its meaning and its other defaults."""
    facts = [f"Opinions: {listing.opinions}.", *(f"Trait: {trait}." for trait in listing.traits)]
    facts += ["Moves links."] if listing.moves_links else []
    heading = as_call(name, listing.parameters).removesuffix("()")
    return f"{heading}\n  {listing.meaning}\n  {' '.join(facts)} Ends {listing.end}."
