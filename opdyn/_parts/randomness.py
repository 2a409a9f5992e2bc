"""TEMPORARY"""

# ruff: noqa
from opdyn._engine.streams import Streams, network_streams, run_streams, start_streams
