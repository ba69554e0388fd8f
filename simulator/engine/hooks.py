"""How the clearing loop calls policies: through a table of addresses, whether they are compiled or plain Python."""

import ctypes
from typing import Any, NamedTuple

import numpy as np
from numba import types

from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel, unsigned
from simulator.engine.accounts import PLAIN, Moment
from simulator.engine.operations import call_loop, prefetch, prefetch_at
from simulator.policies.interface import HOOKS

ON_PLAN, ON_TICK, ON_IMPRESSION, ON_TRAFFIC, ON_WIN, ON_OUTCOME, ON_LOSS = range(len(HOOKS))
# Plain policies are called through Python's stable C interface. A ctypes callback would swallow Ctrl-C.
_acquire_gil = types.ExternalFunction("PyGILState_Ensure", types.intc())
_release_gil = types.ExternalFunction("PyGILState_Release", types.void(types.intc))
_call_object = types.ExternalFunction("PyObject_CallNoArgs", types.intp(types.intp))
_decref = types.ExternalFunction("Py_DecRef", types.void(types.intp))
_take_error = types.ExternalFunction("PyErr_Fetch", types.void(types.intp, types.intp, types.intp))


class PlainFailure(Exception):
    """A plain policy raised an exception, which `raise_again` can recover."""


class Bidders(NamedTuple):
    """The advertisers, as kernels see them.

    accounts     the table of `Account`s, of which `multiplier`, `probability` and `estimate` are columns
    hooks        a `HOOK` for each hook and advertiser; the last column has only `next`, the first range's start
    latest       the latest call of a hook
    told         how many impressions each has been told of; empty if all are told after every impression
    compiling    True, or None if `operations` has failed. Its type gives each case its own cached kernels.
    """

    accounts: Floats
    multiplier: Floats
    probability: Floats
    estimate: Floats
    hooks: Any
    latest: Floats
    told: Ints
    compiling: bool | None


@bare_helper
def _entry(bidders: Bidders, hook: int, i: int) -> Any:
    """The `HOOK` with an advertiser's loop and state. If one range has everyone, its first is used, being cached."""
    return bidders.hooks[hook, 0 if bidders.hooks[hook, 0].end == len(bidders.multiplier) else unsigned(i)]


@bare_helper
def call_hook(bidders: Bidders, hook: int, first: int, end: int, now: Moment, amount: float, value: float) -> bool:
    """Call a hook for the advertisers first:end of one range, if they have it. Return whether any now throttles.

    `amount` and `value` are as `compiling.loops` describes them.
    """
    entry = _entry(bidders, hook, first)
    if not entry.loop:
        return False
    bidders.latest[0], bidders.latest[1], bidders.latest[2] = hook, first, now.time
    if entry.loop == PLAIN:
        return _call_python(entry.state, bidders.latest, end, now, amount, value)
    return call_loop(entry, bidders.accounts, bidders.latest, first, end, now, amount, value)


@bare_helper
def anyone_has(bidders: Bidders, hook: int) -> bool:
    return bidders.hooks[hook, unsigned(len(bidders.multiplier))].next < len(bidders.multiplier)


@bare_helper
def call_all(bidders: Bidders, hook: int, now: Moment, value: float) -> bool:
    """Call a hook for all who have it, range by range. Return whether any now throttles."""
    count, throttling = len(bidders.multiplier), False
    first = bidders.hooks[hook, unsigned(count)].next
    while first < count:
        throttling |= call_hook(bidders, hook, first, bidders.hooks[hook, unsigned(first)].end, now, 1.0, value)
        first = bidders.hooks[hook, unsigned(first)].next
    return throttling


@bare_helper
def tell_traffic(bidders: Bidders, i: int, now: Moment) -> bool:
    """Tell an advertiser of the impressions that it has missed, as must be done before it bids or hears anything."""
    if not len(bidders.told) or bidders.told[i] >= now.impressions:
        return False
    missed, bidders.told[i] = now.impressions - bidders.told[i], now.impressions
    return call_hook(bidders, ON_TRAFFIC, i, i + 1, now, float(missed), 1.0)


@bare_helper
def prefetch_policy(bidders: Bidders, i: int) -> None:
    """Prefetch what `tell_traffic` will need for an advertiser."""
    entry = _entry(bidders, ON_TRAFFIC, i)
    for column in range(entry.columns):
        prefetch_at(entry.state + 8 * i + column * entry.stride)
    prefetch(bidders.told, i), prefetch(bidders.multiplier, i), prefetch(bidders.probability, i)


@bare_kernel
def _call_python(function: int, latest: Floats, end: int, now: Moment, amount: float, value: float) -> bool:
    """Call the Python function at an address. It reads its arguments from `latest`, and answers in `latest[3]`."""
    latest[3], latest[4], latest[5], latest[6], latest[7] = end, now.share, now.impressions, amount, value
    lock, error = _acquire_gil(), np.intp(latest.ctypes.data) + 8 * (len(latest) - 3)
    result = _call_object(function)
    if result:
        _decref(result)
    else:
        _take_error(error, error + 8, error + 16)
    _release_gil(lock)
    if not result:
        raise PlainFailure
    return latest[3] != 0


def raise_again(latest: Floats) -> None:
    """Raise the exception that a `PlainFailure` stands for."""
    restore = ctypes.PYFUNCTYPE(None, *[ctypes.c_void_p] * 3)(("PyErr_Restore", ctypes.pythonapi))
    restore(*latest[-3:].view(np.intp).tolist())
