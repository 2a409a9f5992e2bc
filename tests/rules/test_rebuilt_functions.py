import time

import opdyn


def test_a_measure_may_call_compiled_code_that_imports():
    """An array's `mean` does so on its first use, and `strptime` on each."""

    @opdyn.measure
    def year(model, state):
        return time.strptime("2011", "%Y").tm_year

    assert opdyn.run(opdyn.Model(width=5), steps=0, measure=[year]).measures == {"year": 2011}
