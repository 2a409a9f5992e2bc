"""opdyn init."""

import shlex
from argparse import Namespace

from opdyn._cli.main import Answer
from opdyn._errors import InputError
from opdyn._workflow.names import check_name
from opdyn._workflow.places import template

_PARTS = ("Snakefile", "workflow", "profiles", "config", "data", "envs")


def init(options: Namespace) -> Answer:
    check_name(options.folder.absolute())
    source = template()
    found = (path for part in _PARTS for path in (source / part, *(source / part).rglob("*")))
    files = [path for path in found if path.is_file() and "__pycache__" not in path.parts]
    copies = {options.folder / file.relative_to(source): file.read_bytes() for file in files}
    if options.folder.is_file():
        raise InputError(f"{options.folder}: is a file; name a folder")
    for copy, content in copies.items():
        if copy.exists() and (copy.is_dir() or copy.read_bytes() != content):
            raise InputError(f"{copy}: exists and differs; move it away, or choose another folder")
    for copy, content in copies.items():
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(content)
    return Answer(
        {"folder": str(options.folder), "files": len(copies)},
        f"To make the figures:\n  cd {shlex.quote(str(options.folder))}\n  snakemake --cores 2",
    )
