"""All that the stores of earlier releases need: later fields, and runs that have been corrected.

A store has one `dynamics_version`, which gives every run that counts in it. When a release raises
that version, most stored runs are still what it gives. The others are outdated. They stay readable,
but the store takes on the new version only once they are void, so they never lie beside corrected
runs. A sweep then finds them missing, and computes them like any others.
"""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from opdyn._errors import InputError
from opdyn._model.identity import corrections_since
from opdyn._store.log import Index
from opdyn._version import DYNAMICS_VERSION

if TYPE_CHECKING:
    from opdyn._model.study import Study
    from opdyn._store.metadata import StudyMetadata
    from opdyn._store.store import Inspection, Store

_log = logging.getLogger(__name__)


def with_later_fields(study: dict[str, Any]) -> dict[str, Any]:
    """Return the content of a `study.json`, with the fields that earlier formats lack."""
    of_format_2 = {"rules": {}, "traits": (), "measures": (), "checked": {}, "drops_states": False}
    of_format_3: dict[str, Any] = {
        "average": None,
        "link_names": None,
        "edited_at": {},
        "store_id": "",
    }
    return of_format_2 | of_format_3 | study


def checked_code(metadata: StudyMetadata, parts: str) -> str:
    """Return the digest of the last code known to give the runs of a set of parts, or ""."""
    if not metadata.checked:  # release 1.0.0 kept only the code of its last writer
        return metadata.history[-1]["dynamics_digest"]
    return metadata.checked.get(parts, "")


def outdated_points(store: Store, index: Index) -> dict[int, list[str]]:
    """Return the keys of the points with outdated runs, each with the corrections since then."""
    metadata, outdated = store.metadata, {}
    if metadata.dynamics_version >= DYNAMICS_VERSION:
        return {}
    measures = tuple(metadata.rules[name] for name in metadata.schema.measures)
    for key, cell in metadata.cells.items():
        if key in index.finished_points:
            model = store.model(cell)
            point = replace(metadata.shared, model=model, measures=measures)
            if corrections := corrections_since(metadata.dynamics_version, point):
                outdated[key] = corrections
    return outdated


def check_up_to_date(store: Store, index: Index) -> None:
    """Refuse a store with outdated runs, for a merge or whatever else cannot compute them again."""
    if outdated := outdated_points(store, index):
        raise InputError(
            f"{store.path}: {_describe(store, outdated)}; first run its own sweep again"
            f"{'' if store.path.is_dir() else ' on an unzipped copy'}, which brings them up to date"
        )


def without_outdated_runs(store: Store, study: Study, inspection: Inspection) -> Inspection:
    """Return the inspection with outdated runs counted as lost, so that the study replaces them.

    Nothing is written: a `Writer` that is given the result makes them void. Raises InputError if
    the study would not compute all of them again.
    """
    outdated = outdated_points(store, inspection.index)
    if not outdated:
        return inspection
    _check_covered(store, study, inspection.index, outdated)
    _log.warning(f"{store.path}: {_describe(store, outdated)}, so the sweep computes them again")
    length, keys = store.head["rows"], np.fromiter(outdated, np.int64)
    found = (at[np.isin(rows["point"], keys)] for at, rows, _ in store.log.blocks(length))
    lost = np.unique(np.concatenate([inspection.lost, *found]))
    return replace(
        inspection, index=Index(store.log, length, store.metadata.cells, lost), lost=lost
    )


def _check_covered(
    store: Store, study: Study, index: Index, outdated: dict[int, list[str]]
) -> None:
    """Refuse a study that leaves out any of the outdated runs, and say how to include them."""
    stored = {key: index.replicates(index.span(key)) for key in outdated}
    first, last = min(r[0] for r in stored.values()), max(r[-1] for r in stored.values())
    if left_out := [key for key in outdated if key not in study.runs]:
        cure = "add those points to the sweep"
    elif left_out := [key for key in outdated if stored[key][-1] >= study.runs[key]]:
        cure = f"set runs to at least {last + 1}"
    elif study.part and not (study.part.start <= first and last < study.part.stop):
        left_out, cure = list(outdated), f"include replicates {first}-{last}"
    else:
        return
    problem = _describe(store, {key: outdated[key] for key in left_out})
    raise InputError(
        f"{problem}, and this sweep would not compute them all again; {cure}, or use a new store"
    )


def _describe(store: Store, outdated: dict[int, list[str]]) -> str:
    """Return words for a message: where the outdated runs are, and what has been corrected."""
    grid, cell = store.metadata.grid, store.metadata.cells[next(iter(outdated))]
    values = ", ".join(f"{name} {cell.value(name)}" for name in grid.coupled + grid.axes)
    place = f" at {values}" if values else ""
    if more := len(outdated) - 1:
        place += f" and at {more:,} more {'points' if more > 1 else 'point'}"
    corrections = dict.fromkeys(name for names in outdated.values() for name in names)
    return f"its runs{place} are older than a correction to opdyn ({'; '.join(corrections)})"
