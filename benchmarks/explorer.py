"""How soon a click in the explorer plays a run of the paper's model, and how smoothly.

It needs Chromium. Without a graphics card, the browser paints on the same cores as the server.
"""

import shutil
import subprocess
import sys
import tempfile

import opdyn

_THRESHOLDS = (0.49, 0.3, 0.15)
_FRAMES = 80  # that are timed after each click

_NOTE_CLICKS_AND_FRAMES = """() => {
  const model = (name) => Bokeh.documents[0].get_model_by_name(name);
  const start = () => (window.log = {click: performance.now(), frames: []});
  start();
  document.addEventListener("pointerup", start, true);
  Bokeh.index.get_one(model("above")).repainted.connect(() => {
    if (model("playing").active && log.frames.at(-1)?.[1] !== model("time").value)
      log.frames.push([performance.now(), model("time").value]);
  });
}"""
_PIXEL_OF_POINT = """(k) => {
  const model = (name) => Bokeh.documents[0].get_model_by_name(name);
  const view = Bokeh.index.get_one(model("diagram")), {x, y} = model("points").data;
  const {left, top} = view.canvas_view.el.getBoundingClientRect();
  return [left + view.frame.x_scale.compute(x[k]), top + view.frame.y_scale.compute(y[k])];
}"""


def clicks() -> None:
    """Click on three points of a served page. The first click also loads the compiled code."""
    with tempfile.TemporaryDirectory() as folder:
        store = f"{folder}/runs.zarr"
        opdyn.sweep({"runs": 4, "vary": {"threshold": list(_THRESHOLDS)}}, store, workers=1)
        command = [sys.executable, "-m", "opdyn", "explore", store, "--no-browser"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
            try:
                _time_clicks(address=server.stdout.readline().split()[-1])
            finally:
                server.terminate()


def _time_clicks(address: str) -> None:
    from playwright.sync_api import sync_playwright  # the other parts run without it

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1400, "height": 900})
        tab.goto(address)
        tab.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        tab.wait_for_timeout(1000)  # as a person would look before clicking
        tab.evaluate(_NOTE_CLICKS_AND_FRAMES)
        for k in range(len(_THRESHOLDS)):
            tab.mouse.click(*tab.evaluate(_PIXEL_OF_POINT, k))
            tab.wait_for_function(f"log.frames.length > {_FRAMES}", polling=500, timeout=120_000)
            log = tab.evaluate("log")
            times = [milliseconds / 1000 for milliseconds, _ in log["frames"]]
            wait = times[0] - log["click"] / 1000
            rate = (len(times) - 1) / (times[-1] - times[0])
            print(f"  click {k + 1}: plays after {wait:.2f} s, at {rate:.1f} frames a second")
