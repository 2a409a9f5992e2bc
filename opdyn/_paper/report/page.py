"""The report: one HTML file that needs nothing else."""

import base64
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd

from opdyn._paper.report.verdicts import DIFFERS, FALSE_ALARMS, REPRODUCED, TOO_FEW


class ShownFigure(NamedTuple):
    number: str
    picture: Path
    caption: str


def render(figures: list[ShownFigure], claims: pd.DataFrame, provenance: dict[str, Any]) -> str:
    template = Path(__file__).with_name("page.html").read_text("utf-8")
    rows = [row | {"text": _ours(row)} for row in claims.to_dict("records")]
    sections = [
        {
            "number": figure.number,
            "caption": figure.caption,
            "picture": base64.b64encode(figure.picture.read_bytes()).decode(),
            "claims": [r for r in rows if re.split("[a-z]", r["figure"])[0] == figure.number],
        }
        for figure in figures
    ]
    tally = {
        name: int((claims["verdict"] == name).sum()) for name in (REPRODUCED, DIFFERS, TOO_FEW)
    }
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        sections=sections,
        claims=rows,
        tally=tally,
        open_claims=tally[TOO_FEW],
        provenance=provenance,
        alarms=FALSE_ALARMS,
    )


def _ours(row: dict[str, Any]) -> str:
    if math.isnan(row["ours"]):
        return "no value"
    if row["unit"] == "p":
        return f"p = {row['ours']:.2g}"
    value, low, high = (f"{row[name]:.3g}" for name in ("ours", "low", "high"))
    interval = f" ({low} to {high})" if row["low"] < row["high"] else ""
    return f"{value}{row['unit']}{interval}"
