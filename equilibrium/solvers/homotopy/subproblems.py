"""Split a model into subproblems that can be solved apart, and drop the limits that can never bind."""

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

# Logarithms of discounts are clipped to this range, which keeps a wild trial step finite.
_LEAST_LOG, _MOST_LOG = -30, 400


@dataclass(frozen=True, eq=False)
class Subproblem:
    """A run of stretches that shares no limit with the others. Its unknowns are one dual λ >= 0 for each limit.

    A multiplier is its advertiser's ceiling times exp(-Σ λ), over the limits that cover its stretch.

    model, bounds  those of these stretches alone, for the certificate. `stretches` is their place in the whole model.
    inventories    what the solver sees for sale, which may be a sample
    unbounded      the linear advertisers whose ceiling is only a large number, and not a target
    limits         limits on spend, and then targets. `target_scale` is the value at stake for a target, and else 0.
    tightest       the limits that together cover an advertiser's stretches with the least money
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
        """Each pair of a limit and a multiplier under it. The multiplier is an index into the flat S x n array."""
        limit, stretch = self.limits.pairs()
        place = stretch * len(self.ceilings) + self.limits.advertiser[limit]
        order = np.flatnonzero(self.active.ravel()[place])
        order = order[np.argsort(place[order], kind="stable")]
        return limit[order], place[order]

    @cached_property
    def crossed(self) -> Flags:
        return self.limits.crossed()

    def per_multiplier(self, duals: Floats, weights: Floats | float = 1.0) -> Floats:
        """For each multiplier (S x n), the sum of its limits' duals. `weights` has one for each pair of `cover`."""
        limit, place = self.cover
        return np.bincount(place, duals[limit] * weights, self.active.size).astype(float).reshape(self.active.shape)

    def log_discounts(self, duals: Floats) -> tuple[Floats, Floats]:
        """log(ceiling / multiplier) (S x n), and for each pair of `cover` its derivative by that limit's dual.

        In an advertiser's own optimum, ceiling / multiplier is 1 plus a term for each reached limit. Nested limits can
        give a factor exp(λ) each instead, which is far better conditioned. A crossed limit must add exp(λ) - 1.
        """
        (limit, place), crossed = self.cover, self.crossed
        nested = self.per_multiplier(duals * ~crossed).clip(_LEAST_LOG, _MOST_LOG)
        if not crossed.any():
            return nested, np.ones(len(limit))
        own = duals.clip(_LEAST_LOG, _MOST_LOG)
        total = np.maximum(np.exp(nested) + self.per_multiplier(np.expm1(own) * crossed), np.exp(_LEAST_LOG))
        return np.log(total), np.exp(np.where(crossed[limit], own[limit], nested.ravel()[place])) / total.ravel()[place]

    def per_limit(self, amounts: Floats | Flags) -> Floats:
        """The sum of `amounts` (S x n) under each limit."""
        limit, place = self.cover
        return np.bincount(limit, amounts.ravel()[place], len(self.target_scale)).astype(float)

    def multipliers(self, duals: Floats) -> Floats:
        return self.ceilings * self.active * np.exp(-self.log_discounts(duals)[0])

    def at_ceiling(self, multipliers: Floats) -> Flags:
        """Which multipliers (S x n) of `unbounded` advertisers are at their ceilings, but for smoothing."""
        return self.unbounded & (multipliers >= self.ceilings * (1 - 1e-6))

    def duals_for(self, multipliers: Floats) -> Floats:
        """Duals that give about these multipliers (S x n). As much as possible is put on the tightest limits."""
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
    """The model's subproblems, in order. The targets of advertisers marked `as_ceiling` are ceilings, not limits."""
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
    """Shorten each limit to its advertiser's first and last active stretch in it. Drop it if there is none."""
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
    """Unmark in `kept` each limit whose stretches other limits cover with no more money, and mark the `tightest`.

    Advertiser i's limits are at edges[i]:edges[i + 1], in order of their `end`.
    """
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
    """Dynamic programming: `cost[s]` is the least sum of `usable` limits that cover low:s, ending with `last[s]`."""
    for reached in range(low, high + 1):
        cost[reached] = 0 if reached == low else np.inf
    for k in range(len(amount)):
        if usable[k] and first[k] < high and low < end[k]:
            start = max(first[k], low)
            for reached in range(start + 1, min(end[k], high) + 1):
                if cost[start] + amount[k] < cost[reached]:
                    cost[reached], last[reached] = cost[start] + amount[k], k
