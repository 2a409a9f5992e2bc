"""Validated values: parameters, states, verdicts, stopping rules and sweeps."""
