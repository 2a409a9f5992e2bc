"""The whole workflow from nothing: a new working copy, and no compiled code."""

import contextlib
import csv
import filecmp
import json
import os
import resource
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import psutil

_PROGRAMS = Path(sys.executable).parent
_PUBLISHED_COUNTS = Path(__file__).parents[1] / "data/reference/counts.csv"
TARGETS = {"quick": [], "field": ["field"], "paper": ["--config", "scale=paper"]}


class _Watcher:
    """Keeps the peak memory of a process and all below it, and the CPU time of each."""

    def __init__(self) -> None:
        self.memory = 0  # libraries that processes share count each time
        self._seen: dict[int, tuple[str, float]] = {}

    def watch(self, top: psutil.Popen) -> None:
        while top.poll() is None:
            with contextlib.suppress(psutil.Error):  # one ended meanwhile
                family = [top, *top.children(recursive=True)]
                self.memory = max(self.memory, sum(one.memory_info().rss for one in family))
                for one in family:
                    if role := _role(one.cmdline()):
                        self._seen[one.pid] = role, sum(one.cpu_times()[:2])
            time.sleep(0.5)

    def seconds(self, role: str) -> float:
        return sum(seconds for its, seconds in self._seen.values() if its == role)


def from_nothing(target: str, folder: Path) -> None:
    subprocess.run([_PROGRAMS / "opdyn", "init", folder], check=True, capture_output=True)
    command = [_PROGRAMS / "snakemake", "--cores", "2", *TARGETS[target]]
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(folder.absolute() / "compiled"),
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(Path(__file__).with_name("stopwatch.py"))]),
    }
    watcher, began, used_before = _Watcher(), time.perf_counter(), _core_seconds()
    with (folder / "snakemake.log").open("w") as log:
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        watcher.watch(process)
    assert process.returncode == 0, (folder / "snakemake.log").read_text()
    minutes, seconds = divmod(round(time.perf_counter() - began), 60)
    disk = sum(path.stat().st_blocks * 512 for path in folder.rglob("*"))
    print(
        f"  {minutes} min {seconds} s, {watcher.memory / 1e9:.2f} GB of memory, "
        f"{disk / 1e9:.2f} GB of disk"
    )
    if target != "field":
        _print_claims(folder)
    if target == "paper":
        same = filecmp.cmp(folder / "results/counts.csv", _PUBLISHED_COUNTS, shallow=False)
        print(f"  counts: {'equal' if same else 'DIFFER FROM'} the published ones")
    _print_profile(folder, watcher, _core_seconds() - used_before)


def _print_claims(folder: Path) -> None:
    with (folder / "results/claims.csv").open(encoding="utf-8") as claims:
        verdicts = Counter(claim["verdict"] for claim in csv.DictReader(claims))
    print("  claims: " + ", ".join(f"{count} {name}" for name, count in verdicts.most_common()))


def _print_profile(folder: Path, watcher: _Watcher, total: float) -> None:
    timed: Counter[str] = Counter()
    for file in folder.glob("worker-*.seconds"):
        timed.update(json.loads(file.read_text()))
    parts = {
        "the kernel": timed["kernel"],
        "classifying": timed["classifying"],
        "the rest of a run": timed["runs"] - timed["kernel"] - timed["classifying"],
        "workers: importing, compiling, Dask": watcher.seconds("worker") - timed["runs"],
        "scheduling and writing": watcher.seconds("sweep"),
        "close-ups, figures and the report": watcher.seconds("job"),
    }
    parts |= {"Snakemake and the rest": total - sum(parts.values()), "all": total}
    for name, seconds in parts.items():
        print(f"  {name:<38}{seconds:7,.0f} core seconds {seconds / total:7.1%}")


def _role(command: list[str]) -> str | None:
    if "opdyn._sweep.worker" in command:
        return "worker"
    if any(word.endswith("job.py") for word in command):
        return "sweep" if "sweep" in command else "job"
    return None


def _core_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
