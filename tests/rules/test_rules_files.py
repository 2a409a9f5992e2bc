"""A file of rules, as editors save it and as people paste it."""

import pytest

from opdyn import InputError
from opdyn._rules.capture import capture
from opdyn._rules.file import read_rules

RULES = '''import opdyn

@opdyn.measure
def shifted(model, state, by=0.5):
    """Décalé"""
    return state - by
'''


@pytest.fixture
def read(tmp_path):
    def from_bytes(data, name="rules.py"):
        (tmp_path / name).write_bytes(data)
        return read_rules(tmp_path / name)[0]

    return from_bytes


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_it_is_the_same_rule_however_it_is_saved(read, encoding, end):
    plain = capture(read(RULES.encode())).digest
    rule = read(RULES.replace("\n", end).encode(encoding))
    assert (rule(None, 2), rule.__doc__, capture(rule).digest) == (1.5, "Décalé", plain)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("    return", "\xa0\xa0\xa0\xa0return", "line 6: .*invisible kind of space"),
        ("state - by", "state \u2212 by", "line 6: .*quotes and minus signs"),
        ("by=0.5", "by=\u201chalf\u201d", "line 4: .*quotes and minus signs"),
        ("import", "```python\nimport", "line 1: .*delete the fences"),
        ("import", "%matplotlib inline\nimport", "line 1: .*notebook commands"),
        ("- by", "- by  # \0", "line 6: has a NUL"),
        ("- by", "- ", "line 6: .*mend the Python"),
        ("state - by", "state" + " - by" * 200_000, r"rules\.py: RecursionError"),
    ],
    ids=range(8),
)
def test_what_python_refuses_is_named_with_its_line_and_cure(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(RULES.replace(old, new).encode())


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_an_encoding_that_python_refuses_is_refused(read, encoding):
    with pytest.raises(InputError, match="save it in UTF-8"):
        read(RULES.encode(encoding))


def test_a_notebook_is_not_taken_for_python(read):
    with pytest.raises(InputError, match="is a notebook"):
        read(b'{"cells": [{"execution_count": null}]}', "rules.ipynb")
