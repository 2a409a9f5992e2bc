"""opdyn sweep, merge and audit."""

from argparse import Namespace

from opdyn._cli.main import Answer
from opdyn._cli.status import summary
from opdyn._cluster.choice import choose_pool, worker_count
from opdyn._errors import InputError
from opdyn._files.studies import read_study
from opdyn._model.part import limited
from opdyn._model.study import Study
from opdyn._sweep.merge import merge_stores
from opdyn._sweep.progress import duration
from opdyn._sweep.sweep import failure, plan_ahead, run_sweep


def sweep(options: Namespace) -> Answer:
    study = limited(read_study(options.sweep, options.runs), options.replicates)
    open_pool = choose_pool(options.workers, options.scheduler, options.cluster)
    if options.dry_run:
        return _dry_run(study, options)
    if options.store is None:
        raise InputError(f"--store is missing; add --store {options.sweep.stem}.zarr")
    done = run_sweep(study, options.store, open_pool)
    measured = f", and added to {done['measured']:,} stored ones" if done["measured"] else ""
    text = f"{options.store}: computed {done['computed']:,} runs{measured}\n{summary(done)}"
    return Answer(done, text, failure(done))


def merge(options: Namespace) -> Answer:
    done = merge_stores(options.stores, options.store)
    return Answer(done, f"{options.store}: copied {done['copied']:,} runs\n{summary(done)}")


def audit(options: Namespace) -> Answer:
    from opdyn._sweep.audit import audit_study

    study = read_study(options.sweep, options.runs)
    if study.shared.stop.until not in ("decided", "settled", "converged"):
        raise InputError(f"{options.sweep}: stops on no verdict; remove steps or until")
    points = audit_study(study, choose_pool(options.workers, options.scheduler, options.cluster))
    counts = ("runs", "held", "changed", "undecided", "horizon", "unsettled")
    lines = ["".join(f"{name:>11}" for name in counts) + "  point"]
    for point in points:
        where = ", ".join(f"{name} {value}" for name, value in point["point"].items())
        lines.append("".join(f"{point[name]:>11,}" for name in counts) + f"  {where}")
        lines += [
            "    replicate {replicate}: {verdict} at step {step:,}, later {later}".format(**change)
            for change in point["changes"]
        ]
    return Answer({"points": points}, "\n".join(lines))


def _dry_run(study: Study, options: Namespace) -> Answer:
    from opdyn._sweep.estimate import estimate

    plan, workers = plan_ahead(study, options.store), worker_count(options.workers)
    stored = plan.progress()["runs"]
    found = {"points": len(study.points), "stored": stored, "runs": plan.missing}
    found |= estimate(plan, workers)
    text = (
        f"{plan.missing:,} runs to compute at {len(study.points):,} points; {stored:,} are stored"
    )
    if plan.missing:
        text += (
            f"\nabout {duration(found['seconds'])} on {workers} workers, "
            f"and {max(found['bytes'] / 1e6, 0.1):,.1f} MB of disk"
        )
    if plan.missing and study.precision:
        text += (
            f"\nthat is the next round; precision may ask for {max(study.runs.values()):,} a point"
        )
    return Answer(found, text)
