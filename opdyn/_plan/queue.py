"""The runs that wait for a worker, cut into batches as they are asked for."""

from collections import deque

from opdyn._model.point import Piece
from opdyn._plan.cost import expected_bytes
from opdyn._plan.pace import Pace

_MAX_BATCH_BYTES = 32 << 20


class BatchQueue:
    def __init__(self, pace: Pace, keeps_states: bool) -> None:
        self._pace, self._keeps_states, self.pieces = pace, keeps_states, deque[Piece]()

    def take(self, seconds: float) -> list[Piece]:
        """About that much work, or at least one run. Empty if none is waiting."""
        batch, room = list[Piece](), _MAX_BATCH_BYTES
        while self.pieces:
            point, replicates = self.pieces[0]
            each = self._pace.seconds_a_run(point.key)
            size = expected_bytes(point, self._keeps_states)
            count = min(len(replicates), int(seconds / each), room // size)
            if count <= 0 and batch:
                break
            count = max(count, 1)
            batch.append(Piece(point, replicates[:count]))
            self.pieces.popleft()
            self.put_back([Piece(point, replicates[count:])])
            seconds, room = seconds - count * each, room - count * size
        return batch

    def put_back(self, pieces: list[Piece]) -> None:
        self.pieces.extendleft(piece for piece in reversed(pieces) if len(piece.replicates))
