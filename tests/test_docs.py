"""The manual's examples. A block that begins with `# NAME` is a file, or an excerpt of one."""

import contextlib
import functools
import re
import runpy
import shlex
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import opdyn
from opdyn._cli.arguments import parser
from opdyn._files.studies import read_study
from opdyn._sweep.pools import Pool

LABEL = r"(?:flat|period) \d[\d/,]*|undecided"
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.md")])


def blocks(page):
    return re.findall(r"```(\w+)\n(?:# (\S+)\n)?(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.fixture
def follow(tmp_path, monkeypatch, client, cli):
    """Does what pages say, and returns what their commands print.

    All is in this process, which spares starting workers and importing for each block.
    """
    shared_pool = functools.partial(contextlib.nullcontext, Pool(client))
    monkeypatch.setattr("opdyn._cli.sweeps.choose_pool", lambda *options: shared_pool)
    monkeypatch.setattr(opdyn, "sweep", functools.partial(opdyn.sweep, client=client))
    monkeypatch.chdir(tmp_path)

    def command(line):
        status, output, errors = cli(*shlex.split(line)[1:])
        assert status == 0, errors
        return output

    def pages(*names):
        printed = ""
        for page in names:
            variables = {}
            for number, (language, name, text) in enumerate(blocks(page)):
                file = tmp_path / (name or f"block{number}.{language}")
                file.write_text(text)
                if language == "python" and not name:
                    variables = runpy.run_path(str(file), variables)
                if language == "sh":
                    printed += "".join(map(command, text.splitlines()))
        return printed

    return pages


def drawn(folder):
    return {file.stem for file in folder.glob("*.png")}


def test_the_tutorial_and_the_examples_that_follow_it_run(follow, tmp_path):
    printed = follow("docs/tutorial.md", "docs/store.md", "docs/interface.md")
    assert drawn(tmp_path) >= {"run", "phases", "bifurcation", "course", "repel"}

    def forms(text):
        return {re.sub(r"\d+", "n", label) for label in re.findall(LABEL, text)}

    assert (
        {"flat n", "period n/n"} <= forms(printed) <= forms((ROOT / "docs/tutorial.md").read_text())
    )


@pytest.mark.parametrize(
    ("page", "pictures"),
    [
        ("README.md", {"order", "phases"}),
        ("docs/rules.md", {"adaptive", "mine"}),
        ("docs/plots.md", {"bifurcation", "consensus"}),
    ],
)
def test_a_pages_examples_draw_their_pictures(follow, tmp_path, page, pictures):
    follow(page)
    assert drawn(tmp_path) == pictures


def test_the_examples_of_spaces_run(follow, tmp_path, capsys):
    follow("docs/spaces.md")
    assert 0 < float(capsys.readouterr().out) < 1
    sweeps = sorted(tmp_path.glob("*.yaml"))
    assert sweeps
    for file in sweeps:
        first, *_ = read_study(file).points.values()
        ending = "horizon" if first.model.parts.opinions.dimensions else "proof"
        assert opdyn.run(first.model).stopped_by == ending


def test_the_sweep_files_are_valid(tmp_path):
    page = "docs/sweeps.md"
    files = [text for language, _, text in blocks(page) if language == "yaml"]
    assert files
    for text in files:
        (tmp_path / "sweep.yaml").write_text(text)
        assert read_study(tmp_path / "sweep.yaml").points


def test_the_map_of_the_code_quotes_the_real_code():
    excerpts = [(name, text) for _, name, text in blocks("docs/extending.md") if name]
    assert len(excerpts) == 3
    for name, text in excerpts:
        assert text in (ROOT / name).read_text()


def files_named(heading):
    page = (ROOT / "docs/extending.md").read_text()
    table = page.partition(f"## {heading}")[2].partition("|\n\n")[0]
    return set(re.findall(r"`(_\w+/\w+\.py)`", table))


def files_called_by(action):
    called = set()
    sys.setprofile(lambda frame, *_: called.add(frame.f_code.co_filename))
    try:
        action()
    finally:
        sys.setprofile(None)
    return {"/".join(Path(file).parts[-2:]) for file in called}


def test_the_map_of_the_code_follows_a_run_and_a_sweep_truly(sweep, small):
    by_a_run = files_called_by(lambda: opdyn.run(opdyn.Model(), seed=1))
    compiled = {"_kernel/walk.py"}  # which Python never calls
    assert files_named("One run through the files") - by_a_run == compiled
    named = files_named("One sweep through the files")
    assert len(named) > 10 and named <= files_called_by(lambda: sweep(small))


def test_the_interface_page_has_every_public_name_and_command():
    page = (ROOT / "docs/interface.md").read_text()
    assert [name for name in opdyn.__all__ if not re.search(rf"`(opdyn\.)?{name}\b", page)] == []
    commands = re.findall(r"^    (\w+)", parser().format_help(), re.MULTILINE)
    assert set(commands) == set(re.findall(r"^\| `opdyn (\w+)", page, re.MULTILINE))


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {opdyn.__version__}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {opdyn.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-").strip("`") for heading in headings]
