import json

import jsonschema
import pytest
import yaml
from helpers import ROOT, mutations

import opdyn
from opdyn._files.studies import read_study
from opdyn._model.sweep_file import json_schema

MULTIPLYING = "a0: &a0 x\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(9))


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


@pytest.mark.parametrize(
    "values",
    [
        "{from: 0.3, to: 0.1, step: -0.1}",
        "[{from: 0.1, to: 0.2, count: 2}, 0.3]",
        "[10%, 20 %, 30%]",
        "0.1, 0.2, 0.3",
        "0.1,0.2,0.3",
        "[0.1,0.2, !!float 0.3]",
    ],
)
def test_an_axis_can_be_spelt_in_many_ways(models, caplog, values):
    assert sorted(m.threshold for m in models(f"vary:\n  d: {values}")) == [0.1, 0.2, 0.3]
    assert not caplog.text


@pytest.mark.parametrize("values", ["[1,2,5]", "[1, 2, 5]", "[1,2,5,]", "1, 2, 5"])
def test_whole_numbers_stay_apart(models, caplog, values):
    assert [m.width for m in models(f"vary:\n  X: {values}")] == [1, 2, 5]
    assert not caplog.text


def test_a_block_may_be_defined_only_to_be_shared(models):
    text = "base: &base {X: 4, Y: 2}\ncases: [{<<: *base, d: 0.1}, {<<: *base, Y: 3}]"
    assert [(m.sites, m.threshold) for m in models(text)] == [(8, 0.1), (12, 0.49)]


def test_a_share_keeps_a_name_that_is_also_a_parameters_letter(models):
    (model,) = models("model:\n  population:\n    D: {share: 0.5, d: 0.2}")
    assert model.population["D"].threshold == 0.2


def test_a_shared_block_may_use_the_papers_letters(models):
    (model,) = models("base: &base {X: 4, d: 0.1}\nmodel: {<<: *base}")
    assert (model.width, model.threshold) == (4, 0.1)


def test_a_nested_axis_is_its_dotted_name():
    model = {"population": {"firm": {"convergence": 0}}}
    nested = {"population": {"firm": {"share": [0.1, 0.2]}}, "d": {"uniform": [0.1, 0.2]}}
    dotted = {"population.firm.share": [0.1, 0.2], "d": [{"uniform": [0.1, 0.2]}]}
    one, other = (read_study({"model": model, "vary": vary}).grid for vary in (nested, dotted))
    assert one == other
    assert len(one.cells) == 2


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("cases: [{d: 0.1}, {d: 0.2}, {d: 10%}]", "cases: entries 1 and 3 are the same"),
        ("vary: {X: [3, 4], d: [0.1, 0.2, 0.2]}", "vary.threshold: entries 2 and 3 are the same"),
        ("vary: {N: [1,500]}", "took 1,500 for 2 values (line 1)"),
        ("model: {d: 0.1}\nvary: {d: [0.2]}", "model.threshold: has no effect, since vary"),
        ("model: {N: 9}\ncases: [{density: 2}]", "model.n_agents: has no effect, since every case"),
        ("model: {X: 3, Y: 1}\nvary: {density: [1, 1.1]}", "1.0 and 1.1 give the same models"),
        ("model: {interaction: deffuant}\nvary: {lattice: [torus, rectangle]}", "lattice: has no"),
        ("vary: {acquaintances.shortcuts: [0, 1]}", "no effect unless start is small_world"),
        ("model: {population: {firm: {share: 0.1}}}", "these agents are like the others"),
        ("model: {population: {firm: {share: 1e-4, g: 0}}}", "less than one of the 1,000 agents"),
        ("steps: 5\nrecord: {observables: groups, steps: [6]}", "after 5 are never reached"),
        (
            "links: net.txt\nmodel: {acquaintances: {start: random, rewiring: 0}}",
            "since the links are given",
        ),
    ],
)
def test_a_setting_without_effect_is_mentioned(models, tmp_path, caplog, text, notice):
    (tmp_path / "net.txt").write_text("0 1\n")
    models(text)
    assert notice in caplog.text


def test_given_links_need_their_rewiring_stated(models, tmp_path):
    (tmp_path / "net.txt").write_text("0 1\n")
    with pytest.raises(opdyn.InputError, match=r"links: needs acquaintances\.rewiring"):
        models("links: net.txt\nmodel: {acquaintances: {degree: 0}}")


def test_our_own_sweep_files_draw_no_notice(caplog):
    for path in [*ROOT.glob("config/*.yaml"), *ROOT.glob("config/beyond/*.yaml")]:
        read_study(path)
    assert not caplog.text


@pytest.mark.parametrize(
    "axis",
    [
        "model: {d: 0.3}",
        "vary: {d: [0.1, 0.4]}",
        "cases: [{d: {uniform: [0.1, 0.2]}}, {X: 5}]",
        "model: {population: {firm: {share: 1}}}\nvary: {population.firm.threshold: [0.1, 0.2]}",
    ],
)
def test_an_axis_that_a_column_of_the_start_overrides_is_refused(models, tmp_path, axis):
    (tmp_path / "start.csv").write_text("x,y,opinion,threshold\n0,0,0.1,0.2\n")
    with pytest.raises(opdyn.InputError, match="column threshold"):
        models(f"initial: start.csv\n{axis}")


def test_a_mutated_file_gives_a_study_or_an_input_error(tmp_path):
    whole = (
        "small: &s {X: 3, Y: 2}\nsteps: 9\ncases:\n- {<<: *s, g: 50%}\n- {N: 7}\nmodel:\n"
        "  population: {firm: {g: 0}}\nvary:\n  d: [{from: 0.1, to: 0.3, count: 2}, 0.4]\n"
        "  population.firm.share: 0.2, 0.5\nrecord: {observables: groups, steps: [1, 2]}\n"
    )
    for content in mutations(whole.encode(), 150):
        (tmp_path / "sweep.yaml").write_bytes(content)
        try:
            assert read_study(tmp_path / "sweep.yaml").points
        except opdyn.InputError as error:
            assert "sweep.yaml" in str(error)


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
        ("model:\n  network:\n  threshold: 0.2", r"model.network: has no value.*line 2"),
        ("runs: 2\ninitial:", r"initial: has no value.*line 2"),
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
        ("record: {observables: [widht], steps: [1]}", r"unknown measure"),
        ("model: {d: 0.3\nruns: 4", r"not valid YAML.*line"),
        ("", r"key: value"),
        ("a: &a [*a]", r"not plain YAML"),
        ("vary: {density: [0,5, 1,25]}", r"vary.density: the commas in 0,5"),
        ("vary: {N: [500, 1,000]}", r"vary.n_agents: the commas in 1,000"),
        ("vary: {N: [1,000,2,000]}", r"the commas in"),
        ("model: {density: 1,5, X: 4}", r"the commas in 1,5"),
        ("vary:\n  d: 0,1, 0,2", r"decimal point"),
        ("runs: 2\nvary:\n  X: !arange [3, 9, 2]", r"vary.width: the tag !arange.*line 3"),
        ("model: !include other.yaml", r"the tag !include"),
        *(
            (f"vary:\n  X: {text}", r"vary.width: .*\{from: 0.1, to: 0.4, step: 0.1\}.*line 2")
            for text in ("2:2:8", "[2:8]", "2..8", "2-8", "range(2, 8)", "[2, 4, ..., 8]")
        ),
        ("vary: {d: {from: 0.1, to: 0.4, step: -0.1}}", r"step: never leads to 0.4"),
        ("vary: {X: [10%]}", r"is a share"),
        ("vary: {seed: [1, 2]}", r"vary.seed: .*set runs"),
        ("cases: [{seed: 1}]", r"cases.seed: .*set runs"),
        ("model: {steps: 5}", r"model.steps: .*top of the file"),
        ("unused: &block {X: 3}", r"unused: unknown key"),
        ("rums: &n 5\nsteps: *n", r"did you mean runs"),
        ("width: &n 5\nmodel: {height: *n}", r"under model or vary"),
        (
            "record: {observables: groups, steps: {from: 0, to: 10000, step: 1}}",
            r"record.steps: has 10,001 values, but takes at most 10,000; use fewer",
        ),
        (MULTIPLYING + "runs: *a9", r"aliases that multiply"),
        (MULTIPLYING + "? *a9\n: 1", r"aliases that multiply"),
        (MULTIPLYING + "runs: " + "[" * 300 + "*a9" + "]" * 300, r"not plain YAML"),
        ("? [a, b]\n: 1", r"as a key"),
        ("model: {" + "a." * 400 + "b: 1}", r"too long for a key"),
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
