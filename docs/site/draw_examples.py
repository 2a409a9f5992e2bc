"""Runs each example in full, and draws its last measure for the gallery."""

import tempfile
from pathlib import Path

import yaml

import opdyn

ROOT = Path(__file__).parents[2]

for sweep in sorted(ROOT.glob("examples/*.yaml")):
    measure = yaml.safe_load(sweep.read_text())["measure"][-1]
    with tempfile.TemporaryDirectory() as folder:
        runs = opdyn.sweep(sweep, Path(folder) / "runs.zarr", workers=1)
        figure = opdyn.plot(runs, y=measure)
    figure.savefig(ROOT / f"docs/figures/examples/{sweep.stem}.png", dpi=130)
