"""The general model: S stretches of time, n advertisers, limits on their spend, and a payment rule."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from equilibrium.markets.auction import Auction
from equilibrium.markets.market import Market
from equilibrium.support.arrays import crossing, ranges
from equilibrium.support.checks import Flags, Floats, Ints

DAY = 24.0


@dataclass(frozen=True, eq=False)
class Stretch:
    """A span of hours in which the same advertisers are `present` and the same limits apply, with its impressions.

    market       their valuations, traffic and number. Its budgets mean nothing here.
    prices       for a table: the highest outside bid on each row, which is that row's own reserve
    true_values  for a table of noisy estimates: what its rows are really worth
    rows         for a part of a log: the numbers of its rows in the whole
    """

    start: float
    stop: float
    market: Market
    present: Flags
    prices: Floats | None = None
    true_values: Floats | None = None
    rows: Ints | None = None

    @property
    def reserves(self) -> Floats | float:
        """The least bid that takes part, for all impressions or for each row."""
        return self.market.reserve if self.prices is None else np.maximum(self.prices, self.market.reserve)


class Limits(NamedTuple):
    """In the stretches first[k]:end[k] together, advertiser[k] may spend at most amount[k]."""

    advertiser: Ints
    first: Ints
    end: Ints
    amount: Floats

    def pairs(self) -> tuple[Ints, Ints]:
        """Every pair of a limit and a stretch that it covers."""
        return ranges(self.first, self.end)

    def total(self, amounts: Floats | Flags) -> Floats:
        """For each limit, the sum of its advertiser's `amounts` (S x n) over the stretches that it covers."""
        limit, stretch = self.pairs()
        return np.bincount(limit, amounts[stretch, self.advertiser[limit]], len(self.amount)).astype(float)

    def crossed(self) -> Flags:
        """The limits that overlap another of their advertiser without being nested, as a day does a top-up at noon."""
        apart = self.advertiser * (self.end.max(initial=0) + 1)
        return crossing(apart + self.first, apart + self.end)

    def join(self, other: "Limits") -> "Limits":
        return Limits._make(map(np.concatenate, zip(self, other)))

    def select(self, which: Ints | Flags) -> "Limits":
        return Limits._make(column[which] for column in self)

    def independent_spans(self, stretches: int) -> list[tuple[int, int]]:
        """Cut time wherever no limit spans the cut, and return the runs first:end of stretches that are left."""
        limit, stretch = self.pairs()
        edges = np.setdiff1d(np.arange(stretches + 1), stretch[stretch > self.first[limit]])
        return list(itertools.pairwise(edges.tolist()))


@dataclass(frozen=True, eq=False)
class TimedMarket:
    """A market over time, under an auction. Every stretch has traffic, and they are in order of time.

    market   the whole run with time taken out; it gives names, utilities, the reserve and total budgets
    limits   budgets, daily budgets, and the money granted before each top-up. At least one covers each stretch in
             which an advertiser is present.
    periods  the first stretch of each period, from 0. A target holds in each.
    targets  the most that each advertiser will spend per unit of value won; infinite where there is no target
    sampled  whether each stretch is a sample of its own, and no part of one table
    steady   whether this is the paper's setting, which `market` alone describes
    """

    market: Market
    stretches: tuple[Stretch, ...]
    limits: Limits
    periods: Ints
    targets: Floats
    auction: Auction
    sampled: bool = False
    steady: bool = False

    @classmethod
    def of(cls, market: Market) -> "TimedMarket":
        """The paper's setting: first price, one budget each, and everyone present for one day."""
        count, first = market.count, np.zeros(market.count, int)
        limits, whole = Limits(np.arange(count), first, first + 1, market.budgets), Stretch(0, DAY, market, first == 0)
        return cls(market, (whole,), limits, first[:1], np.full(count, np.inf), Auction(), steady=True)
