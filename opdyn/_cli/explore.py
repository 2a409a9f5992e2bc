"""The command `explore`: it serves or saves the page of a store, or serves a live model."""

import contextlib
import os
import sys
import time
import webbrowser
from argparse import Namespace
from collections.abc import Callable
from functools import partial

from opdyn._analysis.dataset import dataset_with_states
from opdyn._cli.main import Answer
from opdyn._cli.runs import point_from_flags
from opdyn._errors import InputError, RunError
from opdyn._explorer.explore import MEGABYTES, check_bokeh
from opdyn._explorer.live import Flags, LiveModel, as_flag
from opdyn._explorer.stored import StoredRuns
from opdyn._files.studies import frozen_rules
from opdyn._model.model import Model
from opdyn._model.point import Point, Stop
from opdyn._store.lock import store_status
from opdyn._store.store import Store
from opdyn._store.view import View
from opdyn._sweep.replay import stored_rules

_POINT_FLAGS = (*Model.model_fields, *Stop.model_fields, "seed", "replicate", "initial", "measure")


def explore(options: Namespace) -> Answer:
    """Save a store's page, or serve a store's or a model's page until the user interrupts."""
    check_bokeh()
    from opdyn._explorer.saving import save

    given = {name: vars(options)[name] for name in _POINT_FLAGS} | options.dotted
    flags = {name: str(value) for name, value in given.items() if value is not None}
    _check_flags_agree(options, flags)
    if options.store is None:
        flags = ({"rules": str(options.rules)} if options.rules else {}) | flags
        open_model = partial(LiveModel, flags, partial(_point_of, options))
        open_model()  # which refuses bad flags at once
        return _serve(open_model, options)
    open_store = _store_opener(options)
    if options.to is None:
        return _serve(open_store, options)
    megabytes = MEGABYTES if options.megabytes is None else options.megabytes
    saved = save(open_store(), options.to, megabytes)
    document = {"file": str(options.to), "runs": saved.runs, "left_out": saved.left_out}
    return Answer(document, f"{options.to}: {options.to.stat().st_size / 1e6:.1f} MB\n{saved.note}")


def _check_flags_agree(options: Namespace, point_flags: Flags) -> None:
    """Refuse flags that would have no effect beside the others."""
    if options.store and point_flags:
        flag = as_flag(next(iter(point_flags)))
        raise InputError(f"{flag}: is for a live run; leave out either that or the store")
    if not options.store and (options.to or options.stored_rules):
        flag = "--to" if options.to else "--stored-rules"
        raise InputError(f"{flag}: needs a store; name one, which `opdyn sweep` makes")
    if options.rules and options.stored_rules:
        raise InputError("--stored-rules: does not go with --rules; keep one of them")
    if options.megabytes is not None and not options.to:
        raise InputError("--megabytes: is the size of a saved page; add --to FILE.html")
    if options.port is not None and options.to:
        raise InputError("--port: has no effect, since --to serves nothing; keep one of them")


def _point_of(options: Namespace, flags: Flags) -> tuple[Point, int]:
    """Return the point and the replicate that the command would have with these flags."""
    plain = {name: flags[name] for name in _POINT_FLAGS if name in flags and name != "initial"}
    dotted = {name: value for name, value in flags.items() if "." in name}
    return point_from_flags(
        Namespace(**vars(options) | plain | {"dotted": dotted, "average": None})
    )


def _store_opener(options: Namespace) -> Callable[[], StoredRuns]:
    """Return a call that opens the store afresh. Refuse at once a folder that is no store."""

    def open_store() -> StoredRuns:
        store = Store(options.store)
        if options.stored_rules:
            rules, flags = stored_rules(store), ["--stored-rules"]
        else:
            rules = frozen_rules(options.rules, store.metadata.rules)
            flags = ["--rules", str(options.rules)] if options.rules else []
        return StoredRuns(dataset_with_states(View(store), rules), flags)

    with contextlib.suppress(RunError):  # the page tells of damage
        store_status(options.store)
    return open_store


def _serve(open_subject: Callable[[], StoredRuns | LiveModel], options: Namespace) -> Answer:
    """Print the page's address, open it in a browser if there is one here, and wait for Ctrl-C."""
    from opdyn._explorer.server import Server

    with contextlib.closing(Server(open_subject, options.port or 0)) as server:
        port, is_remote = server.server_port, "SSH_CONNECTION" in os.environ
        lines = [f"The explorer is at {server.url}", "Press Ctrl-C to stop it."]
        if is_remote:
            lines.insert(1, f"To reach it, first run at home: ssh -L {port}:127.0.0.1:{port} HOST")
        with contextlib.suppress(KeyboardInterrupt):
            print(*lines, sep="\n", file=sys.stderr if options.json else sys.stdout, flush=True)
            if not (options.no_browser or is_remote):
                webbrowser.open(server.url)
            while True:
                time.sleep(60)
    return Answer({"url": server.url}, "The explorer has stopped.")
