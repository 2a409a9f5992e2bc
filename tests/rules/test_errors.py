import textwrap

import pytest

import opdyn

HEAD = (
    "import math, random\nimport numpy as np\nimport opdyn\n"  # so a rule's body begins on line 6
)
ACTION = "@opdyn.action\ndef mine(me, rng, step):\n"


def refusal(cli, tmp_path, rules, model="{actions: [mine]}", more=""):
    (tmp_path / "rules.py").write_text(HEAD + rules)
    (tmp_path / "sweep.yaml").write_text(f"rules: rules.py\nmodel: {model}\n{more}")
    status, output, errors = cli("sweep", "sweep.yaml", "--store", "s.zarr")
    assert (status, output) == (2, "")
    assert errors.count("\n") <= 2
    assert not (tmp_path / "s.zarr").exists()
    return errors


@pytest.mark.parametrize(
    ("body", "line", "cause"),
    [
        ("a = 1\nreturn me.opnion", 7, "did you mean opinion?"),
        ("return rng.uniform(0, 1)", 6, "rng has no uniform"),
        ("return undefined", 6, "undefined is not defined"),
        ("return random.random()", 6, "draw from its argument rng"),
        ("return np.random.rand()", 6, "draw from its argument rng"),
        ("global total\ntotal = 1\nreturn 0.5", 7, "it changes total"),
        ("me.opinion = 0.5\nreturn 0.5", 6, "cannot change an agent"),
        ("return me.opinion + 'a'", 6, "cannot be applied"),
        ("return math.sine(1)", 6, "sine is misspelt"),
        ("return len(open('file').read())", 6, "open cannot be used"),
        ("if step:\n    return 0.5", 5, "some path returns nothing"),
        ("return 0.5, 1", 5, "one number"),
        ("return (", 6, "never closed"),
    ],
)
def test_a_rule_that_cannot_compile_is_refused_with_its_line(cli, tmp_path, body, line, cause):
    errors = refusal(cli, tmp_path, ACTION + textwrap.indent(body, "    "))
    assert f"rules.py, line {line}" in errors
    assert cause in errors


def test_an_error_in_a_helper_names_the_helpers_line(cli, tmp_path):
    rules = ACTION + "    return helper(me)\ndef helper(agent):\n    return agent.mood"
    assert "rules.py, line 8" in refusal(cli, tmp_path, rules)


GOOD = "@opdyn.action\ndef mine(me, rng, step, size=1):\n    return 0.5\n"


@pytest.mark.parametrize(
    ("rules", "model", "more", "message"),
    [
        (GOOD.replace("rng, step", "step, rng"), "{}", "", "write def mine(me, rng, step)"),
        (GOOD.replace("size=1", "size"), "{}", "", "each with a default"),
        (GOOD.replace("size=1", "size=[1]"), "{actions: mine}", "", "is not a number"),
        ("@np.errstate(all='raise')\n" + GOOD, "{}", "", "above any other decorator"),
        (GOOD + GOOD, "{}", "", "two rules are called mine"),
        (GOOD.replace("mine", "noise"), "{actions: noise}", "", "already uses the name noise"),
        (GOOD, "{actions: [mine], mine.sise: 2}", "", "did you mean size?"),
        (GOOD, "{actions: [mime]}", "", "did you mean mine?"),
        (GOOD, "{influence: mine}", "", "is marked @opdyn.action"),
        (GOOD, "{}", "vary: {mine.size: [1, 2]}", "is a rule that is not used"),
        (GOOD, "{population: {a: {share: 1, charm: 2}}}", "", "under traits"),
        ("@opdyn.measure\ndef label(model, state): pass", "{}", "measure: label", "already uses"),
        ("1 / 0", "{}", "", "rules.py, line 4: ZeroDivisionError"),
    ],
)
def test_a_wrong_use_is_refused_by_name(cli, tmp_path, rules, model, more, message):
    assert message in refusal(cli, tmp_path, rules, model, more)


@opdyn.influence
def puller(me, other, delta, pull=0.0, weight=1.0):
    return delta / (pull - 1), 2 * weight / (weight - 2)


@opdyn.action
def setter(me, rng, step, value=1.0):
    if value == 9:
        raise ValueError("nine")
    return (value - 1) / value / value if value != 1 else 0.5


@opdyn.movement
def mover(me, rng, move=1.0):
    return 1 / move, 0


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (
            {"influence": puller.using(pull=1, weight=3)},
            r"puller raised ZeroDivisionError.*\(pull - 1",
        ),
        ({"influence": puller.using(weight=1e308)}, "influence puller returned NaN"),
        ({"influence": puller.using(weight=1)}, "negative weight"),
        ({"actions": [setter.using(value=1e-200)]}, "action setter returned NaN or infinity"),
        ({"actions": [setter.using(value=9)]}, "setter or mover raised ValueError: nine"),
        ({"movement": mover.using(move=0)}, "movement mover raised ZeroDivisionError"),
        ({"movement": mover.using(move=5e-324)}, "movement mover returned"),
        ({"movement": mover.using(move=2)}, "not two whole numbers"),
    ],
)
@pytest.mark.parametrize("schedule", ["synchronous", "pairwise"])
def test_a_bad_value_fails_the_run_with_the_rules_name(bad, message, schedule):
    good = {"influence": puller.using(weight=3), "actions": [setter], "movement": mover}
    opdyn.run(opdyn.Model(**good, schedule=schedule), steps=20)
    with pytest.raises(opdyn.RunError, match=message):
        opdyn.run(opdyn.Model(**good | bad, schedule=schedule), steps=20)
