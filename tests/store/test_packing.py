"""Workers turn long columns into chunks themselves. With tiny chunks, most batches are long."""

import pytest
import xarray as xr
from helpers import assert_same_runs

import opdyn


@pytest.mark.parametrize("chunk", [7, 300, 1000])
def test_chunks_made_by_workers_hold_the_same_runs(
    sweep, small, store, tmp_path, monkeypatch, cli, chunk
):
    cases = [{}, {"acquaintances": {"degree": 2}}, {"convergence": {"uniform": [0, 1]}}]
    spec = small | {"runs": 3, "steps": 5, "cases": cases, "measure": "entropy"}
    usual = sweep(spec, tmp_path / "usual.zarr").compute()
    for module in ("store", "writer", "rows"):
        monkeypatch.setattr(f"opdyn._store.{module}.VALUES_PER_CHUNK", chunk)
    sweep(spec, runs=1)
    assert_same_runs(sweep(spec), usual)
    assert cli("verify", store)[0] == 0

    plain, one = xr.open_zarr(store), {"case": 2, "threshold": 1, "replicate": 2}
    first = int(plain["first_agent"].isel(one).compute())
    opinions = plain["opinion"][first : first + 120].values
    assert (opinions == opdyn.final_state(usual.isel(one)).opinion).all()
