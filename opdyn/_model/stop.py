"""TEMPORARY"""

# ruff: noqa
from opdyn._model.point import GOALS, Stop


def default_horizon(model):
    return model.parts.horizon


def meeting_time(model):
    return model.parts.meeting_time


def steps_a_round(model):
    return model.parts.steps_per_round
