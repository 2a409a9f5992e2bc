"""Data that every worker should hold."""

from typing import Any

from distributed import WorkerPlugin


class Luggage(WorkerPlugin):
    """Dask gives a plugin to each worker once, also to one that joins later."""

    def __init__(self, contents: Any) -> None:
        self.contents = contents
