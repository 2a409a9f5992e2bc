import pytest

RULES = '''
import math

import opdyn

WEIGHT = 1.0


def fading(delta):
    return WEIGHT * math.exp(-abs(delta))


@opdyn.influence
def smooth(me, other, delta, gain=1.0):
    """Everyone is heard, but distant opinions less."""
    return gain * delta, fading(delta)


@opdyn.measure
def spread(model, state, power=1):
    return state.opinion.std() ** power
'''
SWEEP = """
rules: rules.py
runs: 3
steps: 30
model: {width: 10, height: 3, influence: smooth}
vary: {smooth.gain: [0.5, 1.0]}
measure: [spread]
"""


@pytest.fixture
def study(tmp_path):
    """A sweep file beside its rules. All tests share one rule, so that it compiles once."""
    (tmp_path / "rules.py").write_text(RULES)
    (tmp_path / "sweep.yaml").write_text(SWEEP)
    return tmp_path / "sweep.yaml"


@pytest.fixture
def edit(study):
    def replace(old, new, file="rules.py"):
        text = study.with_name(file).read_text()
        assert old in text
        study.with_name(file).write_text(text.replace(old, new))

    return replace
