"""The commands that work on a folder and simulate nothing: a store's, and `init`.

`status` must answer at once, so each command imports only the libraries that it needs.
"""

import os
import shlex
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from opdyn._cli.main import Answer
from opdyn._files.outputs import check_output
from opdyn._store.lock import store_status

if TYPE_CHECKING:
    from opdyn._store.store import Store

_DAMAGED_FILES_SHOWN = 10


def status(options: Namespace) -> Answer:
    """Say how far a store has come, and how many of its runs are in each class."""
    found = store_status(options.store)
    if found["writer"]:
        state = f"being written by {found['writer']}"
    else:
        state = "complete" if found["complete"] else "incomplete; run its sweep again"
    return Answer(found, f"{options.store}: {state}\n{progress_text(found)}")


def progress_text(progress: Mapping[str, Any]) -> str:
    """Write a store's counts of runs as a line, followed by a line for each class."""
    runs, classes = progress["runs"], {**progress["classes"]}
    if any(label.startswith(("flat", "period")) for label in classes):
        classes.setdefault("undecided", 0)  # runs wait for these classes, so say if none gave up
    lines = [
        f"{runs:,} runs stored, {progress['missing']:,} missing, {progress['failed']:,} failed"
    ]
    lines += [f"  {name:<14}{n:>10,}{n / runs:>8.1%}" for name, n in classes.items() if runs]
    return "\n".join(lines)


def verify(options: Namespace) -> Answer:
    """Check every file of a store against its checksum, and name those that are damaged."""
    from opdyn._store.lock import current_writer
    from opdyn._store.store import Store, inspect_store

    store = Store(options.store)
    found = inspect_store(store)
    files = [str(store.path / os.path.relpath(str(f), str(store.folder))) for f in found.files]
    missing, runs = (store.head["progress"][count] for count in ("missing", "runs"))
    # While runs are missing, or a sweep is at work, the dataset is expected to lag.
    unwritten = store.head["published"] is None and not missing and not current_writer(store.path)
    whole = found.is_clean and not unwritten
    document = {"whole": whole, "lost_runs": len(found.lost), "damaged_files": files}
    if found.is_clean:
        remark = f"; its sweep has {missing:,} still to compute" if missing else ""
        failure = f"{store.path}: its dataset for plain xarray is unfinished; run its sweep again"
        text = f"{store.path}: all {runs:,} runs are whole{remark}"
        return Answer(document, text, failure if unwritten else None)
    lines = [f"{len(found.lost):,} runs are lost, and {len(files):,} files are damaged"]
    return Answer(
        document, "\n  ".join(lines + files[:_DAMAGED_FILES_SHOWN]), str(store.damage_error())
    )


def export(options: Namespace) -> Answer:
    """Write a store's runs, states, links, clusters, series or summary as a table."""
    from opdyn._analysis.export import FORMATS
    from opdyn._analysis.export import export as export_table
    from opdyn._store.store import Store
    from opdyn._store.view import View

    check_output(options.to, FORMATS[options.table])
    view = View(Store(options.store))
    count = export_table(view, options.to, options.table)
    what = "" if options.table == "runs" else f"the {options.table} of "
    text = f"{options.to}: {what}{count:,} runs{missing_text(view.store)}"
    return Answer({"file": str(options.to), "runs": count}, text)


def init(options: Namespace) -> Answer:
    """Make a working copy of the workflow, or bring an older one up to date."""
    from opdyn._paper.working_copy import make_working_copy

    changes = make_working_copy(options.folder, options.empty)
    lines = []
    if changes.was_outdated:
        lines.append("This copy now loads the installed rules. Your sweeps and results are kept.")
    lines += [
        f"{file}: has edits of yours, but is no longer read; carry them into workflow/Snakefile"
        for file in changes.unused_edits
    ]
    if changes.is_empty:
        lines.append("Your sweeps and rules are in config/. To draw them, into results/figures/:")
    else:
        lines.append("To make the paper's figures, and the report results/report.html:")
    if options.folder != Path():
        lines.append(f"  cd {shlex.quote(str(options.folder))}")
    lines.append("  snakemake --cores 2")
    document = {
        "folder": str(options.folder),
        "files": len(changes.written),
        "unused_edits": [str(file) for file in changes.unused_edits],
    }
    return Answer(document, "\n".join(lines))


def missing_text(store: "Store") -> str:
    """Return a remark on how many runs a store still lacks, or nothing if it is complete."""
    missing = store.head["progress"]["missing"]
    return f" ({missing:,} more are still missing)" if missing else ""
