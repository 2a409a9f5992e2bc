"""Computing again a final state that its store did not keep.

Workers do this too, so the module stands apart from stores and Datasets.
"""

import numpy as np

from opdyn._errors import RunError
from opdyn._model.point import Point
from opdyn._store.rows import Values, row_checksums, state_crc, state_to_values


def recomputed_state(point: Point, row: np.void) -> Values:
    """Repeat the run in a store's `row`, and return the columns of its final state.

    Raises a RunError unless the state has the checksum that the row recorded.
    """
    from opdyn._simulation.simulation import frames  # Numba is slow to import

    ((_, state),) = frames(point, int(row["replicate"]), [int(row["steps"])])
    if state_crc(values := state_to_values(state)) != row_checksums(row)[0]:
        raise RunError(
            f"replicate {row['replicate']} came out differently from the stored run; "
            "use the opdyn that made it, which is in the dataset's history"
        )
    return values
