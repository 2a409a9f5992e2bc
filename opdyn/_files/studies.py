"""From a sweep file, or a dict of the same shape, to a study."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from opdyn._files.links import read_links
from opdyn._files.settings import settings_from
from opdyn._files.states import StateFile
from opdyn._spec.fields import FieldError
from opdyn._spec.keys import with_canonical_keys
from opdyn._spec.study import Study, expand
from opdyn._spec.sweep_file import SweepFile

Source = str | os.PathLike[str] | Mapping[str, Any]


def read_study(source: Source, runs: int | None = None) -> Study:
    """`runs` overrides the file's own."""
    override = {} if runs is None else {"runs": SweepFile(runs=runs).runs}
    if isinstance(source, Mapping):
        return _study(with_canonical_keys(source) | override, Path())
    with settings_from(Path(source)) as fields:
        return _study(fields | override, Path(source).parent)


def files_named_in(path: Path) -> list[Path]:
    with settings_from(path) as fields:
        file = SweepFile(**fields)
    return [path.parent / name.expanduser() for name in (file.initial, file.links) if name]


def _study(fields: dict[str, Any], folder: Path) -> Study:
    file = SweepFile(**fields)
    start = StateFile(folder / file.initial.expanduser()) if file.initial else None
    links = read_links(folder / file.links.expanduser()) if file.links else None
    if start and links is not None and start.state.links is not None:
        raise FieldError(("links",), "the initial state has acquaintances too; keep one of them")
    return (
        expand(file, start.state, links, start.check_fits) if start else expand(file, None, links)
    )
