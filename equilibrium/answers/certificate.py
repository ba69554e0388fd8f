"""The proof that comes with every answer: the optimality conditions, from market, multipliers and allocation alone."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from equilibrium.answers.allocation import Allocation, as_allocation, in_blocks, resolve, taken, value_held
from equilibrium.answers.envelope import end_prices
from equilibrium.answers.polytopes import Polytopes, judge
from equilibrium.markets.market import Market
from equilibrium.support.checks import Floats

EXACT = 1e-7
# By default, an estimate's certificate is within this share of the revenue. Gaps between policies are several times it.
ESTIMATE = 1e-3


@dataclass(frozen=True)
class Certificate:
    """Four residuals, all 0 exactly at an equilibrium.

    budget      the largest gap between spend and budget, over that budget. A quasilinear advertiser may spend
                less at multiplier 1; a multiplier above 1 counts here too.
    mispricing  the most that an advertiser's impressions cost above its own bids, over its budget
    unsold      bids above the reserve on impressions that nobody gets, over all budgets
    overlap     the share of the traffic (for a table, of a row) that is given out twice
    """

    budget: float
    mispricing: float
    unsold: float
    overlap: float
    tolerance: float
    of_revenue: ClassVar[bool] = False

    @property
    def worst(self) -> float:
        worst = (np.sum if self.of_revenue else np.max)([self.budget, self.mispricing, self.unsold, self.overlap])
        return float("inf") if np.isnan(worst) else float(worst)

    @property
    def passed(self) -> bool:
        return self.worst <= self.tolerance


class MoneyCertificate(Certificate):
    """The certificate of an estimate. Its first three residuals are added up in money over all advertisers, and divided
    by the revenue. The tolerance applies to the sum of all four."""

    of_revenue = True


def audit(market: Market, multipliers: Floats, allocation: Any, tolerance: float) -> tuple[Certificate, Floats, Floats]:
    """The certificate of the paper's setting, and the value and the impressions that each advertiser wins."""
    allocation = as_allocation(market, allocation)
    if isinstance(allocation, Polytopes):
        value, wins, cost, unsold, overlap = judge(market, multipliers, allocation)
    else:
        value, wins, cost, unsold, overlap = _judge_pieces(market, multipliers, allocation)
    spend = multipliers * value
    total = market.budgets.sum() or 1.0
    scale = np.where(market.budgets > 0, market.budgets, total)
    gap = (spend - market.budgets) / scale
    may_save = ~market.bidders | (market.quasilinear & (multipliers >= 1))
    overbid = np.where(market.quasilinear, multipliers - 1, 0)
    certificate = Certificate(
        budget=float(np.max([np.where(may_save, gap, abs(gap)), overbid], initial=0)),
        mispricing=float(np.max((cost - spend) / scale, initial=0)),
        unsold=float(unsold / total),
        overlap=float(overlap),
        tolerance=tolerance,
    )
    return certificate, value, wins


def _judge_pieces(
    market: Market, multipliers: Floats, allocation: Allocation
) -> tuple[Floats, Floats, Floats, float, float]:
    """What `judge` finds for polytopes."""
    pieces, holdings = resolve(market, allocation)
    value, cost, unsold, overlap = np.zeros(market.count), np.zeros(market.count), 0.0, 0.0
    for part, held in in_blocks(pieces, holdings):
        # The price is convex along a piece, so the chord between its ends can only overstate a residual.
        left, right = end_prices(part.lines, multipliers, market.reserve)
        price, given = left + (right - left) * part.centre, taken(part, held)
        value += value_held(part, held)
        cost += np.bincount(held.advertiser, held.fraction * (part.supply * price)[held.piece], market.count)
        unsold += float((part.supply * (price - market.reserve)) @ np.maximum(1 - given, 0))
        twice = np.maximum(given - 1, 0)
        if pieces.density is None:
            overlap = np.maximum(overlap, twice.max())
        else:
            overlap += float(twice @ part.supply) / market.impressions
    wins = np.bincount(holdings.advertiser, holdings.fraction * pieces.supply[holdings.piece], market.count)
    return value, wins.astype(float), cost, unsold, overlap
