"""TEMPORARY"""

# ruff: noqa
from opdyn._model.idle_settings import notices_for_sweep as review
from opdyn._model.idle_settings import notices_for_run as review_run
