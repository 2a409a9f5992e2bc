"""What the explorer's server answers and refuses, and what a saved page holds, with no browser."""

import contextlib
import http.client
import json
import sys
from unittest import mock
from urllib.parse import urlsplit

import numpy as np
import pytest

import opdyn
from opdyn._explorer.server import Server
from opdyn._explorer.stored import StoredRuns
from opdyn._store.writer import Writer


def get(url, **headers):
    address = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(address.netloc)) as connection:
        connection.request("GET", f"/?{address.query}", headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()


def played(url):
    """Return the first run's frames, and the last properties given to each of the page's models."""
    _, text = get(f"{url}&show=0/0")
    messages = [json.loads(line) for line in text.splitlines()]
    settings = {name: values for one in messages for name, values in one.get("set", {}).items()}
    return [one["frame"] for one in messages if "frame" in one], settings


@pytest.fixture
def serve():
    with contextlib.ExitStack() as servers:
        yield lambda runs: servers.enter_context(contextlib.closing(opdyn.explore(runs))).url


@pytest.fixture
def serve_store(store):
    with contextlib.closing(Server(lambda: StoredRuns(opdyn.open_results(store)))) as server:
        yield server.url


def test_only_the_token_and_the_pages_own_origin_are_served(serve_store):
    url, own = serve_store, urlsplit(serve_store).netloc
    assert own.startswith("127.0.0.1:")
    assert get(url)[0] == get(url, Origin=f"http://{own}")[0] == 200
    assert get(url, Host="localhost:9", Origin="http://localhost:9")[0] == 200  # as by ssh -L
    for address in (url.partition("?")[0], url[:-1], url + "%C3%A9"):
        assert get(address)[0] == get(f"{address}?&show=0")[0] == 403
    assert get(url, Origin="http://example.org")[0] == get(url, Origin="null")[0] == 403
    assert get(url, Host="example.org")[0] == get(url, Host="localhost.example.org:80")[0] == 403


MODELS = {
    "walkers on a network": {"roam": {"kind": "random", "nodes": 12, "degree": 4}, "n_agents": 30},
    "everyone": {"network": "complete", "n_agents": 30, "threshold": 0.2},
    "unlike agents": {"width": 4, "height": 9, "threshold": {"uniform": [0.1, 0.4]}},
    "vectors": {"width": 5, "height": 4, "opinions": {"kind": "circle", "dimensions": 2}},
    "real numbers": {"network": "complete", "n_agents": 30, "opinions": "real"},
    "moving links": {
        "update": "adaptive_voter",
        "network": {"kind": "random", "degree": 4},
        "n_agents": 30,
    },
}


@pytest.mark.parametrize("model", MODELS)
def test_the_last_frame_is_the_runs_final_state(sweep, serve, model):
    spec = {"runs": 1, "steps": 20, "model": MODELS[model]}
    frames, page = played(serve(sweep(spec | {"keep": "verdicts"})))
    assert "problem" not in page
    assert (frames[0]["step"], frames[-1]["step"]) == (0, 20)
    state, shown = opdyn.run(opdyn.Model(**spec["model"]), steps=20).state, frames[-1]["sources"]
    for name in state.arrays().keys() - {"links"}:
        assert np.array_equal(shown["agents"][name], state.arrays()[name])
    assert sum(shown["bars"]["share"]) == pytest.approx(100)
    if state.links is not None:
        ends = np.array(shown["agents"]["_x"])[state.links[:, 1]]  # which are rounded
        assert shown["links"]["x1"] == pytest.approx(ends, abs=0.005)
        assert shown["links"] != frames[0]["sources"]["links"]


RULES = """
import numpy as np
import opdyn

@opdyn.start
def ramp(model, rng):
    return opdyn.State(opinion=np.linspace(0, 0.5, model.n_agents))

@opdyn.measure
def highest(model, state):
    return state.opinion.max()
"""


def test_a_stores_rules_run_only_when_they_are_given(sweep, serve, store, tmp_path, monkeypatch):
    (rules := tmp_path / "rules.py").write_text(RULES)
    model = {"start": "ramp", "width": 10, "height": 2}
    run = sweep({"rules": rules, "runs": 1, "steps": 9, "model": model, "measure": ["highest"]})
    frames, page = played(serve(opdyn.open_results(store, rules=rules)))
    assert len(frames) == 10 and frames[-1]["measures"] == [run["highest"].item()]

    monkeypatch.delattr("opdyn._rules.frozen.plain_rule")  # by which they would be run
    (only,), page = played(serve(opdyn.open_results(store)))
    assert only["sources"]["agents"]["opinion"] == opdyn.final_state(run).opinion.tolist()
    assert "--stored-rules" in page["problem"]["text"]
    assert page["command"]["text"].endswith("--stored-rules")


def test_an_unfinished_store_says_so_until_it_is_finished(sweep, small, serve_store):
    sweep(small | {"runs": 2})
    with mock.patch.object(Writer, "append", side_effect=KeyError), pytest.raises(KeyError):
        sweep(small)
    assert "unfinished: 20 runs are missing" in get(serve_store)[1]
    sweep(small)
    assert "24 runs at 2 points" in (text := get(serve_store)[1]) and "unfinished:" not in text


def test_damage_gives_a_message_on_the_page(sweep, small, store, serve_store):
    sweep(small)
    for file in (store / "opinion").glob("c*"):
        file.write_bytes(b"?")
    frames, page = played(serve_store)
    assert frames == [] and "damaged" in page["problem"]["text"]
    for file in (store / "log/runs").glob("c*"):
        file.write_bytes(b"?")
    status, text = get(serve_store)
    assert status == 200 and "damaged" in text and "Bokeh" not in text


def test_a_saved_page_says_what_it_left_out(sweep, small, store, cli, tmp_path):
    sweep(small)
    status, output, _ = cli("explore", store, "--to", "page.html", "--json")
    assert (status, json.loads(output)) == (0, {"file": "page.html", "runs": 6, "left_out": 18})
    assert "plays 6 of 24 runs" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("runs.zarr --to page.html --megabytes 1", "too little for even one run"),
        ("runs.zarr --to page.pdf", "end the name with .html"),
        ("runs.zarr --threshold 0.3", "--threshold: is for a live run"),
        ("runs.zarr --port 70000", "port: cannot use 70000"),
        ("--to page.html", "--to: needs a store"),
        ("--threshold 7", "--threshold: 7 is out of range"),
        ("absent.zarr", "absent.zarr"),
    ],
)
def test_bad_input_is_refused_by_name(sweep, small, cli, tmp_path, arguments, message):
    if "runs.zarr" in arguments:
        sweep(small | {"runs": 1})
    status, _, errors = cli("explore", *arguments.split())
    assert status == 2 and message in errors and not (tmp_path / "page.html").exists()


def test_without_bokeh_the_cure_is_named_and_the_report_still_has_its_page(
    cli, tmp_path, monkeypatch
):
    from opdyn._paper.report import write_explorer

    monkeypatch.setitem(sys.modules, "bokeh", None)
    status, _, errors = cli("explore")
    assert status == 2 and "pip install bokeh" in errors
    write_explorer(None, tmp_path / "fig5.html")
    assert "pip install bokeh" in (tmp_path / "fig5.html").read_text("utf-8")
