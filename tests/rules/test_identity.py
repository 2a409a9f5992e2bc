import contextlib
import json
import linecache
import runpy

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same_runs, shell

import opdyn
from opdyn._model.rules import freeze
from opdyn._paper.project import Project
from opdyn._rules.capture import capture
from opdyn._rules.file import read_rules
from opdyn._rules.frozen import FrozenRule
from opdyn._rules.plain import plain_rule

HARMLESS = [
    ("    return gain", "    # a comment\n\n    return  gain"),
    ("Everyone is heard", "All are heard"),
    ("WEIGHT = 1.0", "WEIGHT = 1.0\n\ndef another():\n    return 2"),
    ("def fading(delta):", "def fading(delta: float) -> float:"),
]
HARMFUL = [
    ("gain * delta", "gain * delta / 2"),
    ("math.exp(-abs", "math.exp(-2 * abs"),
    ("WEIGHT = 1.0", "WEIGHT = 2.0"),
]


def test_only_an_edit_that_can_change_runs_is_refused(sweep, study, edit, store, computed):
    before = sweep(study).compute()
    for change in HARMLESS:
        edit(*change)
        sweep(study)
    assert len(computed) == 6
    for old, new in HARMFUL:
        edit(old, new)
        with pytest.raises(opdyn.InputError, match="the code of influence smooth"):
            sweep(study, runs=4)
        edit(new, old)
    assert_same_runs(opdyn.open_results(store), before)
    edit("std() **", "var() **")
    assert (sweep(study)["spread"] != before["spread"]).all()
    assert len(computed) == 6


def test_the_same_edits_make_the_workflows_sweep_due(study, edit, tmp_path):
    (tmp_path / "config").mkdir()
    (tmp_path / "config/mine.yaml").write_text(study.read_text().replace("rules.py", "../rules.py"))

    def trigger():
        project = Project(tmp_path, {})
        return project.sweep_version("mine"), *project.sweep_files("mine")

    seen = {trigger()}
    assert not any(file.endswith(".py") for file in trigger())
    for change in HARMLESS:
        edit(*change)
        assert {trigger()} == seen
    for change in (*HARMFUL, ("std() **", "var() **"), ("power=1", "power=2")):
        edit(*change)
        assert trigger() not in seen
        seen.add(trigger())


def test_a_rule_that_made_no_stored_run_may_be_mended(sweep, study, edit):
    edit("state.opinion.std()", "state.opinions.std()")
    with pytest.raises(opdyn.RunError, match=r"measure spread raised AttributeError.*line 21"):
        sweep(study)
    edit("opinions", "opinion")
    assert sweep(study)["spread"].count() == 6


def test_a_store_keeps_the_text_and_runs_it_only_when_asked(sweep, study, edit, store, cli):
    edit("    return state", "    open('ran', 'w').close()\n    return state")
    with contextlib.chdir(store.parent):
        runs = sweep(study)
        (trace := store.with_name("ran")).unlink()
        assert "WEIGHT = 1.0" in xr.open_zarr(store).attrs["rules"]
        assert "def smooth(me, other, delta, gain=1.0):" in runs.attrs["rules"]
        np.testing.assert_allclose(opdyn.apply(lambda _, s: s.opinion.std(), runs), runs["spread"])
        with pytest.raises(opdyn.InputError, match="never runs unasked"):
            opdyn.apply(lambda model, state: opdyn.advance(model, state, 1), runs)
    for command in ("status", "verify", "export --to a.csv", "plot --to a.png"):
        assert cli(*command.split(), store)[0] == 0
    status, _, errors = cli("replay", store, "--run", 4)
    assert (status, "--stored-rules" in errors, trace.exists()) == (2, True, False)

    assert cli("replay", store, "--run", 4, "--rules", "rules.py")[0] == 0
    edit(*HARMFUL[0])
    assert "is not the one" in cli("replay", store, "--run", 4, "--rules", "rules.py")[2]
    assert cli("replay", store, "--run", 4, "--stored-rules")[0] == 0
    assert trace.exists()


def test_stored_code_cannot_pass_for_a_built_in_rule(study):
    stored = freeze(read_rules(study.with_name("rules.py"))[1]).as_json() | {"digest": ""}
    with pytest.raises(opdyn.InputError, match="never runs unasked"):
        FrozenRule.from_json("variance", stored)(None, None)


def test_a_file_a_script_a_cell_and_flags_give_the_same_runs(sweep, study, store, tmp_path, cli):
    from_file, text = sweep(study), study.with_name("rules.py").read_text()
    linecache.cache["<cell>"] = (len(text), None, text.splitlines(True), "<cell>")
    exec(compile(text, "<cell>", "exec"), cell := {"__name__": "__main__"})
    script = runpy.run_path(str(study.with_name("rules.py")))
    study.with_name("rules.py").rename(tmp_path / "moved.py")
    for k, names in enumerate((cell, script)):
        spec = {"runs": 3, "steps": 30, "vary": {"smooth.gain": [0.5, 1]}}
        spec |= {
            "model": {"X": 10, "Y": 3, "influence": names["smooth"]},
            "measure": names["spread"],
        }
        # Other processes, which have no copy of the rules.
        runs = opdyn.sweep(spec, tmp_path / "new.zarr", workers=2) if k else sweep(spec)
        assert_same_runs(runs, from_file)

    flags = "--rules moved.py --influence smooth --smooth.gain 0.5 --measure spread --steps 30"
    _, output, _ = cli("run", *flags.split(), "--width", 10, "--height", 3, "--json")
    assert json.loads(output)["measures"]["spread"] == from_file["spread"][0, 0]


def test_a_rule_is_compiled_once_for_later_commands(sweep, study):
    sweep(study)
    flags = "--rules rules.py --influence smooth --smooth.gain 0.7 --steps 5"
    done = shell(f"opdyn run {flags}", study.parent, NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in done.stdout
    assert "data saved" not in done.stdout


def test_a_rules_parameter_may_lie_idle_at_some_points(sweep, study, edit, computed):
    edit(", influence: smooth", "", "sweep.yaml")
    edit("vary: {", "vary: {influence: [none, smooth], ", "sweep.yaml")
    runs = sweep(study)
    assert runs["spread"].sel(influence="smooth", **{"smooth.gain": 0.5}).count() == 3
    assert sweep(study, runs=4)["spread"].count() == 16
    assert len(computed) == 12


KINDS_OF_VALUE = """
import functools, types, numba, numpy as np, opdyn, neighbour
from math import tau
TABLE, WORDS, BOX = np.array([1.0, 2.0]), {"a", "b", "c"}, types.SimpleNamespace(k=3)
class Settings:
    k = 4
@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1
@numba.njit
def jitted(x, k=6):
    return x + k
half = lambda x: x / 2
def make(k):
    @opdyn.measure
    def total(model, state):
        parts = [TABLE[1], len(WORDS), BOX.k, Settings.k, factorial(3), jitted(0), half(14), k]
        return sum(part for part in parts) + neighbour.inner(tau)
    return total
total = make(8)
"""


def test_all_that_a_rule_reads_is_carried_and_counted(tmp_path):
    def code(old="", new=""):
        (tmp_path / "neighbour.py").write_text("K = 9\ndef inner(x): return K".replace(old, new))
        (tmp_path / "rules.py").write_text(KINDS_OF_VALUE.replace(old, new))
        return capture(read_rules(tmp_path / "rules.py")[0])

    assert plain_rule("measure", code())(None, None) == 2 + 3 + 3 + 4 + 6 + 6 + 7 + 8 + 9
    edits = [
        ("2.0]", "2.5]"),
        ('"c"', '"d"'),
        ("k=3", "k=0"),
        ("k = 4", "k = 0"),
        ("else 1", "else 2"),
    ]
    edits += [("k=6", "k=0"), ("x / 2", "x / 3"), ("make(8)", "make(0)"), ("K = 9", "K = 0")]
    assert len({code().digest, code().digest, *(code(*one).digest for one in edits)}) == 10


def test_a_function_with_no_source_or_a_stale_one_runs_as_it_was_defined(tmp_path):
    text = "import opdyn\n@opdyn.measure\ndef three(model, state):\n    return len(state) + 1\n"
    exec(text, typed := {})
    (tmp_path / "stale.py").write_text(text)
    loaded = runpy.run_path(str(tmp_path / "stale.py"))
    (tmp_path / "stale.py").write_text(text.replace("+ 1", "- 1"))
    for names in (typed, loaded):
        result = opdyn.run(opdyn.Model(n_agents=2), steps=0, measure=[names["three"]])
        assert result.measures == {"three": 3}


ORDINARY = """
import functools, math, numba, numpy as np, opdyn
from opdyn import State, classify
from scipy.special import erf
TABLE = [(1, 0.5), "a", None]
@functools.cache
def cached(n, *, k=2):
    return n * k
@numba.njit
def jitted(x):
    return math.exp(x)
@opdyn.start
def ordinary(model, rng, k=1):
    value = erf(0) + np.sqrt(cached(2)) * jitted(0) / len(TABLE)
    return State(opinion=[value]) if classify else opdyn.State()
"""


def test_an_ordinary_rule_has_the_digest_that_stores_of_release_1_1_hold(tmp_path):
    (tmp_path / "rules.py").write_text(ORDINARY)
    (rule, *_) = read_rules(tmp_path / "rules.py")
    assert capture(rule).digest == "1eaf8e7f8e579ffd"
    assert freeze(rule)(None, np.random.default_rng(0)) == opdyn.State(opinion=[2 / 3])
