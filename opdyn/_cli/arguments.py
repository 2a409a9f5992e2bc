"""The commands and their flags. Values stay text, for the same checks as in a sweep file.

A model's flags and their help come from the fields of `Model`, so a new parameter needs no line
here. Importing `Model` is slow, so only the chosen command is given its flags.
"""

import argparse
import re
import typing
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

from opdyn._version import VERSION

if TYPE_CHECKING:
    from argparse import _ActionsContainer

    from pydantic.fields import FieldInfo

    from opdyn._model.fields import Spec

_DESCRIPTION = (
    "Simulate models of opinion dynamics on lattices and networks: bounded confidence, the voter "
    "model, majority rules and others, or a rule that you write in Python. Sweep their parameters, "
    "draw the results, and repeat any run exactly."
)
_FIRST_STEPS = (
    "To begin, try `opdyn run --update voter --network complete`. `opdyn init --empty` starts a "
    "study of your own, and `opdyn init` reproduces Ree's paper on random-walking agents. "
    "`opdyn COMMAND --help` lists the flags of a command."
)


class Command(NamedTuple):
    """A subcommand. The function that carries it out has its name, and lies in `module`."""

    module: str
    purpose: str
    add_flags: Callable[[ArgumentParser], None]


def parse(arguments: Sequence[str]) -> Namespace:
    """Parse a command line. Flags such as `--wobble.size` are gathered in the dict `dotted`.

    Dotted flags may come from a user's rules, so no parser can list them.
    """
    plain, dotted, words = [], {}, iter(arguments)
    for word in words:
        flag, equals, value = word.partition("=")
        if re.fullmatch(r"--[\w-]+(\.[\w -]+)+", flag):
            dotted[flag[2:]] = value if equals else next(words, None)
        else:
            plain.append(word)
    top = parser(flags_for=[word for word in plain if not word.startswith("-")][:1])
    options = top.parse_args(plain)
    if dotted and "dotted" not in options:
        top.error(f"unrecognized arguments: --{' --'.join(dotted)}")
    for name, given in dotted.items():
        if given is None or given.startswith("--"):
            top.error(f"argument --{name}: expected one argument")
    options.dotted = dotted
    return options


def parser(flags_for: Collection[str] | None = None) -> ArgumentParser:
    """Build the parser of `opdyn`, with the flags of these commands, or by default of all."""
    top = ArgumentParser("opdyn", description=_DESCRIPTION, epilog=_FIRST_STEPS)
    top.add_argument("--version", action="version", version=f"opdyn {VERSION}")
    top.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (_, purpose, add_flags) in COMMANDS.items():
        one = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        one._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1/2 is a value
        one.add_argument(
            "--json", action="store_true", default=argparse.SUPPRESS, help="print one JSON document"
        )
        if flags_for is None or name in flags_for:
            add_flags(one)
    return top


def _add_model_flags(command: ArgumentParser) -> None:
    """Add `--rules`, and a flag for each field of `Model`."""
    from opdyn._model.model import Model

    group = command.add_argument_group(
        "parameters",
        "Write a value with parts like '{kind: scale_free, degree: 10}', and a list like a,b. "
        "A dotted flag sets one part, or a rule's own parameter: --wobble.size 0.02",
    )
    group.add_argument("--rules", type=_path, metavar="FILE.py", help="run this file of rules")
    _add_fields(group, Model)
    command.set_defaults(dotted={})


def _add_fields(flags: "_ActionsContainer", spec: "type[Spec]") -> None:
    """Add a flag for each field of a class of settings, with the field's own help."""
    for name, field in spec.model_fields.items():
        flags.add_argument("--" + name.replace("_", "-"), metavar="VALUE", help=_help_of(field))


def _help_of(field: "FieldInfo") -> str:
    """Return a flag's help: the docstring of its field, with any choices and default."""
    text = " ".join((field.description or "").split())
    # A field that its own validator reads states the words that it takes there.
    stated = (getattr(validator, "json_schema_input_type", None) for validator in field.metadata)
    for kind in (field.annotation, *stated):
        if typing.get_origin(kind) is Literal:
            text += f" One of {', '.join(typing.get_args(kind))}."
    if isinstance(field.default, str | int | float) and "The default" not in text:
        text += f" ({str(field.default).removesuffix('.0')})"
    return text.replace("%", "%%")


def _add_point_flags(command: ArgumentParser) -> None:
    """Add the flags that determine one run: its model, seed, start, stop and measures."""
    from opdyn._model.point import Stop

    _add_model_flags(command)
    command.add_argument("--seed", help="(0; with --initial, it follows from that state)")
    command.add_argument("--replicate", help="(0)")
    command.add_argument("--initial", type=_path, metavar="STATE.csv", help="start from this state")
    _add_fields(command, Stop)
    command.add_argument("--measure", metavar="NAMES", help="of the final state, like n_clusters")


def _add_view(command: ArgumentParser) -> None:
    """Add the flag that chooses how one run is drawn."""
    command.add_argument(
        "--view",
        metavar="NAME",
        help="how to draw one run: state, above, side, 3d, network, histogram, "
        "or through time: history, spacetime, snapshots",
    )


def _add_run_outputs(command: ArgumentParser) -> None:
    """Add the flags that save, draw or film one run."""
    command.add_argument("--save", type=_path, metavar="STATE.csv", help="write the final state")
    command.add_argument("--plot", type=_path, metavar="FILE", help="draw it, as PNG, PDF or SVG")
    command.add_argument("--animate", type=_path, metavar="FILE.gif", help="film the run")
    _add_view(command)


def _add_run_selection(command: ArgumentParser) -> None:
    """Add the flags that choose among a store's runs, and allow the rules that made them."""
    command.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="keep only the runs with this value of a parameter, or of label, replicate or run",
    )
    code = command.add_mutually_exclusive_group()
    code.add_argument("--rules", type=_path, metavar="FILE.py", help="the rules that made the runs")
    code.add_argument("--stored-rules", action="store_true", help="run the code in the store")


def _add_run_flags(run: ArgumentParser) -> None:
    """Add the arguments of `opdyn run`."""
    _add_point_flags(run)
    run.add_argument(
        "--average",
        metavar="VALUE",
        help="means over time, like '{observables: [magnetization], burn_in: 100}'",
    )
    _add_run_outputs(run)


def _add_classify_flags(classify: ArgumentParser) -> None:
    """Add the arguments of `opdyn classify`."""
    classify.add_argument("state", type=_path, metavar="STATE")
    _add_model_flags(classify)


def _add_sweep_file_flags(command: ArgumentParser) -> None:
    """Add a sweep file, and the flags that say how many runs to compute and where."""
    command.add_argument("sweep", type=_path, metavar="SWEEP")
    command.add_argument("--runs", metavar="N", help="runs at each point, instead of the file's")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", help="local processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    where.add_argument("--cluster", type=_path, metavar="FILE", help="start workers as batch jobs")


def _add_sweep_flags(sweep: ArgumentParser) -> None:
    """Add the arguments of `opdyn sweep`."""
    sweep.add_argument("--store", type=_path, help="the folder for the results, like my.zarr")
    sweep.add_argument(
        "--replace",
        action="store_true",
        help="if the store no longer fits the sweep, rename it to STORE.old and start afresh",
    )
    sweep.add_argument("--dry-run", action="store_true", help="only estimate time and disk space")
    sweep.add_argument("--replicates", metavar="FIRST-LAST", help="only these, counted from 0")
    _add_sweep_file_flags(sweep)


def _add_merge_flags(merge: ArgumentParser) -> None:
    """Add the arguments of `opdyn merge`."""
    merge.add_argument("stores", nargs="+", type=_path, metavar="STORE", help="folders or zips")
    merge.add_argument("--store", type=_path, required=True, help="the folder for all their runs")


def _add_store(command: ArgumentParser) -> None:
    """Add the store that a command reads, as its first argument."""
    command.add_argument("store", type=_path, metavar="STORE")


def _add_export_flags(export: ArgumentParser) -> None:
    """Add the arguments of `opdyn export`."""
    _add_store(export)
    export.add_argument("--to", type=_path, required=True, help="a .csv, .parquet or .nc file")
    export.add_argument(
        "--table",
        choices=("runs", "states", "clusters", "series", "links", "summary"),
        default="runs",
        help="a row for each run, agent, cluster, recorded step, link, or share and mean (runs)",
    )


def _add_plot_flags(plot: ArgumentParser) -> None:
    """Add the arguments of `opdyn plot`."""
    _add_store(plot)
    plot.add_argument("--to", type=_path, required=True, help="a .png, .pdf or .svg file")
    plot.add_argument("--x", metavar="NAME", help="a parameter, or step or round")
    plot.add_argument(
        "--y", metavar="NAME", help="a class, a measure, clusters, opinion, or a map's parameter"
    )
    plot.add_argument("--by", metavar="NAME", help="a line or a panel for each of its values")
    plot.add_argument("--color", metavar="NAME", help="the class or measure that a map shows")
    _add_run_selection(plot)
    _add_view(plot)
    plot.add_argument(
        "--no-footnote", dest="footnote", action="store_false", help="leave out the grey note"
    )


def _add_replay_flags(replay: ArgumentParser) -> None:
    """Add the arguments of `opdyn replay`."""
    _add_store(replay)
    replay.add_argument("--run", metavar="ID", help="as in an export's column run")
    _add_run_selection(replay)
    _add_run_outputs(replay)


def _add_explore_flags(explore: ArgumentParser) -> None:
    """Add the arguments of `opdyn explore`."""
    explore.add_argument(
        "store", nargs="?", type=_path, metavar="STORE", help="without one, run a model live"
    )
    explore.add_argument(
        "--to", type=_path, metavar="FILE.html", help="save the page, with a few runs"
    )
    explore.add_argument(
        "--megabytes", type=float, metavar="MB", help="the most that --to writes (25)"
    )
    explore.add_argument("--port", type=int, help="serve on this port (default: a free one)")
    explore.add_argument("--no-browser", action="store_true", help="only print the page's address")
    explore.add_argument("--stored-rules", action="store_true", help="run the code in the store")
    _add_point_flags(explore)


def _add_init_flags(init: ArgumentParser) -> None:
    """Add the arguments of `opdyn init`."""
    init.add_argument(
        "folder", nargs="?", default=".", type=_path, metavar="FOLDER", help="(the current one)"
    )
    init.add_argument(
        "--empty", action="store_true", help="with one small sweep to edit, and none of the paper's"
    )


def _path(text: str) -> Path:
    """Convert an argument to a path, in which ~ is the home folder."""
    return Path(text).expanduser()


COMMANDS = {
    "run": Command("runs", "simulate one run, and say how it ended", _add_run_flags),
    "models": Command("models", "list the built-in models, for --update", lambda command: None),
    "classify": Command("runs", "print the class of a state file", _add_classify_flags),
    "sweep": Command("sweeps", "compute the runs that a store lacks", _add_sweep_flags),
    "merge": Command("sweeps", "join stores that hold parts of one study", _add_merge_flags),
    "status": Command("folders", "show how far a store has come", _add_store),
    "export": Command("folders", "write the runs as a table", _add_export_flags),
    "plot": Command("pictures", "draw classes, measures, clusters or one run", _add_plot_flags),
    "explore": Command("explore", "click through runs, or run a model live", _add_explore_flags),
    "replay": Command("runs", "compute a stored run again, and compare", _add_replay_flags),
    "verify": Command("folders", "look for damage in a store", _add_store),
    "audit": Command("sweeps", "count verdicts that change if runs go on", _add_sweep_file_flags),
    "init": Command("folders", "start a study: your own, or the paper's", _add_init_flags),
}
