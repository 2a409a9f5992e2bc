import io
import itertools

import numpy as np
import pytest
import scipy.stats
from made_up import made_up_runs
from matplotlib.figure import Figure

import opdyn
from opdyn._analysis.plots.choices import overview
from opdyn._analysis.plots.style import save_figure
from opdyn._analysis.summary import summary_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
THRESHOLDS = [0.1, 0.11, 0.2, 0.4]


@pytest.fixture
def grid():
    return made_up_runs({"threshold": THRESHOLDS, "network.kind": ["grid", "$a_$b"]})


def note(figure):
    return figure.get_supxlabel().replace("\n", " ")


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def lines_in(axes, marker):
    return [line for line in axes.lines if line.get_marker() == marker]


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
    save_figure(figure, tmp_path / "picture.svg")
    assert numbers["count"].sum() == runs["steps"].count()
    assert "undecided" in figure.get_supxlabel()


def test_the_lines_are_the_shares(sweep, small):
    runs = sweep(small)
    shares = 100 * opdyn.shares(runs)["share"]
    lines = {line.get_label(): line.get_ydata() for line in opdyn.plot(runs).axes[0].lines}
    for label in shares["label"].values:
        assert list(np.nan_to_num(lines[label])) == list(shares.sel(label=label).values)


def test_a_measure_has_its_mean_and_interval_and_marks_undecided_runs(grid):
    axes = opdyn.plot(grid, x="d", y="n_clusters", by="network.kind").axes[0]
    values = grid["n_clusters"].sel({"network.kind": "grid"}).values
    [line] = lines_in(axes, "o")
    np.testing.assert_allclose(line.get_xydata(), np.c_[THRESHOLDS, values.mean(axis=1)])
    bars = np.array(axes.collections[0].get_segments())[..., 1]
    half = scipy.stats.t.ppf(0.975, 19) * values.std(axis=1, ddof=1) / np.sqrt(20)
    np.testing.assert_allclose(bars, values.mean(axis=1)[:, None] + np.outer(half, [-1, 1]))
    undecided = (grid["label"] == "undecided").any("replicate")
    assert sum(len(line.get_xdata()) for line in lines_in(axes, "x")) == undecided.sum() > 0


def test_text_stays_text(grid):
    figure = opdyn.plot(grid, y="n_clusters")
    figure.savefig(io.BytesIO(), dpi=30)  # as a formula, a_ would not parse
    assert legend(figure.axes[0])[:2] == ["grid", r"\$a_\$b"]


def test_a_missing_run_is_no_answer_to_a_comparison(grid):
    runs = grid.isel({"network.kind": 0})
    runs = runs.assign(runs[["steps", "n_clusters"]].where(runs["replicate"] < 5))
    [line] = lines_in(opdyn.plot(runs, y=runs["n_clusters"] > 0).axes[0], "o")
    assert list(line.get_ydata()) == [100] * 4


def test_a_series_that_has_stopped_is_no_answer_to_a_comparison():
    runs = made_up_runs({"threshold": [0.1, 0.2]}, steps=[0, 50, 100])
    assert runs["n_groups"].sel(step=100).isnull().any()
    at_the_end = opdyn.plot(runs, y=runs["n_groups"].sel(step=100) >= 0)
    assert list(lines_in(at_the_end.axes[0], "o")[0].get_ydata()) == [100] * 2
    throughout = opdyn.plot(runs, y=runs["n_groups"] >= 0)
    assert list(lines_in(throughout.axes[0], "o")[0].get_ydata()) == [100] * 3


@pytest.mark.parametrize(
    ("name", "values", "bounds"),
    [
        ("n_clusters", [1, 1, 1, 0], (0, np.inf)),
        ("drift", [0.01, 0.02, 0.9, 0.95], (-np.inf, np.inf)),
        ("largest_share", [0.01, 0.02, 0.9, 0.95], (0, 1)),
        ("entropy", [0.01, 0.02, 0.9, 0.95], (0, np.inf)),
    ],
)
def test_an_interval_stops_only_where_the_quantity_must(name, values, bounds):
    runs = made_up_runs(replicates=4).assign({name: ("replicate", np.array(values, float))})
    [bar] = opdyn.plot(runs, y=name).axes[0].collections[0].get_segments()
    student = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    assert student.low < 0 and student.high > 1
    np.testing.assert_allclose(bar[:, 1], np.clip(student, *bounds))


def test_cells_lie_at_their_values_and_have_their_means():
    runs = made_up_runs({"threshold": THRESHOLDS, "mobility": [0, 0.1, 1, 10, 100]})
    axes, bar = opdyn.plot(runs, x="threshold", y="mobility", color="n_clusters").axes
    cells = axes.collections[0]
    np.testing.assert_allclose(cells.get_coordinates()[0, :, 0], [0.095, 0.105, 0.155, 0.3, 0.5])
    assert (axes.get_xscale(), axes.get_yscale()) == ("linear", "symlog")
    means = runs["n_clusters"].values.mean(axis=2).T
    assert bar.get_ylim() == (means.min(), means.max())
    np.testing.assert_allclose(cells.get_array(), bar._colorbar.mappable.to_rgba(means))


def test_a_cell_is_divided_by_its_shares_and_a_chance_lead_is_marked():
    runs = made_up_runs({"threshold": [0.1, 0.2, 0.3], "convergence": [0.5, 1]})
    axes = opdyn.plot(runs, x="threshold", y="convergence").axes[0]
    layers, rings = axes.collections[0], axes.collections[-1].get_offsets().tolist()
    written = {
        (t.get_position()[0], round(2 * t.get_position()[1]) / 2): t.get_text() for t in axes.texts
    }
    boxes = [path.get_extents() for path in layers.get_paths()]
    assert len(written) + len(rings) == 6 and written and rings
    for d, g in itertools.product([0.1, 0.2, 0.3], [0.5, 1]):
        counts = np.unique(runs["label"].sel(threshold=d, convergence=g), return_counts=True)[1]
        heights = [
            box.height for box in boxes if box.containsx(d) and abs(box.y0 + 0.01 - g) < 0.25
        ]
        assert sorted(heights) == pytest.approx(sorted(0.5 * counts / 20))
        second, most = sorted([0, *counts])[-2:]
        if scipy.stats.binomtest(most, most + second).pvalue < 0.05:
            assert written[d, g] == f"{5 * most}%"
        else:
            assert [d, g] in rings


def test_other_parameters_get_panels_and_a_slice_needs_none(grid):
    titles = [axes.get_title("left") for axes in opdyn.plot(grid, x="threshold").axes]
    assert titles == ["network.kind = grid", r"network.kind = \$a_\$b"]
    assert len(opdyn.plot(grid, x="threshold", where={"network.kind": "grid"}).axes) == 1


def test_scattered_cases_are_dots_that_no_line_joins():
    d, strength = np.random.default_rng(0).random((2, 300))
    runs = made_up_runs(cases={"threshold": d, "repel.strength": strength}, replicates=1)
    dots = opdyn.plot(runs, x="threshold", y="repel.strength").axes[0].collections[0]
    np.testing.assert_array_equal(dots.get_offsets(), np.c_[d, strength])
    figure = opdyn.plot(runs, x="threshold", y="n_clusters")
    expected = np.c_[d, runs["n_clusters"]][d.argsort()]
    np.testing.assert_array_equal(figure.axes[0].collections[0].get_offsets(), expected)
    assert "also varying: repel.strength" in note(figure)
    for x in ("threshold", "case"):
        strokes = opdyn.plot(runs, x=x).axes[0].collections
        assert sum(len(one.get_segments()) for one in strokes) == 300


def test_rare_classes_are_lumped_and_not_lost():
    runs = made_up_runs({"schedule": ["a", "b"]})
    runs["label"][:] = [f"period {k}" for k in range(1, 21)]
    axes = opdyn.plot(runs, x="schedule").axes[0]
    assert legend(axes)[-2:] == ["other classes", "undecided"]
    assert sum(bar.get_height() for bar in axes.patches) == pytest.approx(200)
    assert len({bar.get_facecolor() for bar in axes.patches}) == 12


def test_an_overview_marks_the_right_cells_when_classes_are_lumped():
    runs = made_up_runs({"threshold": [0.1, 0.2, 0.3], "convergence": [0.5, 1]})
    runs["label"][:] = "flat 1"
    runs["label"].loc[{"threshold": 0.2, "convergence": 1}] = [f"period {k}" for k in range(1, 21)]
    runs["label"].loc[{"threshold": 0.2, "convergence": 1, "replicate": slice(6, 12)}] = "flat 1"
    axes = overview(runs).figure.axes[0]
    assert "other classes" in [text.get_text() for text in axes.get_legend().get_texts()]
    assert axes.collections[-1].get_offsets().tolist() == [[0.2, 1]]
    assert [text.get_text() for text in axes.texts] == ["100%"] * 5


def test_a_count_has_no_negative_interval_and_windings_do_not_cancel():
    runs = made_up_runs(replicates=4, steps=[0, 10])
    runs["n_groups"][:] = np.array([[0], [0], [0], [3]])
    runs["winding_x"] = runs["n_groups"].copy(data=[[1, 1], [-1, -1], [1, 1], [-1, np.nan]])
    bars = opdyn.plot(runs, y="n_groups").axes[0].collections[0]
    assert np.array(bars.get_segments())[..., 1].min() == 0
    figure = opdyn.plot(runs, y="winding_x")
    dotted, solid = (line.get_ydata() for line in figure.axes[0].lines)
    np.testing.assert_array_equal([dotted, solid], [[1, 1], [1, np.nan]])
    assert "dotted" in note(figure)


def test_crossings_are_drawn_on_the_users_axes_with_open_ends(grid):
    found = opdyn.crossing(grid, "n_clusters", "threshold", level=3.1)
    figure = Figure()
    assert opdyn.plot(found, ax=figure.subplots()) is figure
    np.testing.assert_array_equal(figure.axes[0].lines[0].get_ydata(), found["crossing"])
    assert np.isneginf(found["low"]).sum() == len(lines_in(figure.axes[0], 7)) == 1


def test_the_bifurcation_diagram_has_every_cluster_and_small_ones_are_fainter(sweep):
    model = {"width": 1, "height": 1, "opinions": "line", "n_agents": 60}
    runs = sweep({"runs": 2, "model": model, "vary": {"threshold": [0.03, 0.3]}})
    dots = opdyn.plot(runs, y="clusters").axes[0].collections[0]
    table = opdyn.clusters(runs).sort_values("share", kind="stable")
    np.testing.assert_array_equal(dots.get_offsets(), table[["threshold", "position"]])
    lightness = dots.get_facecolor()[:, :3].sum(axis=1)
    assert (np.diff(lightness) <= 0).all() and lightness[0] > lightness[-1]


def test_one_run_is_drawn_from_its_start_to_its_stored_end(sweep, small):
    model = small["model"] | {"opinions": "line"}
    run = sweep(small | {"runs": 2, "steps": 30, "model": model}).sel(threshold=0.25, replicate=1)
    paths = np.array(opdyn.plot(run).axes[0].collections[0].get_segments())
    for step in (0, 7, 30):
        result = opdyn.run(opdyn.Model(**model, threshold=0.25), seed=3, replicate=1, steps=step)
        np.testing.assert_array_equal(paths[:, step, 1], result.state.opinion)
    with pytest.raises(opdyn.InputError, match="does not follow from its parameters"):
        opdyn.plot(run.assign_attrs(seed=4))


def test_a_run_from_a_given_start_is_drawn_from_that_start(sweep):
    start = opdyn.State(x=[0, 1, 2], y=[0, 0, 0], opinion=[0.1, 0.2, 0.3])
    model = {"width": 3, "height": 1, "opinions": "line"}
    runs = sweep({"runs": 1, "steps": 5, "model": model, "initial": start})
    paths = np.array(opdyn.plot(runs.sel(replicate=0)).axes[0].collections[0].get_segments())
    np.testing.assert_allclose(paths[:, 0, 1], start.opinion, atol=1e-7)


def test_a_parameter_that_is_true_or_false_is_drawn_and_selected():
    runs = made_up_runs({"threshold": THRESHOLDS, "push.up": [False, True]})
    assert legend(opdyn.plot(runs, y="n_clusters").axes[0])[:2] == ["False", "True"]
    [line] = lines_in(opdyn.plot(runs, y="n_clusters", where={"push.up": "true"}).axes[0], "o")
    np.testing.assert_allclose(line.get_ydata(), runs["n_clusters"][:, 1].mean("replicate"))


def test_a_grid_with_holes_is_drawn(sweep, small):
    spec = small | {"runs": 1, "steps": 0}
    sweep(spec | {"vary": {"threshold": [0.2, 0.3], "convergence": [1]}})
    runs = sweep(spec | {"vary": {"threshold": [0.4], "convergence": [0.5]}})
    cells = opdyn.plot(runs, x="d", y="g", color="steps").axes[0].collections[0].get_array()
    assert cells[..., 3].tolist() == [[0, 0, 1], [1, 1, 0]]


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"x": "treshold"}, "x: .* did you mean threshold"),
        ({"x": ["threshold"]}, "x: give the name"),
        ({"y": "n_cluster"}, "y: .* did you mean n_clusters"),
        ({"y": 3}, "y: give a class"),
        ({"y": "opinion"}, "where: .* select one value of threshold, network.kind, replicate"),
        ({"x": "d", "by": "threshold"}, "by: threshold is chosen twice"),
        ({"y": "n_clusters", "color": "flat 1"}, "color: needs a parameter"),
        ({"y": "d", "where": {"network.kind": "grid"}}, "y: a map needs two"),
        ({"where": {"threshold": 0.3}}, "where: threshold is never 0.3; choose from 0.1, 0.11"),
        ({"ax": "left"}, "ax: give one"),
        ({"x": "d", "ax": Figure().subplots()}, "ax: holds one panel.* network.kind"),
    ],
)
def test_a_bad_choice_names_the_field_and_the_cure(grid, choices, message):
    with pytest.raises(opdyn.InputError, match=message):
        opdyn.plot(grid, **choices)


def test_the_command_takes_the_same_choices(sweep, small, store, cli, tmp_path):
    name = sweep(small | {"runs": 2, "steps": 5})["run"].sel(threshold=0.25, replicate=1).item()
    one = ["--where", "d=0.25", "--where", "replicate=1"]
    assert cli("plot", store, *one, "--to", "run.svg")[:2] == (0, f"run.svg: run {name}\n")
    assert "at step 5" in (tmp_path / "run.svg").read_text()
    for flags in (["--y", "flatt"], ["--where", "d"], ["--by", "x"]):
        status, _, errors = cli("plot", store, *flags, "--to", "bad.png")
        assert (status, errors.count("\n")) == (2, 1)
        assert f"{flags[0]}: " in errors


def test_plots_on_one_axes_get_their_own_colours_and_a_legend(grid):
    axes = Figure().subplots()
    axes.plot([0.1, 0.4], [4, 1], label="theory")
    opdyn.plot(grid, y="n_clusters", where={"network.kind": "grid"}, ax=axes)
    opdyn.plot(grid.isel({"network.kind": 1}), y="n_clusters", ax=axes)
    opdyn.plot(grid, y="steps", where={"network.kind": "grid"}, ax=axes, label="mine")
    names = ["n clusters, network.kind = grid", r"n clusters, network.kind = \$a_\$b", "mine"]
    assert legend(axes) == [*names, "theory", "with undecided runs"]
    assert len({line.get_color() for line in axes.get_legend().get_lines()[:3]}) == 3
    assert set(axes.get_legend_handles_labels()[1]) == set(legend(axes))
    assert len(axes.texts) == 1 and axes.get_ylim()[1] > 100
    axes.clear()
    opdyn.plot(grid, y="steps", where={"network.kind": "grid"}, ax=axes, footnote=False)
    assert axes.get_legend() is None and not axes.texts[0].get_text()


def test_plots_on_one_axes_put_a_name_at_the_same_place():
    axes = Figure().subplots()
    for names in (["a", "b"], ["c", "a"]):
        opdyn.plot(made_up_runs({"schedule": names}), y="n_clusters", ax=axes)
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a", "b", "c"]
    assert lines_in(axes, "s")[0].get_xdata().round().tolist() == [2, 0]


def test_python_and_the_command_write_the_same_picture(sweep, small, store, cli, tmp_path):
    figure = opdyn.plot(sweep(small | {"runs": 2, "steps": 5}), y="steps", footnote=False)
    figure.savefig(tmp_path / "python.png")
    assert cli("plot", store, "--y", "steps", "--no-footnote", "--to", "command.png")[0] == 0
    assert (tmp_path / "python.png").read_bytes() == (tmp_path / "command.png").read_bytes()
    assert not note(figure)


def test_a_label_leaves_the_other_runs_out_of_a_mean(grid):
    runs = grid.isel({"network.kind": 0}).assign(steps=lambda runs: runs.steps + runs.replicate)
    figure = opdyn.plot(runs, y="steps", where={"label": "flat 3"})
    expected = runs["steps"].where(runs["label"] == "flat 3").mean("replicate")
    np.testing.assert_allclose(lines_in(figure.axes[0], "o")[0].get_ydata(), expected)
    assert "only runs with label flat 3" in note(figure)


def test_a_series_is_drawn_against_rounds_of_each_points_own_length():
    runs = made_up_runs({"n_agents": [10, 50]}, steps=[0, 50, 100])
    runs["rounds"] = runs["steps"] / runs["n_agents"]
    for x, unit, ends in ((None, "round", [10, 2]), ("step", "step", [100, 100])):
        axes = opdyn.plot(runs, x=x, y="n_groups").axes[0]
        assert axes.get_xlabel() == unit
        assert [lines_in(axes, marker)[0].get_xdata()[-1] for marker in "os"] == ends


def with_array(runs, length):
    values = np.random.default_rng(1).random((*runs["steps"].shape, length))
    return runs.assign(profile=((*runs["steps"].dims, "profile_index"), values))


def test_a_long_array_is_a_map_and_a_short_one_has_lines():
    runs = with_array(made_up_runs({"threshold": THRESHOLDS}), 12)
    means = runs["profile"].mean("replicate").values
    axes, bar = opdyn.plot(runs, y="profile").axes
    colours = bar._colorbar.mappable.to_rgba(means.T)
    np.testing.assert_allclose(axes.collections[0].get_array(), colours)
    [first] = lines_in(opdyn.plot(runs, y="profile", by="threshold").axes[0], "o")
    np.testing.assert_allclose(first.get_ydata(), means[0])
    [second] = lines_in(opdyn.plot(runs.isel(profile_index=[0, 1]), y="profile").axes[0], "s")
    np.testing.assert_allclose(second.get_xydata(), np.c_[THRESHOLDS, means[:, 1]])


def test_the_summary_and_a_figures_table_have_the_numbers_that_are_drawn():
    runs = with_array(made_up_runs({"threshold": THRESHOLDS}), 3)
    summary, drawn = summary_table(runs), overview(runs).numbers
    for name, scale in (("flat 2", 100), ("n_clusters", 1)):
        axes, rows = opdyn.plot(runs, y=name).axes[0], summary[summary["quantity"] == name]
        np.testing.assert_allclose(axes.lines[0].get_ydata(), scale * rows["value"])
        bars = np.array(axes.collections[0].get_segments())[..., 1]
        np.testing.assert_allclose(bars, scale * rows[["low", "high"]])
    means = runs["profile"].mean("replicate").values.ravel()
    np.testing.assert_allclose(summary.query("quantity == 'profile'")["value"], means)
    profile = drawn.query("quantity == 'profile'").sort_values(["threshold", "entry"])
    np.testing.assert_allclose(profile["mean"], means)


def test_a_histogram_is_drawn_against_opinion(sweep):
    model, vary = {"network": "complete", "n_agents": 30}, {"threshold": [0.1, 0.3]}
    measure = [{"histogram": {"bins": 10}}]
    runs = sweep({"runs": 2, "steps": 3, "model": model, "vary": vary, "measure": measure})
    axes, bar = opdyn.plot(runs, x="threshold", y="histogram").axes
    cells = axes.collections[0]
    np.testing.assert_allclose(cells.get_coordinates()[:, 0, 1], np.arange(11) / 10, atol=1e-12)
    counts = [np.histogram(opinions, 10, (0, 1))[0] for opinions in runs["opinion"].values]
    colours = bar._colorbar.mappable.to_rgba(np.transpose(counts) / 60)
    np.testing.assert_allclose(cells.get_array(), colours, atol=0.01)
