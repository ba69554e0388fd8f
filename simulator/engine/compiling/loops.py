"""For each hook, the loop that calls it for the advertisers first:end. Each is compiled anew for each policy.

All have the same `signature`, so the clearing loop can call any of them by its address without being compiled again.
`amount` is a price, a count of impressions or a number of outcomes. `value` is that of a win or a loss. For
`on_traffic` it is a flag instead, which is 0 only if nobody throttles. A loop returns whether any answer throttles.
"""

from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from equilibrium.support.checks import LARGEST
from equilibrium.support.compiled import shared
from simulator.engine.accounts import Account, InvalidBid, Moment, is_valid, stage_of, status_of
from simulator.engine.compiling.bid_type import as_bid
from simulator.engine.compiling.row_type import RowType, row_at

Row = Any
_LARGEST_BITS = np.float64(LARGEST).view(np.uint64)
ACCOUNT = RowType.of_floats("Account", Account._fields)
CALL = RowType.of_floats("Call", ("hook", "advertiser", "time"))
MOMENT = types.NamedTuple((types.float64, types.float64, types.int64), Moment)


def signature(policy: RowType) -> Any:
    return types.boolean(policy, ACCOUNT, CALL, types.int64, types.int64, MOMENT, types.float64, types.float64)


def on_plan(
    policy: Row, accounts: Row, latest: Row, first: int, end: int, now: Moment, amount: float, value: float
) -> bool:
    account = row_at(accounts, first)
    row_at(policy, first).on_plan(status_of(account, now), stage_of(account, now))
    return False


def on_win(
    policy: Row, accounts: Row, latest: Row, first: int, end: int, now: Moment, amount: float, value: float
) -> bool:
    row_at(policy, first).on_win(status_of(row_at(accounts, first), now), amount, value)
    return False


def on_loss(
    policy: Row, accounts: Row, latest: Row, first: int, end: int, now: Moment, amount: float, value: float
) -> bool:
    row_at(policy, first).on_loss(status_of(row_at(accounts, first), now), amount, value)
    return False


def on_outcome(
    policy: Row, accounts: Row, latest: Row, first: int, end: int, now: Moment, amount: float, value: float
) -> bool:
    row_at(policy, first).on_outcome(status_of(row_at(accounts, first), now), amount)
    return False


def on_tick(
    policy: Row, accounts: Row, latest: Row, first: int, end: int, now: Moment, amount: float, value: float
) -> bool:
    unusual = False
    for i in range(first, end):
        account, latest.advertiser = row_at(accounts, i), i
        if account.since < now.time:
            unusual |= _put(account, row_at(policy, i).on_tick(status_of(account, now)), True)
    return unusual and _check(accounts, latest, first, end)


def on_impression(
    policy: Row, accounts: Row, latest: Row, first: int, end: int, now: Moment, amount: float, value: float
) -> bool:
    unusual = False
    for i in range(first, end):
        account, latest.advertiser = row_at(accounts, i), i
        if account.since <= now.time:
            unusual |= _put(account, row_at(policy, i).on_impression(status_of(account, now), account.estimate), True)
    _no_interleaving()
    return unusual and _check(accounts, latest, first, end)


def on_traffic(
    policy: Row, accounts: Row, latest: Row, first: int, end: int, now: Moment, amount: float, value: float
) -> bool:
    unusual = False
    if amount == 1 and not value:
        # The common case. A policy's branches for other counts are compiled away, and so is a probability of 1.
        for i in range(first, end):
            account, latest.advertiser = row_at(accounts, i), i
            unusual |= _put(account, row_at(policy, i).on_traffic(status_of(account, now), 1), False)
    else:
        for i in range(first, end):
            account, latest.advertiser = row_at(accounts, i), i
            unusual |= _put(account, row_at(policy, i).on_traffic(status_of(account, now), int(amount)), True)
    _no_interleaving()
    return unusual and _check(accounts, latest, first, end)


@intrinsic
def _no_interleaving(typing: Any) -> Any:
    """Have the calling function's loops take one vector at a step. LLVM takes four, and so none of under 16 rows."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        hint = builder.module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(1)])
        loop = ir.MDValue(builder.module, [], str(len(builder.module.metadata)))
        loop.operands = loop, hint
        for block in builder.function.blocks:
            if block.is_terminated:
                block.terminator.set_metadata("llvm.loop", loop)

    return types.none(), emit


@shared
def _put(account: Row, answer: Any, throttling: bool) -> bool:
    """Put an answer in force, and return whether it throttles or is invalid. Raising here would prevent vectorising."""
    multiplier, probability = as_bid(answer)
    account.multiplier = multiplier
    if throttling or probability != 1:
        account.probability = probability
    # As whole numbers, the bits of NaN and of negative floats are above those of any valid multiplier.
    return (np.float64(multiplier).view(np.uint64) > _LARGEST_BITS) | (probability != 1)


@shared
def _check(accounts: Row, latest: Row, first: int, end: int) -> bool:
    """Raise `InvalidBid` if any of the advertisers first:end has one, and otherwise return True."""
    for i in range(first, end):
        account, latest.advertiser = row_at(accounts, i), i
        if not is_valid(account.multiplier, account.probability):
            raise InvalidBid
    return True
