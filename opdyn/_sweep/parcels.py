"""Sending points to workers. A user's network goes to each worker once, and not with each batch."""

import contextlib
import io
import pickle
import socket
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from opdyn._digests import dynamics_digest
from opdyn._errors import RunError
from opdyn._model.graph import Graph

_DIGEST = dynamics_digest()  # now, before the files can change under a long-lived worker

# Plain values, so that it is opened only by code that is known to match.
Parcel = tuple[str, str, bytes]
Wrap = Callable[[Any], Parcel]


@contextlib.contextmanager
def parcels(client: Any, graphs: Iterable[Graph]) -> Iterator[Wrap]:
    """Yields a function that wraps anything for the workers of this client."""
    name, by_digest = f"networks-{uuid.uuid4().hex}", {graph.digest: graph for graph in graphs}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            return value.digest if isinstance(value, Graph) else None

    def wrap(contents: Any) -> Parcel:
        (Pickler if by_digest else pickle.Pickler)(buffer := io.BytesIO()).dump(contents)
        return dynamics_digest(), name, buffer.getvalue()

    if by_digest:
        from opdyn._cluster.luggage import Luggage  # needs Dask, which is slow to import

        client.register_plugin(Luggage(by_digest), name=name)
    try:
        yield wrap
    finally:
        if by_digest:
            with contextlib.suppress(Exception):  # the scheduler may be what failed
                client.unregister_worker_plugin(name)


def unwrap(parcel: Parcel) -> Any:
    """On a worker."""
    digest, name, contents = parcel
    if digest != _DIGEST:
        raise RunError(
            f"a worker on {socket.gethostname()} has different dynamics code ({_DIGEST}, not "
            f"{digest}); install the same opdyn there, and start the worker again"
        )

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, digest: str) -> Graph:
            from distributed import get_worker

            return get_worker().plugins[name].contents[digest]

    return Unpickler(io.BytesIO(contents)).load()
