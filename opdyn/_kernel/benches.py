"""A bench is the four 32-bit seats of one site, read and written as one 128-bit value.

From the top bit down, a seat holds TAKEN, OVERFLOWED, and an opinion's 30 bits.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from opdyn._kernel.lanes import LANES, address, interleave, lanes_type, pick

SEATS = 4
TAKEN = -(1 << 31)
OVERFLOWED = 1 << 30

_INT = ir.IntType(32)
_BENCH = ir.VectorType(_INT, SEATS)


@intrinsic
def sit(_: Any, benches: Any, site: Any, seats: Any, i: Any) -> Any:
    """Shift a bench along and put `seats[i]` last. If someone falls off, the first says so."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _bench(context, builder, benches, *arguments[:2])
        old = builder.load(pointer, align=4)
        # Loading four seats to use one lets a single instruction do the shift.
        queue = builder.load(address(context, builder, seats, arguments[2:], _BENCH), align=4)
        shifted = pick(builder, old, queue, [1, 2, 3, 4])
        mark = builder.and_(builder.lshr(old, _BENCH([1] * SEATS)), _BENCH([OVERFLOWED, 0, 0, 0]))
        builder.store(builder.or_(shifted, mark), pointer, align=4)

    return types.void(benches, types.uint32, seats, types.intp), build


@intrinsic
def read_seats(_: Any, benches: Any, sites: Any, start: Any) -> Any:
    """The first to fourth seats of the sites from `sites[start]` on, a site to a lane."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = []
        for lane in range(LANES):
            index = builder.add(arguments[2], arguments[2].type(lane))
            site = builder.load(address(context, builder, sites, (arguments[1], index), _INT))
            pointer = _bench(context, builder, benches, arguments[0], site)
            parts.append(builder.load(pointer, align=4))
        # 4 x 4 transposes, side by side.
        a, b, c, d = (_join(builder, parts[k::SEATS]) for k in range(SEATS))
        ab, cd = interleave(builder, a, b), interleave(builder, c, d)
        seats = [seat for k in (0, 1) for seat in interleave(builder, ab[k], cd[k], run=2)]
        return context.make_tuple(builder, signature.return_type, seats)

    return types.UniTuple(lanes_type, SEATS)(benches, sites, types.intp), build


@intrinsic
def prefetch(_: Any, benches: Any, site: Any) -> Any:
    """Ask for a bench to be brought into the cache."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.bitcast(_bench(context, builder, benches, *arguments), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT(0), _INT(3), _INT(1)])

    return types.void(benches, types.uint32), build


def _bench(context: Any, builder: Any, kind: Any, benches: Any, site: Any) -> Any:
    index = builder.mul(builder.zext(site, ir.IntType(64)), ir.IntType(64)(SEATS))
    return address(context, builder, kind, (benches, index), _BENCH)


def _join(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    left, right = _join(builder, parts[:half]), _join(builder, parts[half:])
    return pick(builder, left, right, list(range(SEATS * len(parts))))
