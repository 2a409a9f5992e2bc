"""Draws the three usual ways in which a run stops, for `docs/model.md`."""

import itertools
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import opdyn
from opdyn._analysis.plots import style

ROWS = {
    "proof": (opdyn.Model(threshold=0.25), "groups that can never meet again"),
    "winding": (opdyn.Model(threshold=0.25), "a band that has kept its period for long enough"),
    "horizon": (opdyn.Model(noise=0.01), "with noise nothing is final, so the length is fixed"),
}


def first_run(model: opdyn.Model, stopped_by: str) -> tuple[int, int]:
    """The first replicate that stops in this way, and its last step."""
    results = ((number, opdyn.run(model, replicate=number)) for number in itertools.count())
    return next((number, end.steps) for number, end in results if end.stopped_by == stopped_by)


def draw_state(axes: Axes, model: opdyn.Model, replicate: int, step: int, when: str) -> None:
    state = opdyn.LiveRun(model, replicate=replicate).advance(step)
    colour = style.class_style(opdyn.classify(model, state).label)["color"]
    axes.scatter(state.x, state.opinion, s=1.5, color=colour, linewidths=0)
    axes.set(title=f"{when}: step {step:,}", xlabel="x", ylim=(0, 1), yticks=[0, 0.5, 1])


def draw_labels(axes: Axes, model: opdyn.Model, replicate: int, stop: int) -> None:
    """What the classifier reads as time goes on."""
    live, steps = opdyn.LiveRun(model, replicate=replicate), np.geomspace(10, 10 * stop, 60)
    labels = [opdyn.classify(model, live.advance(int(step) - live.step)).label for step in steps]
    colours = [style.class_style(label)["color"] for label in labels]
    axes.scatter(steps, labels, s=5, color=colours, linewidths=0)
    axes.axvline(stop, color=style.GREY, linestyle="--")
    axes.set(title="the class that is read", xscale="log", xlabel="step")
    axes.margins(y=0.4)


@style.styled
def draw() -> Figure:
    figure = style.new_figure(5.2)
    for row, (ending, (model, meaning)) in zip(figure.subfigures(3), ROWS.items(), strict=True):
        replicate, stop = first_run(model, ending)
        row.suptitle(f"{ending}: {meaning}", x=0.005, ha="left", weight="bold")
        *panels, last = row.subplots(1, 4)
        moments = {"early": 30, "stopped": stop, "later": 10 * stop}
        for axes, (when, step) in zip(panels, moments.items(), strict=True):
            draw_state(axes, model, replicate, step, when)
        panels[0].set_ylabel("opinion")
        draw_labels(last, model, replicate, stop)
    return figure


style.save_figure(draw(), Path(__file__).parents[1] / "figures/stopping.png")
