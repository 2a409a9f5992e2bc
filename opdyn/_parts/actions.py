"""An action: a rule gives an agent its next opinion."""

import functools
from typing import Any

from numpy import uint64

from opdyn._engine.draws import new_rng
from opdyn._engine.part import Code, Part, Run
from opdyn._engine.rules import CompiledRule
from opdyn._kernel.jit import inline
from opdyn._kernel.streams import random_word
from opdyn._parts.influence import flaws, moved


def by_rule(name: str, rule: CompiledRule, key: uint64) -> Part:
    fault = f"action {name} returned NaN or infinity, not an opinion"
    code = _act(rule.function, rule.see, rule.scale)
    return Part(code, (key, rule.parameters), False, (rule.check,), fault)


@functools.cache
def _act(rule: Code, see: Code, scale: int) -> Code:
    @inline
    def act(run: Run, data: Any, step: int, i: int) -> Any:
        key, parameters = data
        number = run.crowd.number[i]
        opinion = rule(
            see(run, i, number), new_rng(random_word(key, step), number), step, *parameters
        )
        run.crowd.ticks[i] = moved(scale, 0, opinion * float(scale))
        return flaws(1.0 * opinion)

    return act
