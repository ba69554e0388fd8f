"""The certificate of a `TimedMarket`'s equilibrium, computed from the model, multipliers and allocations alone."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from equilibrium.answers.allocation import NOBODY, Allocation
from equilibrium.answers.bounds import MultiplierBounds, target_limits, target_scales
from equilibrium.answers.certificate import EXACT, Certificate, MoneyCertificate
from equilibrium.answers.duals import fit_duals
from equilibrium.answers.slot_sales import RankedBids, SlotSales
from equilibrium.markets.timed import Limits, TimedMarket
from equilibrium.support.checks import Flags, Floats

_OUTSIDE_FIRST_PRICE = 1e-6
# A target's slack is a share of the value won, or of this share of the value at stake if that is more.
_LEAST_VALUE = 1e-5
# The search for duals stops at a residual of this share of the tolerance.
_NEGLIGIBLE = 0.01


class Audit(NamedTuple):
    """The certificate; the spend, value and wins (S x n) that it found; and who cannot spend its money."""

    certificate: Certificate
    spend: Floats
    value: Floats
    wins: Floats
    unspendable: Flags


def certify_timed(
    model: TimedMarket,
    multipliers: Floats,
    allocations: Sequence[Sequence[Allocation]],
    bounds: MultiplierBounds | None = None,
    of_revenue: float | None = None,
) -> Audit:
    """Check multipliers (S x n) and the allocation of each slot in each stretch. Payments follow from the rule.

    budget      the most by which a limit, target or ceiling is exceeded, or a multiplier is lower than duals explain
    mispricing  the most by which an advertiser's bids differ from those of the ranks that it holds, or miss the reserve
    unsold      the most that an advertiser bids above the reserve on slots that nobody gets, over all its bids
    overlap     the share of the traffic on which a slot is given out twice, or an advertiser has two slots

    Given a tolerance `of_revenue`, the first three are added up in money instead, as shares of the revenue.
    """
    bounds, auction = bounds or MultiplierBounds.of(model), model.auction
    exact = EXACT if auction.pays_own_bid else _OUTSIDE_FIRST_PRICE
    tolerance, multipliers = of_revenue or exact, np.where(bounds.active, multipliers, 0.0)
    spend, value, wins, misranked, unsold = np.zeros((5, *multipliers.shape))
    overlap = 0.0
    for s, (inventory, slots) in enumerate(zip(bounds.inventories, allocations, strict=True)):
        ranked = RankedBids.of(model, inventory, multipliers[s], slots)
        sales = [SlotSales(ranked, slot, allocation.holdings(ranked.cuts)) for slot, allocation in enumerate(slots)]
        for one in sales:
            spend[s] += one.spend
            value[s] += one.total(one.values)
            wins[s] += one.wins
            misranked[s] += _misranked(one)
            unsold[s] += _unsold(one)
        overlap = max(overlap, _overlap(ranked, sales))
    bids = multipliers * bounds.totals
    takes_all = value >= (1 - exact) * auction.positions[0] * bounds.totals
    wins_all = bounds.active & takes_all & ~model.market.quasilinear & (not auction.pays_own_bid)
    limits, slack, left = _slack(model, bounds, multipliers, spend, value)
    ratio = np.where(bounds.active, multipliers / bounds.ceilings, 1).clip(1e-300)
    fits = fit_duals(limits, slack, bounds.active, ratio, wins_all, tolerance * _NEGLIGIBLE)
    if of_revenue:
        most_spend = bounds.most_spend(model.targets)
        passed = -left[left < 0].sum() + (np.maximum(ratio - 1, 0) * most_spend).sum()
        residuals = passed + _unexplained_money(limits, left, most_spend, fits), misranked.sum(), unsold.sum()
        # Without revenue the scale is far smaller, or bids just under the reserve would pass as an equilibrium.
        budget, mispricing, lost = _share(np.array(residuals), spend.sum() or tolerance * most_spend.sum()).tolist()
    else:
        budget = float(np.max([-slack.min(initial=0), ratio.max() - 1, _unexplained(limits, slack, fits)]))
        mispricing, lost = float(_share(misranked, np.minimum(bids, bounds.money)).max()), _share(unsold, bids).max()
    # An advertiser that wins anything without bidding fails the certificate outright.
    mispricing = max(mispricing, float(wins[bids == 0].any()))
    reached = limits.select(slack <= tolerance)
    limit, stretch = reached.pairs()
    wins_all[stretch, reached.advertiser[limit]] = False
    certificate = (MoneyCertificate if of_revenue else Certificate)(budget, mispricing, float(lost), overlap, tolerance)
    return Audit(certificate, spend, value, wins, wins_all.any(0))


def _share(part: Floats, whole: Floats) -> Floats:
    """part / whole, where 0 / 0 is 0."""
    with np.errstate(all="ignore"):
        return np.where(part == 0, 0, part / whole)


def _misranked(sales: SlotSales) -> Floats:
    """How far each advertiser's bids are from those of the ranks it holds. The seller bids the reserve at each rank."""
    ranked, cell = sales.ranked, sales.holdings.piece
    return sales.total(abs(sales.bids - np.maximum(ranked.bids[cell, sales.slot], ranked.cells.reserve[cell])))


def _unsold(sales: SlotSales) -> Floats:
    """What each advertiser bids above the reserve on the parts of the slot that it should win, but nobody gets."""
    ranked, slot, cells = sales.ranked, sales.slot, sales.ranked.cells
    left = np.maximum(1 - np.bincount(sales.holdings.piece, sales.holdings.fraction, len(cells.supply)), 0)
    lost = left * cells.supply * np.maximum(ranked.bids[:, slot] - cells.reserve, 0) * sales.weight
    return np.bincount(ranked.bidders[:, slot] - NOBODY, lost, len(ranked.multipliers) + 1)[1:].astype(float)


def _overlap(ranked: RankedBids, sales: list[SlotSales]) -> float:
    """The share of the traffic that is given out twice. For a table, it is the largest such share of any row."""
    supply, count = ranked.cells.supply, len(ranked.multipliers)
    given = np.max([np.bincount(one.holdings.piece, one.holdings.fraction, len(supply)) for one in sales], 0) * 1.0
    if len(sales) > 1:
        cell, advertiser, fraction = map(np.concatenate, zip(*(one.holdings for one in sales)))
        pairs, pair = np.unique(cell.astype(np.int64) * count + advertiser, return_inverse=True)
        np.maximum.at(given, pairs // count, np.bincount(pair, fraction, len(pairs)))
    twice = np.maximum(given - 1, 0)
    return float(twice.max() if ranked.inventory.pieces.density is None else twice @ supply / supply.sum())


def _slack(
    model: TimedMarket, bounds: MultiplierBounds, multipliers: Floats, spend: Floats, value: Floats
) -> tuple[Limits, Floats, Floats]:
    """The limits and targets, and what is left of each, as a share and in money. It is below 0 where one is passed."""
    limits, targets = model.limits, target_limits(model)
    targets = targets.select(targets.total(bounds.active) > 0)
    allowed, highest = targets.amount * targets.total(value), np.zeros(len(targets.amount))
    at_stake, money = targets.amount * target_scales(targets, bounds), allowed - targets.total(spend)
    share = _share(money, np.maximum(allowed, _LEAST_VALUE * at_stake))
    # A target counts as reached only if the multiplier is at least the target. This matters when nothing is won.
    limit, stretch = targets.pairs()
    np.maximum.at(highest, limit, multipliers[stretch, targets.advertiser[limit]])
    short, unspent = 1 - highest / targets.amount, limits.amount - limits.total(spend)
    money = np.where(share < -EXACT, money, np.maximum(money, short * at_stake))
    share = np.where(share < -EXACT, share, np.maximum(share, short))
    return limits.join(targets), np.r_[_share(unspent, limits.amount), share], np.r_[unspent, money]


def _unexplained(limits: Limits, slack: Floats, fits: Iterable[tuple[Flags, Floats]]) -> float:
    """The largest error of any advertiser in its best fit: its misfit, or the slack of a limit that has a dual."""
    best = np.inf
    for binding, misfit in fits:
        np.maximum.at(errors := misfit.max(0), limits.advertiser[binding], slack[binding])
        best = np.minimum(best, errors)
    return float(np.max(best))


def _unexplained_money(limits: Limits, left: Floats, most_spend: Floats, fits: Iterable[tuple[Flags, Floats]]) -> float:
    """The same in money, over all advertisers: what is `left` of limits with a dual, plus misfit x `most_spend`."""
    unspent, count = np.maximum(left, 0), most_spend.shape[1]
    each = [(most_spend * own).sum(0) + np.bincount(limits.advertiser, unspent * held, count) for held, own in fits]
    return float(np.min(each, axis=0).sum())
