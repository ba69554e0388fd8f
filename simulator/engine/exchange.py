"""The traffic process: impressions arrive, and are cleared in batches between the other processes' events."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import simpy

from equilibrium.support.checks import Ints
from equilibrium.support.compiled import aligned
from simulator.engine.accounts import NO_CALL, Moment
from simulator.engine.advertisers import Advertisers
from simulator.engine.agenda import Agenda, bring_up_to_date, run_due
from simulator.engine.clearing import ExchangeState, Rules, Sales, clear, clear_sparse
from simulator.engine.clock import Process, step_towards, until
from simulator.engine.hooks import ON_LOSS, PlainFailure, raise_again
from simulator.engine.ledger import Ledger, Totals
from simulator.setting.impressions import SparseBlock

_SUMS = ("spend", "value", "estimated", "wins", "outcomes")


class Exchange:
    """Sells a run's impressions, and keeps the totals. `periods` has those of the periods that have ended.

    `observers` are called after each block, with it and its `Sales`. `listeners` are called after each batch within a
    block, with the batch's slice too.
    """

    def __init__(
        self, rules: Rules, ledger: Ledger, advertisers: Advertisers, agenda: Agenda, dice: Ints, batch_size: int
    ) -> None:
        self.env = simpy.Environment()
        self.rules, self.ledger, self.advertisers, self.batch_size = rules, ledger, advertisers, batch_size
        self.observers: list[Callable[[Any, Sales], object]] = []
        self.listeners: list[Callable[[Any, slice, Sales], object]] = []
        self._losers = len(advertisers.bidders.hooks[ON_LOSS]["loop"].nonzero()[0])
        self.sold, self.blocks_sold = 0, 0
        self.periods: list[Totals] = []
        bids = aligned(np.zeros(len(dice)))
        self._state = ExchangeState(rules, ledger, advertisers.bidders, agenda, bids, aligned(dice))
        self._everyone, self._offered_before_stop = np.arange(len(dice)), np.zeros(len(dice), np.int64)
        self._earlier: Totals | None = None
        self._alarm: tuple[int, simpy.Event] | None = None
        self._pause, self._resumed = math.inf, self.env.event()

    def after(self, impressions: int) -> simpy.Event:
        """An event that fires when this many impressions have been offered. One process at a time may wait."""
        self._alarm = impressions, self.env.event()
        return self._alarm[1]

    def pause_at(self, hour: float) -> None:
        """Let the traffic run, but hold back the impressions from this hour on."""
        if hour != self._pause:
            self._pause, resumed, self._resumed = hour, self._resumed, self.env.event()
            resumed.succeed()

    def traffic(self, blocks: Iterable[Any]) -> Process:
        """The SimPy process that sells the blocks. Each batch ends at the next event, pause or checkpoint."""
        env, sales = self.env, Sales.empty(0, 0)
        for block in blocks:
            times, start = block.times, 0
            if len(times) != len(sales.bid):
                sales = Sales.empty(len(times), len(self.rules.positions))
            while start < len(times):
                # An event at the very time of an impression goes first.
                while times[start] >= (limit := min(env.peek(), self._pause)):
                    yield self._resumed if limit == self._pause else step_towards(env, limit)
                most = min(self.batch_size, self._alarm[0] - self.sold) if self._alarm else self.batch_size
                end = min(int(times.searchsorted(limit)), start + most)
                self._clear(block, start, end, sales)
                self.sold, start = block.first + end, end
                yield from until(env, float(times[end - 1]))
                if self._alarm and self._alarm[0] == self.sold:
                    (_, reached), self._alarm = self._alarm, None
                    yield reached.succeed()
            for observer in self.observers:
                observer(block, sales)
            self.blocks_sold += 1
            # Once nothing refers to the block, the next is drawn into the same memory, which is still in the cache.
            del block
            # Whoever steps the run from outside can stop here, before the next block is drawn.
            yield env.timeout(0)

    def catch_up(self, ticks: bool) -> Moment:
        """Deliver the reports that are due by now, and run the compiled ticks before now; with `ticks`, also at now."""
        now = float(self.env.now)
        last_tick = now if ticks else math.nextafter(now, -math.inf)
        return self._run(run_due, self._state.agenda, self._state.bidders, now, self.sold, last_tick)

    def inform(self, advertisers: Ints, now: Moment, replanned: bool = False) -> None:
        """Bring some advertisers' policies up to date with the traffic, and with their plans if those are new."""
        if replanned or len(self._state.bidders.told):
            self._run(bring_up_to_date, self._state.agenda, self._state.bidders, advertisers, now, replanned)

    def note_new_bids(self) -> None:
        """Tell the kernels that bids were set from Python, so that they check again whether anyone throttles."""
        self._state.agenda.clock["changed"] = True

    def start_campaigns(self, advertisers: Ints) -> None:
        """Start some advertisers' campaigns."""
        self.advertisers.accounts.since[advertisers] = self.env.now
        self.ledger.valued[advertisers] = -self.ledger.valued[-1]

    def stop_campaigns(self, advertisers: Ints) -> None:
        """End some advertisers' campaigns."""
        self.advertisers.accounts.since[advertisers] = np.inf
        self._offered_before_stop[advertisers] = self.ledger.valued[advertisers] + self.ledger.valued[-1]
        self.ledger.allow(advertisers, 0.0)

    def close_period(self) -> None:
        """Put the period's totals aside, and let all money lapse."""
        self._earlier = self.totals()
        self.periods.append(self.period_totals())
        for name in (*_SUMS, "allowed", "granted"):
            self.ledger.books[name] = 0
        for name in ("budget", "spend", "value", "wins", "planned", "next_planned"):
            getattr(self.advertisers.accounts, name)[:] = 0
        self.ledger.left[:] = self.ledger.valued[:] = self._offered_before_stop[:] = 0
        self._state.agenda.clock["period"] += 1

    def period_totals(self) -> Totals:
        """The totals of the present period so far."""
        if len(self._state.bidders.told):
            self.inform(self._everyone, self.catch_up(ticks=False))
        books, accounts, valued = self.ledger.books, self.advertisers.accounts, self.ledger.valued
        multipliers = np.where(books["dry_at"] == np.inf, accounts.multiplier, books["dry_multiplier"])
        offered = np.where(accounts.since == np.inf, self._offered_before_stop, valued[:-1] + valued[-1])
        return Totals(multipliers, offered=offered, **{name: books[name].copy() for name in _SUMS})

    def totals(self) -> Totals:
        """The totals of the whole run so far."""
        now = self.period_totals()
        return now if self._earlier is None else Totals(now.multipliers, *map(np.add, self._earlier[1:], now[1:]))

    def _clear(self, block: Any, start: int, end: int, sales: Sales) -> None:
        reports = (end - start) * min(len(self.rules.positions) + self._losers, len(self._everyone))
        if isinstance(block, SparseBlock):
            reports = min(reports, block.starts[end] - block.starts[start])
        if (agenda := self._state.agenda.with_room(reports)) is not self._state.agenda:
            self._state = self._state._replace(agenda=agenda)
        self._run(clear_sparse if isinstance(block, SparseBlock) else clear, block, start, end, self._state, sales)
        for listener in self.listeners:
            listener(block, slice(start, end), sales)

    def _run(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Call a kernel, and raise a policy's failure in it as the error that the user should see."""
        self._state.bidders.latest[0] = NO_CALL
        try:
            return kernel(*arguments)
        except PlainFailure:
            pass
        except Exception as error:
            if (blamed := self.advertisers.blame(error)) is error:
                raise
            raise blamed from error
        raise_again(self._state.bidders.latest)
