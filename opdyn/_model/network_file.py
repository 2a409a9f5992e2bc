"""TEMPORARY"""

# ruff: noqa
from opdyn._model.network_input import NetworkFile as NetworkFile
from opdyn._model.network_input import NetworkSource as NetworkSource
