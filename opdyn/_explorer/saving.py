"""The explorer as one file that works offline, with as many runs as fit into a stated size."""

import base64
import gzip
import logging
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from tqdm import tqdm

from opdyn._errors import InputError, RunError
from opdyn._explorer import page
from opdyn._explorer.film import MAX_AGENTS
from opdyn._explorer.messages import Channel
from opdyn._explorer.stored import StoredRuns
from opdyn._files.outputs import check_output, replacing
from opdyn._model.verdict import FAILED_RUN

_log = logging.getLogger(__name__)
_RUNS_A_POINT = 3
_FEWEST_FRAMES, _MOST_FRAMES = 20, 120
_BYTES_A_DOT = 5  # for an agent in a frame, roughly
_BYTES_AN_ENTRY, _BYTES_OF_THE_NOTE = 20, 2000  # at most, beside an entry's path and text


class Saved(NamedTuple):
    """What a saved page holds."""

    runs: int
    left_out: int
    note: str  # both in words, as the page has them


def save(stored: StoredRuns, file: Path, megabytes: float) -> Saved:
    """Write the page with a few runs of each point, in a file of at most `megabytes`.

    Every point gets a run before any gets a second. A run that cannot be played is left out, with
    a warning. Raise InputError if not even one run fits.
    """
    check_output(file, (".html",))
    room = megabytes * 1e6 - len(page.html(stored, answers={}).encode()) - _BYTES_OF_THE_NOTE
    too_little = InputError(f"megabytes: {megabytes:g} is too little for even one run; allow more")
    if not room > 0:
        raise too_little
    dots = stored.n_points * _RUNS_A_POINT * min(stored.n_agents, MAX_AGENTS)
    n_frames = int(np.clip(room / (_BYTES_A_DOT * dots), _FEWEST_FRAMES, _MOST_FRAMES))
    answers: dict[str, str] = {}
    kept: dict[int, list[int]] = {}  # the replicates of each point
    for point, replicate in _in_order_of_need(stored):
        replicates = [*kept.get(point, []), replicate]
        runs = stored.runs_at(point).loc[replicates]
        try:
            film = _packed(partial(stored.play, point, replicate, n_frames=n_frames))
        except RunError as error:
            _log.warning(f"run {runs['run'].iloc[-1]} is left out: {error}")
            continue
        listing = _packed(partial(stored.list_runs, point, runs))
        new = {f"{point}/{replicate}": film, f"{point}": listing}
        room -= sum(_size(path, new[path]) - _size(path, answers.get(path)) for path in new)
        if room < 0:
            break
        answers, kept[point] = answers | new, replicates
    if room < 0 and not kept:
        raise too_little
    saved = _summary(stored, kept, n_frames, megabytes)
    with replacing(file) as draft:
        draft.write_bytes(page.html(stored, answers, saved.note, n_frames).encode())
    return saved


def _in_order_of_need(stored: StoredRuns) -> Iterator[tuple[int, int]]:
    """Yield points with replicates: one of each point, then a second of each, and so on.

    Points come shuffled, so that a file with too little room still covers the whole diagram.
    """
    points = np.random.default_rng(0).permutation(stored.n_points).tolist()
    turns = [(turn, point) for turn in range(_RUNS_A_POINT) for point in points]
    for turn, point in tqdm(turns, "saving", unit="run", leave=False, disable=None, delay=2):
        runs = _one_of_each_class_first(stored.runs_at(point))
        if turn < len(runs):
            yield point, int(runs.index[turn])


def _one_of_each_class_first(runs: pd.DataFrame) -> pd.DataFrame:
    """Order a point's finished runs: one of each class, the commonest first, and then again."""
    runs = runs[runs["label"] != FAILED_RUN]
    of_class = runs.groupby("label")["label"]
    return runs.iloc[np.lexsort([-of_class.transform("size"), of_class.cumcount()])]


def _packed(answer: Callable[[Channel], None]) -> str:
    """Return all the messages that a function sends, compressed and then encoded as text."""
    lines: list[bytes] = []
    answer(Channel(lines.append))
    return base64.b64encode(gzip.compress(b"".join(lines), 5, mtime=0)).decode()


def _size(path: str, text: str | None) -> int:
    """Return the most bytes that an answer takes in the file, or 0 if there is none."""
    return 0 if text is None else len(path) + len(text) + _BYTES_AN_ENTRY


def _summary(
    stored: StoredRuns, kept: dict[int, list[int]], n_frames: int, megabytes: float
) -> Saved:
    """Count the runs in a file, and say what it leaves out."""
    count, bare = sum(map(len, kept.values())), stored.n_points - len(kept)
    note = f"This file plays {count:,} of {stored.n_finished:,} runs, in up to {n_frames} frames."
    if stored.lacks_rules:
        note += " Runs with the store's own rules show only their ends, as those were not given."
    if left_out := stored.n_finished - count:
        note += (
            f" It leaves out {left_out:,}, to keep to a few runs a point and to {megabytes:g} MB."
            + (f" At {bare:,} of the points it has no run." if bare else "")
            + " The diagram counts all runs, and the command opdyn explore plays any of them."
        )
    return Saved(count, left_out, note)
