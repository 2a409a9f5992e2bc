"""A network's file, with the keys that settle what the file itself leaves open."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator

from opdyn._model.fields import AnyCase, Spec, Whole


def _columns(given: Any) -> tuple[str, ...]:
    names = tuple(str(name).strip() for name in given) if isinstance(given, list | tuple) else ()
    if len(names) not in (2, 3) or len(set(names)) < len(names):
        raise ValueError("list the columns of the two ends, and then any weight's, like [2, 3]")
    return names


class NetworkFile(Spec):
    """A file of links. Most need none of the other keys."""

    file: Path
    directed: bool | None = None
    """Whether a link from i to j means only that i hears j. By default, as the file states."""
    weighted: bool | None = None
    """Whether links have weights. By default, as the file states."""
    layout: Annotated[Literal["links", "neighbours", "matrix"], AnyCase] | None = None
    """What a row of a table holds: a link, a node and its neighbours, or a row of a matrix."""
    header: bool | None = None
    """Whether a table's first row holds names or counts, and no link."""
    columns: (
        Annotated[
            tuple[str, ...], BeforeValidator(_columns, json_schema_input_type=list[str | int])
        ]
        | None
    ) = None
    """Those of a link's two ends, and then of its weight: by name, or counted from 1."""
    counted_from: Annotated[Whole, Field(ge=0, le=1)] | None = None
    """The number by which the file calls agent 0."""

    @property
    def hints(self) -> dict[str, Any]:
        """The keys that are set, but for `file`."""
        return self.model_dump(exclude={"file"}, exclude_none=True)


def _file_or_links(given: Any) -> Any:
    if isinstance(given, NetworkFile):
        return given
    if isinstance(given, np.ndarray | list | tuple) and len(given) and np.ndim(given[0]) == 1:
        return given
    if hasattr(given, "tocoo") or hasattr(given, "adjacency"):
        from opdyn._model.foreign import graph_from  # SciPy and NetworkX are slow to import

        return graph_from(given)
    keys = given if isinstance(given, Mapping) else {"file": given}
    return NetworkFile(**{str(name): value for name, value in keys.items()})


# A file, or in Python also pairs of agents, a NetworkX graph or a SciPy matrix.
NetworkSource = Annotated[
    Any, PlainValidator(_file_or_links, json_schema_input_type=Path | NetworkFile)
]
