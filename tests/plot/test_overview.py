import pytest

import opdyn
from opdyn._plot.overview import overview
from opdyn._plot.style import save


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "spec",
    [
        {"vary": {}},
        {"vary": {"convergence": [1, 0.1, 0.01]}},
        {"vary": {"lattice": ["torus", "rectangle"]}},
        {"vary": {"threshold": [0.3, {"uniform": [0.2, 0.4]}]}},
        {"vary": {"acquaintances": [None, {"degree": 1}]}},
        {"cases": [{"width": 10, "height": 1}, {"width": 20, "height": 2}]},
        {"vary": {"d": [0.2, 0.4], "g": [1, 0.5], "opinions": ["line", "circle"]}},
        {"record": {"observables": ["groups", "band width"], "steps": [0, 10, 100]}},
        {"until": "changed", "max_steps": 500, "vary": {"initial_period": [1, 2]}},
    ],
)
def test_any_sweep_can_be_drawn_with_all_its_runs(sweep, small, tmp_path, spec):
    runs = sweep(small | {"runs": 3} | spec)
    figure, numbers = overview(runs)
    save(figure, tmp_path / "picture.svg")
    assert numbers["count"].sum() == runs["steps"].count()
    assert "undecided" in figure.get_supxlabel()


def test_the_lines_are_the_shares(sweep, small):
    runs = sweep(small)
    shares = 100 * opdyn.shares(runs)["share"]
    lines = {
        line.get_label(): list(line.get_ydata()) for line in overview(runs).figure.axes[0].lines
    }
    assert lines == {
        label: list(shares.sel(label=label).values) for label in shares["label"].values
    }
