"""A model as independent parts, each with the limits that can bind in it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from equilibrium.answers.bounds import MultiplierBounds, target_limits, target_scales
from equilibrium.answers.duals import greedy_duals
from equilibrium.answers.ranking import Inventory
from equilibrium.markets.timed import Limits, TimedMarket
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import inline, kernel


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Stretches that no limit ties to others. The unknowns are a price λ >= 0 for each limit.

    A multiplier is its advertiser's cap times exp(-Σ λ), over the limits that cover its stretch, as long as those are
    nested; for others, see `log_discounts`.

    Where `target_scale` is above 0 the limit is a target, and that is the scale of the value at stake. The `tightest`
    limits
    are those that cover each advertiser's stretches with the least money. The cap of an `unbounded` advertiser is only
    a ceiling.
    """

    model: TimedMarket
    bounds: MultiplierBounds
    stretches: slice
    inventories: list[Inventory]
    active: Flags
    ceilings: Floats
    unbounded: Flags
    limits: Limits
    target_scale: Floats
    tightest: Flags

    @cached_property
    def cover(self) -> tuple[Ints, Ints]:
        """Pairs of a limit and a multiplier that it holds down, the latter as an index into the flat S x n array."""
        limit, stretch = self.limits.pairs()
        place = stretch * len(self.ceilings) + self.limits.advertiser[limit]
        order = np.flatnonzero(self.active.ravel()[place])
        order = order[np.argsort(place[order], kind="stable")]
        return limit[order], place[order]

    @cached_property
    def crossed(self) -> Flags:
        return self.limits.crossed()

    def per_multiplier(self, duals: Floats, weights: Floats | float = 1.0) -> Floats:
        """The sum of the prices that cover each stretch and advertiser (S x n), weighted by pair of `cover`."""
        limit, place = self.cover
        return np.bincount(place, duals[limit] * weights, self.active.size).astype(float).reshape(self.active.shape)

    def log_discounts(self, duals: Floats) -> tuple[Floats, Floats]:
        """The log of cap over multiplier (S x n), and for each pair of `cover` its derivative by that limit's price.

        In a best bundle, each reached limit adds its own amount to cap / multiplier. For nested limits a product of
        factors exp(λ) gives the same multipliers, and is far better conditioned. A crossed one must add, exp(λ) - 1.
        """
        (limit, place), crossed = self.cover, self.crossed
        # The clips keep a wild trial step finite.
        nested = self.per_multiplier(duals * ~crossed).clip(-30, 400)
        if not crossed.any():
            return nested, np.ones(len(limit))
        own = duals.clip(-30, 400)
        total = np.maximum(np.exp(nested) + self.per_multiplier(np.expm1(own) * crossed), np.exp(-30))
        return np.log(total), np.exp(np.where(crossed[limit], own[limit], nested.ravel()[place])) / total.ravel()[place]

    def per_limit(self, amounts: Floats | Flags) -> Floats:
        """The sum of `amounts` (S x n) under each limit."""
        limit, place = self.cover
        return np.bincount(limit, amounts.ravel()[place], len(self.target_scale)).astype(float)

    def multipliers(self, duals: Floats) -> Floats:
        return self.ceilings * self.active * np.exp(-self.log_discounts(duals)[0])

    def at_ceiling(self, multipliers: Floats) -> Flags:
        """Which multipliers (S x n) nothing holds down. Smoothing leaves them a hair below their ceilings."""
        return self.unbounded & (multipliers >= self.ceilings * (1 - 1e-6))

    def duals_for(self, multipliers: Floats) -> Floats:
        """Prices that give these multipliers (S x n), or come close. The tightest limits carry as much as they can."""
        discount = np.log(np.maximum(self.ceilings / multipliers, 1))
        level = np.where(self.active, discount, np.inf).min(0)
        duals = np.where(self.tightest, level[self.limits.advertiser], 0.0)
        rest = np.where(self.active, discount - self.log_discounts(duals)[0], 0)
        longest_first = np.argsort(self.limits.first - self.limits.end, kind="stable")
        return duals + greedy_duals(self.limits, longest_first, self.active, rest)

    def guess(self, local: bool = False) -> Floats:
        """Multipliers at which each advertiser would spend its money on its proportional share of the market.

        With `local`, a sparse table's market is only the rows that the advertiser values.
        """
        totals = self.bounds.totals * self.active
        rates = np.where(self.tightest, self.limits.amount / self.per_limit(totals), 0)
        cost = np.zeros(self.active.shape)
        for s, (one, rate) in enumerate(zip(self.inventories, np.minimum(self.per_multiplier(rates), self.ceilings))):
            if local and sparse.issparse(values := one.pieces.left):
                cost[s] = (one.whole.supply * (values @ rate + one.reserves)) @ (values > 0)
            else:
                cost[s] = rate @ totals[s] + one.whole.supply @ one.reserves
        level = (cost * self.active).sum(0) / np.maximum(totals.sum(0), 1e-300)
        return np.broadcast_to(np.where(level > 0, level, 1), self.active.shape)


def split(model: TimedMarket, bounds: MultiplierBounds, as_ceiling: Flags) -> list[Subproblem]:
    """Cut time wherever no limit that can bind spans the cut. The targets of the `as_ceiling` are caps, not limits."""
    money, tightest = _binding(_trimmed(model.limits, bounds.active), bounds.active)
    targets = _trimmed(target_limits(model), bounds.active)
    targets = targets.select(~as_ceiling[targets.advertiser])
    ceilings = np.where(as_ceiling, np.minimum(bounds.ceilings, model.targets), bounds.ceilings)
    unbounded = ~model.market.quasilinear & (ceilings == bounds.ceilings)
    limits = money.join(targets)
    target_scale = np.r_[np.zeros(len(tightest)), target_scales(targets, bounds)]
    tightest = np.r_[tightest, np.zeros(len(targets.amount), bool)]
    problems = []
    for first, end in limits.independent_spans(len(model.stretches)):
        inside, span = (limits.first >= first) & (limits.first < end), slice(first, end)
        own = limits.select(inside)._replace(first=limits.first[inside] - first, end=limits.end[inside] - first)
        scale, periods = target_scale[inside], np.unique(np.maximum(model.periods[model.periods < end] - first, 0))
        alone = replace(model, stretches=model.stretches[span], limits=own.select(scale == 0), periods=periods)
        bidders = bounds.inventories[span], bounds.active[span], ceilings, unbounded
        problems.append(Subproblem(alone, bounds.during(span), span, *bidders, own, scale, tightest[inside]))
    return problems


def _trimmed(limits: Limits, active: Flags) -> Limits:
    """The limits that cover a stretch in which their advertiser is active, from the first such to the last."""
    limits = limits.select(limits.total(active) > 0)
    stretch = np.arange(len(active))[:, None]
    following = np.minimum.accumulate(np.where(active, stretch, len(active))[::-1])[::-1]
    preceding = np.maximum.accumulate(np.where(active, stretch, 0))
    first, last = following[limits.first, limits.advertiser], preceding[limits.end - 1, limits.advertiser]
    return limits._replace(first=first, end=last + 1)


def _binding(limits: Limits, active: Flags) -> tuple[Limits, Flags]:
    """The limits that others do not imply, and which of those are the tightest."""
    limits = limits.select(np.lexsort((limits.end, limits.advertiser)))
    kept, tightest = np.ones((2, len(limits.amount)), bool)
    edges = np.searchsorted(limits.advertiser, np.arange(active.shape[1] + 1))
    if np.diff(edges).max() > 1:
        # Number the active stretches alone, so that limits on either side of a gap are neighbours.
        before = np.pad(active.astype(int).cumsum(0), ((1, 0), (0, 0)))
        first, end = before[limits.first, limits.advertiser], before[limits.end, limits.advertiser]
        _drop_implied(edges, first, end, limits.amount.astype(float), kept, tightest)
    return limits.select(kept), tightest[kept]


@kernel
def _drop_implied(edges: Ints, first: Ints, end: Ints, amount: Floats, kept: Flags, tightest: Flags) -> None:
    """Each advertiser's limits are at edges[i]:edges[i + 1], in order of their `end`."""
    cost, last = np.empty(end.max() + 1), np.empty(end.max() + 1, np.int64)
    for i in range(len(edges) - 1):
        own = slice(edges[i], edges[i + 1])
        for k in range(edges[i], edges[i + 1]):
            kept[k] = tightest[k] = False
            _cheapest_cover(first[own], end[own], amount[own], kept[own], first[k], end[k], cost, last)
            kept[k] = cost[end[k]] > amount[k] * (1 + 1e-12)
        reached = end[edges[i + 1] - 1] if edges[i] < edges[i + 1] else 0
        _cheapest_cover(first[own], end[own], amount[own], kept[own], 0, reached, cost, last)
        while reached > 0 and cost[reached] < np.inf:
            k = edges[i] + last[reached]
            tightest[k], reached = True, first[k]


@inline
def _cheapest_cover(
    first: Ints, end: Ints, amount: Floats, usable: Flags, low: int, high: int, cost: Floats, last: Ints
) -> None:
    """For each s up to `high`, write the least `cost` of `usable` limits that cover low:s, and the `last` of them."""
    for reached in range(low, high + 1):
        cost[reached] = 0 if reached == low else np.inf
    for k in range(len(amount)):
        if usable[k] and first[k] < high and low < end[k]:
            start = max(first[k], low)
            for reached in range(start + 1, min(end[k], high) + 1):
                if cost[start] + amount[k] < cost[reached]:
                    cost[reached], last[reached] = cost[start] + amount[k], k
