"""The measurements behind docs/speed.md. Run them on an idle machine."""

import argparse
import tempfile
from pathlib import Path

from benchmarks import (
    commands,
    engine,
    explorer,
    kernel,
    networks,
    stand_ins,
    sweeps,
    updates,
    workflow,
)

PARTS = {
    "peers": kernel.against_peers,
    "scaling": kernel.scaling,
    "converging": engine.converging,
    "compiling": engine.compiling,
    "updates-compiling": updates.compiling,
    "file": networks.large_file,
    "commands": commands.start_up,
    "forecasts": commands.forecasts,
    "explorer": explorer.clicks,
    "client": sweeps.workers_a_client,
    "cluster": stand_ins.three_hundred,
}
# These take the unit in which they report.
RACES = {
    "rules": engine.rules,
    "variants": engine.variants,
    "everyone": networks.everyone,
    "networks": networks.scale_free,
    "updates": updates.turns,
    "updates-sizes": updates.sizes,
}


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    every = [*RACES, *PARTS, *workflow.TARGETS]
    parser.add_argument("--only", nargs="*", choices=every, default=every)
    parser.add_argument("--against", type=Path, help="a module whose time is the unit")
    parser.add_argument("--keep", type=Path, help="a folder for the workflow's results")
    options = parser.parse_args()
    for name in options.only:
        print(f"\n== {name}", flush=True)
        if name in RACES:
            RACES[name](kernel.yardstick(options.against))
        elif name in PARTS:
            PARTS[name]()
        else:
            with tempfile.TemporaryDirectory() as scratch:
                workflow.from_nothing(name, Path(options.keep or scratch, name))


if __name__ == "__main__":
    main()
