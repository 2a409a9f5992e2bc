"""From a sweep file, or a dict of the same shape, to a study, with the files that it names."""

import logging
import os
from collections.abc import Container, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from opdyn._errors import InputError
from opdyn._files.settings import settings_from
from opdyn._files.states import StateFile
from opdyn._model.fields import FieldError, under
from opdyn._model.graph import Graph
from opdyn._model.grid import leaves
from opdyn._model.idle_settings import notices_for_sweep
from opdyn._model.keys import with_canonical_keys
from opdyn._model.model import DEFAULTS
from opdyn._model.network_input import NetworkFile, convert_graph
from opdyn._model.rules import freeze, rules_by_name
from opdyn._model.scope import Scope, within
from opdyn._model.state import State, in_order_of
from opdyn._model.study import Study, expand
from opdyn._model.sweep_file import SweepFile
from opdyn._rules.file import read_rules
from opdyn._rules.frozen import FrozenRule
from opdyn._rules.rule import Rule

Source = str | os.PathLike[str] | Mapping[str, Any]

_log = logging.getLogger(__name__)
_KNOWN_KEYS = (*SweepFile.model_fields, *DEFAULTS)


def read_study(source: Source, runs: int | None = None) -> Study:
    """Read a sweep file or a dict, run its files of rules, and list its points.

    `runs` overrides the file's own.
    """
    override = {} if runs is None else {"runs": SweepFile(runs=runs).runs}
    if isinstance(source, Mapping):
        return _build_study(with_canonical_keys(source) | override, Path(), "")
    with settings_from(Path(source), _KNOWN_KEYS) as fields:
        return _build_study(fields | override, Path(source).parent, f"{source}: ")


def files_named_in(path: Path) -> list[Path]:
    """List the files of a sweep file's `initial` and `links`.

    Rules and networks are left out, since they count by their digests and not by their dates.
    """
    with settings_from(path, _KNOWN_KEYS) as fields:
        file = SweepFile(initial=fields.get("initial"), links=fields.get("links"))
    names = (file.initial, getattr(file.links, "file", None))
    return [_beside(path.parent, name) for name in names if isinstance(name, Path)]


def frozen_rules(given: Any, names: Container[str]) -> list[FrozenRule]:
    """Return the rules in `given` that have these names, frozen.

    `given` is like a sweep's key `rules`: a rule, a Python file, which is run, or a list of them.
    """
    rules = (*_rules_in_files(given, Path()), *_rules_inside(given))
    return [freeze(rule) for rule in rules if rule._name in names]


def _build_study(fields: dict[str, Any], folder: Path, prefix: str) -> Study:
    """Load a sweep's rules and list its points. Paths count from `folder`.

    Notices about settings without effect are logged, and begin with `prefix`.
    """
    with under("rules"):
        rules = rules_by_name(
            [*_rules_in_files(fields.get("rules"), folder), *_rules_inside(fields)]
        )
    with within(Scope(folder, rules)):
        file = SweepFile(**fields)
        study = _expand_with_files(file, folder)
        for notice in notices_for_sweep(file, study):
            _log.warning(prefix + notice)
    return study


def _rules_in_files(given: Any, folder: Path) -> Iterator[Rule]:
    """Run the Python file, or list of files, under the key `rules`, and yield their rules."""
    for entry in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        if isinstance(entry, str | os.PathLike):
            yield from read_rules(_beside(folder, Path(entry)))
        elif not isinstance(entry, Rule):
            raise InputError(f"{entry!r:.60} is not allowed; name a Python file")


def _rules_inside(value: Any) -> Iterator[Rule]:
    """Yield the rules that stand as functions anywhere in nested dicts and lists."""
    if isinstance(value, Rule):
        yield value
    elif type(value) in (dict, list, tuple):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _rules_inside(entry)


def _expand_with_files(file: SweepFile, folder: Path) -> Study:
    """List a sweep's points, and give them the start and the acquaintances that it names."""
    table, state = None, file.initial
    if state is not None and not isinstance(state, State):
        source = _beside(folder, state) if isinstance(state, Path) else state
        table = StateFile(source, _trait_names(file))
        state = table.state
    if state and state.links is not None and file.links is not None:
        raise FieldError(("links",), "the initial state has acquaintances too; keep one of them")
    study = expand(file, state, table.check_fits if table else None)
    links = None if file.links is None else _read_links(study, file.links, folder)
    graphs = sorted(study.graphs, key=lambda g: g.digest) if study.shared.model.network else []
    if links and isinstance(file.links, NetworkFile):
        graphs = [links]
    fitted = state
    if table:
        lattices = {(point.model.width, point.model.height) for point in study.points.values()}
        if table.is_centred and len(lattices) > 1:
            raise FieldError(("initial",), "has places about a centre; keep width and height fixed")
        fitted = table.on(study.shared.model, graphs)
    elif state and links and graphs:
        with under("initial"):
            fitted = in_order_of(links, state)
    if fitted is not state:  # its names and places could be settled only once the models were known
        study = expand(file, fitted)
    if links is None:
        return study
    points = {
        key: replace(point, links=links.links, link_names=links.names)
        for key, point in study.points.items()
    }
    return replace(study, points=points)


def _trait_names(file: SweepFile) -> list[str]:
    """List the traits that a sweep sets anywhere, whose columns a table of agents may have."""
    settings = (name for part in (file.model, file.vary, *file.cases) for name, _ in leaves(part))
    return sorted({name.split(".")[1] for name in settings if name.startswith("traits.")})


def _read_links(study: Study, source: Any, folder: Path) -> Graph:
    """Return the acquaintances that the key `links` gives as a file, a graph or pairs of agents."""
    from opdyn._files.networks import read_network  # Arrow is slow to import

    models = [point.model for point in study.points.values()]
    if not all(model.acquaintances for model in models):
        raise FieldError(("links",), "needs acquaintances in the model; add them, or remove links")
    agents = min(model.n_agents for model in models)
    if not isinstance(source, NetworkFile):
        return Graph(agents, State(opinion=np.zeros(agents), links=source).arrays()["links"])
    stated = {"directed": source.directed, "weighted": source.weighted or source.repeats == "sum"}
    if key := next(filter(stated.get, stated), None):
        raise FieldError(("links", key), f"acquaintances cannot be {key}; remove it")
    if source.file:
        return read_network(_beside(folder, source.file), source, agents, plain=True)
    with under("links"):
        graph = convert_graph(source, agents)
        if graph.directed or graph.weights is not None:
            raise InputError(
                "acquaintances cannot be directed or weighted; "
                "write {graph: ..., directed: false, weighted: false}"
            )
    return graph


def _beside(folder: Path, name: Path) -> Path:
    """Return the path that a name in a sweep file means, given that file's folder."""
    return folder / os.path.expanduser(name)  # unlike Path's, it lets an unknown ~name be
