"""What releases have offered. These lists only grow, and new arguments go last."""

import dataclasses
import inspect

import pytest

import opdyn
import opdyn.workflow
from opdyn._cli.arguments import parser
from opdyn._cluster.cluster_file import Cluster
from opdyn._rules.built_in import BUILT_IN
from opdyn._spec.sweep_file import SweepFile
from opdyn._workflow.project import Project, Settings

PARAMETERS = (
    "n_agents density width height threshold convergence lattice opinions interaction "
    "radius noise population acquaintances initial_draw initial_period"
)
ARGUMENTS = {
    "run": "model seed replicate initial steps until max_steps",
    "advance": "model state steps seed",
    "classify": "model state",
    "sweep": "spec store client workers runs",
    "open_results": "store",
    "shares": "runs",
    "survival": "runs",
    "apply": "function runs",
    "final_state": "run",
    "clusters": "runs",
    "plot": "runs x y by color where ax",
    "crossing": "runs of along level",
    "LiveRun": "model seed replicate initial",
    **dict.fromkeys(["influence", "movement", "action", "measure", "start", "stop"], "function"),
    "State": "x y opinion threshold convergence links",
    "Verdict": "kind groups period_x period_y bands",
    "Result": "state verdict steps stopped_by",
}
MEMBERS = {
    "Model": "sites model_copy",
    "State": "arrays to_networkx",
    "LiveRun": "step state advance",
    "Verdict": "label as_dict",
    "Result": "",
}
FLAGS = {
    "run": f"{PARAMETERS} seed replicate initial steps until max_steps save plot",
    "classify": PARAMETERS,
    "sweep": "store dry_run runs workers scheduler cluster",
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
    "measure sample",
    Settings: "scale runs scheduler cluster",
    Cluster: "system jobs cores memory walltime queue account interface host python prologue "
    "directives log_directory",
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


def test_released_keys_remain():
    for spec, keys in KEYS.items():
        assert set(keys.split()) <= spec.model_fields.keys()
    recorded = "n_groups winding_x winding_y local_order global_order band_width three_groups"
    assert set(recorded.split()) <= BUILT_IN.keys()


def test_what_released_rules_use_remains(tmp_path):
    used = (
        "paper beyond sweeps own claims rare threads sweep_files sweep_version sweep_minutes "
        "code_version figure_files figure_inputs caption report_inputs pattern field field_inputs"
    )
    assert set(used.split()) <= set(dir(Project(tmp_path, {})))
    assert {"load", "run_job"} <= set(opdyn.workflow.__all__)
