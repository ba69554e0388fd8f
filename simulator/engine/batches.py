"""Policies with `on_batch`: show them the impressions until the next tick, and enter their bids in the blocks."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from equilibrium.support import checks
from equilibrium.support.checks import Floats, Ints
from simulator.engine.clearing import NO_BATCH_BID, UNSOLD, Sales
from simulator.engine.clock import Process, until
from simulator.engine.exchange import Exchange
from simulator.policies.interface import Adapter
from simulator.setting.impressions import SparseBlock

# A tick's impressions are in memory together, and each of their values several times.
MAX_BATCH_VALUES = 50_000_000


class Batches:
    """An iterator over the run's blocks, with the bids of `on_batch` entered. It draws as far as the next tick."""

    def __init__(self, exchange: Exchange, blocks: Iterable[Any], ticks: Floats, hours: float) -> None:
        self.exchange, self._source, self._drawn = exchange, iter(blocks), deque[Any]()
        advertisers, alike = exchange.advertisers, defaultdict(list)
        for i in advertisers.batched:
            brief, own = advertisers.briefs[i], advertisers.own_ticks.get(i)
            alike[brief.start, brief.stop, None if own is None else own.tobytes()].append(i)
        for (start, stop, _), some in alike.items():
            own = advertisers.own_ticks.get(some[0], ticks)
            edges = np.r_[start, own[(start < own) & (own < stop)], stop if stop < hours else np.inf]
            exchange.env.process(self._bid(np.array(some), edges))
        self._adapters = [i for i in advertisers.batched if isinstance(advertisers.policies[i], Adapter)]
        if self._adapters:
            exchange.listeners.append(self._report_results)

    def __iter__(self) -> Iterator[Any]:
        while self._drawn or self._draw():
            yield self._drawn[0]
            self._drawn.popleft()

    def _draw(self) -> bool:
        if (block := next(self._source, None)) is not None:
            self._drawn.append(block._replace(bids=np.full(block.estimates.size, NO_BATCH_BID)))
        return block is not None

    def _bid(self, some: Ints, edges: Floats) -> Process:
        """The process that asks some advertisers, at each of the hours `edges`, for their bids until the next."""
        exchange = self.exchange
        for hour, end in pairwise(edges):
            yield from until(exchange.env, float(hour))
            # The calendar goes first, and then `on_tick`.
            yield exchange.env.timeout(0)
            yield exchange.env.timeout(0)
            exchange.inform(some, now := exchange.catch_up(ticks=True))
            parts = list(self._entries(some, end))
            values = np.hstack([np.empty((len(some), 0)), *(own for _, _, own in parts)])
            bids, done = exchange.advertisers.batch(some, now, values), 0
            for block, entries, own in parts:
                offered = own > 0
                block.bids[entries[offered]] = bids[:, done : (done := done + own.shape[1])][offered]

    def _entries(self, some: Ints, end: float) -> Iterator[tuple[Any, Ints, Floats]]:
        """For each block with impressions still to be sold before hour `end`, yield it, the flat indices in it of some
        advertisers' estimates, and those estimates (both advertisers x impressions)."""
        k = size = 0
        while k < len(self._drawn) or self._draw():
            block, k = self._drawn[k], k + 1
            rows = np.arange(max(self.exchange.sold - block.first, 0), stop := block.times.searchsorted(end))
            size += max(len(rows) * len(some), len(rows) * block.estimates.size // len(block.times))
            checks.within("on_batch, between two ticks (set more ticks)", size, MAX_BATCH_VALUES, "values")
            if isinstance(block, SparseBlock):
                yield block, *_sparse_entries(block, rows, some)
            else:
                entries = rows * block.estimates.shape[1] + some[:, None]
                yield block, entries, block.estimates.take(entries)
            if stop < len(block.times):
                return

    def _report_results(self, block: Any, sold: slice, sales: Sales) -> None:
        """Tell each `Adapter` whose campaign is running how the auctions `sold` of a block ended."""
        advertisers, winners = self.exchange.advertisers, np.where(sales.price[sold] == UNSOLD, -1, sales.bidder[sold])
        highest_loser = np.maximum(sales.bid[sold, -1], block.reserves[sold])
        for i in self._adapters:
            if advertisers.accounts.since[i] < np.inf:
                (row, slot), own = (winners == i).nonzero(), np.zeros((3, len(winners)))
                own[:, row] = slot + 1, sales.price[sold][row, slot], sales.outcomes[sold][row, slot]
                advertisers.policies[i].on_results(*own, highest_loser)


def _sparse_entries(block: SparseBlock, rows: Ints, some: Ints) -> tuple[Ints, Floats]:
    """An advertiser's estimate is 0 where it has no entry."""
    entries, values = np.zeros((len(some), len(rows)), int), np.zeros((len(some), len(rows)))
    if len(rows):
        entry = np.arange(block.starts[rows[0]], block.starts[rows[-1] + 1])
        entry = entry[np.isin(block.advertisers[entry], some)]
        cells = some.searchsorted(block.advertisers[entry]), block.starts.searchsorted(entry, "right") - 1 - rows[0]
        entries[cells], values[cells] = entry, block.estimates[entry]
    return entries, values
