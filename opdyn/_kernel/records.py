"""Moving the small records that sites keep, of one, two or four 32-bit words, in and out of lanes.

Plain loads and shuffles do it: on Zen 5, the CPU's own gather instruction is half as fast.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from opdyn._kernel.jit import hot
from opdyn._kernel.lanes import LANES, LOOK_AHEAD, VECTOR, address, lanes_type, pick

_CACHE_BYTES = 1 << 20
_INT = ir.IntType(32)
_FOUR = ir.VectorType(_INT, 4)
_TWO_PAIRS = ir.VectorType(ir.DoubleType(), 2)  # as doubles, a load can go straight to either half
_EVEN = [at + k for at in range(0, LANES, 4) for k in (0, 2, LANES, LANES + 2)]  # of two registers


@intrinsic
def store_pairs(_: Any, pairs: Any, start: Any, low: Any, high: Any) -> Any:
    """Each lane's two words, as one 64-bit number."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        order = [k + at for k in range(LANES) for at in (0, LANES)]
        zipped = pick(builder, arguments[2], arguments[3], order)
        builder.store(zipped, address(context, builder, pairs, arguments, zipped.type), align=4)

    return types.void(pairs, types.intp, lanes_type, lanes_type), build


@intrinsic
def high_words(_: Any, pairs: Any, start: Any) -> Any:
    """Those of the 64-bit numbers from `start` on, in the order that is cheapest."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        twice = ir.VectorType(_INT, 2 * LANES)
        words = builder.load(address(context, builder, pairs, arguments, twice), align=4)
        return pick(builder, words, words, [k + 1 for k in _EVEN])

    return lanes_type(pairs, types.intp), build


@intrinsic
def gather(_: Any, table: Any, places: Any, start: Any) -> Any:
    """The words at the places from `places[start]` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = VECTOR(ir.Undefined)
        for lane, word in enumerate(_load_each(context, builder, signature, arguments, _INT)):
            lanes = builder.insert_element(lanes, word, _INT(lane))
        return lanes

    return lanes_type(table, places, types.intp), build


@intrinsic
def gather_pairs(_: Any, table: Any, sites: Any, start: Any) -> Any:
    """The low and the high words of the records of the sites from `sites[start]` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = _load_each(context, builder, signature, arguments, ir.DoubleType())
        fours = []
        for one, other in zip(pairs[::2], pairs[1::2], strict=True):
            both = builder.insert_element(_TWO_PAIRS(ir.Undefined), one, _INT(0))
            fours.append(builder.insert_element(both, other, _INT(1)))
        left, right = (builder.bitcast(_join(builder, fours[k::2]), VECTOR) for k in (0, 1))
        words = [pick(builder, left, right, [k + word for k in _EVEN]) for word in (0, 1)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(lanes_type, 2)(table, sites, types.intp), build


@intrinsic
def gather_fours(_: Any, table: Any, sites: Any, start: Any) -> Any:
    """The first to fourth words of the records of the sites from `sites[start]` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fours = _load_each(context, builder, signature, arguments, _FOUR)
        # 4 x 4 transposes, side by side.
        a, b, c, d = (_join(builder, fours[k::4]) for k in range(4))
        ab, cd = _interleave(builder, a, b, run=1), _interleave(builder, c, d, run=1)
        words = [word for k in (0, 1) for word in _interleave(builder, ab[k], cd[k], run=2)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(lanes_type, 4)(table, sites, types.intp), build


@intrinsic
def push(_: Any, table: Any, site: Any, words: Any, i: Any) -> Any:
    """Drop the first of a site's four words, and put `words[i]` last.

    The top bit of the dropped word is kept, as the second bit of the new first one.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _record(context, builder, table, arguments[0], arguments[1], _FOUR)
        old = builder.load(pointer, align=4)
        # Loading four words to use one lets a single instruction do the shift.
        queue = builder.load(address(context, builder, words, arguments[2:], _FOUR), align=4)
        kept = builder.and_(builder.lshr(old, _FOUR(1)), _FOUR([1 << 30, 0, 0, 0]))
        builder.store(builder.or_(pick(builder, old, queue, [1, 2, 3, 4]), kept), pointer, align=4)

    return types.void(table, types.uint32, words, types.intp), build


@hot
def fetch_ahead(table: np.ndarray, items_a_site: int, sites: np.ndarray, i: int) -> None:
    """If the table is too large for the cache, ask for records that later lanes will need."""
    if table.nbytes > _CACHE_BYTES:
        for k in range(LANES):
            _prefetch(table, items_a_site * sites[np.uint64(i + LOOK_AHEAD + k)])


@intrinsic
def _prefetch(_: Any, table: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = address(context, builder, table, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT(0), _INT(3), _INT(1)])

    return types.void(table, types.intp), build


def _load_each(context: Any, builder: Any, signature: Any, arguments: Any, of: Any) -> list[Any]:
    """For each lane, its site's record, as a value of LLVM type `of`."""
    (table_type, sites_type, _), (table, sites, start) = signature.args, arguments
    values = []
    for lane in range(LANES):
        where = sites, builder.add(start, start.type(lane))
        site = builder.load(address(context, builder, sites_type, where, _INT))
        values.append(builder.load(_record(context, builder, table_type, table, site, of), align=4))
    return values


def _record(context: Any, builder: Any, kind: Any, table: Any, site: Any, of: Any) -> Any:
    """A pointer to a site's record, in a table of records of LLVM type `of`."""
    first = address(context, builder, kind, (table, _INT(0)), of)
    return builder.gep(first, [builder.zext(site, ir.IntType(64))])


def _join(builder: Any, parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    left, right = _join(builder, parts[:half]), _join(builder, parts[half:])
    return pick(builder, left, right, list(range(2 * left.type.count)))


def _interleave(builder: Any, left: Any, right: Any, run: int) -> list[Any]:
    """Zip two vectors, `run` lanes at a time, within each four: the cheapest shuffle there is."""
    pattern = [0, LANES, 1, LANES + 1] if run == 1 else [0, 1, LANES, LANES + 1]
    orders = ([at + half + k for at in range(0, LANES, 4) for k in pattern] for half in (0, 2))
    return [pick(builder, left, right, order) for order in orders]
