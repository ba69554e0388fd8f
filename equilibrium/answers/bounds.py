"""Who can bid in each stretch of a `TimedMarket`, and how high. The homotopy and the certificate start from this."""

from typing import NamedTuple

import numpy as np

from equilibrium.answers.ranking import Inventory, inventories
from equilibrium.markets.timed import Limits, TimedMarket
from equilibrium.support.checks import Flags, Floats

# At its ceiling, a linear advertiser bids this many times all the money there is. Rivals who keep their limits can
# then take no more than the inverse share of its value, which is far inside the certificate's tolerance.
_LINEAR_CEILING = 1e9


class MultiplierBounds(NamedTuple):
    """What a model implies before it is solved. All but `inventories` and `ceilings` are S x n.

    totals    what each stretch is worth to each advertiser
    money     the least amount among the limits that cover the stretch; 0 for the absent
    active    who has money there, and values something
    ceilings  each advertiser's multiplier if no limit binds: 1 if quasilinear, and otherwise a very large number
    """

    inventories: list[Inventory]
    totals: Floats
    money: Floats
    active: Flags
    ceilings: Floats

    @classmethod
    def of(cls, model: TimedMarket) -> "MultiplierBounds":
        stock, limits = inventories(model), model.limits
        totals = np.array([inventory.totals for inventory in stock])
        money = np.where([stretch.present for stretch in model.stretches], np.inf, 0.0)
        limit, stretch = limits.pairs()
        np.minimum.at(money, (stretch, limits.advertiser[limit]), limits.amount[limit])
        money[:, model.targets == 0] = 0
        active = (money > 0) & (totals > 0)
        reserves = max(inventory.whole.supply @ inventory.reserves for inventory in stock)
        richest = (money.sum(1).max() + reserves) / model.auction.positions[0]
        highest = _LINEAR_CEILING * richest / np.where(active, totals, np.inf).min(0)
        ceilings = np.where(model.market.quasilinear | ~active.any(0), 1.0, highest)
        return cls(stock, totals, money, active, ceilings)

    def during(self, span: slice) -> "MultiplierBounds":
        inventories, totals, money, active, ceilings = self
        return MultiplierBounds(inventories[span], totals[span], money[span], active[span], ceilings)

    def most_spend(self, targets: Floats) -> Floats:
        """S x n: the most that each advertiser could spend in each stretch."""
        return np.minimum(self.money, np.minimum(self.ceilings, targets) * self.totals)


def last_in_force(model: TimedMarket, bounds: MultiplierBounds, multipliers: Floats) -> Floats:
    """Each advertiser's multiplier in the last stretch in which it is active, from those of all stretches (S x n)."""
    last = len(multipliers) - 1 - bounds.active[::-1].argmax(0)
    return np.where(bounds.active.any(0), multipliers[last, np.arange(len(last))], model.market.budgets > 0)


def target_limits(model: TimedMarket) -> Limits:
    """One limit for each target and period, whose amount is the target."""
    advertiser = np.flatnonzero(np.isfinite(model.targets))
    edges = np.append(model.periods, len(model.stretches))
    first, end = np.repeat(edges[:-1], len(advertiser)), np.repeat(edges[1:], len(advertiser))
    advertiser = np.tile(advertiser, len(model.periods))
    return Limits(advertiser, first, end, model.targets[advertiser])


def target_scales(targets: Limits, bounds: MultiplierBounds) -> Floats:
    """For each target, the value at stake: all that is on offer, or what the money buys at the target if less."""
    return np.minimum(targets.total(bounds.totals), targets.total(bounds.money) / targets.amount)
