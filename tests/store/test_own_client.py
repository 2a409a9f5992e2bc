"""Reading a store while a Client of the user's is Dask's default."""

import dask
import numpy as np
import pytest

import opdyn


def test_our_functions_read_states_in_this_process(sweep, small):
    def elsewhere(*_, **__):
        raise AssertionError("the read left this process")

    runs = sweep(small | {"runs": 2})
    with dask.config.set(scheduler=elsewhere):
        state = opdyn.final_state(runs.isel(threshold=0, replicate=0))
        means = opdyn.apply(lambda model, state: state.opinion.mean(), runs)
        assert means[0, 0] == state.opinion.mean()
        assert opdyn.clusters(runs)["size"].sum() == 4 * len(state)
        assert opdyn.shares(runs)["runs"].sum() == 4


def test_the_users_workers_read_a_store_or_say_that_they_lack_it(sweep, small, store, client):
    runs, unread = sweep(small | {"runs": 2}), opdyn.open_results(store)
    np.testing.assert_array_equal(runs["x"].compute(scheduler=client), runs["x"])
    store.rename(store.with_name("out of their sight"))
    with pytest.raises(opdyn.RunError, match=r"cannot be found from .*scheduler=.threads"):
        unread["x"].compute(scheduler=client)
