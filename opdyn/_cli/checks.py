"""opdyn replay and opdyn verify."""

import os
from argparse import Namespace

from opdyn._cli.main import Answer
from opdyn._files.outputs import PICTURE_FORMATS, check_output
from opdyn._store.damage import inspect
from opdyn._store.lock import current_writer
from opdyn._store.store import Store

_FILES_SHOWN = 10


def replay(options: Namespace) -> Answer:
    from opdyn._cli.single import describe
    from opdyn._files.states import check_state_output, write_state
    from opdyn._files.studies import frozen_rules
    from opdyn._simulation.frames import film
    from opdyn._simulation.starts import graph_of
    from opdyn._sweep import replay as again

    if options.save:
        check_state_output(options.save)
    if options.plot:
        check_output(options.plot, PICTURE_FORMATS)
    if options.animate:
        check_output(options.animate, (".gif",))
    store = Store(options.store)
    row = again.find_run(store, options.run)
    rules = again.stored_rules(store) if options.stored_rules else []
    rules += frozen_rules(options.rules)
    result = again.replay(store, row, rules)
    if options.save:
        write_state(result.state, options.save)
    point, replicate = again.point_to_replay(store, row, rules), int(row["replicate"])
    if options.plot:
        from opdyn._pictures import recompute_opinions
        from opdyn._plot.history import history_figure
        from opdyn._plot.style import save

        steps, opinions, _ = recompute_opinions(point, replicate, result.steps)
        title = f"{result.verdict.label}, at step {result.steps:,}"
        save(history_figure(point.model, steps, opinions, title), options.plot)
    if options.animate:
        from opdyn._plot.states import animate

        graph = graph_of(point.model, point.seed, replicate)
        animate(point.model, film(point, replicate, result.steps), graph, options.animate)
    answer = describe(point.model, result)
    return Answer(
        answer.document | {"matches": True}, f"{answer.text}\nidentical to the stored run"
    )


def verify(options: Namespace) -> Answer:
    store = Store(options.store)
    found = inspect(store)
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
    return Answer(document, "\n  ".join(lines + files[:_FILES_SHOWN]), str(store.damage()))
