"""TEMPORARY"""

# ruff: noqa
from types import SimpleNamespace

from opdyn._engine.step import Step


class Composition:
    def __init__(self, model, start, graph, streams):
        made = Step(model, start, graph, streams)
        self.run, self.outline, self.ties = made.state, made.plan, made._edges
        proves = model.parts.can_prove(start, graph)
        self.step = SimpleNamespace(**made.stage._asdict(), proves=proves)
