"""Films a run for the README, and draws the last measure of each example for the gallery."""

import tempfile
from pathlib import Path

import yaml

import opdyn

ROOT = Path(__file__).parents[2]

# Vortices form on the torus, and cancel in pairs until a band is left.
vortices = opdyn.run(opdyn.Model(width=150, height=40, threshold=0.49), seed=SEED, steps=6000)
opdyn.animate(vortices, ROOT / "docs/figures/run.gif", view="above")

for sweep in sorted(ROOT.glob("examples/*.yaml")):
    measure = yaml.safe_load(sweep.read_text())["measure"][-1]
    with tempfile.TemporaryDirectory() as folder:
        runs = opdyn.sweep(sweep, Path(folder) / "runs.zarr", workers=1)
        figure = opdyn.plot(runs, y=measure)
    figure.savefig(ROOT / f"docs/figures/examples/{sweep.stem}.png", dpi=130)
