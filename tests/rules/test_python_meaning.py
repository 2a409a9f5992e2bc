"""A compiled rule gives the value that the same Python gives, or fails by name, or is refused."""

import functools
import math
import random
import signal
import subprocess
import sys
import textwrap
import time

import numba
import numpy as np
import pytest

import opdyn
from opdyn._engine.agents import agent_view
from opdyn._engine.compiling import compiled_rule

OPERATORS = ("+", "-", "*", "/", "//", "%", "**", "<", "==")
FUNCTIONS = (
    *("-{}", "abs({})", "int({})", "round({})", "round({}, 1)", "float({})", "{} ** 2"),
    *("math.sqrt({})", "math.log({})", "math.exp({})", "math.acos({})", "math.floor({})"),
    *("min({}, {})", "max({}, {})", "pow({}, {})", "divmod({}, {})[0]", "math.pow({}, {})"),
    *("({} if x > 0 else {})", "({} or {})", "TABLE[int({})]", "[1, 2, 3][int({})]"),
    *("(int({}) << m)", "(int({}) >> m)", "(int({}) & 5)", "sum((int({}), n))"),
)
LEAVES = ("n", "m", "n", "m", "x", "y", "(n > 0)", "2", "-1", "0.5", "2 ** 64")
WHOLE = (0, 1, -1, 2, 3, -2, 7, 64, -70, 2**31, 2**62, -(2**63))
REAL = (0.0, 1.0, -1.0, 0.15, 0.25, 2.5, -0.35, 800.0, 1e300, math.inf, math.nan)


def expression(rng, depth):
    if depth == 0:
        return rng.choice(LEAVES)
    shape = rng.choice([*(f"{{}} {sign} {{}}" for sign in OPERATORS * 2), *FUNCTIONS])
    return shape.format(*(f"({expression(rng, rng.randrange(depth))})" for _ in range(2)))


def action_of(bodies):
    """One rule, without source, that computes the body numbered `which`."""
    text = "def many(me, rng, step, which=0, n=0, m=0, x=0.0, y=0.0):\n"
    for k, body in enumerate(bodies):
        text += f"    if which == {k}:\n{textwrap.indent(body, 8 * ' ')}\n"
    names = {"math": math, "np": np, "TABLE": (3, 1, 4), "decay": decay, "factorial": factorial}
    names |= {"halved": halved, "applied": lambda function, value: function(value)}
    exec(text + "    return 0.0", names)
    return opdyn.action(names["many"])


def compiled(rule):
    """The compiled rule as a function of its parameters, since a run would round its value."""
    function = compiled_rule(
        opdyn.Model(actions=[rule]).actions[0], agent_view((), 2**30, True)
    ).function
    return numba.njit(lambda *parameters: function(0, 0, 0, *parameters))


def outcome(function, *arguments):
    try:
        value = function(*arguments)
        return None if isinstance(value, complex) else float(value)
    except (ArithmeticError, ValueError, IndexError, TypeError, opdyn.RunError):
        return None


def is_modest(*values):
    return all(abs(value) <= 3 for value in values)


def test_generated_rules_give_pythons_value_or_fail():
    rng = random.Random(20)
    shapes = [*(f"{{}} {sign} {{}}" for sign in OPERATORS), *FUNCTIONS]
    texts = [shape.format(*pair) for shape in shapes for pair in ("nm", "xy")]
    texts += [expression(rng, 2) for _ in range(40)]
    rule = action_of([f"return 1.0 * ({text})" for text in texts])
    function, values, failures = compiled(rule), 0, 0
    for k, text in enumerate(texts):
        for _ in range(150):
            n, m, x, y = given = (*rng.choices(WHOLE, k=2), *rng.choices(REAL, k=2))
            got = outcome(function, k, *given)
            if got is None and ("64" in text or not is_modest(n, m, x, y)):
                continue  # Python would go on, perhaps for ever, with a number too large for us
            wanted = outcome(rule, None, None, 0, k, *given)
            if got is None:
                assert wanted is None, (text, given)
                failures += 1
            else:
                assert got == pytest.approx(wanted, rel=1e-12, nan_ok=True), (text, given)
                values += 1
    assert values > 10_000
    assert failures > 100


def decay(distance, alpha):
    return (1 + distance) ** -alpha


def factorial(n):
    return n * factorial(n - 1) if n else 1


@opdyn.action
def scaled(me, rng, step, by=1.0, *, plus=0.0):
    return step * by + plus


halved = scaled.using(by=0.5, plus=0.125)

CASES = [  # a body, its parameters, and the fault if Python's value is not to be had
    ("return decay(n, m)", {"n": 3, "m": 2}, None),
    ("return 2.0**62 / n ** m", {"n": 2, "m": 64}, None),
    ("return 2.0**62 / (2 ** 64 - 1)", {}, None),
    ("return TABLE[2 ** n] / len(range(2 ** m)) + (2 ** m & 6) / 16", {"n": 1, "m": 3}, None),
    ("return np.exp(-(n ** m)) + max(n ** -m, 0.0) / 2", {"n": 2, "m": 2}, None),
    ("return 1 / sum([k ** m for k in range(1, n)])", {"n": 4, "m": 3}, None),
    ("return np.array([k / n for k in range(n)]).mean()", {"n": 4}, None),
    ("return round(x, 1)", {"x": 0.15}, None),
    ("return round(x, -1) / 100", {"x": 25.0}, None),
    ("return halved(me, rng, n)", {"n": 1}, None),
    ("return 1 / factorial(n)", {"n": 3}, None),
    ("if n:\n    z = 0.25\nreturn z", {"n": 1}, None),
    ("if n:\n    w = 0.25\nreturn w", {}, "UnboundLocalError: w has no value"),
    ("for j in range(n):\n    pass\nreturn j", {}, "UnboundLocalError: j has no value"),
    ("return me.heard / me.met", {}, "ZeroDivisionError"),
    ("return step % n", {}, "ZeroDivisionError"),
    ("return min(0.5, math.sqrt(x))", {"x": -1}, "ValueError: math domain error"),
    ("return min(0.5, x ** 0.5)", {"x": -1}, "ValueError: math domain error"),
    ("return n * n % 2", {"n": 2**40}, "OverflowError"),
    ("return (n ** m + 1) - n ** m", {"n": 2, "m": 64}, "OverflowError"),
    ("return (n ** m + 1) % 2", {"n": 2, "m": 64}, "OverflowError"),
    ("return np.power(2, n)", {"n": -1}, "ValueError"),
    ("return 1 / factorial(n)", {"n": -1}, "RecursionError"),
    ("return rng.integers(n)", {}, "ValueError"),
    ("return applied(lambda v: 1 / v, n)", {}, "ZeroDivisionError"),
]
ALL_CASES = action_of([body for body, _, _ in CASES])


@pytest.mark.parametrize("number", range(len(CASES)), ids=[case[0] for case in CASES])
def test_a_run_has_pythons_value_or_fails_by_name(number):
    _, parameters, fault = CASES[number]
    rule = ALL_CASES.using(which=number, **parameters)
    model = opdyn.Model(n_agents=1, opinions="line", actions=[rule])
    if fault:
        with pytest.raises(opdyn.RunError, match=f"many raised {fault}"):
            opdyn.run(model, steps=1)
    else:
        opinion = opdyn.run(model, steps=1).state.opinion[0]
        assert opinion == pytest.approx(rule(None, None, 0), abs=1e-8)


class Doubled:
    def __init__(self, function):
        functools.update_wrapper(self, function)

    def __call__(self, *arguments):
        return 2 * self.__wrapped__(*arguments)


@functools.cache
def fibonacci(n):
    return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)


HELPERS = {
    "doubled": Doubled(decay),
    "partly": functools.update_wrapper(functools.partial(decay, alpha=3), decay),
    "quiet": np.errstate(all="raise")(decay),
    "fibonacci": fibonacci,
    "SMALL": np.array([200], np.uint8),
    "SINGLE": np.array([0.1], np.float32),
    "COUNTS": np.zeros(2),
    "root": lambda value, how=math.sqrt: how(value),
}


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("try:\n    return 1 / step\nexcept Exception:\n    return 0.0", "test for the case"),
        ("return doubled(1, 2)", "a class, object or module of your own"),
        ("return partly(1)", "cannot be used here"),
        ("return quiet(1, 2)", "cannot be used here"),
        ("return fibonacci(step)", "write a loop"),
        ("return SMALL[0] + SMALL[0]", "arithmetic on uint8"),
        ("return SINGLE[0] * 3.0", "arithmetic on float32"),
        ("return np.int8(step)", "use int"),
        ("return ~(step > 0)", "write not"),
        ("return step is 1000 * step", "only works with None"),
        ("return isinstance(1 if step else 0.5, int)", "isinstance cannot be used"),
        ("return len(range(me.opinion))", "a float stands where a whole number must"),
        ("a = [0, 0]\na[0] += 0.5\nreturn a[0]", "a float stands where a whole number must"),
        ("a = {0: 1}\na[1] = 0.5\nreturn a[1]", "a dict cannot be used"),
        ("for k in {step, 9}:\n    return k\nreturn 0", "a set can only follow"),
        ("COUNTS[0] += 1\nreturn COUNTS[0]", "it changes a constant"),
        ("a = COUNTS\na += 1\nreturn a[0]", "it changes a constant"),
        ("return (np.arange(3) ** -step)[2]", "make it of floats"),
        ("return root(-step)", "call it by its own name"),
        ("def f(k):\n    if k:\n        z = 1\n    return z\nreturn f(step)", "may have no value"),
    ],
)
def test_what_would_differ_in_silence_is_refused(body, cause):
    names = {"np": np, **HELPERS}
    exec(f"def mine(me, rng, step):\n{textwrap.indent(body, '    ')}", names)
    with pytest.raises(opdyn.InputError, match=cause):
        opdyn.run(opdyn.Model(n_agents=1, actions=[opdyn.action(names["mine"])]), steps=1)


ENDLESS = """
import opdyn
@opdyn.action
def endless(me, rng, step):
    print("inside")
    while rng.random() < 2:
        pass
    return 0.5
@opdyn.stop
def waiting(model, state, step):
    print("inside", file=open("output", "a"), flush=True)  # a worker's own output is hidden
    while True:
        pass
"""


@pytest.mark.parametrize(
    "command",
    [
        "run --rules rules.py --actions endless --steps 2",
        "sweep sweep.yaml --store runs.zarr --workers 1",
    ],
)
def test_ctrl_c_ends_a_rule_that_never_returns(tmp_path, command):
    (tmp_path / "rules.py").write_text(ENDLESS)
    (tmp_path / "sweep.yaml").write_text("rules: rules.py\nuntil: waiting")
    program = (
        "import signal, sys; from opdyn._cli.main import main; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    output = tmp_path / "output"
    with (
        output.open("a") as file,
        subprocess.Popen(
            ["env", "PYTHONUNBUFFERED=1", sys.executable, "-c", program, *command.split()],
            cwd=tmp_path,
            stdout=file,
            stderr=file,
        ) as process,
    ):
        try:
            while "inside" not in output.read_text():
                assert process.poll() is None, output.read_text()
                time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert process.wait(120) == 130
        finally:
            process.kill()


def test_a_recursive_helper_works_in_a_second_process_too(tmp_path):
    script = tmp_path / "recursive.py"
    script.write_text(
        "import opdyn\n"
        "def factorial(n):\n    return n * factorial(n - 1) if n else 1\n"
        "@opdyn.action\ndef sixth(me, rng, step, n=3):\n    return 1 / factorial(n)\n"
        "model = opdyn.Model(n_agents=1, opinions='line', actions=[sixth])\n"
        "print(opdyn.run(model, steps=1).state.opinion.round(4))\n"
    )
    for _ in range(2):  # the second would take the code from the compile cache
        done = subprocess.run([sys.executable, script], capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (0, "[0.1667]\n"), done.stderr
