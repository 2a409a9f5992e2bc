"""Runs have the keys and bits that release 1.1.0 gave them, unless those were wrong."""

import json
from pathlib import Path

import pytest
from recorded_models import models, summary

RELEASED = json.loads(Path(__file__).with_name("recorded_bits.json").read_text())
MODELS = dict(models())

# For each corrected run, the only things that differ. The changelog has these corrections.
LABELS_FROM_OPINIONS = [
    "radius, unlike: circle 0.2",
    "noise: circle 0.2",
    "noise: line 0.2",
    "noise to the horizon: circle 0.2",
    "unlike: circle 0.2",
    "unlike: line 0.45",
    "action: 0.35",
    *(f"movement: {threshold}" for threshold in (0.15, 0.25, 0.35, 0.45)),
]
STILL_DRIFTING = ["unlike to the horizon: line 0.45"]
LIFETIMES = [f"lifetime: {threshold}" for threshold in (0.15, 0.25, 0.35, 0.45)]
CORRECTED = {name: {"label"} for name in LABELS_FROM_OPINIONS} | {
    name: {"steps", "state"} for name in STILL_DRIFTING + LIFETIMES
}


def test_the_record_has_every_model():
    assert RELEASED.keys() == MODELS.keys() >= CORRECTED.keys()
    assert len(MODELS) >= 200


@pytest.mark.parametrize("name", MODELS)
def test_a_run_is_as_it_was_released(name, client):
    now = summary(MODELS[name], client)
    changed = {field for field, value in RELEASED[name].items() if now[field] != value}
    assert changed == CORRECTED.get(name, set()), (RELEASED[name], now)
