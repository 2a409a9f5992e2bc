"""Starts, measures and stops give runs that repeat, or are refused by name."""

import importlib
import json
import sys
import textwrap
from dataclasses import replace

import numpy as np
import pytest

import opdyn
from opdyn._model.rules import freeze
from opdyn._rules.file import read_rules
from opdyn._rules.frozen import FrozenRule

HEAD = """
import collections, functools, itertools, math, pathlib, time
import networkx as nx, numba, numpy as np, opdyn
from scipy import stats
"""
SIGNATURES = {"start": "model, rng", "measure": "model, state", "stop": "model, state, step"}
SMALL = {"width": 5, "height": 2}


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file with one rule called `mine`, and returns the rule."""
    monkeypatch.chdir(tmp_path)

    def rule(kind, body, above=""):
        text = f"@opdyn.{kind}\ndef mine({SIGNATURES.get(kind, 'me, rng, step')}):\n"
        text += textwrap.indent(body, "    ")
        (tmp_path / "rules.py").write_text(f"{HEAD}{above}\n{text}\n")
        return next(one for one in read_rules(tmp_path / "rules.py") if one.__name__ == "mine")

    return rule


def run(kind, rule, replicate=0):
    if kind == "start":
        return opdyn.run(opdyn.Model(**SMALL, start=rule), 0, replicate, steps=0)
    if kind == "measure":
        return opdyn.run(opdyn.Model(**SMALL), 0, replicate, steps=0, measure=[rule])
    return opdyn.run(opdyn.Model(**SMALL), 0, replicate, until=rule, max_steps=2000)


def value(rule):
    return run("measure", rule).measures["mine"]


@pytest.mark.parametrize(
    ("above", "draw"),
    [
        ("", "stats.uniform.rvs()"),
        ("LAW = stats.beta(2, 2)", "LAW.rvs()"),
        ("", "np.random.default_rng().random()"),
        ("from numpy.random import default_rng as fresh", "fresh().random()"),
        ("def draw():\n    import random\n    return random.random()", "draw()"),
        ("def draw():\n    from numpy.random import rand\n    return rand()", "draw()"),
        ("@functools.cache\ndef draw():\n    return stats.uniform.rvs()", "draw()"),
        ("", "nx.density(nx.gnp_random_graph(9, 0.5))"),
        ("import os", "os.urandom(1)[0] / 256"),
    ],
)
@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("start", "return opdyn.State(opinion=[{}] * 10)"),
        ("measure", "return {}"),
        ("stop", "return bool({} < 0.4)"),
    ],
)
def test_unseeded_random_numbers_are_refused(write, above, draw, kind, body):
    with pytest.raises(opdyn.RunError, match=f"{kind} mine gave two answers"):
        run(kind, write(kind, body.format(draw), above))


def test_a_library_may_draw_from_the_runs_generator(write):
    body = "return opdyn.State(opinion=LAW.rvs(10, random_state=rng))"
    rule = write("start", body, "LAW = stats.beta(2, 2)")
    digest, first = freeze(rule).digest, run("start", rule)
    np.random.rand()
    assert (freeze(rule).digest, run("start", rule)) == (digest, first)
    assert run("start", rule, replicate=1).state != first.state


@pytest.mark.parametrize(
    ("above", "change", "name"),
    [
        ("SEEN = []", "SEEN.append(step)", "SEEN"),
        ("SEEN = {'a': [0]}", "SEEN['a'][0] += 1", "SEEN"),
        ("SEEN = np.zeros(3)", "SEEN[0] += 1", "SEEN"),
        ("SEEN = collections.deque(maxlen=3)", "SEEN.append(step)", "SEEN"),
        ("SEEN = set()", "if step == 5: SEEN.add(step)", "SEEN"),
        ("SEEN = nx.Graph()", "SEEN.add_node(step)", "SEEN"),
        ("class Box:\n    seen = []", "Box.seen.append(1)", "Box"),
        ("def note(x, seen=[]):\n    seen.append(x)", "note(step)", "a default argument of note"),
        ("", "mine.calls = getattr(mine, 'calls', 0) + 1", "mine"),
        ("def note(): pass\nnote.calls = 0", "note.calls += 1", "note"),
    ],
)
def test_a_rule_that_changes_what_it_captured_is_refused_in_every_run(write, above, change, name):
    rule = write("stop", f"{change}\nreturn step == 6", above)
    for replicate in range(2):
        with pytest.raises(opdyn.RunError, match=f"stop mine changes {name}, so one run"):
            run("stop", rule, replicate)


def test_a_large_array_cannot_be_changed(write):
    with pytest.raises(opdyn.RunError, match=r"measure mine raised .*read-only"):
        value(write("measure", "SEEN[0] += 1\nreturn SEEN[0]", "SEEN = np.zeros(100_000)"))


def test_merely_reading_a_captured_graph_is_no_change(write):
    body = "return len(GRAPH.edges) + GRAPH.degree[1] + nx.diameter(GRAPH)"
    assert value(write("measure", body, "GRAPH = nx.path_graph(4)")) == 3 + 2 + 3


@pytest.mark.parametrize(
    "read",
    [
        "float(open('gain.txt').read())",
        "float(np.loadtxt('gain.txt'))",
        "float(pathlib.Path('gain.txt').read_text())",
    ],
)
def test_a_file_must_be_read_outside_the_rule_where_it_counts(write, tmp_path, read):
    (tmp_path / "gain.txt").write_text("2")
    with pytest.raises(opdyn.RunError, match=r"measure mine reads .*gain\.txt as it runs"):
        value(write("measure", f"return {read}"))
    cured = write("measure", "return GAIN", f"GAIN = {read}")
    (tmp_path / "gain.txt").write_text("3")
    edited = write("measure", "return GAIN", f"GAIN = {read}")
    assert (value(cured), value(edited)) == (2, 3)
    assert freeze(cured) != freeze(edited)


def test_a_measure_may_call_compiled_code_that_imports(write):
    """An array's `mean` does so on its first use, and `strptime` on each."""
    assert value(write("measure", "return time.strptime('2011', '%Y').tm_year")) == 2011


@pytest.mark.parametrize(
    ("above", "call", "old", "new"),
    [
        ("@np.errstate(all='ignore')\ndef f(x): return np.log(0 * x) < 1", "f(1.0)", "<", ">"),
        ("@opdyn.measure\ndef g(a, b, k=1): return k\nf = g.using(k=2)", "f(0, 0)", "k=2", "k=3"),
        ("def g(k=1): return k\nf = functools.wraps(g)(functools.partial(g, 2))", "f()", "2", "3"),
        ("def g(a=1, b=1): return a - b\nf = lambda: g(a=5)", "f()", "a=5", "b=5"),
        ("def f(): return getattr(f, 'gain', 1)\nf.gain = 2", "f()", "2", "3"),
        ("@np.vectorize\ndef f(x): return 1 if x else 2", "f([0, 1]).sum()", "else 2", "else 3"),
        ("@functools.cache\ndef f(n): return n if n < 2 else f(n-1) + f(n-2)", "f(70)", "<", "<="),
    ],
)
def test_a_wrapped_helper_has_pythons_value_and_its_edit_counts(write, above, call, old, new):
    rules = [write("measure", f"return {call}", text) for text in (above, above.replace(old, new))]
    assert [value(rule) for rule in rules] == [rule(None, None) for rule in rules]
    assert freeze(rules[0]) != freeze(rules[1])


@pytest.mark.parametrize(
    ("above", "cause"),
    [
        ("@functools.singledispatch\ndef f(): return 1", "has a decorator that opdyn cannot"),
        ("NONE = object()\ndef f(x=NONE): return x is NONE", r"a bare object\(\)"),
    ],
)
def test_a_helper_that_cannot_be_rebuilt_is_refused(write, above, cause):
    with pytest.raises(opdyn.InputError, match=cause):
        value(write("measure", "return f()", above))


PACKAGE = """
import numba
GAIN = 0.25
def plain():
    return GAIN
@numba.njit
def jitted():
    return GAIN
"""


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs the package `labtools` with some gain, as a new process would find it."""
    (folder := tmp_path / "site-packages").mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def with_gain(gain):
        (folder / "labtools.py").write_text(PACKAGE.replace("0.25", str(gain)))
        sys.modules.pop("labtools", None)
        importlib.invalidate_caches()

    yield with_gain
    sys.modules.pop("labtools", None)


@pytest.mark.parametrize(
    ("above", "body"),
    [
        ("import labtools", "return labtools.GAIN"),
        ("import labtools", "return labtools.plain()"),
        ("from labtools import plain", "return plain()"),
        ("from labtools import jitted", "return jitted()"),
        ("", "import labtools\nreturn labtools.plain()"),
    ],
)
def test_a_change_to_an_installed_package_makes_another_rule(write, install, above, body):
    found = []
    for gain in (0.25, 0.25, 0.125):
        install(gain)
        rule = write("measure", body, above)
        assert value(rule) == gain
        found.append(freeze(rule).digest)
    assert found[0] == found[1] != found[2]


def test_compiled_code_follows_an_installed_package(write, install):
    for gain in (0.25, 0.125):
        install(gain)
        rule = write("action", "return labtools.GAIN + labtools.jitted()", "import labtools")
        state = opdyn.run(opdyn.Model(n_agents=1, actions=[rule]), steps=1).state
        assert state.opinion[0] == 2 * gain


def test_a_package_that_changes_after_the_rule_was_read_is_refused(write, install):
    install(0.25)
    rule = freeze(write("measure", "return 2 * labtools.plain()", "import labtools"))
    install(0.125)
    with pytest.raises(opdyn.InputError, match="the package labtools"):
        rule(None, None)


def test_bytecode_of_another_python_is_refused_by_name(write):
    stored = freeze(write("measure", "return half(1)", "half = lambda x: x / 2")).as_json()

    def replayed(*pythons):
        rule = FrozenRule.from_json("mine", json.loads(json.dumps(stored)), pythons)
        return replace(rule, may_run=True)(None, None)

    assert replayed() == 0.5
    stored["code"][1]["python"] = "3.9"
    with pytest.raises(opdyn.InputError, match=r"<lambda> is kept as bytecode of Python 3\.9"):
        replayed()
    del stored["code"][1]["python"]  # as release 1.1 stored it
    assert replayed(sys.version.split()[0]) == 0.5
    with pytest.raises(opdyn.InputError, match=r"bytecode of Python 3\.9"):
        replayed("3.9.1")
