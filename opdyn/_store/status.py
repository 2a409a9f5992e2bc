"""How far a store has come. It reads one small file, and imports nothing slow."""

from pathlib import Path
from typing import Any

from opdyn._errors import RunError
from opdyn._store.documents import HEAD, check_store, read_document
from opdyn._store.lock import current_writer


def status(store: Path) -> dict[str, Any]:
    check_store(store)
    head = read_document(store, HEAD)
    if head is None:
        raise RunError(f"{store}: is damaged; run its sweep again to mend it")
    progress = head["progress"]
    complete = not (progress["missing"] or progress["failed"])
    return {"complete": complete, **progress, "writer": current_writer(store)}
