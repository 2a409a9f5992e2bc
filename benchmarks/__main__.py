"""The measurements behind docs/speed.md. Run them on an idle machine."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import commands, kernel, sweeps, workflow

PARTS = {
    "peers": kernel.against_peers,
    "scaling": kernel.scaling,
    "commands": commands.start_up,
    "workers": sweeps.against_bare_processes,
    "million": sweeps.many_tiny_runs,
}
SCALES = ("quick", "paper")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="*", choices=[*PARTS, *SCALES], default=[*PARTS, "quick"])
    parser.add_argument("--against", type=Path, help="a module with start() and advance() to race")
    parser.add_argument("--keep", type=Path, help="a folder for the workflow's results")
    options = parser.parse_args()
    for name in options.only:
        print(f"\n== {name}")
        if name in PARTS:
            PARTS[name]()
            continue
        with tempfile.TemporaryDirectory() as scratch:
            workflow.from_nothing(name, Path(options.keep or scratch, name))
    if options.against:
        kernel.against_module(options.against)


if __name__ == "__main__":
    main()
