"""Computing again a final state that its store did not keep.

Workers do this too, so the module stands apart from stores and Datasets.
"""

import numpy as np

from opdyn._errors import InputError, RuleError, RunError
from opdyn._model.point import Point
from opdyn._rules.plain import reading_files_allowed
from opdyn._store.rows import row_checksums, state_crc, state_to_values
from opdyn._store.schema import Values


def recomputed_state(point: Point, row: np.void) -> Values:
    """Repeat the run in a store's `row`, and return the columns of its final state.

    Raises a RunError unless the state has the checksum that the row recorded.
    """
    from opdyn._simulation.simulation import frames  # Numba is slow to import

    cure = "use the opdyn that made it, which is in the dataset's history"
    try:
        with reading_files_allowed():  # as starts did before 2.0.0; the checksum shows a change
            ((_, state),) = frames(point, int(row["replicate"]), [int(row["steps"])])
    except (InputError, RuleError) as error:
        raise RunError(f"cannot compute a dropped state again; {cure}:\n{error}") from None
    if state_crc(values := state_to_values(state)) != row_checksums(row)[0]:
        raise RunError(
            f"replicate {row['replicate']} came out differently from the stored run; {cure}"
        )
    return values
