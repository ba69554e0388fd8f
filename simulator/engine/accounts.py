"""What each advertiser knows, and the bid that it has in force. Policies see this, and never the ledger."""

from typing import Any, NamedTuple

import numpy as np

from equilibrium.support.checks import LARGEST, Floats
from equilibrium.support.compiled import aligned, shared
from simulator.policies.interface import Stage, Status
from simulator.setting.plan import planned_at


class Account(NamedTuple):
    """One advertiser's numbers, or a column of each for all advertisers.

    `budget`, `spend`, `value` and `wins` are this period's, as reported. `since` is the hour at which the campaign
    started, or infinity while it is not running. `estimate` is its value for the impression on offer. The rest is the
    plan in force, as in `setting.plan` and `Stage`.
    """

    multiplier: Any
    probability: Any
    budget: Any
    spend: Any
    value: Any
    wins: Any
    since: Any
    estimate: Any
    share: Any
    next_share: Any
    planned: Any
    next_planned: Any
    period: Any
    stop: Any
    impressions: Any
    rate: Any


class Moment(NamedTuple):
    """The hour, the share of the traffic that was forecast by then, and the impressions offered so far."""

    time: float
    share: float
    impressions: int


SPEND, VALUE, WINS, SINCE = map(Account._fields.index, ("spend", "value", "wins", "since"))
# The array `latest` describes the latest call of a hook, for the message if it fails: the hook, the advertiser and the
# hour. For a plain policy the other arguments follow, and then the addresses of any exception's three parts.
CALL_SIZE, NO_CALL = 11, -1
# How to call one hook for one advertiser. `loop` is the address of the compiled loop, or 0 if it lacks the hook.
# `state`, `stride` and `columns` locate the policies' table of state. For a plain policy, `loop` is PLAIN and `state`
# is the address of a Python function. Neighbours with the same loop and state form a range, which one call serves. The
# first entry of a range has its `end`, and the `next` range's start or n.
HOOK = np.dtype({"names": ["loop", "state", "stride", "columns", "end", "next"], "formats": ["i8"] * 2 + ["i4"] * 4})
PLAIN = -1


class InvalidBid(Exception):
    """A compiled hook gave an invalid bid, which is now in the account of the advertiser that was last called."""


def new_table(columns: int, rows: int) -> Floats:
    """A table of zeros, indexed by column and then by row, with rows to spare up to a multiple of 8."""
    # An odd number of cache lines for each column keeps the cells of one row from evicting each other.
    return aligned(np.zeros((columns, (-(-rows // 8) | 1) * 8)))


def arguments_for(hook: str, account: Account, now: Moment, amount: float, value: float) -> tuple[Any, ...]:
    """The arguments of a hook that is called from Python. They match those that `compiling.loops` passes."""
    status = status_of(account, now)
    match hook:
        case "on_impression":
            return status, account.estimate
        case "on_traffic":
            return status, int(amount)
        case "on_win" | "on_loss":
            return status, amount, value
        case "on_outcome":
            return status, amount
        case "on_plan":
            return status, stage_of(account, now)
    return (status,)


@shared
def status_of(account: Account, now: Moment) -> Status:
    return Status(
        now.time,
        now.impressions,
        account.budget,
        planned_at(account, now.share),
        account.spend,
        account.value,
        int(account.wins),
        account.multiplier,
        account.probability,
    )


@shared
def stage_of(account: Account, now: Moment) -> Stage:
    return Stage(int(account.period), now.time, account.stop, account.impressions, account.rate)


@shared
def is_valid(multiplier: float, probability: float) -> bool:
    return (multiplier >= 0) & (multiplier <= LARGEST) & (probability >= 0) & (probability <= 1)
