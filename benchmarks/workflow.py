"""The whole workflow from nothing: a new working copy, and no compiled code."""

import contextlib
import os
import resource
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import psutil

_PROGRAMS = Path(sys.executable).parent
_SAMPLES_A_SECOND = 10
_RECORD = f"record -r {_SAMPLES_A_SECOND} -f raw -o stacks -s --nonblocking --full-filenames"

# A sample counts toward the first stage that has a text in its stack.
_STAGES = {
    "compiling, or loading compiled code": ("_compile_for_args (",),
    "importing": ("_find_and_load (",),
    "the kernel": ("_take_steps (",),
    "classifying and observing": ("opdyn/_classify/", "opdyn/_observables/"),
    "starting and ending runs": ("opdyn/_simulate/", "opdyn/_models/"),
    "storing and reading": ("opdyn/_store/", "zarr/", "numcodecs/"),
    "close-ups, figures and the report": ("opdyn/_closeups/", "opdyn/_figures/", "opdyn/_report/"),
    "Dask and planning": ("distributed/", "asyncio/", "opdyn/_sweep/"),
}


def from_nothing(scale: str, folder: Path, profile: bool) -> None:
    subprocess.run([_PROGRAMS / "opdyn", "init", folder], check=True, capture_output=True)
    command = [_PROGRAMS / "snakemake", "--cores", "2", "--config", f"scale={scale}"]
    if profile:
        command = [_PROGRAMS / "py-spy", *_RECORD.split(), "--", *command]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder.absolute() / "compiled")}

    began, used_before, memory = time.perf_counter(), _core_seconds(), 0
    with (folder / "snakemake.log").open("w") as log:
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log)
        while process.poll() is None:
            memory = max(memory, _resident_bytes(process))
            time.sleep(0.5)
    minutes, seconds = divmod(round(time.perf_counter() - began), 60)
    assert (folder / "results/report.html").exists(), (folder / "snakemake.log").read_text()
    disk = sum(path.stat().st_blocks * 512 for path in folder.rglob("*"))
    print(
        f"  {minutes} min {seconds} s, {_core_seconds() - used_before:,.0f} core seconds, "
        f"{memory / 1e9:.2f} GB of memory, {disk / 1e9:.2f} GB of disk"
    )
    if profile:
        _print_profile(folder / "stacks")


def _print_profile(stacks: Path) -> None:
    samples: Counter[str] = Counter()
    for line in stacks.read_text().splitlines():
        stack, _, count = line.rpartition(" ")
        stages = (name for name, texts in _STAGES.items() if any(t in stack for t in texts))
        samples[next(stages, "Snakemake and the rest")] += int(count)
    for name, count in samples.most_common():
        print(f"  {name:<38}{count / _SAMPLES_A_SECOND:7,.0f} s {count / samples.total():7.1%}")


def _core_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _resident_bytes(process: psutil.Process) -> int:
    """Of all its processes. Libraries that they share count each time."""
    with contextlib.suppress(psutil.Error):
        return sum(one.memory_info().rss for one in (process, *process.children(recursive=True)))
    return 0
