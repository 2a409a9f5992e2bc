"""The words that go with shares and their axes, and their numbers as a table."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from opdyn._model.verdict import UNDECIDED

SHARE = "share of runs (%)"
_NAMES = {
    "n_agents": "agents $N$",
    "width": "width $X$",
    "height": "height $Y$",
    "threshold": "threshold $d$",
    "convergence": "convergence $g$",
}


def axis_name(parameter: str) -> str:
    return _NAMES.get(parameter, literal(parameter.replace("_", " ")))


def literal(text: str) -> str:
    """Matplotlib would take what lies between dollar signs for a formula."""
    return text.replace("$", r"\$")


def runs_text(counts: xr.DataArray) -> str:
    """Like "1,000 runs a point", or "3 to 200 runs a point"."""
    some = counts.values[counts.values > 0] if counts.any() else np.zeros(1, int)
    fewest, most = int(some.min()), int(some.max())
    count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return count + (" run" if most == 1 else " runs") + (" a point" if some.size > 1 else "")


def undecided_text(shares: xr.Dataset) -> str:
    count, runs = int(shares["count"].sel(label=UNDECIDED).sum()), int(shares["runs"].sum())
    failed = int(shares["failed"].sum())
    return f"{count:,} of {runs:,} undecided" + (f"; {failed:,} more failed" if failed else "")


def table(numbers: xr.Dataset, **constants: Any) -> pd.DataFrame:
    """A row for each entry, with the parameters as columns."""
    numbers = numbers.drop_vars(["model", "point"], errors="ignore")
    frame = (numbers if numbers.dims else numbers.expand_dims("row")).to_dataframe().reset_index()
    frame = frame.drop(columns=["row", "case"], errors="ignore")
    return pd.concat([pd.DataFrame(constants, frame.index), frame], axis=1)
