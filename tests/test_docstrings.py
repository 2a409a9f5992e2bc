"""Every public name has a NumPy-style docstring, whose example runs and prints what it says."""

import doctest
import inspect

import pytest

import opdyn

PUBLIC = {name: getattr(opdyn, name) for name in opdyn.__all__ if name != "__version__"}
METHODS = "Model.model_copy State.arrays State.to_networkx LiveRun.advance Verdict.as_dict"
for method in METHODS.split():
    owner, member = method.split(".")
    PUBLIC[method] = getattr(PUBLIC[owner], member)
PUBLIC["Rule.using"] = type(opdyn.measure(PUBLIC["classify"])).using


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_describes_every_argument(name):
    documented, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    described = text.partition("\nExamples\n--------\n")[0]
    assert described != text
    if documented is opdyn.Model:
        arguments = list(documented.model_fields)
    elif inspect.isclass(documented) and issubclass(documented, Exception):
        arguments = []
    else:
        arguments = inspect.signature(documented).parameters.keys() - {"self"}
    lines = [line.lstrip("*") for line in described.splitlines()]
    entries = [line.partition(" : ")[0] for line in lines if line[:1].isalpha()]
    listed = {word for entry in entries for word in entry.split(", ")}
    assert [one for one in arguments if one not in listed and not one.startswith("_")] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstrings_example_prints_what_it_says(name, tmp_path, monkeypatch, client):
    def sweep_here(spec, store, workers=None, **options):
        return PUBLIC["sweep"](spec, store, client, **options)

    monkeypatch.chdir(tmp_path)
    if name != "sweep":  # the others are spared starting a worker
        monkeypatch.setattr(opdyn, "sweep", sweep_here)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    report = []
    options = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    outcome = doctest.DocTestRunner(optionflags=options).run(example, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)
