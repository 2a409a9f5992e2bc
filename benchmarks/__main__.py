"""All the measurements behind docs/speed.md. Run it on an idle machine: python -m benchmarks"""

import argparse
from pathlib import Path

from benchmarks import commands, kernel, sweeps

PARTS = {
    "peers": kernel.against_peers,
    "scaling": kernel.scaling,
    "commands": commands.start_up,
    "workers": sweeps.against_bare_processes,
    "million": sweeps.many_tiny_runs,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="*", choices=PARTS, default=list(PARTS))
    parser.add_argument("--against", type=Path, help="a module with start() and advance() to race")
    parser.add_argument("--profile", type=Path, help="a counts.csv, to split its core time")
    options = parser.parse_args()
    for name in options.only:
        print(f"\n== {name}")
        PARTS[name]()
    if options.against:
        kernel.against_module(options.against)
    if options.profile:
        sweeps.core_time(options.profile)
