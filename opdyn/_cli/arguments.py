"""The commands and their flags. Values stay text, for the same checks as in a sweep file."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from opdyn._version import VERSION

PARAMETERS = {
    "n_agents": "N, the number of agents (default: density x sites)",
    "density": "agents per site (1)",
    "width": "X, sites along x (100)",
    "height": "Y, sites along y; 1 is one dimension (10)",
    "threshold": "d, the widest difference that agents hear (0.49)",
    "convergence": "g, how far they move toward what they hear (1)",
    "lattice": "torus or rectangle (torus)",
    "opinions": "circle or line (circle)",
    "interaction": "local, or deffuant for random pairs (local)",
    "radius": "hear agents within this many moves (0)",
    "noise": "the chance of a random opinion at each step (0)",
    "population": "named shares, like '{zealots: {share: 0.01, convergence: 0}}'",
    "acquaintances": "an evolving network, like '{start: random, degree: 4}'",
    "initial_draw": "the number of one fixed random start",
    "initial_period": "start from a straight sheet of this period, like 2 or 1/2",
    "network": "stay on a network: complete, a file, or like '{kind: scale_free, degree: 10}'",
    "roam": "walk on a network, in place of the lattice",
    "schedule": "synchronous, pairwise, pairwise_by_link or sequential (synchronous)",
    "mobility": "the mean number of moves a step (1)",
    "influence": "a rule in place of bounded confidence",
    "actions": "rules for each agent alone, like wobble,advert",
    "movement": "a rule in place of the walk, like eight_way",
    "start": "a rule that makes the first state",
    "traits": "numbers that rules read, like '{charm: {uniform: [0, 1]}}'",
}


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "opdyn", description="Opinion dynamics of random-walking agents on a lattice."
    )
    top.add_argument("--version", action="version", version=f"opdyn {VERSION}")
    top.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, purpose: str, subject: str = "") -> Any:
        one = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        one._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1/2 is a value
        one.set_defaults(module=module)
        if subject:
            one.add_argument(subject.lower(), type=_path, metavar=subject)
        unset = argparse.SUPPRESS
        one.add_argument(
            "--json", action="store_true", default=unset, help="print one JSON document"
        )
        return one

    run = command("run", "single", "simulate one run, and print its class")
    _add_parameters(run)
    run.add_argument("--seed", default=0, help="(0)")
    run.add_argument("--replicate", default=0, help="(0)")
    run.add_argument("--initial", type=_path, metavar="STATE.csv", help="start from this state")
    run.add_argument("--steps", help="take exactly this many steps")
    run.add_argument("--until", help="decided, settled, changed, converged or a rule (decided)")
    run.add_argument("--tolerance", help="how wide a converged cluster may be (0.0001)")
    run.add_argument("--measure", metavar="NAMES", help="of the final state, like n_clusters")
    run.add_argument("--max-steps", help="give up here, undecided")
    run.add_argument("--save", type=_path, metavar="STATE.csv", help="write the final state")
    run.add_argument("--plot", type=_path, metavar="FILE", help="draw it, as PNG, PDF or SVG")

    _add_parameters(command("classify", "single", "print the class of a state file", "STATE"))

    sweep = command("sweep", "sweeps", "compute the runs that a store lacks", "SWEEP")
    sweep.add_argument("--store", type=_path, help="the folder for the results, like my.zarr")
    sweep.add_argument("--dry-run", action="store_true", help="only estimate time and disk space")
    sweep.add_argument("--replicates", metavar="FIRST-LAST", help="only these, counted from 0")
    _add_sweep_options(sweep)

    merge = command("merge", "sweeps", "join stores that hold parts of one study")
    merge.add_argument("stores", nargs="+", type=_path, metavar="STORE", help="folders or zips")
    merge.add_argument("--store", type=_path, required=True, help="the folder for all their runs")

    command("status", "status", "show how far a store has come", "STORE")
    export = command("export", "export", "write the runs as a table", "STORE")
    export.add_argument("--to", type=_path, required=True, help="a .csv, .parquet or .nc file")
    export.add_argument(
        "--table",
        choices=("runs", "states", "clusters", "series"),
        default="runs",
        help="a row for each run, agent, cluster or recorded step (runs)",
    )
    plot = command("plot", "plot", "draw classes, measures, clusters or one run", "STORE")
    plot.add_argument("--to", type=_path, required=True, help="a .png, .pdf or .svg file")
    plot.add_argument("--x", metavar="NAME", help="a parameter, or step")
    plot.add_argument(
        "--y", metavar="NAME", help="a class, a measure, clusters, opinion, or a map's parameter"
    )
    plot.add_argument("--by", metavar="NAME", help="a line or a panel for each of its values")
    plot.add_argument("--color", metavar="NAME", help="the class or measure that a map shows")
    plot.add_argument(
        "--where", action="append", default=[], metavar="NAME=VALUE", help="keep only this slice"
    )

    replay = command("replay", "checks", "compute a stored run again, and compare", "STORE")
    replay.add_argument("--run", required=True, metavar="ID", help="as in an export's column run")
    replay.add_argument("--save", type=_path, metavar="STATE.csv", help="write the final state")
    replay.add_argument("--plot", type=_path, metavar="FILE", help="draw opinions against time")
    replay.add_argument("--animate", type=_path, metavar="FILE.gif", help="film the run")
    code = replay.add_mutually_exclusive_group()
    code.add_argument("--rules", type=_path, metavar="FILE.py", help="the rules that made the run")
    code.add_argument("--stored-rules", action="store_true", help="run the code in the store")

    command("verify", "checks", "look for damage in a store", "STORE")
    audit = command("audit", "sweeps", "count verdicts that change if runs go on", "SWEEP")
    _add_sweep_options(audit)
    command("init", "init", "make a working copy of the workflow", "FOLDER")
    return top


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Dotted flags come from rules, so no parser can list them."""
    top = parser()
    options, rest = top.parse_known_args(arguments)
    words = [part for word in rest for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    dotted = dict(zip(words[::2], words[1::2], strict=False))
    known = all(re.fullmatch(r"--[\w-]+(\.[\w -]+)+", flag) for flag in dotted)
    if rest and not (known and len(words) == 2 * len(dotted) and "threshold" in options):
        top.error(f"unrecognized arguments: {' '.join(rest)}")
    options.dotted = {flag[2:]: value for flag, value in dotted.items()}
    return options


def _add_parameters(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group(
        "parameters", "A dotted flag sets a part of one, or a rule's own: --wobble.size 0.02"
    )
    group.add_argument("--rules", type=_path, metavar="FILE.py", help="run this file of rules")
    for name, meaning in PARAMETERS.items():
        group.add_argument("--" + name.replace("_", "-"), metavar="VALUE", help=meaning)


def _add_sweep_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--runs", metavar="N", help="runs at each point, instead of the file's")
    where = command.add_mutually_exclusive_group()
    where.add_argument("--workers", metavar="N", help="local processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    where.add_argument("--cluster", type=_path, metavar="FILE", help="start workers as batch jobs")


def _path(text: str) -> Path:
    return Path(text).expanduser()
