"""The commands that compute or copy many runs: `sweep`, `merge` and `audit`."""

from argparse import Namespace

from opdyn._cli.folders import progress_text
from opdyn._cli.main import Answer
from opdyn._errors import InputError
from opdyn._files.studies import read_study
from opdyn._model.study import Study, with_replicates
from opdyn._sweep.merge import merge_stores
from opdyn._sweep.pools import choose_pool, worker_count
from opdyn._sweep.progress import duration
from opdyn._sweep.store_paths import UnfitStore
from opdyn._sweep.sweep import sweep_study

_AUDIT_COLUMNS = ("runs", "held", "changed", "undecided", "horizon", "unsettled")


def sweep(options: Namespace) -> Answer:
    """Compute the runs of a sweep file that its store lacks, or only estimate their cost."""
    study = with_replicates(read_study(options.sweep, options.runs), options.replicates)
    open_pool = choose_pool(options.workers, options.scheduler, options.cluster)
    if options.dry_run:
        return _estimate_cost(study, options)
    if options.store is None:
        raise InputError(f"--store is missing; add --store {options.sweep.stem}.zarr")
    done = sweep_study(study, options.store, open_pool, replace=options.replace)
    measured = f", and added to {done.measured:,} stored ones" if done.measured else ""
    text = f"{options.store}: computed {done.computed:,} runs{measured}"
    return Answer(done.as_json(), f"{text}\n{progress_text(done.as_json())}", done.failure)


def merge(options: Namespace) -> Answer:
    """Copy the runs of several stores of one study into one store."""
    done = merge_stores(options.stores, options.store)
    return Answer(done, f"{options.store}: copied {done['copied']:,} runs\n{progress_text(done)}")


def audit(options: Namespace) -> Answer:
    """Let a sweep's runs go on past their verdicts, and count at each point those that change."""
    from opdyn._sweep.audit import audit_points  # Numba is slow to import

    study = read_study(options.sweep, options.runs)
    if study.shared.stop.until not in ("decided", "settled", "converged"):
        raise InputError(f"{options.sweep}: stops on no verdict; remove its length or until")
    if any(point.model.parts.update for point in study.points.values()):
        raise InputError(
            f"{options.sweep}: runs of an update rule stop on no verdict; remove update"
        )
    points = audit_points(study, choose_pool(options.workers, options.scheduler, options.cluster))
    lines = ["".join(f"{name:>11}" for name in _AUDIT_COLUMNS) + "  point"]
    for point in points:
        counts = "".join(f"{getattr(point, name):>11,}" for name in _AUDIT_COLUMNS)
        where = ", ".join(f"{name} {value}" for name, value in point.point.items())
        lines.append(f"{counts}  {where}")
        lines += [
            f"    replicate {run.replicate}: {run.verdict} at step {run.step:,}, later {run.later}"
            for run in point.changes
        ]
    return Answer({"points": [point.as_json() for point in points]}, "\n".join(lines))


def _estimate_cost(study: Study, options: Namespace) -> Answer:
    """Answer `--dry-run`: count the missing runs, and estimate their time and disk space.

    It simulates a few trial runs to do so, and writes nothing to the store.
    """
    from opdyn._sweep.dry_run import dry_run  # Numba is slow to import

    workers = worker_count(options.workers)
    try:
        ahead = dry_run(study, options.store, workers)
    except UnfitStore:
        if not options.replace:
            raise
        ahead = dry_run(study, None, workers)
    lines = [
        f"{ahead.runs:,} runs to compute at {ahead.points:,} points; {ahead.stored:,} are stored"
    ]
    if ahead.runs:
        megabytes = max(ahead.bytes / 1e6, 0.1)
        lines.append(
            f"about {duration(ahead.seconds)} on {workers} workers, and {megabytes:,.1f} MB of disk"
        )
    if ahead.runs and study.precision:
        most = max(study.runs.values())
        lines.append(f"that is the next round; precision may ask for {most:,} a point")
    return Answer(ahead.as_json(), "\n".join(lines))
