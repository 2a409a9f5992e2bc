"""Limiting a sweep to some of its replicates, so that other machines can take the rest."""

import re
from dataclasses import replace

from opdyn._errors import InputError
from opdyn._model.study import Study

_FIRST_TO_LAST = re.compile(r"\s*([0-9]{1,10})\s*(?:[-\u2013]\s*([0-9]{1,10})\s*)?")


def limited(study: Study, replicates: range | str | None) -> Study:
    """As text, the range has both its ends, like that of a job array."""
    if replicates is None:
        return study
    part = replicates
    if isinstance(part, str) and (ends := _FIRST_TO_LAST.fullmatch(part)):
        part = range(int(ends[1]), int(ends[2] or ends[1]) + 1)
    if not isinstance(part, range) or not part or part.step != 1 or part.start < 0:
        raise InputError(
            f"replicates: {replicates!r:.40} is not allowed; give the first and the last, "
            "like 250-499, or in Python range(250, 500)"
        )
    if part.start >= (runs := max(study.runs.values())):
        raise InputError(
            f"replicates: {part.start} is beyond the sweep's last, {runs - 1}; "
            "count from 0, or raise runs"
        )
    if study.precision:
        raise InputError("replicates: precision needs all of a point's runs; remove one of the two")
    return replace(study, part=part)
