import json

import jsonschema
import pytest
import yaml
from helpers import ROOT

import opdyn
from opdyn._files.studies import read_study
from opdyn._spec.sweep_file import json_schema


@pytest.fixture
def models(tmp_path):
    def models(text):
        (tmp_path / "sweep.yaml").write_text(text, "utf-8", newline="")
        return [point.model for point in read_study(tmp_path / "sweep.yaml").points.values()]

    return models


@pytest.mark.parametrize(
    "text",
    [
        "model: {width: 10, convergence: 0.0001}\nvary: {threshold: [0.1, 0.2, 0.3]}",
        "model: {X: 010, g: 1e-4, lattice: Torus}\nvary: {d: {from: 0.1, to: 0.3, step: 0.1}}",
        "\ufeffModel:\r\n\tX: '10'\r\n\tg: \"1E-4\"\r\nvary:\r\n\td: [.1,0.20,3e-1,.1]\r\n",
        "---\ncases:\n- &a {X: 1e1, g: 1e-4, d: .1}\n- {<<: *a, d: .2}\n- {<<: *a, d: .3}\nvary:\n",
    ],
)
def test_files_as_people_type_them_give_the_same_points(models, text):
    assert models(text) == [
        opdyn.Model(width=10, convergence=1e-4, threshold=d) for d in (0.1, 0.2, 0.3)
    ]


def test_cases_are_crossed_with_the_grid(models):
    text = (
        "cases: [{X: 10, Y: 1}, {X: 20, Y: 2}]\nvary: {g: {from: 1, to: 0.01, count: 3, log: true}}"
    )
    found = [(m.width, m.n_agents, m.convergence) for m in models(text)]
    assert found == [(x, n, g) for x, n in ((10, 10), (20, 40)) for g in (1, 0.1, 0.01)]


def test_what_varies_overrides_what_is_fixed(models):
    assert [m.n_agents for m in models("model: {density: 2}\nvary: {N: [5, 6]}")] == [5, 6]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "vary:\n  threshold: [0.3, 0.6]",
            r"vary.threshold: 0.6 is too large.*opinions: line.*line 2",
        ),
        ("runs: 5\nmodel:\n  treshold: 0.3", r"model.treshold: .*did you mean threshold\?.*line 3"),
        ("rums: 5", r"rums: .*did you mean runs"),
        ("threshold: 0.3", r"under model or vary"),
        ("model: {d: [0.1, 0.2]}", r"move it under vary"),
        ("runs: 5\nseed: 1\nruns: 6", r"runs: is a duplicate key.*line 3"),
        ("model:\n  X: 5\n  width: 6", r"model.width: is a duplicate key.*line 3"),
        ("model:\n  x: 5", r"model.x: .*write X or width.*line 2"),
        ("model:\n  g: .nan", r"model.convergence: .*not a number.*line 2"),
        ("vary:\n  g:\n  - 1\n  - NaN", r"vary.convergence: .*finite.*line 4"),
        ("model: {g: 0}", r"model.convergence: 0 is out of range"),
        ("model:\n  d: 0,3", r"decimal point"),
        ("runs: 1.000", r"two ways"),
        ("runs: 0", r"runs: "),
        ("model: {X: 1e6, Y: 1e6}", r"over the limit"),
        ("model: {N: 1e9}", r"model.n_agents"),
        ("vary: {d: {from: 0.1, to: 0.4, step: 1e-12}}", r"over 100,000 values"),
        (
            "vary:\n  X: {from: 1, to: 1000, step: 1}\n  Y: {from: 1, to: 1000, step: 1}",
            r"1,000,000 points",
        ),
        ("vary: {d: []}", r"no values"),
        ("until: changed", r"prepared start"),
        ("steps: 5\nuntil: settled", r"steps: "),
        ("record: {observables: [widht], steps: [1]}", r"unknown observable"),
        ("model: {d: 0.3\nruns: 4", r"not valid YAML.*line"),
        ("", r"key: value"),
        ("a: &a [*a]", r"not plain YAML"),
    ],
)
def test_a_bad_file_is_named_with_its_field_and_cure(models, text, message):
    with pytest.raises(opdyn.InputError, match=rf"sweep\.yaml: .*{message}"):
        models(text)


def test_an_initial_state_lies_beside_its_sweep_file_and_sets_the_agents(models, tmp_path):
    (tmp_path / "start.csv").write_text("x,y,opinion\n0,0,0.1\n30,0,0.2\n")
    assert models("initial: start.csv")[0].n_agents == 2
    with pytest.raises(opdyn.InputError, match=r"start\.csv: x is 30.*line 3"):
        models("initial: start.csv\nvary: {X: [40, 20]}")


def test_the_published_schema_is_current():
    """To renew it: make schema."""
    assert json.loads((ROOT / "config/sweep.schema.json").read_text()) == json_schema()


def test_the_schema_accepts_our_sweep_files_and_catches_a_slip():
    for path in [*ROOT.glob("config/*.yaml"), *ROOT.glob("config/beyond/*.yaml")]:
        jsonschema.validate(yaml.safe_load(path.read_text()), json_schema())
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"vary": {"treshold": [0.3]}}, json_schema())
