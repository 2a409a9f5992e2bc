"""What the site has beyond the Markdown pages: its contents, a gallery and a reference."""

import argparse
import ast
import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

from opdyn._cli.arguments import parser

ROOT = Path(__file__).parents[2]
REFERENCE = "docs/site/python.rst\ndocs/site/commands.md"


def contents(readme: str) -> str:
    """The README's table of pages. A row in bold begins a part."""
    _, *pieces = re.split(r"^\| \*\*(.+)\*\* \| \|$", readme, flags=re.MULTILINE)
    text = ""
    for caption, rows in zip(pieces[::2], pieces[1::2], strict=True):
        links = re.findall(r"^\| \[(.+?)\]\((.+?)\)", rows, re.MULTILINE)
        pages = "\n".join(f"{title} <{path}>" for title, path in links)
        more = REFERENCE if caption == "Reference" else ""
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n{more}\n```\n"
    return text


def gallery(page: str) -> str:
    """Each example that the page links to: its picture, its rules and its sweep."""
    text = ""
    for name in re.findall(r"\]\((\w+)\.py\)", page):
        rules, sweep = ((ROOT / f"examples/{name}.{kind}").read_text() for kind in ("py", "yaml"))
        idea = ast.get_docstring(ast.parse(rules))
        text += f"\n## `{name}`\n\n![{idea}](../docs/figures/examples/{name}.png)\n\n"
        text += f"```python\n{rules}```\n\n```yaml\n{sweep}```\n"
    return text


def commands(_: str) -> str:
    (choice,) = (one for one in parser()._actions if isinstance(one, argparse._SubParsersAction))
    return "".join(
        f"\n## opdyn {name}\n\n```text\n{command.format_help()}```\n"
        for name, command in choice.choices.items()
    )


ADDITIONS = {"README": contents, "examples/README": gallery, "docs/site/commands": commands}


def add_to_page(app: Sphinx, name: str, source: list[str]) -> None:
    if name in ADDITIONS:
        source[0] += ADDITIONS[name](source[0])


def make_front_page(app: Sphinx, error: Exception | None) -> None:
    if not error:
        shutil.copy(app.outdir / "README.html", app.outdir / "index.html")


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_to_page)
    app.connect("build-finished", make_front_page)
