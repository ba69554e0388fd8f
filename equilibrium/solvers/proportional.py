"""Group the advertisers whose linear valuations are proportional. A group bids as one, and shares its cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equilibrium.markets.cube import CONSTANT, peaks
from equilibrium.markets.market import Market
from equilibrium.support.checks import Floats, Ints


@dataclass(frozen=True, eq=False)
class Groups:
    """Advertiser i's value is `scale[i]` times the plane `shapes[group[i]]`, whose highest point is 1.

    A group bids its plane times a level. A quasilinear member can follow it up to its `ceiling`, which is its scale,
    and spends nothing above that. Group 0 is the constant plane, and also has the seller, who bids the `reserve` with
    no limit on its money. `budgets` are for one impression, and are 0 for those who sit out.
    """

    shapes: Floats
    group: Ints
    scale: Floats
    ceiling: Floats
    budgets: Floats
    reserve: float

    @classmethod
    def of(cls, market: Market, within: float) -> "Groups":
        planes, bidders = market.cube.planes, market.bidders
        scale = np.where(bidders, peaks(planes), 1)
        shapes, group = CONSTANT[None], np.zeros(market.count, int)
        for i in np.flatnonzero(bidders):
            gaps = np.r_[abs(shapes - planes[i] / scale[i]).max(1), within]
            if (k := gaps.argmin()) == len(shapes):
                shapes = np.vstack([shapes, planes[i] / scale[i]])
            group[i] = k
        ceiling = np.where(bidders, np.where(market.quasilinear, scale, np.inf), 0)
        return cls(shapes, group, scale, ceiling, market.budgets * bidders / market.impressions, market.reserve)

    @cached_property
    def highest(self) -> Floats:
        """The level above which no member of each group would bid."""
        found = np.r_[self.reserve, np.zeros(len(self.shapes) - 1)]
        np.maximum.at(found, self.group, self.ceiling)
        return found

    def demand(self, level: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each group will spend. They differ at a kink, which is a member's ceiling."""
        own = level[self.group]
        bidding = own < self.ceiling, own <= self.ceiling
        least, most = (np.bincount(self.group, self.budgets * on).astype(float) for on in bidding)
        most[0] = np.inf if level[0] <= self.reserve else most[0]
        return least, most

    def kinks_around(self, level: Floats) -> tuple[Floats, Floats]:
        """The nearest kink below each level, and the nearest above. The seller's is the lowest of its group."""
        below, above, own = np.r_[self.reserve, np.zeros(len(level) - 1)], self.highest.copy(), level[self.group]
        np.maximum.at(below, self.group, np.where(self.ceiling < own, self.ceiling, 0))
        np.minimum.at(above, self.group, np.where(self.ceiling > own, self.ceiling, np.inf))
        return below, above

    def share_out(self, level: Floats, spend: Floats) -> tuple[Floats, Floats]:
        """Each advertiser's multiplier, and its share of its group's cell.

        Paced members spend their budgets. Those at their ceiling share the rest as the exchange would: evenly, as far
        as their budgets allow. The seller keeps only what is then left.
        """
        own = level[self.group]
        money = self.budgets * (own < self.ceiling)
        left = np.maximum(spend - np.bincount(self.group, money), 0)
        unpaced = np.flatnonzero((own == self.ceiling) & (self.budgets > 0))
        waiting = np.bincount(self.group[unpaced], minlength=len(level))
        for i in unpaced[np.argsort(self.budgets[unpaced])]:
            k = self.group[i]
            money[i] = min(self.budgets[i], left[k] / waiting[k])
            left[k], waiting[k] = left[k] - money[i], waiting[k] - 1
        total = np.bincount(self.group, money)
        total[0] += left[0] * (level[0] <= self.reserve)
        return np.minimum(own, self.ceiling) / self.scale, money / np.where(total > 0, total, 1)[self.group]
