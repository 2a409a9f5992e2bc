"""Estimates of time leave out the compiler. On the made-up clock here, only that is slow."""

import itertools
import json
import time

import numba
import numpy as np
import pytest

from opdyn._files.studies import read_study
from opdyn._model.point import Piece
from opdyn._simulation.simulation import Simulation
from opdyn._sweep.batch import run_batch, serialize
from opdyn._sweep.plan import BatchQueue

TICK = 1e-4


@pytest.fixture
def compile_for_an_hour(monkeypatch):
    ticks, hours = itertools.count(), []
    monkeypatch.setattr(time, "perf_counter", lambda: TICK * next(ticks) + 3600 * len(hours))

    def compile_once():
        if not hours:
            numba.njit(lambda: 0)()
            hours.append(1)

    return compile_once


def test_a_dry_run_does_not_time_code_that_is_compiled_in_the_middle_of_a_run(
    cli, small, tmp_path, monkeypatch, compile_for_an_hour
):
    def advance_to(simulation, step, working=Simulation.advance_to):
        if step > 1:
            compile_for_an_hour()
        working(simulation, step)

    monkeypatch.setattr(Simulation, "advance_to", advance_to)
    (tmp_path / "sweep.yaml").write_text(json.dumps(small | {"runs": 500, "steps": 20}))
    found = json.loads(cli("sweep", "sweep.yaml", "--dry-run", "--json")[1])
    assert found["runs"] == 1000
    assert found["core_seconds"] < 1000 * 100 * TICK


def test_batches_and_the_time_left_go_by_the_runs_that_compiled_nothing(
    small, monkeypatch, compile_for_an_hour
):
    def task(runs):
        for _ in runs:
            compile_for_an_hour()

    queue = BatchQueue([Piece(read_study(small).shared, np.arange(1000))], lambda _: 1, lambda _: 1)
    pieces = queue.take(seconds=10)
    monkeypatch.setattr("opdyn._sweep.batch.deserialize", lambda _: (task, pieces))
    queue.mark_done(pieces, run_batch(serialize(list, [], ""), np.inf).timings)
    assert queue.runs_left == 990
    assert 990 * TICK <= queue.seconds_left < 990 * 10 * TICK
    assert len(queue.take(seconds=10)[0].replicates) == 990
