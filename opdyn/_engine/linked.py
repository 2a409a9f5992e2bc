"""A tuned kernel as a part. It is compiled once and called by its address, not inlined.

Inlining it gains nothing, since it is a long loop itself, and would make each new rule
compile it all again.
"""

from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from opdyn._engine.part import Code, Part, Run
from opdyn._kernel.arrays import AgentArrays, KernelParameters
from opdyn._kernel.jit import inline

_addresses: dict[Code, int] = {}


def linked(kernel: Any, crowd: AgentArrays, world: KernelParameters, space: Any) -> Part:
    """`kernel(crowd, world, space, step)` must be given the same types every time."""
    if kernel not in _addresses:
        signature = (*map(numba.typeof, (crowd, world, space)), types.int64)
        kernel.compile(signature)
        made = kernel.overloads[signature]
        _addresses[kernel] = made.library.get_pointer_to_function(made.fndesc.llvm_func_name)
    return Part(_by_address, (_addresses[kernel], space))


@inline
def _by_address(run: Run, data: Any, step: int) -> None:
    _call(data[0], (run.crowd, run.world, data[1], step))


@intrinsic
def _call(_: Any, address: Any, given: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = context.call_conv.get_function_type(types.none, given.types)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        values = cgutils.unpack_tuple(builder, arguments[1])
        context.call_conv.call_function(builder, function, types.none, given.types, values)

    return types.void(types.int64, given), build
