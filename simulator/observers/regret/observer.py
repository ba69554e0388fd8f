"""The observer that collects offers as a run goes on, and works out the regrets at its end."""

from bisect import bisect_left
from functools import partial
from typing import Any

import numpy as np

from equilibrium import Market
from equilibrium.markets.auction import Auction
from equilibrium.support.checks import Flags, Floats
from simulator.engine.clearing import Sales
from simulator.observers.regret.bundles import Items, best_shares
from simulator.observers.regret.offers import Buyers, ScanBuffer, Slots, SoldBlock, gather
from simulator.observers.regret.pools import OFFER, SPAN_SHIFT, MergeBuffers, Pools, is_paid, merge, pools_for
from simulator.setting.conditions import Conditions
from simulator.setting.impressions import Block, SparseBlock
from simulator.setting.limits import SpendLimits
from simulator.setting.plan import Plans

# The threshold of a span that takes any offer. Infinity would give NaN when it is multiplied by a value of 0.
_ANY_PRICE = 1e200
# Targets are raised by this share, so that rounding does not shut out wins that cost exactly the target.
_ROUNDING = 1e-9
# Ties are broken by nudging bids, so a win within this share of the target is taken to cost exactly the target.
_TIE_TOLERANCE = 1e-5
# Offers whose price per value is under this share of both capacity over total value and any target are all bought, so
# they can share the first bin.
_SURELY_BOUGHT = 1 / 16
# Bids are scanned this many at a time, so that their values are still in the processor's cache when they are used.
_SCAN_ENTRIES = 2048
# A merge lowers the thresholds, but takes time. The next one waits for this many offers, or this many for each pool,
# plus this share of all offers so far, since thresholds fall ever more slowly.
_LEAST_OFFERS, _OFFERS_PER_POOL, _SHARE_OF_OFFERS = 2**14, 2, 1 / 8
# Bundles are filled from about this many pools at once, so that the arrays on the way stay in the cache.
_POOLS_PER_CHUNK = 2**17


class Regret:
    """Measures regret, price regret and the optimum. `market` is the steady one, with time taken out.

    The three share one `OfferCollector`, unless they need different limits or different values.
    """

    def __init__(self, market: Market, auction: Auction, conditions: Conditions, plans: Plans) -> None:
        offers, limits = partial(OfferCollector, market, auction), plans.limits
        self.noisy = conditions.noise(market) > 0
        noisy = bool(self.noisy.any())
        self.quasilinear = market.quasilinear
        self.for_optimum = self.for_regret = self.for_price_regret = offers(limits, at_bids=True, at_prices=not noisy)
        if len(limits.amount) > plans.budgets.size:
            self.for_regret = offers(limits.only_periods(plans.budgets), at_bids=True, at_prices=False)
        if noisy:
            self.for_price_regret = offers(limits, at_bids=False, at_prices=True)

    def __call__(self, block: Block | SparseBlock, sales: Sales) -> None:
        for offers in {self.for_optimum, self.for_regret, self.for_price_regret}:
            offers.gather(block, block.values if offers.pools.at_bids else block.estimates, sales)

    def results(self, utility: Floats, spend: Floats) -> dict[str, Floats]:
        """Return the three measures as fields of a `Run`, given the run's totals."""
        for offers in {self.for_optimum, self.for_regret, self.for_price_regret}:
            merge(offers.pools, offers.buffers)
        regret = self.for_regret.best_utility("regret") - utility
        # A target binds the estimates, so under noise it says nothing of how much true value can be won.
        optimum = self.for_optimum.best_utility("optimum", untargeted=self.noisy)
        estimated = self.for_price_regret.buyers.won - self.quasilinear * spend
        price_regret = self.for_price_regret.best_utility("price_regret") - estimated
        return {"regret": regret, "optimum": optimum, "price_regret": price_regret}


class OfferCollector:
    """Collects offers under one set of limits. Wins are priced `at_bids` to beat, `at_prices` paid, or both ways."""

    def __init__(
        self, market: Market, auction: Auction, limits: SpendLimits, *, at_bids: bool, at_prices: bool
    ) -> None:
        spans, targets, positions = limits.spans, limits.targets * (1 + _ROUNDING), np.array(auction.positions)
        self.market, self.spans, self.targets = market, spans, targets
        owner, count = spans.advertiser, market.count
        affordable = spans.capacity / np.where(market.bidders, market.total_values, 1)[owner]
        threshold = np.where(market.quasilinear[owner], 1.0, _ANY_PRICE) * (spans.capacity > 0)
        least_ratio = np.minimum(affordable, targets[owner]) * _SURELY_BOUGHT
        self.pools = Pools.open(spans.capacity, least_ratio, threshold, at_bids, at_prices)
        self.buffers, self.merge_at = MergeBuffers.of(self.pools), 0
        self.scan = ScanBuffer.of(max(count, _SCAN_ENTRIES))
        order = np.argsort(spans.start, kind="stable")
        calendar = np.append(spans.start[order], np.inf), order, owner[order], np.zeros(1, np.int64)
        self.buyers = Buyers(np.zeros(count, np.uint32), np.zeros(count), np.zeros(count), *calendar)
        slots = Slots(positions, auction.payments, *np.empty((2, len(positions))))
        self.slots = None if auction.positions == (1,) else slots
        self.spare_rows = 2 * len(self.scan.candidates) * len(positions) + len(self.pools.cache)

    def gather(self, block: Block | SparseBlock, values: Floats, sales: Sales) -> None:
        columns = block.advertisers if isinstance(block, SparseBlock) else None
        starts = block.starts if isinstance(block, SparseBlock) else np.arange(0, values.size + 1, values.shape[1])
        flat = SoldBlock(block.times, block.reserves, starts, values.ravel(), sales.bidder, sales.bid, sales.price)
        sold, done = (flat, columns, self.slots), 0
        while (done := gather(*sold, done, self.buyers, self.scan, self.pools, self.merge_at)) < len(block.times):
            self._merge_and_grow()

    def best_utility(self, measure: str, untargeted: Flags | bool = False) -> Floats:
        """The utility of each advertiser's best bundle for a measure. The targets of the `untargeted` are ignored."""
        rows, owner = self.pools.rows[: self.pools.size[0]], self.spans.advertiser
        firsts = owner.searchsorted(np.unique(owner[rows["key"][_POOLS_PER_CHUNK::_POOLS_PER_CHUNK] >> SPAN_SHIFT]))
        parts = np.split(rows, [bisect_left(rows["key"], span << SPAN_SHIFT) for span in firsts.tolist()])
        return sum((self._best_of(pools_for(measure, part), untargeted) for part in parts), np.zeros(self.market.count))

    def _best_of(self, rows: Any, untargeted: Flags | bool) -> Floats:
        span, price, value = rows["key"] >> SPAN_SHIFT, rows["price"].copy(), rows["value"].copy()
        owner = self.spans.advertiser[span]
        targets = np.where(untargeted, np.inf, self.targets)[owner]
        allowed = targets * value / (1 + _ROUNDING)
        at_target = is_paid(rows) & (abs(price - allowed) < _TIE_TOLERANCE * price)
        price = np.where(at_target, allowed, price)
        items = Items(span, price, value, value - self.market.quasilinear[owner] * price, targets)
        return np.bincount(owner, best_shares(items, self.spans) * items.utility, self.market.count).astype(float)

    def _merge_and_grow(self) -> None:
        """Merge the pools, put their new thresholds in force, and make room for the offers until the next merge."""
        merge(self.pools, self.buffers)
        kept = self.pools.rows[: self.pools.size[0]]
        np.minimum(self.buyers.threshold, self.pools.threshold[self.buyers.span], out=self.buyers.threshold)
        new = max(_LEAST_OFFERS, _OFFERS_PER_POOL * len(kept), len(self.spans.start))
        self.merge_at = int(self.scan.offer_count[0] * (1 + _SHARE_OF_OFFERS)) + new
        if (needed := len(kept) + new + self.spare_rows) > len(self.pools.rows):
            self.pools = self.pools._replace(rows=np.empty(needed + new // 2, OFFER))
            self.pools.rows[: len(kept)] = kept
            self.buffers = MergeBuffers.of(self.pools)
