"""Sweeps, for Python programs."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from opdyn._assemble.results import open_results, with_states
from opdyn._cluster.choice import choose_pool
from opdyn._cluster.pools import Pool
from opdyn._errors import InputError, RunError
from opdyn._files.studies import Source, read_study
from opdyn._model.part import limited
from opdyn._store.store import Store
from opdyn._store.view import View
from opdyn._sweep.labels import mention_uncounted
from opdyn._sweep.merge import merge_stores
from opdyn._sweep.sweep import failure, run_sweep

if TYPE_CHECKING:
    from distributed import Client


def sweep(
    spec: Source,
    store: str | os.PathLike[str],
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    runs: int | None = None,
    replicates: range | None = None,
) -> xr.Dataset:
    """Compute the runs that `store` lacks, and return all that it holds.

    `spec` is a sweep file, or a dict of the same shape; `runs` overrides its own. A dict may
    hold a Model, a State and arrays in place of their written forms. The work goes to `client`,
    or else to `workers` local processes, by default one a core. If some runs fail, the
    rest are stored and RunError is raised. With `replicates`, it computes only those, and leaves
    the others to stores that `merge` will join.
    """
    if client is not None and workers is not None:
        raise InputError("workers does not go with client; give one of them")
    open_pool = (lambda: contextlib.nullcontext(Pool(client))) if client else choose_pool(workers)
    study, path = limited(read_study(spec, runs), replicates), Path(store).expanduser()
    if message := failure(run_sweep(study, path, open_pool)):
        raise RunError(message)
    mention_uncounted(study, path)
    return with_states(View(Store(path)), study.rules)


def merge(stores: Iterable[str | os.PathLike[str]], store: str | os.PathLike[str]) -> xr.Dataset:
    """Copy the runs of `stores` into `store`, which may exist, and return all that it holds.

    They must be parts of one study. The result is that of an undivided sweep.
    """
    named = [stores] if isinstance(stores, str | os.PathLike) else stores
    merge_stores([Path(one).expanduser() for one in named], Path(store).expanduser())
    return open_results(store)
