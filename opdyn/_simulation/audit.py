"""TEMPORARY"""

# ruff: noqa
from opdyn._simulation.stopping import AUDIT_FACTOR as FACTOR
from opdyn._simulation.stopping import Audited, audit_run
