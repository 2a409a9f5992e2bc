"""TEMPORARY"""

# ruff: noqa
from opdyn._model.identity import RULE_CODE, digest
from opdyn._model.identity import as_json as plain
from opdyn._model.rules import UNUSED_RULE
from opdyn._model.rules import chosen_names as rule_names
