"""The advertisers' policies: starting them, calling those that are plain Python, and saying which one failed."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import numpy as np

from equilibrium import InputError
from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints
from simulator.engine.accounts import NOT_ASKED, Account, Moment, is_valid, stage_of, status_of
from simulator.engine.compiling.groups import Group, compiled_groups, loop_address
from simulator.engine.compiling.loops import InvalidBid
from simulator.engine.compiling.rows import new_table
from simulator.engine.hooks import HOOK, ON_TICK, SIGNATURE, Bidders, python_loop
from simulator.policies import BUILT_IN, Bid, Brief, PolicyError, Status, describe
from simulator.policies.interface import HOOKS, is_compiled

# With more advertisers than this on a sparse table, telling them all of each impression costs more than its auction.
_TOLD_AT_ONCE = 1000


class Advertisers:
    """`bidders` is what the kernels need, and `accounts` its columns. Those with no money or values have no policy.

    The kernels run the ticks of compiled policies. The others are `ticked` at the run's ticks or at their `own_ticks`.
    """

    def __init__(self, policies: list[Any], briefs: list[Brief], sparse: bool) -> None:
        self.policies, self.briefs, count = policies, briefs, len(policies)
        table = new_table(len(Account._fields), count)
        self.accounts = accounts = Account(*table[:, :count])
        accounts.multiplier[:] = [min(1.0, brief.upper) for brief in briefs]
        accounts.probability[:], accounts.since[:] = 1.0, np.inf
        told = np.zeros(count if sparse and count > _TOLD_AT_ONCE else 0, np.int64)
        hooks, asked = np.zeros((len(HOOKS), count + 1), HOOK), np.zeros(3)
        self.bidders = Bidders(table, accounts.multiplier, accounts.probability, accounts.estimate, hooks, asked, told)
        self.ticked: list[int] = []
        self.own_ticks: dict[int, Floats] = {}
        self._groups: list[Group] = []
        self._callbacks = [partial(self._call_plain, hook) for hook in HOOKS]
        self._compiled = np.zeros(count, bool)
        self._start([i for i, brief in enumerate(briefs) if brief.lower])

    def status(self, i: int, now: Moment) -> Status:
        return status_of(Account(*self.bidders.accounts[:, i].tolist()), now)

    def tick(self, advertisers: Ints, now: Moment) -> None:
        """Call `on_tick` for those of some advertisers whose campaigns are running."""
        for i, numbers in zip(advertisers.tolist(), self.bidders.accounts[:, advertisers].T.tolist()):
            if (account := Account(*numbers)).since < now.time:
                self.put(i, self._call(i, "on_tick", now.time, status_of(account, now)), "on_tick", now.time)

    def put(self, i: int, answer: Any, source: str, time: float) -> bool:
        """Put a policy's answer in force, and say whether it throttles."""
        try:
            multiplier, probability = answer if isinstance(answer, Bid) else (answer, 1.0)
            if is_valid(multiplier, probability):
                self.accounts.multiplier[i], self.accounts.probability[i] = multiplier, probability
                return bool(probability < 1)
        except (TypeError, ValueError):
            pass
        raise self._failure(i, source, time, f"returned {answer!r}; expected a finite multiplier from 0, or a Bid")

    def blame(self, error: Exception) -> Exception:
        """The error to raise for one that came out of a kernel, where only the latest hook can have caused it."""
        hook, advertiser, time = self.bidders.asked.tolist()
        name, i = HOOKS[int(hook)], int(advertiser)
        if hook == NOT_ASKED or not self._compiled[i] or isinstance(error, PolicyError):
            return error
        if isinstance(error, InvalidBid):
            bid = Bid(self.accounts.multiplier.item(i), self.accounts.probability.item(i))
            self.put(i, bid.multiplier if bid.probability == 1 else bid, name, time)
        return self._failure(i, name, time, f"raised {type(error).__name__}: {error}")

    def write_back(self) -> None:
        """Leave users' compiled policies with the state that they would have without the decorator."""
        for group in self._groups:
            if group.state.layout.kind not in BUILT_IN.values():
                group.state.write_back()

    def _start(self, taking_part: list[int]) -> None:
        by_class, users = defaultdict(list), Counter(map(id, self.policies))
        for i in taking_part:
            policy, brief = self.policies[i], self.briefs[i]
            if hasattr(policy, "start") and (first := self._call(i, "start", brief.start, brief)) is not None:
                self.put(i, first, "start", brief.start)
            if hasattr(policy, "own_ticks") and hasattr(policy, "on_tick"):
                self.own_ticks[i] = self._own_ticks(i)
            # A row of state is one advertiser's, and is brought up to date only inside the kernels.
            alone = users[id(policy)] == 1 and i not in self.own_ticks
            by_class[type(policy) if alone and is_compiled(type(policy)) else None].append(i)
        self._enter_plain(by_class.pop(None, []))
        for advertisers in by_class.values():
            for group in compiled_groups(advertisers, self.policies):
                self._enter_compiled(group)
        for entries in self.bidders.hooks:
            _link_runs(entries)

    def _own_ticks(self, i: int) -> Floats:
        hours = self._call(i, "own_ticks", self.briefs[i].start, self.briefs[i])
        try:
            return np.unique(checks.numbers("hours", hours, 1))
        except InputError as error:
            raise self._failure(i, "own_ticks", self.briefs[i].start, f"returned unusable {error}") from None

    def _enter_plain(self, advertisers: list[int]) -> None:
        for k, hook in enumerate(HOOKS):
            having = [i for i in advertisers if hasattr(self.policies[i], hook)]
            if k == ON_TICK:
                self.ticked = [i for i in having if i not in self.own_ticks]
            elif having:
                entries = self.bidders.hooks[k]
                entries["loop"][having], entries["state"][having] = _python_loop(), id(self._callbacks[k])

    def _enter_compiled(self, group: Group) -> None:
        advertisers, table = np.array(group.advertisers), group.state.table
        self._groups.append(group)
        self._compiled[advertisers] = True
        for hook, address in group.addresses.items():
            entries = self.bidders.hooks[HOOKS.index(hook)]
            entries[["loop", "stride", "columns"]][advertisers] = address, table.strides[0], len(table)
            # A loop goes on from this address by the advertiser's number, and must land on its row in the group.
            entries["state"][advertisers] = table.ctypes.data + 8 * (np.arange(len(advertisers)) - advertisers)

    def _call_plain(
        self, hook: str, first: int, end: int, time: float, share: float, impressions: int, amount: float, value: float
    ) -> bool:
        """What `compiling.loops` does, for plain policies. The kernels call this."""
        now, throttling = Moment(time, share, impressions), False
        for i, numbers in enumerate(self.bidders.accounts[:, first:end].T.tolist(), first):
            account = Account(*numbers)
            if hook == "on_impression":
                if account.since <= time:
                    throttling |= self.put(
                        i, self._call(i, hook, time, status_of(account, now), account.estimate), hook, time
                    )
            elif hook == "on_traffic":
                throttling |= self.put(i, self._call(i, hook, time, status_of(account, now), int(amount)), hook, time)
            else:
                news: Iterable[Any] = [amount, value] if hook == "on_win" else [amount]
                self._call(
                    i, hook, time, status_of(account, now), *([stage_of(account, now)] if hook == "on_plan" else news)
                )
        return throttling

    def _call(self, i: int, hook: str, time: float, *arguments: Any) -> Any:
        try:
            return getattr(self.policies[i], hook)(*arguments)
        except Exception as error:
            raise self._failure(i, hook, time, f"raised {type(error).__name__}: {error}") from error

    def _failure(self, i: int, hook: str, time: float, cause: str) -> PolicyError:
        where = f"policy {describe(self.policies[i])}, advertiser {self.briefs[i].name!r}, hour {time:.6g}"
        return PolicyError(f"{where}: {hook} {cause}")


@cache
def _python_loop() -> int:
    return loop_address(python_loop, SIGNATURE)


def _link_runs(entries: Any) -> None:
    """Chain the runs of neighbours who share a hook's loop and state. `entries` has a last one, which is empty."""
    count = len(entries) - 1
    cuts = np.r_[0, 1 + np.flatnonzero((np.diff(entries["loop"]) != 0) | (np.diff(entries["state"]) != 0))]
    used = np.flatnonzero(entries["loop"][cuts])
    entries["end"][cuts[used]] = cuts[used + 1]
    entries["next"][np.r_[count, cuts[used]]] = np.r_[cuts[used], count]
