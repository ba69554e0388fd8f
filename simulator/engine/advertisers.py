"""Start the advertisers' policies, call those that are plain Python, and name the one at fault when a hook fails."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING, Any

import numba
import numpy as np

from equilibrium import InputError
from equilibrium.support import checks
from equilibrium.support.checks import LARGEST, Floats, Ints
from simulator.engine import operations
from simulator.engine.accounts import (
    CALL_SIZE,
    HOOK,
    NO_CALL,
    PLAIN,
    Account,
    InvalidBid,
    Moment,
    arguments_for,
    is_valid,
    new_table,
    status_of,
)
from simulator.engine.hooks import ON_TICK, Bidders
from simulator.policies import BUILT_IN, Bid, Brief, PolicyError, Status, describe
from simulator.policies.interface import HOOKS, Adapter, is_compiled
from simulator.policies.subset import OutsideSubset

if TYPE_CHECKING:
    from simulator.engine.compiling.groups import Group

# On a sparse table with more advertisers than this, calling every `on_traffic` after each impression would cost more
# than the auction. Each is then told of the impressions that it missed when its bid is next needed.
_TOLD_AT_ONCE = 1000


class Advertisers:
    """The advertisers of a run and their policies. The policy of one with no money or no values is never called.

    `bidders` is what the kernels need, and `accounts` has its columns by name. The kernels run the ticks of compiled
    policies. Plain ones with `on_tick` are listed in `ticked`, or in `own_ticks` if they choose their own hours.
    `batched` lists those with `on_batch`. `notes` say why any class that was to be compiled runs as plain Python.
    """

    def __init__(self, policies: list[Any], briefs: list[Brief], sparse: bool) -> None:
        self.policies, self.briefs, count = policies, briefs, len(policies)
        table = new_table(len(Account._fields), count)
        self.accounts = accounts = Account(*table[:, :count])
        accounts.multiplier[:] = [min(1.0, brief.upper) for brief in briefs]
        accounts.probability[:], accounts.since[:] = 1.0, np.inf
        told = np.zeros(count if sparse and count > _TOLD_AT_ONCE else 0, np.int64)
        hooks, latest = np.zeros((len(HOOKS), count + 1), HOOK), np.zeros(CALL_SIZE)
        columns = accounts.multiplier, accounts.probability, accounts.estimate
        self.bidders = Bidders(table, *columns, hooks, latest, told, None if operations.FAILURE else True)
        self.batched: list[int] = []
        self.notes: list[str] = []
        self.ticked: list[int] = []
        self.own_ticks: dict[int, Floats] = {}
        self._groups: list[Group] = []
        self._callback = self._call_plain
        self._start([i for i, brief in enumerate(briefs) if brief.lower])

    def status(self, i: int, now: Moment) -> Status:
        return status_of(Account(*self.bidders.accounts[:, i].tolist()), now)

    def tick(self, advertisers: Ints, now: Moment) -> None:
        """Call `on_tick` for those of some advertisers whose campaigns are running."""
        for i, numbers in zip(advertisers.tolist(), self.bidders.accounts[:, advertisers].T.tolist()):
            if (account := Account(*numbers)).since < now.time:
                self.put(i, self._call(i, "on_tick", now.time, status_of(account, now)), "on_tick", now.time)

    def batch(self, advertisers: Ints, now: Moment, values: Floats) -> Floats:
        """Call `on_batch` with each one's row of `values`, and return the bids. Set its multiplier to their ratio."""
        bids = np.empty_like(values)
        for k, (i, numbers) in enumerate(zip(advertisers.tolist(), self.bidders.accounts[:, advertisers].T.tolist())):
            answer = self._call(i, "on_batch", now.time, status_of(Account(*numbers), now), values[k].copy())
            try:
                bids[k] = np.asarray(answer, float).reshape(values.shape[1])
            except (TypeError, ValueError, RuntimeError) as error:
                given = f"shape {tuple(answer.shape)}: {error}" if hasattr(answer, "shape") else f"{answer!r:.60}"
                cause = f"must return a bid for each of {values.shape[1]:,} impressions, and returned {given}"
                raise self._failure(i, "on_batch", now.time, cause) from None
        if not (valid := (bids >= 0) & (bids <= LARGEST)).all():
            cause = f"returned the bid {bids[~valid][0]}; expected finite numbers from 0"
            raise self._failure(advertisers[valid.all(1).argmin()], "on_batch", now.time, cause)
        valuing = (worth := values.sum(1)) > 0
        self.accounts.multiplier[advertisers[valuing]] = (bids * (values > 0)).sum(1)[valuing] / worth[valuing]
        return bids

    def put(self, i: int, answer: Any, source: str, time: float) -> bool:
        """Put a policy's answer in force, and return whether it throttles: whether its probability is below 1."""
        try:
            multiplier, probability = answer if isinstance(answer, Bid) else (answer, 1.0)
            if is_valid(multiplier, probability):
                self.accounts.multiplier[i], self.accounts.probability[i] = multiplier, probability
                return bool(probability < 1)
        except (TypeError, ValueError):
            pass
        raise self._failure(i, source, time, f"returned {answer!r}; expected a finite multiplier from 0, or a Bid")

    def blame(self, error: Exception) -> Exception:
        """Turn an exception from a kernel into a `PolicyError` about the latest hook, if any hook was called."""
        hook, advertiser, time = self.bidders.latest[:3].tolist()
        name, i = HOOKS[int(hook)], int(advertiser)
        if hook == NO_CALL:
            return error
        if isinstance(error, InvalidBid):
            bid = Bid(self.accounts.multiplier.item(i), self.accounts.probability.item(i))
            self.put(i, bid.multiplier if bid.probability == 1 else bid, name, time)
        return self._failure(i, name, time, f"raised {type(error).__name__}: {error}")

    def write_back(self) -> None:
        """Leave users' compiled policies with the state that they would have without the decorator."""
        states = [group.state for group in self._groups if group.state.layout.kind not in BUILT_IN.values()]
        for state in states:
            state.write_back()
        for state in states:
            if changed := state.changed_from_outside():
                raise PolicyError(
                    f"policy {state.layout.kind.__name__}: other code changed {changed} during the run, unseen by its "
                    "compiled hooks; share such numbers in a NumPy array on self, or remove @compiled_policy"
                )

    def _start(self, taking_part: list[int]) -> None:
        by_class, users = defaultdict(list), Counter(map(id, self.policies))
        for i in taking_part:
            policy, brief = self.policies[i], self.briefs[i]
            if hasattr(policy, "start") and (first := self._call(i, "start", brief.start, brief)) is not None:
                self.put(i, first, "start", brief.start)
            if hasattr(policy, "on_batch"):
                self.batched.append(i)
            if hasattr(policy, "own_ticks") and (hasattr(policy, "on_tick") or hasattr(policy, "on_batch")):
                self.own_ticks[i] = self._own_ticks(i)
            # Compiled state has a row for each advertiser, and only the kernels update it. So an object that is shared,
            # or that is called from Python at its own ticks, cannot be compiled.
            by_class[type(policy), users[id(policy)] == 1 and i not in self.own_ticks].append(i)
        plain = []
        for (kind, apart), advertisers in by_class.items():
            if not (is_compiled(kind) and self._compile(advertisers, apart)):
                plain += advertisers
        self._enter_plain(sorted(plain))
        for entries in self.bidders.hooks:
            _link_ranges(entries)

    def _compile(self, advertisers: list[int], apart: bool) -> bool:
        """Compile the policies of one class, and return True; or else note why they must run as plain Python."""
        policy = self.policies[advertisers[0]]
        who = f"The policy {describe(policy)} runs"
        try:
            if not apart or hasattr(policy, "on_batch"):
                cause = "it has own_ticks or on_batch, or one object serves several advertisers"
            elif operations.FAILURE:
                raise operations.FAILURE
            else:
                from simulator.engine.compiling.groups import compiled_groups

                for group in list(compiled_groups(advertisers, self.policies, self.briefs)):
                    self._enter_compiled(group)
                return True
        except OutsideSubset as outside:
            cause = str(outside)
        except PolicyError:
            raise
        except Exception as error:
            who, failure = "Policies run", f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            cause = f"compiling fails with Numba {numba.__version__} ({failure}); install the one in constraints.txt"
        self.notes.append(f"{who} as plain Python, which is slower: {cause}.")
        return False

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
                entries["loop"][having], entries["state"][having] = PLAIN, id(self._callback)

    def _enter_compiled(self, group: "Group") -> None:
        advertisers, table = np.array(group.advertisers), group.state.table
        self._groups.append(group)
        for hook, address in group.addresses.items():
            entries = self.bidders.hooks[HOOKS.index(hook)]
            entries[["loop", "stride", "columns"]][advertisers] = address, table.strides[0], len(table)
            # A loop adds the advertiser's number to this address, and must arrive at its row in the group.
            entries["state"][advertisers] = table.ctypes.data + 8 * (np.arange(len(advertisers)) - advertisers)

    def _call_plain(self) -> None:
        """Do for plain policies what `compiling.loops` does. The kernels call this, with its arguments in `latest`."""
        number, first, time, end, share, impressions, amount, value = self.bidders.latest[:8].tolist()
        hook, now, throttling = HOOKS[int(number)], Moment(time, share, int(impressions)), False
        for i, numbers in enumerate(self.bidders.accounts[:, int(first) : int(end)].T.tolist(), int(first)):
            account = Account(*numbers)
            if hook != "on_impression" or account.since <= time:
                answer = self._call(i, hook, time, *arguments_for(hook, account, now, amount, value))
                if hook in ("on_impression", "on_traffic"):
                    throttling |= self.put(i, answer, hook, time)
        self.bidders.latest[3] = throttling

    def _call(self, i: int, hook: str, time: float, *arguments: Any) -> Any:
        try:
            return getattr(self.policies[i], hook)(*arguments)
        except Exception as error:
            raise self._failure(i, hook, time, f"raised {type(error).__name__}: {error}") from error

    def _failure(self, i: int, hook: str, time: float, cause: str) -> PolicyError:
        hook = policy.method if isinstance(policy := self.policies[i], Adapter) else hook
        where = f"policy {describe(policy)}, advertiser {self.briefs[i].name!r}, hour {time:.6g}"
        return PolicyError(f"{where}: {hook} {cause}")


def _link_ranges(entries: Any) -> None:
    """Set `end` and `next` for each range of neighbours with one loop and state. The last entry heads the list."""
    count = len(entries) - 1
    cuts = np.r_[0, 1 + np.flatnonzero((np.diff(entries["loop"]) != 0) | (np.diff(entries["state"]) != 0))]
    used = np.flatnonzero(entries["loop"][cuts])
    entries["end"][cuts[used]] = cuts[used + 1]
    entries["next"][np.r_[count, cuts[used]]] = np.r_[cuts[used], count]
