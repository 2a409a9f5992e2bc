"""opdyn status."""

from argparse import Namespace
from typing import Any

from opdyn._cli.main import Answer
from opdyn._store.status import status as read_status


def status(options: Namespace) -> Answer:
    found = read_status(options.store)
    if found["writer"]:
        state = f"being written by {found['writer']}"
    else:
        state = "complete" if found["complete"] else "incomplete; run its sweep again"
    return Answer(found, f"{options.store}: {state}\n{summary(found)}")


def summary(progress: dict[str, Any]) -> str:
    runs, classes = progress["runs"], {**progress["classes"]}
    classes.setdefault("undecided", 0)
    lines = [
        f"{runs:,} runs stored, {progress['missing']:,} missing, {progress['failed']:,} failed"
    ]
    lines += [f"  {name:<14}{n:>10,}{n / runs:>8.1%}" for name, n in classes.items() if runs]
    return "\n".join(lines)
