"""Which of a scheduler's workers can take work."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

from opdyn._errors import RunError

_LONGEST_PAUSE = 30  # seconds; memory that is not freed by then, with nothing running, never is


class Roster:
    """As of the last `refresh`. Workers go by their addresses."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._idle_since: dict[str, float] = {}
        self.present: set[str] = set()
        self.threads: dict[str, int] = {}  # of those that Dask has not paused
        self.stalled: list[str] = []  # paused for good
        self.most = 1  # present at one time

    @property
    def slots(self) -> int:
        return sum(self.threads.values())

    def refresh(self) -> None:
        with scheduler_errors():
            self.threads = self._client.sync(self._client.scheduler.ncores_running)
            self.present = set(self._client.nthreads())
            idle = self._idle_among(self.present - self.threads.keys())
        now = time.monotonic()
        self._idle_since = {worker: self._idle_since.get(worker, now) for worker in idle}
        self.stalled = [w for w, since in self._idle_since.items() if now - since > _LONGEST_PAUSE]
        self.most = max(self.most, len(self.present))
        if self.stalled and len(self.stalled) == len(self.present):
            raise RunError(
                "Dask has paused every worker, as each is near its memory limit. Finished runs "
                "are kept; start the workers with a larger --memory-limit, and run the same "
                "command again"
            )

    def _idle_among(self, paused: set[str]) -> list[str]:
        """A paused worker still finishes the run that it is on, and may then resume."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"] if paused else {}
        return [
            address
            for address in paused & workers.keys()
            if not workers[address]["metrics"].get("task_counts", {}).get("executing")
        ]


@contextlib.contextmanager
def scheduler_errors() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise RunError(
            f"lost the scheduler ({error}). Finished runs are kept; run the same command again"
        ) from error
