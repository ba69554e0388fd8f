"""How the clearing loop calls policies: through a table of addresses, whether they are compiled or plain Python."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_helper, kernel, unsigned
from simulator.engine.accounts import ACCOUNT, ASKED, Moment
from simulator.engine.compiling import loops
from simulator.engine.compiling.rows import RowType, row_maker
from simulator.engine.lanes import prefetch, prefetch_at
from simulator.policies.interface import HOOKS

ON_PLAN, ON_TICK, ON_IMPRESSION, ON_TRAFFIC, ON_WIN, ON_OUTCOME = range(len(HOOKS))
# The address of a hook's loop, or 0, and the row from which that loop reaches the `columns` of the policies' state.
# Advertisers come in runs that one call can serve: `end` is that of this advertiser's run, and `next` the first of the
# next, or n.
HOOK = np.dtype({"names": ["loop", "state", "stride", "columns", "end", "next"], "formats": ["i8"] * 2 + ["i4"] * 4})
_ANY_POLICY = RowType.of_floats("Policy", ())
SIGNATURE = loops.signature(_ANY_POLICY)
_policy_row, _account_row, _asked_row = map(row_maker, (_ANY_POLICY, ACCOUNT, ASKED))


class Bidders(NamedTuple):
    """The advertisers, as kernels see them.

    accounts     the table of `Account`s, of which `multiplier`, `probability` and `estimate` are columns
    hooks        a `HOOK` for each hook and advertiser; the last column has only `next`, the first run's start
    asked        the latest call of a hook
    told         the impressions that each has been told of. It is empty if all are told of each at once.
    """

    accounts: Floats
    multiplier: Floats
    probability: Floats
    estimate: Floats
    hooks: Any
    asked: Floats
    told: Ints


@bare_helper
def accounts_of(bidders: Bidders) -> Any:
    """The first advertiser's row of accounts."""
    return _account_row(bidders.accounts.ctypes.data, bidders.accounts.strides[0])


@bare_helper
def _entry(bidders: Bidders, hook: int, i: int) -> Any:
    """An entry with an advertiser's loop and state. Most often the first run has everyone, and is in the cache."""
    return bidders.hooks[hook, 0 if bidders.hooks[hook, 0].end == len(bidders.multiplier) else unsigned(i)]


@bare_helper
def ask(bidders: Bidders, hook: int, first: int, end: int, now: Moment, amount: float, value: float) -> bool:
    """Call a hook for the advertisers first:end of one run, if they have it. True if any of them now throttles."""
    entry = _entry(bidders, hook, first)
    if not entry.loop:
        return False
    asked = _asked_row(bidders.asked.ctypes.data, 8)
    asked.hook, asked.advertiser, asked.time = hook, first, now.time
    policy = _policy_row(entry.state, entry.stride)
    return _call(entry.loop, policy, accounts_of(bidders), asked, first, end, now, amount, value)


@bare_helper
def anyone_has(bidders: Bidders, hook: int) -> bool:
    return bidders.hooks[hook, unsigned(len(bidders.multiplier))].next < len(bidders.multiplier)


@bare_helper
def ask_all(bidders: Bidders, hook: int, now: Moment, value: float) -> bool:
    count, throttling = len(bidders.multiplier), False
    first = bidders.hooks[hook, unsigned(count)].next
    while first < count:
        throttling |= ask(bidders, hook, first, bidders.hooks[hook, unsigned(first)].end, now, 1.0, value)
        first = bidders.hooks[hook, unsigned(first)].next
    return throttling


@bare_helper
def tell_traffic(bidders: Bidders, i: int, now: Moment) -> bool:
    """Tell an advertiser of the impressions that it has missed, as must be done before it bids or hears anything."""
    if not len(bidders.told) or bidders.told[i] >= now.impressions:
        return False
    missed, bidders.told[i] = now.impressions - bidders.told[i], now.impressions
    return ask(bidders, ON_TRAFFIC, i, i + 1, now, float(missed), 1.0)


@bare_helper
def expect(bidders: Bidders, i: int) -> None:
    """Fetch what `tell_traffic` will need for an advertiser."""
    entry = _entry(bidders, ON_TRAFFIC, i)
    for column in range(entry.columns):
        prefetch_at(entry.state + 8 * i + column * entry.stride)
    prefetch(bidders.told, i), prefetch(bidders.multiplier, i), prefetch(bidders.probability, i)


@intrinsic
def _call(
    typing: Any,
    loop: Any,
    policy: Any,
    accounts: Any,
    asked: Any,
    first: Any,
    end: Any,
    now: Any,
    amount: Any,
    value: Any,
) -> Any:
    """Call the loop at an address, and pass on any exception."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention, result, kinds = context.call_conv, SIGNATURE.return_type, SIGNATURE.args
        function = builder.inttoptr(arguments[0], convention.get_function_type(result, kinds).as_pointer())
        status, throttling = convention.call_function(builder, function, result, kinds, arguments[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return throttling

    return types.boolean(types.int64, *SIGNATURE.args), emit


@intrinsic
def _call_python(typing: Any, function: Any, numbers: Any) -> Any:
    """Take the interpreter's lock, call the Python function whose id is a row's address, and return its truth."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        lock = python.gil_ensure()
        parts = zip(numbers, cgutils.unpack_tuple(builder, arguments[1]))
        boxed = [python.from_native_value(kind, number) for kind, number in parts]
        answer = python.call_function_objargs(
            builder.bitcast(builder.extract_value(arguments[0], 0), python.pyobj), boxed
        )
        for one in boxed:
            python.decref(one)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, answer)):
            python.gil_release(lock)
            context.call_conv.return_exc(builder)
        truth = cgutils.is_not_null(builder, python.object_istrue(answer))
        python.decref(answer)
        python.gil_release(lock)
        return truth

    return types.boolean(function, numbers), emit


def _python_loop(
    function: Any, accounts: Any, asked: Any, first: int, end: int, now: Moment, amount: float, value: float
) -> bool:
    """The loop of every hook of a plain policy. In the place of its state it has a Python function."""
    return _call_python(function, (first, end, now.time, now.share, now.impressions, amount, value))


python_loop = kernel(_python_loop, no_cpython_wrapper=True)
