"""How far a store has come. It reads one small file, and imports nothing slow."""

from pathlib import Path
from typing import Any

from opdyn._errors import RunError
from opdyn._store.documents import HEAD, read_document, store_folder
from opdyn._store.lock import current_writer


def status(store: Path) -> dict[str, Any]:
    head = read_document(store_folder(store), HEAD)
    if head is None:
        raise RunError(f"{store}: is damaged; run its sweep again to mend it")
    progress = head["progress"]
    complete = not (progress["missing"] or progress["failed"])
    return {
        "complete": complete,
        **progress,
        "writer": current_writer(store) if store.is_dir() else None,
    }
