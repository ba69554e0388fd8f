"""Cut a run's time into stretches, and restate its `SpendLimits` over them as the solver takes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from equilibrium import Market, SolveError
from equilibrium.markets.auction import Auction
from equilibrium.markets.timed import Limits, Stretch, TimedMarket
from equilibrium.support.checks import Flags, Floats, Ints
from simulator.setting.conditions import Conditions
from simulator.setting.limits import SpendLimits

# A solve takes some 400 bytes for each advertiser in each stretch.
MAX_MULTIPLIERS = 10_000_000


@dataclass(frozen=True, eq=False)
class Timeline:
    """The S stretches that have traffic. Each lasts from hour `start` to `stop`, and `before` impressions precede it.

    `flights` (2 x n) has each campaign's hours. `periods` and `limits` number the stretches, as in a `TimedMarket`.
    """

    start: Floats
    stop: Floats
    before: Floats
    impressions: Floats
    flights: Floats
    limits: Limits
    periods: Ints
    targets: Floats

    @classmethod
    def of(
        cls, market: Market, conditions: Conditions, arrived: Callable[[Floats], Floats], extra_cuts: Any = ()
    ) -> "Timeline":
        """`arrived` gives the number of impressions that come before each of some hours."""
        own, hours, periods = SpendLimits.of(market, conditions), conditions.hours, conditions.period_starts
        cuts = np.unique(np.minimum(np.r_[periods, own.start, own.stop, extra_cuts, hours], hours))
        before = np.r_[0, arrived(cuts[1:-1]), market.impressions]
        busy = np.diff(before) > 0
        start, stop = cuts[:-1][busy], cuts[1:][busy]
        first, end = start.searchsorted(own.start), start.searchsorted(own.stop)
        return cls(
            start=start,
            stop=stop,
            before=before[:-1][busy],
            impressions=np.diff(before)[busy],
            flights=own.flights,
            limits=Limits(*(column[first < end] for column in (own.advertiser, first, end, own.amount))),
            periods=np.unique(start.searchsorted(periods[periods <= start[-1]])),
            targets=own.targets,
        )

    @cached_property
    def present(self) -> Flags:
        """S x n: whose campaign covers each stretch."""
        if (count := len(self.start)) * len(self.targets) > MAX_MULTIPLIERS:
            raise SolveError(
                f"flights, days and top-ups cut time into {count:,} stretches, and stretches x advertisers may be at "
                f"most {MAX_MULTIPLIERS:,}; round the hours of the flights"
            )
        return (self.flights[0] <= self.start[:, None]) & (self.stop[:, None] <= self.flights[1])

    def is_steady(self, budgets: Floats) -> bool:
        """Whether everyone is present for all the traffic, with no limit but these budgets."""
        lasting = len(self.start) == 1 and self.present.all() and np.isinf(self.targets).all()
        return bool(lasting and (self.limits.amount >= budgets[self.limits.advertiser]).all())

    def stretch(self, s: int, market: Market, *contents: Any) -> Stretch:
        """`contents` are the rest of a `Stretch`, from its prices on."""
        return Stretch(float(self.start[s]), float(self.stop[s]), market, self.present[s], *contents)

    def model(
        self, market: Market, auction: Auction, stretches: Sequence[Stretch], sampled: bool = False
    ) -> TimedMarket:
        return TimedMarket(market, tuple(stretches), self.limits, self.periods, self.targets, auction, sampled)
