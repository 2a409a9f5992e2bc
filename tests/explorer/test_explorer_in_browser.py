"""The explorer's pages, served and saved, as a user meets them in headless Chromium."""

import contextlib
import shlex
import shutil
import subprocess
import sys

import networkx
import numpy as np
import pytest

import opdyn
from opdyn._analysis.plots.colours import Palette

BROWSER = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
pytestmark = [
    pytest.mark.skipif(not BROWSER, reason="neither chromium nor google-chrome is on PATH"),
    pytest.mark.xdist_group("browser"),
]

SPEC = {
    "runs": 5,
    "seed": 3,
    "model": {"height": 3},
    "vary": {"threshold": [0.25, 0.35, 0.45], "width": [20, 40], "convergence": [0.5, 1]},
    "measure": ["global_order"],
}


class Page:
    """An open page of the explorer. Its Bokeh models are `model.NAME` in scripts."""

    def __init__(self, tab, url):
        self.tab, self.errors, self.requests = tab, [], []
        tab.on("pageerror", lambda error: self.errors.append(error))
        tab.on("request", lambda request: self.requests.append(request.url))
        tab.add_init_script(
            "model = new Proxy({}, {get: (_, name) => Bokeh.documents[0].get_model_by_name(name)})"
        )
        tab.goto(url)
        self.wait_until("window.Bokeh?.documents[0]?.is_idle")

    def read(self, expression):
        return self.tab.evaluate(expression)

    def wait_until(self, condition):
        self.tab.wait_for_function(condition, polling=50)

    def pixel(self, plot, x, y):
        return self.read(f"""() => {{
            const {{frame, canvas_view}} = Bokeh.index.get_one(model.{plot});
            const {{left, top}} = canvas_view.el.getBoundingClientRect();
            return [left + frame.x_scale.compute({x}), top + frame.y_scale.compute({y})];
        }}""")

    def click_point(self, across, upward):
        self.read("new Promise((done) => requestAnimationFrame(() => setTimeout(done, 100)))")
        self.tab.mouse.click(*self.pixel("diagram", across, upward))

    def last_frame(self, command_part):
        """Wait for the run with this in its command, skip to its end, and return its agents."""
        self.wait_until(f"model.command.text.includes({command_part!r}) && model.screen.visible")
        self.wait_until("!model.busy.visible && (model.time.value = model.time.end)")
        self.wait_until("!model.playing.active")
        return {name: np.array(values) for name, values in self.read("model.agents.data").items()}


@pytest.fixture(scope="module")
def browser():
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER)


@pytest.fixture
def visit(browser):
    """Opens an address, and checks afterwards that no script of the page has failed."""
    pages = []
    with browser.new_context(viewport={"width": 1300, "height": 900}) as window:
        window.set_default_timeout(60_000)
        yield lambda url: pages.append(Page(window.new_page(), url)) or pages[-1]
    assert [error for page in pages for error in page.errors] == []


@pytest.fixture(scope="module")
def runs(client, tmp_path_factory):
    return opdyn.sweep(SPEC, tmp_path_factory.mktemp("explored") / "runs.zarr", client)


def assert_shows(agents, state):
    for name, values in state.arrays().items():
        assert np.array_equal(agents[name], values), name


def test_a_click_on_a_served_point_lists_its_runs_and_plays_them(runs, visit, cli):
    point = runs.sel(threshold=0.45, width=40, convergence=0.5)
    with contextlib.closing(opdyn.explore(runs)) as explorer:
        page = visit(explorer.url)
        page.click_point(2, 1)
        page.wait_until("model.playing.active")
        assert page.read("model.runs.data.c0") == point["run"].values.tolist()
        assert page.read("model.runs.data.c1") == point["label"].values.tolist()
        run = point.sel(replicate=3)
        page.tab.get_by_text(run["run"].item(), exact=True).click()
        agents = page.last_frame(run["run"].item())

    assert_shows(agents, state := opdyn.final_state(run))
    assert page.tab.get_by_text(f"step: {int(run['steps']):,}").is_visible()
    assert page.read("model.series.data.m0.at(-1)") == pytest.approx(run["global_order"].item())
    status, output, _ = cli(*shlex.split(page.read("model.command.text"))[1:])
    assert status == 0 and "identical to the stored run" in output

    colours = agents["_colour"].astype(">u4").view(np.uint8).reshape(-1, 4)
    assert colours / 255 == pytest.approx(Palette("circle")(state.opinion), abs=0.02)

    page.tab.mouse.move(*page.pixel("above", state.x[7], state.y[7]))
    tooltip = page.tab.locator(".bk-tooltip-content:visible", has_text="opinion")
    playwright.expect(tooltip).to_contain_text(f"x: {state.x[7]}")

    page.tab.locator(".noUi-handle").press("Home")
    playwright.expect(page.tab.get_by_text("step: 0")).to_be_visible()
    model = opdyn.Model(height=3, width=40, threshold=0.45, convergence=0.5)
    start = opdyn.run(model, seed=3, replicate=3, steps=0).state
    assert page.read("model.agents.data.opinion") == pytest.approx(start.opinion, abs=5e-4)
    page.tab.get_by_role("button", name="Play").click()
    page.wait_until("model.time.value > 3")


def test_a_saved_page_plays_offline_and_its_axes_can_be_chosen(runs, visit, tmp_path):
    opdyn.explore(runs, to=(file := tmp_path / "page.html"), megabytes=2.6)
    assert file.stat().st_size <= 2.6e6
    page = visit(file.as_uri())
    assert "leaves out" in page.tab.locator(".note").inner_text()
    page.tab.get_by_label("Across").select_option(label="convergence")
    page.tab.get_by_label("Only threshold").select_option(label="0.35")
    page.tab.get_by_label("Colour").select_option(label="mean of global_order")
    shown = page.read("[...model.shown.indices].map((k) => model.points.data.q0[k])")
    means = runs["global_order"].sel(threshold=0.35).mean("replicate")
    assert shown == pytest.approx(means.values.ravel())

    page.click_point(1, 0)
    agents = page.last_frame("--run")
    point = runs.sel(threshold=0.35, width=20, convergence=1)
    (replicate,) = np.flatnonzero(point["run"] == page.read("model.runs.data.c0[0]"))
    assert_shows(agents, opdyn.final_state(point.sel(replicate=replicate)))
    assert [url for url in page.requests if url.startswith("http")] == []


def test_names_from_a_store_stay_text(sweep, visit, tmp_path):
    name = "<img src=x onerror=window.ran=1>"
    graph = networkx.relabel_nodes(networkx.path_graph(4), {0: name})
    networkx.write_graphml(graph, file := tmp_path / f"{name}.graphml")
    spec = {"runs": 1, "steps": 3, "model": {"n_agents": 4}}
    runs = sweep(spec | {"vary": {"network": [str(file), "complete"]}}, tmp_path / name)
    with contextlib.closing(opdyn.explore(runs)) as explorer:
        page = visit(explorer.url)
        page.click_point(0, page.read("model.points.data.y[0]"))
        agents = page.last_frame("--run")
    page.tab.mouse.move(*page.pixel("above", agents["_x"][0], agents["_y"][0]))
    playwright.expect(page.tab.locator(".bk-tooltip-content:visible")).to_contain_text(name)
    assert name in page.tab.locator("h1").inner_text()
    assert name in page.tab.get_by_text("after 3 steps").inner_text()
    assert page.tab.locator("img").count() == 0 and not page.read("window.ran")


RULES = """
import numpy as np
import opdyn

@opdyn.start
def ramp(model, rng, top=0.5):
    return opdyn.State(opinion=np.linspace(0, top, model.n_agents))
"""


def test_a_live_run_follows_its_sliders_and_edits_of_its_rules(visit, tmp_path, cli):
    (rules := tmp_path / "rules.py").write_text(RULES)
    flags = f"--rules {rules} --start ramp --width 10 --height 2 --steps 8 --no-browser"
    command = [sys.executable, "-m", "opdyn", "explore", *flags.split()]

    def state_by_command():
        cli(*shlex.split(page.read("model.command.text"))[1:], "--save", "end.csv")
        return np.genfromtxt(tmp_path / "end.csv", delimiter=",", names=True)["opinion"]

    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page = visit(server.stdout.readline().split()[-1])
            first = page.last_frame("opdyn run")["opinion"]
            page.tab.locator(".noUi-handle").first.press("ArrowLeft")
            moved = page.last_frame("--ramp.top 0.49")["opinion"]
            assert np.array_equal(moved, state_by_command()) and moved.max() < first.max()

            rules.write_text(RULES.replace("linspace(0,", "linspace(0.4,"))
            page.tab.get_by_role("button", name="Run again").click()
            page.wait_until("Math.min(...model.agents.data.opinion) >= 0.4")

            page.tab.get_by_role("textbox").nth(1).fill("0.7")
            page.tab.keyboard.press("Enter")
            playwright.expect(page.tab.get_by_text("too large for opinions on a")).to_be_visible()
        finally:
            server.terminate()
            server.communicate()
    assert server.returncode == 0
