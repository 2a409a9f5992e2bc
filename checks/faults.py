"""The fault campaign: interrupt a sweep or a merge at a seeded moment, then give the command again.

The second call must finish, add just the runs that were not yet stored, and give the bits
of an undisturbed sweep. Usage: python checks/faults.py [--rounds N] [--seed S]
"""

import argparse
import contextlib
import json
import logging
import os
import random
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import psutil
import xarray as xr

import opdyn
from opdyn._store.files import HEAD, read_document
from opdyn._store.store import Store, inspect_store
from opdyn._sweep.pools import local_pool

FAULTS = ("kill worker", "kill client", "kill snakemake", "SIGTERM", "Ctrl-C", "full disk")
JOBS = ("states", "verdicts", "merge")
RULES = str(Path(__file__).resolve().parents[1] / "examples/repulsion.py")
# Workers pack the large states into chunks, and the client packs the small ones.
CASES = [{"width": 20, "height": 25, "influence": "repel"}, {"width": 400, "height": 25}]
SWEEP = {"runs": 150, "seed": 7, "steps": 100, "cases": CASES, "rules": RULES}
RUNS = 300
STORE = "results/stores/trial.zarr"
MANIFEST = "results/sweeps/trial.json"
OPDYN = [sys.executable, "-m", "opdyn"]

logging.disable(logging.WARNING)  # notices that states are computed again


class Trial:
    def __init__(self, fault: str, job: str, seed: str, folder: Path, given: Path) -> None:
        """`given` has the undisturbed sweep, whole and in parts."""
        self.fault, self.job, self.random = fault, job, random.Random(seed)
        self.folder, self.reference = folder, given / "whole.zarr"
        workers = str(self.random.choice([1, 1, 1, 2]))
        what = ["sweep", "config/trial.yaml", "--workers", workers]
        what = ["merge", *sorted(given.glob("part-*"))] if job == "merge" else what
        self.command = [*OPDYN, *what, "--store", STORE, "--json"]
        if fault == "kill snakemake":
            subprocess.run([*OPDYN, "init", folder], check=True, capture_output=True)
            self.command = [sys.executable, "-m", "snakemake", MANIFEST, "--cores", workers]
        (folder / "config").mkdir(exist_ok=True)
        keep = {"keep": "verdicts"} if job == "verdicts" else {}
        (folder / "config/trial.yaml").write_text(json.dumps(SWEEP | keep))

    def stored(self) -> int:
        head = read_document(self.folder / STORE, HEAD)
        return head["progress"]["runs"] if head else 0

    def interrupt(self) -> float | None:
        """Returns the seconds from the fault to the last process's end, or None if it came late."""
        with tempfile.TemporaryFile("w+") as log:
            process = psutil.Popen(
                self.command,
                cwd=self.folder,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE if self.fault == "full disk" else log,
                text=True,
                start_new_session=True,
                # Python can leave a cut .pyc behind when a write is refused.
                env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
                preexec_fn=self._prepare(),
            )
            if self.fault == "full disk":
                errors = process.communicate()[1]
                assert process.returncode == 1, errors
                assert "File too large" in errors and "Traceback" not in errors, errors
                return 0.0
            family = self._wait_for_the_moment(process)
            before, struck = self.stored(), time.monotonic()
            with contextlib.suppress(ProcessLookupError, psutil.NoSuchProcess):
                self._strike(process, family)
            status = process.wait(120)
            while any(map(_is_alive, family)):
                assert time.monotonic() < struck + 120, "a process was left behind"
                time.sleep(0.02)
            log.seek(0)
            errors = log.read()
        assert self.stored() >= before, "stored runs were lost"
        if self.fault == "kill worker":
            assert status == 0, errors  # the sweep replaces it, and goes on
            return 0.0 if before < RUNS else None
        if status == 0 or (self.folder / MANIFEST).exists():
            return None
        if self.fault in ("SIGTERM", "Ctrl-C") and before < RUNS:
            assert status == 130 and "Traceback" not in errors, errors
        return time.monotonic() - struck

    def resume(self) -> None:
        kept = self.stored()
        done = subprocess.run(self.command, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        summary = (self.folder / MANIFEST).read_text() if "snakemake" in self.fault else done.stdout
        added = json.loads(summary)["copied" if self.job == "merge" else "computed"]
        assert added == RUNS - kept, "stored runs were added again"
        assert inspect_store(Store(self.folder / STORE)).is_clean
        ours = opdyn.open_results(self.folder / STORE, rules=RULES)
        theirs = opdyn.open_results(self.reference)
        if self.job == "verdicts":
            run = {"case": self.random.choice([0, 1]), "replicate": self.random.randrange(150)}
            assert opdyn.final_state(ours.isel(run)) == opdyn.final_state(theirs.isel(run))
            theirs = theirs.drop_vars(["x", "y", "opinion"])
        xr.testing.assert_identical(ours.drop_attrs().compute(), theirs.drop_attrs().compute())
        assert xr.open_zarr(self.folder / STORE)["steps"].equals(ours["steps"])

    def _prepare(self) -> Callable[[], None]:
        largest = 3.9 if self.job == "verdicts" else 5.7
        size = int(10 ** self.random.uniform(2.5, largest))  # the first document to a late chunk

        def prepare() -> None:
            signal.signal(signal.SIGINT, signal.SIG_DFL)  # a background shell leaves it ignored
            if self.fault == "full disk":
                resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

        return prepare

    def _wait_for_the_moment(self, process: psutil.Popen) -> list[psutil.Process]:
        """Mostly among the commits; also while workers start, and while the dataset is written."""
        goal = min(max(self.random.uniform(-0.2, 1.15), 0), 1) * RUNS
        while process.poll() is None and not (self._has_begun(process) and self.stored() >= goal):
            time.sleep(0.005)
        with contextlib.suppress(psutil.NoSuchProcess):
            while self.fault == "kill worker" and process.poll() is None and not process.children():
                time.sleep(0.005)
            longest = 0.05 if self.job == "merge" else 0.25 if goal else 2
            time.sleep(self.random.uniform(0, longest))
            return process.children(recursive=True)
        return []

    def _has_begun(self, process: psutil.Popen) -> bool:
        """A first sweep with rules starts workers, to try them out, before it makes its store."""
        if (self.folder / STORE).exists():
            return True
        with contextlib.suppress(psutil.Error):
            family = process.children(recursive=True)
            return any("opdyn._sweep.worker" in child.cmdline() for child in family)
        return False

    def _strike(self, process: psutil.Popen, family: list[psutil.Process]) -> None:
        if self.fault == "kill worker":
            for worker in family[:1]:
                worker.kill()
        elif self.fault == "kill client":
            process.kill()
        elif self.fault == "SIGTERM":
            process.terminate()
        else:
            os.killpg(process.pid, signal.SIGINT if self.fault == "Ctrl-C" else signal.SIGKILL)


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def run_trial(fault: str, job: str, seed: str, given: Path) -> float:
    """A fault that comes after the command's end does not count, and is drawn again."""
    for attempt in range(10):
        with tempfile.TemporaryDirectory() as folder:
            trial = Trial(fault, job, f"{fault} {seed} {attempt}", Path(folder), given)
            if (seconds := trial.interrupt()) is not None:
                trial.resume()
                return seconds
    raise AssertionError("the command always ended first")


def job_of(fault: str, round_number: int) -> str:
    jobs = JOBS[:2] if fault in ("kill worker", "kill snakemake") else JOBS  # a merge has neither
    return jobs[(round_number + FAULTS.index(fault) // 2) % len(jobs)]


def sweep_undisturbed(folder: Path) -> None:
    with local_pool(2) as pool:
        pool.supervise()
        opdyn.sweep(SWEEP, folder / "whole.zarr", pool.client)
        for first in range(0, 150, 30):
            part = range(first, first + 30)
            opdyn.sweep(SWEEP, folder / f"part-{first}.zarr", pool.client, replicates=part)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=18, help="each has all six faults")
    parser.add_argument("--seed", default="0")
    options = parser.parse_args()
    tried, passed = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    slowest = dict.fromkeys(FAULTS, 0.0)
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(2, get_context("spawn")) as pool,
    ):
        sweep_undisturbed(Path(folder))
        plan = [(fault, job_of(fault, k), k) for k in range(options.rounds) for fault in FAULTS]
        trials = [
            pool.submit(run_trial, fault, job, f"{options.seed} {k}", Path(folder))
            for fault, job, k in plan
        ]
        for (fault, job, k), trial in zip(plan, trials, strict=True):
            tried[fault, job] += 1
            if error := trial.exception():
                print(f"FAILED: {fault}, {job}, round {k}: {error!r}", flush=True)
            else:
                passed[fault, job] += 1
                slowest[fault] = max(slowest[fault], trial.result())
    for fault in FAULTS:
        counts = (f"{j} {passed[fault, j]} of {n}" for j in JOBS if (n := tried[fault, j]))
        stopped = f"; all stopped within {slowest[fault]:.1f} s" if slowest[fault] else ""
        print(f"{fault:<15}passed: {', '.join(counts)}{stopped}")
    return int(passed != tried)


if __name__ == "__main__":
    sys.exit(main())
