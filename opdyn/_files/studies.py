"""From a sweep file, or a dict of the same shape, to a study."""

import logging
import os
from collections.abc import Iterator, Mapping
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
from opdyn._model.idle import review
from opdyn._model.keys import with_canonical_keys
from opdyn._model.model import DEFAULTS
from opdyn._model.network_input import NetworkFile, convert_graph
from opdyn._model.rules import freeze, rulebook
from opdyn._model.scope import Scope, within
from opdyn._model.state import State
from opdyn._model.study import Study, expand
from opdyn._model.sweep_file import SweepFile
from opdyn._rules.file import read_rules
from opdyn._rules.frozen import FrozenRule
from opdyn._rules.rule import Rule

Source = str | os.PathLike[str] | Mapping[str, Any]

_log = logging.getLogger(__name__)
_KNOWN_KEYS = (*SweepFile.model_fields, *DEFAULTS)


def read_study(source: Source, runs: int | None = None) -> Study:
    """`runs` overrides the file's own."""
    override = {} if runs is None else {"runs": SweepFile(runs=runs).runs}
    if isinstance(source, Mapping):
        return _study(with_canonical_keys(source) | override, Path(), "")
    with settings_from(Path(source), _KNOWN_KEYS) as fields:
        return _study(fields | override, Path(source).parent, f"{source}: ")


def files_named_in(path: Path) -> list[Path]:
    """But for rules and networks, which count by what they mean and not by when they were saved."""
    with settings_from(path, _KNOWN_KEYS) as fields:
        file = SweepFile(initial=fields.get("initial"), links=fields.get("links"))
    names = (file.initial, getattr(file.links, "file", None))
    return [_beside(path.parent, name) for name in names if isinstance(name, Path)]


def frozen_rules(given: Any) -> list[FrozenRule]:
    """Of files, or of rules themselves, as a sweep's key `rules` takes them."""
    return [freeze(rule) for rule in (*_named_rules(given, Path()), *_rules_inside(given))]


def _study(fields: dict[str, Any], folder: Path, prefix: str) -> Study:
    with under("rules"):
        rules = rulebook([*_named_rules(fields.get("rules"), folder), *_rules_inside(fields)])
    with within(Scope(folder, rules)):
        return _expanded(fields, folder, prefix)


def _named_rules(given: Any, folder: Path) -> Iterator[Rule]:
    for entry in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        if isinstance(entry, str | os.PathLike):
            yield from read_rules(_beside(folder, Path(entry)))
        elif not isinstance(entry, Rule):
            raise InputError(f"{entry!r:.60} is not allowed; name a Python file")


def _rules_inside(value: Any) -> Iterator[Rule]:
    """Those that a Python program gave as functions."""
    if isinstance(value, Rule):
        yield value
    elif type(value) in (dict, list, tuple):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _rules_inside(entry)


def _expanded(fields: dict[str, Any], folder: Path, prefix: str) -> Study:
    file = SweepFile(**fields)
    start, state = None, file.initial
    if isinstance(state, Path):
        start = StateFile(_beside(folder, state), _traits(file))
        state = start.state
    if state and state.links is not None and file.links is not None:
        raise FieldError(("links",), "the initial state has acquaintances too; keep one of them")
    study = expand(file, state, start.check_fits if start else None)
    study = _with_start(study, start) if start else study
    graphs = [graph for graph in study.graphs if study.shared.model.network]
    if file.links is not None:
        graphs = [_read_links(study, file.links, folder)]
        study = _changed(study, links=graphs[0].links)
    if start and graphs:
        start.mention_order(graphs[0])
    for notice in review(file, study):
        _log.warning(prefix + notice)
    return study


def _traits(file: SweepFile) -> list[str]:
    settings = (name for part in (file.model, file.vary, *file.cases) for name, _ in leaves(part))
    return sorted({name.split(".")[1] for name in settings if name.startswith("traits.")})


def _with_start(study: Study, start: StateFile) -> Study:
    lattices = {(point.model.width, point.model.height) for point in study.points.values()}
    if start.is_centred and len(lattices) > 1:
        raise FieldError(("initial",), "has places about a centre; keep width and height fixed")
    state = start.on(study.shared.model)
    return study if state is start.state else _changed(study, initial=state)


def _changed(study: Study, **shared: Any) -> Study:
    return replace(study, points={k: replace(p, **shared) for k, p in study.points.items()})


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
        graph = convert_graph(source)
        if graph.directed or graph.weights is not None:
            raise InputError(
                "acquaintances cannot be directed or weighted; "
                "write {graph: ..., directed: false, weighted: false}"
            )
    State(opinion=np.zeros(agents), links=graph.links)  # which refuses nodes that are no agents
    return graph


def _beside(folder: Path, name: Path) -> Path:
    return folder / os.path.expanduser(name)  # unlike Path's, it lets an unknown ~name be
