"""A stored point, made fit to run again."""

from collections.abc import Iterable
from dataclasses import replace

from opdyn._errors import InputError
from opdyn._model.point import Point
from opdyn._model.record import Record
from opdyn._model.stop import Stop
from opdyn._rules.frozen import FrozenRule
from opdyn._store.store import Store


def point_of(store: Store, key: int, rules: Iterable[FrozenRule] = ()) -> Point:
    """`rules` are those of the user's that may run. Their other measures are left out."""
    catalogue, shared = store.catalogue, store.catalogue.shared
    at_hand = {rule.name: rule for rule in rules}
    runnable = {}
    for name, stored in catalogue.rules.items():
        if name in at_hand and at_hand[name].digest != stored.digest:
            raise InputError(
                f"{stored.kind} {name} is not the one that made these runs; "
                "change it back, or use --stored-rules"
            )
        if name in at_hand or not stored.digest:
            runnable[name] = replace(at_hand.get(name, stored), parameters=stored.parameters)

    stop, record = shared.stop, shared.record
    if isinstance(stop.until, FrozenRule):
        stop = Stop(until=runnable.get(stop.until.name, stop.until), max_steps=stop.max_steps)
    if record:
        kept = tuple(runnable[rule.name] for rule in record.observables if rule.name in runnable)
        record = Record(observables=kept, steps=record.steps) if kept else None
    measures = tuple(runnable[name] for name in catalogue.schema.measures if name in runnable)
    model = store.model(catalogue.cells[key], runnable.values())
    return replace(shared, model=model, stop=stop, record=record, measures=measures)


def rules_lacking(point: Point) -> list[str]:
    """Those without which its states cannot be computed."""
    return [rule.name for rule in point.model._rules if not rule.is_runnable]
