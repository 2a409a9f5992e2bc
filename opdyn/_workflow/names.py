"""Paths that Snakemake cannot take as they are."""

import re
from pathlib import Path

from opdyn._errors import InputError

# It reads {this} as a wildcard and <this> as a variable, and its patterns end with a line.
_MISREAD = re.compile(r"[{}]|<.*>|[\x00-\x1f\ud800-\udfff]")


def check_name(path: Path) -> None:
    if found := _MISREAD.search(str(path)):
        raise InputError(
            f"{str(path)!r}: Snakemake cannot work with {found[0]!r} in a path; "
            "rename that file or folder"
        )
