"""The manual's examples. A block that begins with `# NAME` is a file, or an excerpt of one."""

import contextlib
import functools
import re
import shlex

import pytest
from helpers import ROOT, shell

import opdyn
from opdyn._cluster.pools import Pool
from opdyn._files.studies import read_study

LABEL = r"(?:flat|period) \d[\d/,]*|undecided"
PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]


def blocks(page):
    return re.findall(r"```(\w+)\n(?:# (\S+)\n)?(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_tutorial_and_the_examples_that_follow_it_run(tmp_path, monkeypatch, client, cli):
    """Commands run in this process, which spares starting workers and importing for each."""
    shared_pool = functools.partial(contextlib.nullcontext, Pool(client))
    monkeypatch.setattr("opdyn._cli.sweeps.choose_pool", lambda *options: shared_pool)
    printed = ""
    for page in ("docs/tutorial.md", "docs/store.md", "docs/interface.md"):
        for language, name, text in blocks(page):
            if language in ("yaml", "python"):
                (tmp_path / (name or "example.py")).write_text(text)
            if language == "python" and not name:
                done = shell("python example.py", tmp_path)
                assert done.returncode == 0, done.stderr
            for line in text.splitlines() if language == "sh" else ():
                status, output, errors = cli(*shlex.split(line)[1:])
                assert status == 0, errors
                printed += output
    drawn = {file.stem for file in tmp_path.glob("*.png")}
    assert drawn >= {"run", "phases", "bifurcation", "course", "repel"}

    def forms(text):
        return {re.sub(r"\d+", "n", label) for label in re.findall(LABEL, text)}

    assert (
        {"flat n", "period n/n"} <= forms(printed) <= forms((ROOT / "docs/tutorial.md").read_text())
    )


def test_the_examples_of_plots_run(tmp_path, monkeypatch, client, cli):
    """In this process, which spares starting workers and importing for each."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(opdyn, "sweep", functools.partial(opdyn.sweep, client=client))
    names = {}
    for language, _, text in blocks("docs/plots.md"):
        if language == "python":
            exec(text, names)
        for line in text.splitlines() if language == "sh" else ():
            assert cli(*shlex.split(line)[1:])[0] == 0
    assert {file.name for file in tmp_path.glob("*.png")} == {"bifurcation.png", "consensus.png"}


@pytest.mark.parametrize("page", ["docs/sweeps.md", "README.md"])
def test_the_sweep_files_are_valid(tmp_path, page):
    files = [text for language, _, text in blocks(page) if language == "yaml"]
    assert files
    for text in files:
        (tmp_path / "sweep.yaml").write_text(text)
        assert read_study(tmp_path / "sweep.yaml").points


def test_the_walk_through_a_variant_quotes_the_real_code():
    assert blocks("docs/extending.md")
    for _, name, text in blocks("docs/extending.md"):
        assert text in (ROOT / name).read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
