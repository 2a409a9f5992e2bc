"""An action: a rule gives an agent its next opinion."""

import functools
import math
from typing import Any

import numpy as np
from numpy import uint32, uint64

from opdyn._engine.draws import key_for, new_rng
from opdyn._engine.part import Code, Part, Run
from opdyn._engine.rules import CompiledRule
from opdyn._errors import RuleError
from opdyn._kernel.jit import hot
from opdyn._parts.influence import on_dial


def by_rule(name: str, rule: CompiledRule, key: uint64) -> Part:
    code = _act(rule.function, rule.see, f"action {name} returned NaN or infinity, not an opinion")
    return Part(code, (key, rule.parameters), False, (rule.check,))


@functools.cache
def _act(rule: Code, see: Code, fault: str) -> Code:
    @hot
    def act(run: Run, data: Any, step: int, i: int) -> None:
        key, parameters = data
        number = run.crowd.agent[uint32(i)]
        opinion = rule(see(run, i, number), new_rng(key_for(key, step, number)), step, *parameters)
        ticks = np.rint(opinion * float(run.world.scale))
        if not math.isfinite(ticks):
            raise RuleError(fault)
        run.crowd.ticks[uint32(i)] = on_dial(run.world, ticks)

    return act
