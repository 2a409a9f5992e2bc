"""Workers that die or pause, on a real scheduler. They are threads here, so death is cheap."""

import asyncio
import contextlib

import pytest
from distributed import Client, Scheduler, SpecCluster, Status, Worker, get_worker
from helpers import assert_same_runs

import opdyn
from opdyn._files.studies import read_study
from opdyn._simulation import run
from opdyn._sweep import audit
from opdyn._sweep.pools import Pool, quiet_dask
from opdyn._sweep.sweep import sweep_study

LOOPBACK = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}


class Crew:
    def __init__(self, client, store):
        self.client, self.store, self.scheduler = client, store, client.cluster.scheduler
        self.workers, self.size = [], 1

    def supervise(self):
        async def start():
            address = self.scheduler.address
            self.workers.append(await Worker(address, nthreads=1, memory_limit=0, **LOOPBACK))

        while len(self.scheduler.workers) < self.size:
            self.client.sync(start)
        return "signal 9, Killed"

    def die(self):
        """Called by a run. To the scheduler, it is a broken connection."""
        removal = self.scheduler.remove_worker(get_worker().address, stimulus_id="death")
        asyncio.run_coroutine_threadsafe(removal, self.client.loop.asyncio_loop).result()

    def pause(self):
        """Called by a run. Dask's memory monitor does the same."""
        worker = get_worker()
        worker.loop.add_callback(setattr, worker, "status", Status.paused)

    def sweep(self, spec):
        return sweep_study(read_study(spec), self.store, self.open_pool)

    def open_pool(self):
        return contextlib.nullcontext(Pool(self.client, self.supervise))


@pytest.fixture
def crew(store, monkeypatch):
    monkeypatch.setattr("opdyn._sweep.dispatch._SUPERVISE_EVERY", 0)
    monkeypatch.setattr("opdyn._sweep.dispatch._POLL_SECONDS", 0.01)
    monkeypatch.setattr("opdyn._sweep.pools._LONGEST_PAUSE", 0.2)
    options = {"port": 0, "allowed_failures": 0, **LOOPBACK}
    with (
        quiet_dask(),
        SpecCluster(scheduler={"cls": Scheduler, "options": options}) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield (crew := Crew(client, store))
        for worker in crew.workers:
            client.sync(worker.close)


@pytest.fixture
def before_each_run(monkeypatch):
    def install(mishap, working=run.run_point):
        def run_point(point, replicate):
            mishap(point.model.threshold, replicate)
            return working(point, replicate)

        monkeypatch.setattr(run, "run_point", run_point)

    return install


@pytest.mark.parametrize("workers", [1, 2])
def test_only_the_run_that_kills_its_worker_fails(crew, small, before_each_run, workers):
    crew.size = workers
    before_each_run(lambda *which: which == (0.45, 5) and crew.die())
    summary = crew.sweep(small)
    assert (summary.computed, summary.failed) == (23, 1)
    error = opdyn.open_results(crew.store)["error"].sel(threshold=0.45, replicate=5).item()
    assert error.startswith("KilledWorker (signal 9, Killed): too little memory")


def test_a_run_whose_worker_dies_once_while_it_is_alone_does_not_fail(
    crew, small, before_each_run, sweep, tmp_path
):
    spec, fates = small | {"runs": 2}, [crew.die, crew.die]
    undisturbed = sweep(spec, tmp_path / "undisturbed.zarr")
    before_each_run(lambda *which: which == (0.45, 1) and fates and fates.pop()())
    crew.sweep(spec)
    assert not fates
    assert_same_runs(opdyn.open_results(crew.store), undisturbed)


def test_a_point_that_always_kills_ends_the_sweep_after_the_others(crew, small, before_each_run):
    before_each_run(lambda threshold, _: threshold == 0.45 and crew.die())
    with pytest.raises(opdyn.RunError, match=r"workers keep dying \(signal 9, Killed\)"):
        crew.sweep(small | {"runs": 8, "vary": {"threshold": [0.45, 0.25]}})
    assert opdyn.open_results(crew.store)["steps"].sel(threshold=0.25).count() == 8


def test_a_measure_that_kills_its_worker_is_named_and_the_other_runs_get_it(
    crew, small, monkeypatch
):
    crew.sweep(small)
    runs, working = opdyn.open_results(crew.store), run.measure
    fatal = opdyn.final_state(runs.sel(threshold=0.45, replicate=5))

    def measure(rules, model, state):
        if state == fatal:
            crew.die()
        return working(rules, model, state)

    monkeypatch.setattr(run, "measure", measure)
    name = runs["point"].sel(threshold=0.45).item()
    with pytest.raises(opdyn.RunError, match=rf"{name}-5: measure entropy kills its .*signal 9"):
        crew.sweep(small | {"measure": "entropy"})
    runs = opdyn.open_results(crew.store)
    assert (runs["entropy"].count(), runs["steps"].count()) == (23, 24)


def test_an_audited_run_that_kills_its_worker_is_named(crew, small, monkeypatch):
    def audit_run(point, replicate, working=audit.audit_run):
        if (point.model.threshold, replicate) == (0.45, 2):
            crew.die()
        return working(point, replicate)

    monkeypatch.setattr(audit, "audit_run", audit_run)
    with pytest.raises(opdyn.RunError, match=r"replicate 2, threshold 0.45 kills its worker"):
        audit.audit_points(read_study(small, 3), crew.open_pool)


@pytest.fixture
def first_worker_pauses(crew, before_each_run, monkeypatch):
    """With batches of one run, so that another is waiting on that worker."""
    monkeypatch.setattr("opdyn._sweep.dispatch._LONGEST_BATCH", 0)
    before_each_run(lambda *_: get_worker() is crew.workers[0] and crew.pause())


def test_the_batches_of_a_paused_worker_go_to_another(crew, small, first_worker_pauses):
    crew.size = 2
    crew.scheduler.extensions["stealing"].balance = lambda: None
    assert crew.sweep(small).computed == 24
    assert crew.workers[0].status == Status.paused


def test_a_sweep_whose_workers_are_all_paused_ends_with_the_cause(crew, small, first_worker_pauses):
    with pytest.raises(opdyn.RunError, match=r"paused every worker.*--memory-limit"):
        crew.sweep(small)
    assert opdyn.open_results(crew.store)["steps"].count() > 0
