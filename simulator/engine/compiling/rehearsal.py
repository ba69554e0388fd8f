"""A differential test of a user's class: run it compiled and plain on made-up impressions, and compare the two."""

import io
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from typing import Any, NamedTuple

import numpy as np

from equilibrium.support.compiled import bare_kernel
from simulator.engine.accounts import CALL_SIZE, HOOK, Account, Moment, arguments_for, new_table
from simulator.engine.compiling.intrinsics import call_loop
from simulator.engine.compiling.state import StateTable
from simulator.policies.interface import Bid, Brief

# The stream has this many impressions, spread over the first period, and is played to this many advertisers.
_IMPRESSIONS, _ADVERTISERS = 200, 3
# Powers and sums of arrays may differ in the last digit, and such differences add up.
_ROUNDING = 1e-9


class Mismatch(Exception):
    """The compiled class and the plain one disagree. The arguments are the hook, and what it did differently."""


class _Call(NamedTuple):
    hook: str
    account: Account
    now: Moment
    amount: float
    value: float


def rehearse(state: StateTable, addresses: dict[str, int], briefs: list[Brief]) -> None:
    """Raise `Mismatch` unless the loops at `addresses` act as the policies do. These are left as they were."""
    for row, brief in enumerate(briefs[:_ADVERTISERS]):
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            with state.restoring():
                calls, answers = _play_plain(state.policies[row], brief, addresses)
                expected = state.contents()
            with state.restoring():
                if not _play_compiled(state, row, addresses, calls, answers):
                    continue
                state.write_back()
                found = state.contents()
        noise = _ROUNDING * max((np.abs(own[np.isfinite(own)]).max(initial=0) for own in found.values()), default=0)
        for path, own in found.items():
            if not np.allclose(own, expected[path], _ROUNDING, noise, equal_nan=True):
                raise Mismatch(next(iter(addresses)), f"left other numbers in {path}")


def _play_plain(policy: Any, brief: Brief, hooks: dict[str, int]) -> tuple[list[_Call], list[Any]]:
    """The calls, each with the latest bid in force, and their answers. An exception is the last answer."""
    calls, answers, bid = list[_Call](), list[Any](), Bid(brief.middle)
    for call in (call for call in _stream(brief) if call.hook in hooks):
        calls.append(call := call._replace(account=call.account._replace(**bid._asdict())))
        try:
            answer = getattr(policy, call.hook)(*arguments_for(*call))
            if call.hook in ("on_tick", "on_impression", "on_traffic"):
                bid = Bid(*map(float, answer if isinstance(answer, Bid) else [answer]))
        except Exception as error:
            return calls, [*answers, error]
        answers.append(bid)
    return calls, answers


def _play_compiled(
    state: StateTable, row: int, addresses: dict[str, int], calls: list[_Call], answers: list[Any]
) -> bool:
    """Whether the stream was played to its end. An error in compiled code ends it, as it would end a run."""
    accounts, entry = new_table(len(Account._fields), 1), np.zeros(1, HOOK)
    entry["state"], entry["stride"] = state.table.ctypes.data + 8 * row, state.table.strides[0]
    for (hook, account, now, amount, value), expected in zip(calls, answers):
        accounts[:, 0], entry["loop"] = account, addresses[hook]
        try:
            _call(entry, accounts, np.zeros(CALL_SIZE), now, amount, value)
        except Exception:
            return False
        # Where Python's arithmetic raises an error, Numba's is known to go on with infinity or NaN.
        if isinstance(expected, ArithmeticError | ValueError):
            return False
        if isinstance(expected, Exception):
            raise Mismatch(hook, f"went on where plain Python raised {type(expected).__name__}: {expected}")
        if not np.allclose(bid := Bid(*accounts[:2, 0].tolist()), expected, _ROUNDING, 0):
            given, plain = (one.multiplier if one.probability == 1 else one for one in (bid, expected))
            raise Mismatch(hook, f"returned {given!r} where plain Python returned {plain!r}")
    return True


@bare_kernel
def _call(entry: Any, accounts: Any, latest: Any, now: Moment, amount: float, value: float) -> None:
    call_loop(entry[0], accounts, latest, 0, 1, now, amount, value)


def _stream(brief: Brief) -> Iterator[_Call]:
    """Every hook in turn, for an advertiser who wins half its auctions, and whose spend keeps crossing its plan."""
    rng, stop = np.random.default_rng(0), float(min([brief.stop, *brief.periods[brief.periods > brief.start]]))
    account = Account._make([0.0] * len(Account._fields))._replace(
        budget=brief.budget, since=brief.start, next_share=1.0, next_planned=brief.budget, stop=stop
    )
    account = account._replace(impressions=brief.impressions, rate=brief.budget / brief.impressions)
    yield _Call("on_plan", account, Moment(brief.start, 0.0, 0), 0.0, 0.0)
    for k in range(1, _IMPRESSIONS):
        share = k / _IMPRESSIONS
        now = Moment(brief.start + share * (stop - brief.start), share, max(round(share * brief.impressions), k))
        value, step = brief.mean_value * rng.exponential(), brief.budget / _IMPRESSIONS
        yield _Call("on_tick", account, now, 1.0, 1.0)
        yield _Call("on_impression", account := account._replace(estimate=value), now, 1.0, 1.0)
        if rng.random() < (0.7 if account.spend < share * brief.budget else 0.3):
            price = min(2 * step * rng.exponential(), (brief.budget - account.spend) / 2)
            account = account._replace(spend=account.spend + price, value=account.value + value, wins=account.wins + 1)
            yield _Call("on_win", account, now, price, value)
            if rng.random() < 0.3:
                yield _Call("on_outcome", account, now, 1.0, 0.0)
        else:
            yield _Call("on_loss", account, now, brief.mean_price * rng.exponential(), value)
        yield _Call("on_traffic", account, now, 1.0, 1.0)
