"""Draws the README's film and phase map, the views of single runs, and the gallery of examples."""

from pathlib import Path

import yaml
from PIL import Image, ImageSequence

import opdyn
from opdyn._analysis.plots import style

ROOT = Path(__file__).parents[2]
FIGURES = ROOT / "docs/figures"
GRID = {"kind": "grid", "width": 30, "height": 30}
PLANE = {"kind": "line", "dimensions": 2}
CULTURES = {"kind": "discrete", "values": 15, "dimensions": 5}
RANDOM = {"network": {"kind": "random", "degree": 4}, "n_agents": 300}
# By title: the model, its length in rounds, and the view.
VIEWS = {
    "the paper's model": ({"width": 50, "height": 50, "threshold": 0.49}, 100, "above"),
    "voters": ({"update": "voter", "network": GRID}, 30, "above"),
    "Axelrod's cultures": (
        {"update": "axelrod", "network": GRID, "opinions": CULTURES},
        1500,
        "above",
    ),
    "adaptive voters": (
        {"update": {"adaptive_voter": {"rewiring": 0.6}}, **RANDOM},
        100,
        "network",
    ),
    "vectors": (
        {"network": "complete", "n_agents": 300, "opinions": PLANE, "threshold": 0.18},
        4,
        "histogram",
    ),
    "voters in time": ({"update": "voter", "network": GRID}, 100, "spacetime"),
}


def draw_film() -> None:
    """Film vortices that cancel in pairs until a band is left, in few colours to keep it small."""
    model = opdyn.Model(width=120, height=30, density=5, threshold=0.49)
    opdyn.animate(opdyn.run(model, seed=5, steps=2000), FIGURES / "run.gif", view="above")
    with Image.open(FIGURES / "run.gif") as film:
        durations = [frame.info["duration"] for frame in ImageSequence.Iterator(film)]
        frames = [frame.convert("RGB") for frame in ImageSequence.Iterator(film)]
    colours = frames[15].quantize(44, Image.Quantize.MAXCOVERAGE)
    first, *rest = (frame.quantize(palette=colours, dither=Image.Dither.NONE) for frame in frames)
    first.save(FIGURES / "run.gif", save_all=True, append_images=rest, duration=durations, loop=0)


def draw_phase_map() -> None:
    """Draw the classes of the README's sweep."""
    vary = {"threshold": {"from": 0.15, "to": 0.45, "step": 0.05}, "density": [0.5, 1, 2]}
    runs = opdyn.sweep({"runs": 20, "vary": vary}, workers=1)
    opdyn.plot(runs, x="threshold", y="density").savefig(FIGURES / "readme_phases.png", dpi=130)


@style.styled
def draw_views() -> None:
    """Draw states with several kinds of opinion side by side."""
    figure = style.new_figure(4.2)
    for axes, (title, (model, rounds, view)) in zip(
        figure.subplots(2, 3).flat, VIEWS.items(), strict=True
    ):
        opdyn.plot(opdyn.run(opdyn.Model(**model), rounds=rounds), view=view, ax=axes)
        axes.set_title(f'{title}\nview="{view}"')
    figure.savefig(FIGURES / "views.png", dpi=150)


def draw_gallery() -> None:
    """Run each example in full, and draw its last measure."""
    for sweep in sorted(ROOT.glob("examples/*.yaml")):
        measure = yaml.safe_load(sweep.read_text())["measure"][-1]
        figure = opdyn.plot(opdyn.sweep(sweep, workers=1), y=measure)
        figure.savefig(FIGURES / f"examples/{sweep.stem}.png", dpi=130)


if __name__ == "__main__":
    draw_film()
    draw_phase_map()
    draw_views()
    draw_gallery()
