"""What the built-in models accept, what they list, and which states end their runs."""

import json
import re
import shlex

import networkx as nx
import pytest
from helpers import ROOT
from test_plain_loops import CASES

import opdyn
from opdyn._cli.arguments import parse
from opdyn._model.point import Stop

PAGE = (ROOT / "docs/models.md").read_text()


@pytest.mark.parametrize("name", CASES)
def test_a_model_runs_to_its_end_with_its_defaults(cli, name):
    status, output, errors = cli(
        "run", "--update", name, "--network", "random", "--n-agents", 60, "--json"
    )
    assert (status, errors) == (0, "")
    assert json.loads(output)["stopped_by"] in ("consensus", "frozen", "horizon")


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ("ising --ising.temperature -1", "ising.temperature: .* with -1; give 0 or more"),
        ("ising --opinions.values 3", "opinions.values: ising cannot work with 3; give 2"),
        ("ising --opinions line", "opinions.kind: ising cannot work with line; give discrete"),
        ("sznajd --opinions.dimensions 2", "opinions.dimensions: .*; remove it"),
        ("q_voter --q_voter.q 0", "q_voter.q: .* a whole number from 1"),
        ("q_voter --q_voter.q 2.5", "q_voter.q: .* a whole number from 1"),
        ("majority_rule --majority_rule.size 1", "majority_rule.size: .* from 2"),
        ("majority_vote --majority_vote.error 1.5", "majority_vote.error: .*; give 0 to 1"),
        ("axelrod --opinions circle", "opinions.kind: axelrod cannot work with circle"),
        ("adaptive_voter", "network: update adaptive_voter moves links"),
    ],
)
def test_nonsense_is_refused_by_name(cli, flags, complaint):
    status, _, errors = cli("run", "--network", "complete", "--update", *flags.split())
    assert status == 2 and re.search(complaint, errors)


def test_a_misspelt_requirement_is_refused():
    @opdyn.update(requires={"chanse": (0, 1)})
    def idle(me, others, world, rng, chance=0.5):
        pass

    with pytest.raises(opdyn.InputError, match=r"idle requires chanse.*chance"):
        opdyn.Model(update=idle)


def test_the_command_and_the_manual_list_the_same_models_and_defaults(cli):
    listed = json.loads(cli("models", "--json")[1])["models"]
    assert list(listed) == list(CASES) == re.findall(r":pyobject: (\w+)", PAGE)
    assert re.findall(r"^[a-z_]+\b", cli("models")[1], re.MULTILINE) == list(CASES)
    for name, model in listed.items():
        (row,) = re.findall(rf"^\| \[`{name}`\].*", PAGE, re.MULTILINE)
        assert model["end"] in row
        if len(model["parameters"]) < 6:
            assert all(f"`{key}: {value:g}`" in row for key, value in model["parameters"].items())


def test_the_manuals_commands_are_valid():
    commands = re.findall(r"^opdyn (run .*)", PAGE, re.MULTILINE)
    assert {parse(shlex.split(command)).update for command in commands} == CASES.keys()


PATH, HEARS_NEXT = nx.path_graph(3), nx.path_graph(3, nx.DiGraph)
WEIGHTED = nx.Graph([(0, 1, {"weight": 3}), (1, 2)])
TWO_FEATURES, IN_PAIRS = {"opinions": {"dimensions": 2}}, {"schedule": "pairwise", "threshold": 1}


@pytest.mark.parametrize(
    ("name", "settings", "opinions", "is_over"),
    [
        ("sznajd", {"network": PATH}, [0, 1, 0], True),
        ("sznajd", {"network": PATH}, [0, 0, 1], False),
        ("sznajd", {"network": "complete"}, [0, 1, 0], False),
        ("sznajd", {"network": "complete", "opinions": {"values": 3}}, [0, 1, 2], True),
        ("naming_game", {"network": "complete"}, [1, 1, 1], False),
        ("naming_game", {"network": "complete"}, [2, 2, 2], True),
        ("linear_threshold", {"network": "complete", "threshold": 0.5}, [1, 0, 0], False),
        ("linear_threshold", {"network": "complete", "threshold": 0.6}, [1, 0, 0], True),
        ("linear_threshold", {"network": PATH, "threshold": 0.6}, [1, 0, 0], True),
        ("linear_threshold", {"network": WEIGHTED, "threshold": 0.6}, [1, 0, 0], False),
        ("linear_threshold", {"network": HEARS_NEXT, "threshold": 0.1}, [1, 0, 0], True),
        ("linear_threshold", {"network": PATH, **IN_PAIRS}, [1, 0, 0], False),
        ("axelrod", {"network": PATH, **TWO_FEATURES}, [[0, 0], [1, 1], [0, 2]], True),
        ("axelrod", {"network": "complete", **TWO_FEATURES}, [[0, 0], [1, 1], [0, 2]], False),
        ("algorithmic_bias", {"network": "complete", "threshold": 0.2}, [0.1, 0.1, 0.5], True),
        ("algorithmic_bias", {"network": "complete", "threshold": 0.2}, [0.1, 0.4, 0.5], False),
        ("adaptive_deffuant", {"network": PATH, "threshold": 0.2}, [0.1, 0.1, 0.5], False),
        ({"adaptive_deffuant": {"rewiring": 0}}, {"network": PATH}, [0.1, 0.1, 0.9], True),
    ],
)
def test_a_models_own_end_knows_who_can_still_change(name, settings, opinions, is_over):
    model = opdyn.Model(update=name, n_agents=3, **settings)
    assert Stop().goal(model)(model, opdyn.State(opinion=opinions), 0) == is_over
