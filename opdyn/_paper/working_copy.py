"""Working copies of the workflow: making one, and bringing one of an older release up to date.

A working copy holds only what its user may want to change: sweep files and profiles. Its
Snakefile loads the rules of the installed opdyn as a Snakemake module. An empty one has none of the
paper's sweeps, and starts with the files in workflow/empty/.
"""

import hashlib
import re
from dataclasses import dataclass, field
from pathlib import Path

from opdyn._errors import InputError
from opdyn._files.outputs import replacing
from opdyn._sweep.store_paths import old_name

_PACKAGE = Path(__file__).parents[1]
# A wheel carries its own copy of the workflow. In a checkout, it lies beside the package.
INSTALLED = _PACKAGE / "_template" if (_PACKAGE / "_template").is_dir() else _PACKAGE.parent

_EMPTY = INSTALLED / "workflow/empty"
_EMPTY_MARK = b"with_paper=False"  # in the Snakefile of an empty copy
_SNAKEFILES = ("Snakefile", "workflow/Snakefile")
_ANY_CALL = b"opdyn.workflow"
# Releases 1.0.0 and 1.1.0 copied their rules, and every such copy makes this call.
_OLD_CALL = b"opdyn.workflow.load("
_OLD_RULE_FOLDERS = ("workflow/rules/", "workflow/scripts/")
# Snakemake reads {this} as a wildcard and <this> as a variable, and its patterns end with a line.
_MISREAD = re.compile(r"[{}]|<.*>|[\x00-\x1f\ud800-\udfff]")


@dataclass
class Changes:
    """What `make_working_copy` did to a folder."""

    written: list[Path] = field(default_factory=list)
    is_empty: bool = False
    was_outdated: bool = False
    unused_edits: list[Path] = field(default_factory=list)
    """Old rules that the user had edited. They are kept, but Snakemake no longer reads them."""


def make_working_copy(folder: Path, empty: bool = False) -> Changes:
    """Give `folder` the files of a working copy that it lacks, and replace any outdated rules.

    No file that the user edited or added is overwritten or deleted, but an edited Snakefile with
    outdated rules is renamed to FILE.old. A copy that was made `empty` stays without the paper.
    """
    check_path(folder.absolute())
    snakefiles = {n: (folder / n).read_bytes() for n in _SNAKEFILES if (folder / n).is_file()}
    text = b"".join(snakefiles.values())
    changes = Changes(is_empty=empty or _EMPTY_MARK in text, was_outdated=_OLD_CALL in text)
    if empty and _ANY_CALL in text and _EMPTY_MARK not in text:
        raise InputError(
            f"--empty: {folder} has the paper's workflow already; "
            "add your sweep file to its config/, or choose another folder"
        )
    contents = _new_files(folder, changes.is_empty)
    _check_room(folder, contents, snakefiles)
    unedited = _retire_old_rules(folder, contents, changes) if changes.was_outdated else set()
    for name, content in contents.items():
        file = folder / name
        if not file.exists() or (name in unedited and file.read_bytes() != content):
            with replacing(file) as draft:
                draft.write_bytes(content)
            changes.written.append(file)
    return changes


def check_path(path: Path) -> None:
    """Refuse a path with characters that Snakemake would not take literally."""
    if found := _MISREAD.search(str(path)):
        raise InputError(
            f"{str(path)!r}: Snakemake cannot work with {found[0]!r} in a path; "
            "rename that file or folder"
        )


def _new_files(folder: Path, is_empty: bool) -> dict[str, bytes]:
    """Return the content of each file that a working copy should have, by its path in the copy.

    An empty copy gets the first sweep and its rule only while it has no sweep file.
    """
    if is_empty:
        files = _files_in(INSTALLED, "profiles/**/*", "config/sweep.schema.json")
        if not any(folder.glob("config/*.y*ml")):
            files |= _files_in(_EMPTY, "config/*")
    else:
        files = _files_in(INSTALLED, "config/**/*", "profiles/**/*", "data/reference/**/*")
    # Last, so that an old copy still looks old if its upgrade is interrupted.
    files["Snakefile"] = (INSTALLED / "Snakefile").read_bytes()
    own = _EMPTY / "workflow/Snakefile" if is_empty else Path(__file__).with_suffix(".smk")
    return files | {"workflow/Snakefile": own.read_bytes()}


def _files_in(root: Path, *patterns: str) -> dict[str, bytes]:
    """Return the content of each file that matches a pattern, by its path from `root`."""
    found = (path for pattern in patterns for path in sorted(root.glob(pattern)))
    files = (path for path in found if path.is_file() and "__pycache__" not in path.parts)
    return {file.relative_to(root).as_posix(): file.read_bytes() for file in files}


def _check_room(folder: Path, contents: dict[str, bytes], snakefiles: dict[str, bytes]) -> None:
    """Refuse a folder that holds another workflow, or has something else where a file must go."""
    cure = "move it away, or choose another folder"
    for file in (folder / name for name in contents):
        if file.is_dir():
            raise InputError(f"{file}: is a folder; {cure}")
        for parent in file.parents:
            if parent.is_file():
                raise InputError(f"{parent}: is a file; {cure}")
    if not any(_ANY_CALL in text for text in snakefiles.values()):
        for name, text in snakefiles.items():
            if text != contents[name]:
                raise InputError(f"{folder / name}: belongs to another workflow; {cure}")


def _retire_old_rules(folder: Path, contents: dict[str, bytes], changes: Changes) -> set[str]:
    """Delete an old copy's unedited files that are not in `contents`, and folders left empty.

    An edited Snakefile with old rules is renamed to FILE.old. It and other edited rules are added
    to `changes.unused_edits`. Returns the paths that were still exactly as a release wrote them.
    """
    released = _released_digests()
    present = [name for name in released if (folder / name).is_file()]
    unedited = {name for name in present if _digest(folder / name) in released[name]}
    for name in present:
        file = folder / name
        if name in unedited:
            if name not in contents:
                file.unlink()
        elif name in _SNAKEFILES and _OLD_CALL in file.read_bytes():
            changes.unused_edits.append(file.rename(old_name(file)))
        elif name.startswith(_OLD_RULE_FOLDERS):
            changes.unused_edits.append(file)
    for parent in sorted({(folder / name).parent for name in unedited}, reverse=True):
        if not parent.is_symlink() and not any(parent.iterdir()):
            parent.rmdir()
    return unedited


def _released_digests() -> dict[str, set[str]]:
    """Return the digests that each file of a working copy had in older releases, by its path."""
    digests: dict[str, set[str]] = {}
    _, *lines = Path(__file__).with_name("released_files.txt").read_text("utf-8").splitlines()
    for digest, name in map(str.split, lines):
        digests.setdefault(name, set()).add(digest)
    return digests


def _digest(file: Path) -> str:
    """Return the start of a file's SHA-256, whichever line ends a checkout gave it."""
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]
