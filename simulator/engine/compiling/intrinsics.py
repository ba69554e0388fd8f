"""The functions of `engine.operations`, written in LLVM's intermediate code. Most act on `Lanes`: eight floats.

LLVM vectorises a plain loop well only if it is long. With ten advertisers, its checks and leftovers take most of the
time. A loop over `Lanes` has no checks, and compiles to whatever vector instructions the processor has.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from equilibrium.support.compiled import KNOWN_NUMBA, bare_helper, bare_kernel
from simulator.engine.accounts import HOOK, Moment
from simulator.engine.compiling import loops
from simulator.engine.compiling.row_type import RowType

# The lanes are held as two vectors of four, since processors lower their clock for instructions on eight.
LANES, _HALF = 8, 4
_INT, _WORD = ir.IntType(32), ir.IntType(64)
_FLOATS = ir.VectorType(ir.DoubleType(), _HALF)
# LLVM's codes for a read, into the nearest cache, of data.
_TO_READ = _INT(0), _INT(3), _INT(1)
_LOOP = loops.signature(RowType.of_floats("Policy", ()))


class _Lanes(types.Type):
    pass


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(_FLOATS, 2))


Lanes = _Lanes("Lanes")


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The lanes from a flat index on, of a contiguous array that reaches that far."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.pack_array(
            builder, [builder.load(at, align=8) for at in _places(context, builder, array, arguments)]
        )

    return Lanes(array, types.int64), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        for half, at in zip(
            cgutils.unpack_tuple(builder, arguments[2], 2), _places(context, builder, array, arguments)
        ):
            builder.store(half, at, align=8)

    return types.none(array, types.int64, Lanes), emit


@intrinsic
def prefetch_at(typing: Any, address: Any) -> Any:
    """Start to bring the line at an address into the cache. Any address will do, valid or not."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        parts = builder.inttoptr(arguments[0], cgutils.voidptr_t), *_TO_READ
        kind = ir.FunctionType(ir.VoidType(), [part.type for part in parts])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), parts)

    return types.none(types.int64), emit


@bare_helper
def prefetch(array: Any, index: int | np.uint64) -> None:
    """The same at a flat index of a contiguous array."""
    prefetch_at(np.int64(array.ctypes.data) + np.int64(index) * array.itemsize)


@intrinsic
def in_lane(typing: Any, lanes: Any, lane: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(_joined(builder, *cgutils.unpack_tuple(builder, arguments[0], 2)), arguments[1])

    return types.float64(Lanes, types.int64), emit


@intrinsic
def repeat(typing: Any, number: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.pack_array(builder, [_repeat(builder, *arguments)] * 2)

    return Lanes(types.float64), emit


@intrinsic
def plus(typing: Any, left: Any, right: Any) -> Any:
    return Lanes(Lanes, Lanes), _by_halves(ir.IRBuilder.fadd)


@intrinsic
def times(typing: Any, left: Any, right: Any) -> Any:
    return Lanes(Lanes, Lanes), _by_halves(ir.IRBuilder.fmul)


@intrinsic
def if_less(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane, `then` if left < right, else `otherwise`."""
    return Lanes(Lanes, Lanes, Lanes, Lanes), _by_halves(_if_less)


@intrinsic
def best_two(typing: Any, tops: Any, seconds: Any) -> Any:
    """The largest number in all lanes and the next, given the largest and the next in each."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def larger(one: Any, other: Any) -> Any:
            return _if_less(builder, one, other, other, one)

        (top, rival), (second, runner_up) = (cgutils.unpack_tuple(builder, one, 2) for one in arguments)
        # Compare the halves, then pairs, then neighbours. The last round needs no shuffle.
        for swap in map(ir.VectorType(_INT, _HALF), ([2, 3, 0, 1], [1, 0, 3, 2], None)):
            beaten = _if_less(builder, top, rival, top, rival)
            top, second = larger(top, rival), larger(larger(second, runner_up), beaten)
            rival, runner_up = (builder.shuffle_vector(one, one, swap) for one in (top, second))
        return cgutils.pack_array(builder, [builder.extract_element(one, _INT(0)) for one in (top, second)])

    return types.UniTuple(types.float64, 2)(Lanes, Lanes), emit


@intrinsic
def matches(typing: Any, lanes: Any, others: Any) -> Any:
    """A bit for each lane that is equal in the two, and the first of them if there is one."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = zip(*(cgutils.unpack_tuple(builder, one, 2) for one in arguments))
        flags = _joined(builder, *(builder.fcmp_ordered("==", *pair) for pair in halves))
        bits = builder.zext(builder.bitcast(flags, ir.IntType(LANES)), _WORD)
        return cgutils.pack_array(builder, [bits, builder.cttz(bits, cgutils.false_bit)])

    return types.UniTuple(types.int64, 2)(Lanes, Lanes), emit


@intrinsic
def trailing_zeros(typing: Any, bits: Any) -> Any:
    return bits(bits), lambda context, builder, signature, arguments: builder.cttz(arguments[0], cgutils.false_bit)


@bare_helper
def call_loop(
    entry: Any, accounts: Any, latest: Any, first: int, end: int, now: Any, amount: float, value: float
) -> bool:
    """Call the loop of a `HOOK`, and pass on any exception."""
    rows = (entry.state, entry.stride), (accounts.ctypes.data, accounts.strides[0]), (latest.ctypes.data, 8)
    return _call(entry.loop, rows, (first, end, now, amount, value))


@intrinsic
def _call(typing: Any, loop: Any, rows: Any, others: Any) -> Any:
    """`rows` has the address and the stride of each of the first three arguments."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, kinds, given = context.call_conv, _LOOP.args, []
        for kind, pair in zip(kinds, cgutils.unpack_tuple(builder, arguments[1])):
            (address, stride), row = cgutils.unpack_tuple(builder, pair), context.make_helper(builder, kind)
            row.address, row.stride = builder.inttoptr(address, cgutils.voidptr_t), stride
            given.append(row._getvalue())
        given += cgutils.unpack_tuple(builder, arguments[2])
        function = builder.inttoptr(arguments[0], convention.get_function_type(types.boolean, kinds).as_pointer())
        status, throttling = convention.call_function(builder, function, types.boolean, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return throttling

    pairs = types.UniTuple(types.UniTuple(types.int64, 2), 3)
    return types.boolean(types.int64, pairs, types.Tuple(_LOOP.args[3:])), emit


def _by_halves(operation: Callable[..., Any]) -> Callable[..., Any]:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        halves = zip(*(cgutils.unpack_tuple(builder, one, 2) for one in arguments))
        return cgutils.pack_array(builder, [operation(builder, *operands) for operands in halves])

    return emit


def _places(context: Any, builder: Any, array: Any, arguments: Any) -> list[Any]:
    """The addresses of both halves, for arguments that begin with an array and a flat index."""
    first = builder.gep(context.make_array(array)(context, builder, arguments[0]).data, [arguments[1]])
    return [builder.bitcast(builder.gep(first, [_INT(k)]), _FLOATS.as_pointer()) for k in (0, _HALF)]


def _joined(builder: Any, low: Any, high: Any) -> Any:
    return builder.shuffle_vector(low, high, ir.VectorType(_INT, LANES)(list(range(LANES))))


def _if_less(builder: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", left, right), then, otherwise)


def _repeat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, _HALF)(None), number, _INT(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT, _HALF)(None))


@bare_kernel
def _self_test(numbers: Any, entries: Any) -> Any:
    """Use every operation, on eight numbers."""
    if entries[0].loop:
        call_loop(entries[0], numbers, numbers, 0, 1, Moment(0.0, 0.0, 0), 0.0, 0.0)
    prefetch(numbers, 0)
    lanes = plus(times(load(numbers, 0), repeat(2.0)), repeat(1.0))
    store(numbers, 0, if_less(lanes, repeat(6.0), repeat(0.0), lanes))
    return best_two(lanes, repeat(0.0)), matches(lanes, repeat(7.0)), in_lane(lanes, 5), trailing_zeros(len(numbers))


if not KNOWN_NUMBA and _self_test(np.arange(8.0), np.zeros(1, HOOK)) != ((15, 13), (8, 3), 11, 3):
    raise RuntimeError("vector operations give wrong results")
