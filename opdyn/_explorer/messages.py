"""What Python tells the page. Each message is a line of JSON, which `page.mjs` carries out.

A message either sets properties of the page's Bokeh models, which it calls by their names, or adds
a frame to the player. So Python decides what is shown, even in a saved file.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from pydantic_core import to_json

Properties: TypeAlias = Mapping[str, object]
Columns: TypeAlias = dict[str, np.ndarray | str]  # a text names another column, as a copy of it


class Frame(NamedTuple):
    """One picture of a run. A column that `sources` leaves out is as in the frame before."""

    step: int
    sources: dict[str, Columns]  # by the name of the page's data source
    measures: list[float]


class Channel:
    """The way to the page, for the answer to one request. `write` is given each line."""

    def __init__(self, write: Callable[[bytes], object]) -> None:
        self._write = write

    def set(self, **properties_by_model: Properties) -> None:
        """Set properties of the page's models."""
        self._send({"set": properties_by_model})

    def add_frame(self, frame: Frame) -> None:
        """Add a frame to the player. It replaces any frames of the same or a later step."""
        self._send({"frame": frame._asdict()})

    def report(self, problem: str) -> None:
        """Show a problem beside the player, as plain text."""
        self.set(problem={"text": problem, "visible": True})

    def _send(self, message: Mapping[str, object]) -> None:
        """Write a message, with arrays as lists, and with NaN as text since JSON lacks it."""
        line = to_json(message, inf_nan_mode="strings", fallback=lambda array: array.tolist())
        self._write(line + b"\n")
