"""Moving small records, of one, two or four 32-bit words, between a table and SIMD lanes.

The kernels keep a record for each site, and each lane needs the record of its own agent's site.
Plain loads and shuffles fetch them: on Zen 5, the CPU's own gather instruction is half as fast.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from opdyn._kernel.jit import inline
from opdyn._kernel.simd import LANES, LOOK_AHEAD, VECTOR, element_pointer, lanes_type, shuffle

_CACHE_BYTES = 1 << 20
_INT = ir.IntType(32)
_FOUR = ir.VectorType(_INT, 4)
_TWO_PAIRS = ir.VectorType(ir.DoubleType(), 2)  # as doubles, a load can go straight to either half
_EVEN = [at + k for at in range(0, LANES, 4) for k in (0, 2, LANES, LANES + 2)]  # of two registers


@intrinsic
def store_pairs(_: Any, pairs: Any, start: Any, low: Any, high: Any) -> Any:
    """Write each lane's `low` and `high` word as one 64-bit number, from `pairs[start]` on."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        order = [k + at for k in range(LANES) for at in (0, LANES)]
        zipped = shuffle(builder, arguments[2], arguments[3], order)
        builder.store(
            zipped, element_pointer(context, builder, pairs, arguments, zipped.type), align=4
        )

    return types.void(pairs, types.intp, lanes_type, lanes_type), build


@intrinsic
def high_words(_: Any, pairs: Any, start: Any) -> Any:
    """Return the high words of the 64-bit numbers from `pairs[start]` on, in no useful order."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        twice = ir.VectorType(_INT, 2 * LANES)
        words = builder.load(element_pointer(context, builder, pairs, arguments, twice), align=4)
        return shuffle(builder, words, words, [k + 1 for k in _EVEN])

    return lanes_type(pairs, types.intp), build


@intrinsic
def gather(_: Any, table: Any, places: Any, start: Any) -> Any:
    """Return lanes in which lane k holds `table[places[start + k]]`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        lanes = VECTOR(ir.Undefined)
        for lane, word in enumerate(_load_records(context, builder, signature, arguments, _INT)):
            lanes = builder.insert_element(lanes, word, _INT(lane))
        return lanes

    return lanes_type(table, places, types.intp), build


@intrinsic
def gather_pairs(_: Any, table: Any, sites: Any, start: Any) -> Any:
    """Return the low and the high words of `table[sites[start + k]]`, for each lane k."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = _load_records(context, builder, signature, arguments, ir.DoubleType())
        fours = []
        for one, other in zip(pairs[::2], pairs[1::2], strict=True):
            both = builder.insert_element(_TWO_PAIRS(ir.Undefined), one, _INT(0))
            fours.append(builder.insert_element(both, other, _INT(1)))
        left, right = (builder.bitcast(_concatenate(builder, fours[k::2]), VECTOR) for k in (0, 1))
        words = [shuffle(builder, left, right, [k + word for k in _EVEN]) for word in (0, 1)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(lanes_type, 2)(table, sites, types.intp), build


@intrinsic
def gather_fours(_: Any, table: Any, sites: Any, start: Any) -> Any:
    """Return four vectors, with the four words of record `sites[start + k]` in lane k."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fours = _load_records(context, builder, signature, arguments, _FOUR)
        # 4 x 4 transposes, side by side.
        a, b, c, d = (_concatenate(builder, fours[k::4]) for k in range(4))
        ab, cd = _interleave(builder, a, b, run=1), _interleave(builder, c, d, run=1)
        words = [word for k in (0, 1) for word in _interleave(builder, ab[k], cd[k], run=2)]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(lanes_type, 4)(table, sites, types.intp), build


@intrinsic
def push_word(_: Any, table: Any, site: Any, words: Any, i: Any) -> Any:
    """Shift a site's record of four words: drop the first word, and put `words[i]` last.

    The top bit of the dropped word is kept, as the second highest bit of the new first word.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _record_pointer(context, builder, table, arguments[0], arguments[1], _FOUR)
        old = builder.load(pointer, align=4)
        # Loading four words to use one lets a single instruction do the shift.
        queue = builder.load(
            element_pointer(context, builder, words, arguments[2:], _FOUR), align=4
        )
        kept = builder.and_(builder.lshr(old, _FOUR(1)), _FOUR([1 << 30, 0, 0, 0]))
        builder.store(
            builder.or_(shuffle(builder, old, queue, [1, 2, 3, 4]), kept), pointer, align=4
        )

    return types.void(table, types.uint32, words, types.intp), build


@inline
def fetch_ahead(table: np.ndarray, items_per_site: int, sites: np.ndarray, i: int) -> None:
    """Prefetch the records of a vector of agents `LOOK_AHEAD` after i, for tables over 1 MiB."""
    if table.nbytes > _CACHE_BYTES:
        for k in range(LANES):
            _prefetch(table, items_per_site * sites[np.uint64(i + LOOK_AHEAD + k)])


@intrinsic
def _prefetch(_: Any, table: Any, index: Any) -> Any:
    """Ask the CPU to bring `table[index]` into its cache."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = element_pointer(context, builder, table, arguments, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, _INT(0), _INT(3), _INT(1)])

    return types.void(table, types.intp), build


def _load_records(context: Any, builder: Any, signature: Any, arguments: Any, of: Any) -> list[Any]:
    """Emit a load of each lane's record, as a value of LLVM type `of`."""
    (table_type, sites_type, _), (table, sites, start) = signature.args, arguments
    values = []
    for lane in range(LANES):
        where = sites, builder.add(start, start.type(lane))
        site = builder.load(element_pointer(context, builder, sites_type, where, _INT))
        values.append(
            builder.load(_record_pointer(context, builder, table_type, table, site, of), align=4)
        )
    return values


def _record_pointer(context: Any, builder: Any, kind: Any, table: Any, site: Any, of: Any) -> Any:
    """Emit a pointer to a site's record, in a table of records of LLVM type `of`."""
    first = element_pointer(context, builder, kind, (table, _INT(0)), of)
    return builder.gep(first, [builder.zext(site, ir.IntType(64))])


def _concatenate(builder: Any, parts: list[Any]) -> Any:
    """Emit one vector with the elements of all `parts`, whose number is a power of two."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    left, right = _concatenate(builder, parts[:half]), _concatenate(builder, parts[half:])
    return shuffle(builder, left, right, list(range(2 * left.type.count)))


def _interleave(builder: Any, left: Any, right: Any, run: int) -> list[Any]:
    """Emit the two halves of `left` zipped with `right`, `run` lanes at a time.

    Lanes stay within their group of four, since that is the cheapest shuffle there is.
    """
    pattern = [0, LANES, 1, LANES + 1] if run == 1 else [0, 1, LANES, LANES + 1]
    orders = ([at + half + k for at in range(0, LANES, 4) for k in pattern] for half in (0, 2))
    return [shuffle(builder, left, right, order) for order in orders]
