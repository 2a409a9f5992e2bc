import contextlib
import random
from unittest import mock

import pytest
from distributed import Client
from hypothesis import HealthCheck, settings

import opdyn
from opdyn._cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    """Workers inside this process: quick to start, and they see what a test patches."""
    options = {"dashboard_address": "127.0.0.1:0", "set_as_default": False}
    options |= {"processes": False, "protocol": "tcp", "host": "127.0.0.1"}
    # Dask's threads sample each heartbeat with `random`, which Hypothesis blames on a strategy.
    with (
        mock.patch("dask.sizeof.random", random.Random()),
        Client(n_workers=1, threads_per_worker=1, **options) as c,
    ):
        yield c


@pytest.fixture
def store(tmp_path):
    return tmp_path / "runs.zarr"


@pytest.fixture
def small():
    """A sweep of runs that take a millisecond, and end both flat and periodic."""
    model = {"width": 40, "height": 3}
    return {"runs": 12, "seed": 3, "model": model, "vary": {"threshold": [0.25, 0.45]}}


@pytest.fixture
def sweep(client, store):
    return lambda spec, into=store, **options: opdyn.sweep(spec, into, client, **options)


@pytest.fixture
def computed(monkeypatch):
    """The (threshold, replicate) of every run that the in-process workers compute."""
    import opdyn._sweep.replay  # noqa: F401 (so a sweep's checks keep the unpatched run_point)
    from opdyn._simulation import run

    calls, original = [], run.run_point

    def counting(point, replicate, *more):
        calls.append((point.model.threshold, replicate))
        return original(point, replicate, *more)

    monkeypatch.setattr(run, "run_point", counting)
    return calls


@pytest.fixture
def cli(capsys, tmp_path):
    """Runs a command in `tmp_path`, and returns its status, output and errors."""

    def call(*arguments):
        with contextlib.chdir(tmp_path):
            status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
