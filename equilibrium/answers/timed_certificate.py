"""The proof of an equilibrium of the general model, from the model, multipliers and allocations alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from equilibrium.answers.allocation import NOBODY, Allocation
from equilibrium.answers.bounds import (
    Bounds,
    chosen,
    covered,
    during,
    joined,
    over,
    target_limits,
    untied,
    within_reach,
)
from equilibrium.answers.certificate import EXACT, Certificate
from equilibrium.answers.sales import Auctions, Sales
from equilibrium.markets.timed import Limits, TimedMarket
from equilibrium.support.checks import Flags, Floats

NEXT_PRICE_TOLERANCE = 1e-6
# Against a target, less value than this share of what is at stake counts as next to nothing.
_NEXT_TO_NOTHING = 1e-5
# A residual this far inside the tolerances is not worth making smaller by a better choice of prices.
_SETTLED = 1e-8


class Audit(NamedTuple):
    """The certificate; the spend, value and wins (S x n) that it found; and who cannot spend its money."""

    certificate: Certificate
    spend: Floats
    value: Floats
    wins: Floats
    unspendable: Flags


def certify_timed(
    model: TimedMarket, multipliers: Floats, allocations: Sequence[Sequence[Allocation]], bounds: Bounds | None = None
) -> Audit:
    """Check multipliers (S x n) and the allocation of each slot in each stretch. Payments follow from the rule.

    budget      the most by which a limit, target or cap is passed, or a multiplier is lower than reached limits explain
    mispricing  the most by which an advertiser's bids differ from those of the ranks that it holds, or miss the reserve
    unsold      the most that an advertiser bids above the reserve on slots that nobody gets, over all its bids
    overlap     the share of the traffic on which a slot is given out twice, or an advertiser has two slots
    """
    bounds, auction = bounds or Bounds.of(model), model.auction
    tolerance = EXACT if auction.pays_own_bid else NEXT_PRICE_TOLERANCE
    multipliers = np.where(bounds.active, multipliers, 0.0)
    spend, value, wins, misranked, unsold = np.zeros((5, *multipliers.shape))
    overlap = 0.0
    for s, (inventory, slots) in enumerate(zip(bounds.inventories, allocations, strict=True)):
        auctions = Auctions.of(model, inventory, multipliers[s], slots)
        sales = [Sales(auctions, slot, allocation.holdings(auctions.cuts)) for slot, allocation in enumerate(slots)]
        for one in sales:
            spend[s] += one.spend
            value[s] += one.total(one.values)
            wins[s] += one.wins
            misranked[s] += _misranked(one)
            unsold[s] += _unsold(one)
        overlap = max(overlap, _overlap(auctions, sales))
    bids = multipliers * bounds.totals
    # Whoever holds something without bidding on it is as wrong as can be.
    mispricing = max(_share(misranked, np.minimum(bids, bounds.money)).max(), float(wins[bids == 0].any()))
    wins_all = value >= (1 - tolerance) * auction.positions[0] * bounds.totals
    sated = bounds.active & wins_all & ~model.market.quasilinear & (not auction.pays_own_bid)
    limits, slack = _slack(model, bounds, multipliers, spend, value)
    depth = np.where(bounds.active, np.log(_share(bounds.caps, multipliers).clip(1e-300, 1e300)), 0)
    budget = np.max([-slack.min(initial=0), -depth.min()])
    for first, end in untied(limits, len(depth)):
        (inside, own), span = during(limits, first, end), slice(first, end)
        budget = np.max([budget, _unexplained(own, slack[inside], bounds.active[span], depth[span], sated[span])])
    reached = chosen(limits, slack <= tolerance)
    limit, stretch = covered(reached)
    sated[stretch, reached.advertiser[limit]] = False
    certificate = Certificate(float(budget), float(mispricing), float(_share(unsold, bids).max()), overlap, tolerance)
    return Audit(certificate, spend, value, wins, sated.any(0))


def _share(part: Floats, whole: Floats) -> Floats:
    """part / whole, where 0 / 0 is 0."""
    with np.errstate(all="ignore"):
        return np.where(part == 0, 0, part / whole)


def _misranked(sales: Sales) -> Floats:
    """How far each advertiser's bids are from those of the ranks it holds. The seller bids the reserve at each rank."""
    auctions, cell = sales.auctions, sales.holdings.piece
    return sales.total(abs(sales.bids - np.maximum(auctions.bids[cell, sales.slot], auctions.cells.reserve[cell])))


def _unsold(sales: Sales) -> Floats:
    """What each advertiser bids above the reserve on the parts of the slot that are its due and go to nobody."""
    auctions, slot, cells = sales.auctions, sales.slot, sales.auctions.cells
    left = np.maximum(1 - np.bincount(sales.holdings.piece, sales.holdings.fraction, len(cells.supply)), 0)
    lost = left * cells.supply * np.maximum(auctions.bids[:, slot] - cells.reserve, 0) * sales.weight
    return np.bincount(auctions.bidders[:, slot] - NOBODY, lost, len(auctions.multipliers) + 1)[1:].astype(float)


def _overlap(auctions: Auctions, sales: list[Sales]) -> float:
    """For a table, the largest such share of any row."""
    supply, count = auctions.cells.supply, len(auctions.multipliers)
    given = np.max([np.bincount(one.holdings.piece, one.holdings.fraction, len(supply)) for one in sales], 0) * 1.0
    if len(sales) > 1:
        cell, advertiser, fraction = map(np.concatenate, zip(*(one.holdings for one in sales)))
        pairs, pair = np.unique(cell.astype(np.int64) * count + advertiser, return_inverse=True)
        np.maximum.at(given, pairs // count, np.bincount(pair, fraction, len(pairs)))
    twice = np.maximum(given - 1, 0)
    return float(twice.max() if auctions.inventory.pieces.density is None else twice @ supply / supply.sum())


def _slack(
    model: TimedMarket, bounds: Bounds, multipliers: Floats, spend: Floats, value: Floats
) -> tuple[Limits, Floats]:
    """The limits and targets, and the share of each that is left. It is below 0 where one is passed."""
    limits, targets = model.limits, target_limits(model)
    targets = chosen(targets, over(targets, bounds.active) > 0)
    allowed, highest = targets.amount * over(targets, value), np.zeros(len(targets.amount))
    scale = np.maximum(allowed, _NEXT_TO_NOTHING * targets.amount * within_reach(targets, bounds))
    left = _share(allowed - over(targets, spend), scale)
    # One who wins nothing has reached its target only if its multiplier has.
    limit, stretch = covered(targets)
    np.maximum.at(highest, limit, multipliers[stretch, targets.advertiser[limit]])
    left = np.where(left < -EXACT, left, np.maximum(left, 1 - highest / targets.amount))
    return joined(limits, targets), np.r_[_share(limits.amount - over(limits, spend), limits.amount), left]


def _unexplained(limits: Limits, slack: Floats, active: Flags, depth: Floats, sated: Flags) -> float:
    """How far the multipliers are from cap / (1 + Σ λ), with prices λ >= 0 on reached limits alone.

    `depth` is the log of cap over multiplier. One who is `sated` wins all it values, and may bid lower than this says.
    """
    from scipy.optimize import nnls

    if not np.isfinite(depth).all():
        return np.inf
    order = np.lexsort((slack, limits.advertiser))
    limits, slack = chosen(limits, order), slack[order]
    edges = np.searchsorted(limits.advertiser, np.arange(depth.shape[1] + 1))
    # Most multipliers are at their caps, or the same throughout and held down by one limit.
    errors = np.where(sated, 0, depth).max(0)
    spread = depth.max(0) - np.where(active, depth, np.inf).min(0)
    whole = over(limits, active) == active.sum(0)[limits.advertiser]
    np.minimum.at(errors, limits.advertiser[whole], np.maximum(abs(slack), spread[limits.advertiser])[whole])
    for i in np.flatnonzero(errors > _SETTLED):
        own, stretch = slice(edges[i], edges[i + 1]), np.flatnonzero(active[:, i])
        covers = (limits.first[own] <= stretch[:, None]) & (stretch[:, None] < limits.end[own])
        # Each stretch's equation is divided by its cap / multiplier, so that errors are relative.
        free, share = np.eye(len(stretch))[:, sated[stretch, i]], np.exp(-depth[stretch, i])
        covers, wanted = covers * share[:, None], 1 - share
        covers /= np.maximum(covers.max(0), 1e-300)
        # Limits that are not quite reached are let in one by one, at the cost of their slack.
        gaps = np.r_[0, abs(slack[own])]
        for count in range(np.count_nonzero(slack[own] <= _SETTLED), len(gaps)):
            if gaps[count] >= errors[i]:
                break
            columns = np.hstack([covers[:, :count], free, np.zeros((len(stretch), 1))])
            misfit = abs(columns @ nnls(columns, wanted, maxiter=50 * columns.shape[1])[0] - wanted).max()
            errors[i] = min(errors[i], max(misfit, gaps[count]))
    return errors.max()
