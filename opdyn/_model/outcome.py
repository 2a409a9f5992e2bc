"""TEMPORARY"""

# ruff: noqa
from opdyn._model.verdict import (
    OUTCOME_FIELDS,
    OUTCOME_MEANINGS,
    OutcomeColumn,
    distinct_verdicts,
    encode_outcome,
    gave_up,
    outcome_columns,
)
