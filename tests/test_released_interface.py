"""What releases have offered. These lists only grow, and new arguments go last."""

import dataclasses
import inspect
import sys

import pytest

import opdyn
from opdyn._cli.arguments import parser
from opdyn._model.point import Stop
from opdyn._model.sweep_file import SweepFile
from opdyn._paper.project import Settings
from opdyn._rules.built_in import BUILT_IN
from opdyn._sweep.jobs import Cluster

PARAMETERS = (
    "n_agents density width height threshold convergence lattice opinions interaction "
    "radius noise population acquaintances initial_draw initial_period"
)
ARGUMENTS = {
    "run": "model seed replicate initial steps until max_steps",
    "advance": "model state steps seed",
    "classify": "model state",
    "sweep": "spec store client workers runs replicates",
    "merge": "stores store",
    "open_results": "store rules",
    "shares": "runs",
    "survival": "runs",
    "apply": "function runs",
    "final_state": "run",
    "clusters": "runs",
    "plot": "runs x y by color where ax",
    "animate": "run to where view",
    "explore": "runs to megabytes port",
    "crossing": "runs of along level",
    "LiveRun": "model seed replicate initial",
    **dict.fromkeys(["influence", "movement", "action", "measure", "start", "stop"], "function"),
    "update": "function opinions traits schedule until rounds requires",
    "State": "x y opinion threshold convergence links",
    "Verdict": "kind groups period_x period_y bands",
    "Result": "state verdict steps stopped_by",
}
MEMBERS = {
    "Model": "sites model_copy parts",
    "State": "arrays to_networkx",
    "LiveRun": "step state advance",
    "Verdict": "label as_dict",
    "Result": "",
}
FLAGS = {
    "run": f"{PARAMETERS} seed replicate initial steps until max_steps save plot",
    "classify": PARAMETERS,
    "sweep": "store dry_run runs workers scheduler cluster replicates",
    "merge": "store",
    "audit": "runs workers scheduler cluster",
    "export": "to table",
    "plot": "to x y by color where",
    "replay": "run save animate plot",
    "status": "",
    "verify": "",
    "init": "",
}
KEYS = {
    opdyn.Model: PARAMETERS,
    SweepFile: "runs seed precision model vary cases initial links record until steps max_steps "
    "measure sample keep",
    Settings: "scale runs scheduler cluster",
    Cluster: "system jobs cores memory walltime queue account interface host python prologue "
    "directives log_directory",
}

ARGUMENT_DEFAULTS = {
    "run": dict.fromkeys(["seed", "replicate", "initial", "steps", "until", "max_steps"]),
    "advance": {"seed": None},
    "sweep": dict.fromkeys(["client", "workers", "runs"]),
    "State": dict.fromkeys(["threshold", "convergence", "links"]),
    "Verdict": {"kind": "undecided", **dict.fromkeys(["groups", "period_x", "period_y", "bands"])},
}
KEY_DEFAULTS = {
    "model": (
        opdyn.Model,
        {"n_agents": 1000, "density": 1, "width": 100, "height": 10, "threshold": 0.49}
        | {"convergence": 1, "lattice": "torus", "opinions": "circle", "interaction": "local"}
        | {"radius": 0, "noise": 0, "population": {}}
        | dict.fromkeys(["acquaintances", "initial_draw", "initial_period"]),
    ),
    "acquaintances": (
        lambda: opdyn.Model(acquaintances={}).acquaintances,
        {"start": "empty", "degree": 4, "rewiring": 1, "shortcuts": 0.1},
    ),
    "share": (
        lambda: opdyn.Model(population={"some": {"share": 0.1}}).population["some"],
        dict.fromkeys(["threshold", "convergence", "opinion"]),
    ),
    "sweep file": (
        SweepFile,
        {"runs": 100, "seed": 0, "until": "decided", "model": {}, "vary": {}, "cases": []}
        | dict.fromkeys(["steps", "max_steps", "precision", "initial", "links", "record"]),
    ),
    "workflow": (Settings, {"scale": "quick", **dict.fromkeys(["runs", "scheduler", "cluster"])}),
    "cluster file": (
        lambda: Cluster(jobs=1),
        {"system": "slurm", "cores": 1, "memory": "", "walltime": "01:00:00"}
        | {"python": sys.executable, "prologue": [], "directives": [], "log_directory": "dask-logs"}
        | dict.fromkeys(["queue", "account", "interface", "host"]),
    ),
}
# The least that each command needs, and those of its other flags that have a value unasked.
FLAG_DEFAULTS = {
    "run": {},
    "classify a.csv": {},
    "sweep a.yaml": {"dry_run": False},
    "merge a.zarr --store b.zarr": {},
    "audit a.yaml": {},
    "export a.zarr --to a.csv": {"table": "runs"},
    "plot a.zarr --to a.png": {"where": []},
    "replay a.zarr --run 0": {},
    **{f"{command} a": {} for command in ("status", "verify", "init")},
}


def test_nothing_is_public_by_accident():
    assert set(opdyn.__all__) == {*ARGUMENTS, "Model", "InputError", "RunError", "__version__"}
    for name, members in MEMBERS.items():
        kind = getattr(opdyn, name)
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        public = {n for n in vars(kind) if not n.startswith("_")} - {f.name for f in fields}
        assert public - {"model_config"} == set(members.split())


@pytest.mark.parametrize(("name", "arguments"), ARGUMENTS.items(), ids=ARGUMENTS)
def test_released_arguments_remain_in_order(name, arguments):
    present = list(inspect.signature(getattr(opdyn, name)).parameters)
    assert present[: len(arguments.split())] == arguments.split()


@pytest.mark.parametrize(("command", "flags"), FLAGS.items(), ids=FLAGS)
def test_released_flags_remain(command, flags, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([command, "--help"])
    offered = capsys.readouterr().out.split()
    assert {f"--{flag}".replace("_", "-") for flag in [*flags.split(), "json"]} <= set(offered)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_released_defaults_remain_and_new_arguments_have_one(name):
    present = inspect.signature(getattr(opdyn, name)).parameters
    defaults = ARGUMENT_DEFAULTS.get(name, {})
    assert {key: present[key].default for key in defaults} == defaults
    required = {key for key, one in present.items() if one.default is one.empty}
    assert required <= set(ARGUMENTS[name].split())


@pytest.mark.parametrize(("make", "defaults"), KEY_DEFAULTS.values(), ids=KEY_DEFAULTS)
def test_released_keys_keep_their_defaults(make, defaults):
    assert {key: getattr(make(), key) for key in defaults} == defaults


@pytest.mark.parametrize(("line", "defaults"), FLAG_DEFAULTS.items(), ids=FLAG_DEFAULTS)
def test_released_flags_keep_their_defaults(line, defaults):
    words = line.split()
    options = vars(parser().parse_args(words))
    unasked = [flag for flag in FLAGS[words[0]].split() if f"--{flag}" not in words]
    assert {flag: options[flag] for flag in unasked} == dict.fromkeys(unasked) | defaults


def test_a_run_without_a_seed_has_seed_and_replicate_0():
    model = opdyn.Model(width=20, height=3)
    assert opdyn.run(model, steps=5) == opdyn.run(model, 0, 0, steps=5)


def test_a_run_has_the_released_limit_and_horizon():
    assert (Stop().limit(opdyn.Model()), opdyn.Model().parts.horizon) == (202_000, 5100)


def test_released_keys_remain():
    for spec, keys in KEYS.items():
        assert set(keys.split()) <= spec.model_fields.keys()
    recorded = "n_groups winding_x winding_y local_order global_order band_width three_groups"
    assert set(recorded.split()) <= BUILT_IN.keys()
