"""The smoothed auction, in which log bids within a few τ of each other share their slots: a soft top-k.

Let l be the log bids. At level k, bidder j is among the highest k to the extent y_j = σ(2 (l_j - t) / τ), where σ is
the logistic function and the threshold t makes the y add up to k. Its share of slot k is its y at level k less that at
k - 1. The y are the gradient of a smooth sum of the k highest l. That sum at k, less that at k - 1, is the smooth k-th
highest log bid, which sets prices. The seller takes part as the last bidder, and bids the reserve once for each slot.
"""

from math import exp, log
from typing import NamedTuple

import numpy as np

from equilibrium.answers.ranking import Cells, bidder_of, value_at
from equilibrium.markets.pieces import Lines
from equilibrium.solvers.homotopy.complementarity import SoftTotals
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_helper, bare_kernel

# A bid this many τ below another is ignored, since the share that it would take is lost in rounding.
CUTOFF = 36.0
# The reserve is lowered by this many τ, so that a bid equal to it wins almost surely, as it does in the exchange.
RESERVE_SHIFT = 24.0
# It is never lowered by more than this, in logs, or the path would start in a very different market.
_MOST_SHIFT = 0.1
# The derivatives leave out bids that together have less than this influence on a price.
_MINOR = 1e-4
# The `Work` of looking at a bid, and of computing its share at one level.
_PER_BID, _PER_RANK = 2, 20


class SoftRule(NamedTuple):
    """The auction's `positions` and `payments`, each with an empty slot added at the end, and how it is smoothed.

    Bids over `cutoff` τ apart do not share. `reserve_by_log_tau` is the derivative of the log reserve by log τ.
    """

    positions: Floats
    payments: Floats
    temperature: float
    cutoff: float
    reserve_by_log_tau: float


class Multipliers(NamedTuple):
    """Advertiser i bids multipliers[i] * (1 + correction[i]) * value. The last entry is the seller's.

    The `correction` holds changes that are too small for a multiplier's own digits; see `Equations.freeze`.
    """

    multipliers: Floats
    correction: Floats


class CellBlock(NamedTuple):
    """The cells of one or more stretches that share their `lines`. The k-th stretch has start[k]:start[k + 1]."""

    lines: Lines
    cells: Cells
    start: Ints

    @classmethod
    def of(cls, lines: Lines, *cells: Cells) -> "CellBlock":
        joined = Cells(*map(np.concatenate, zip(*cells))) if len(cells) > 1 else cells[0]
        return cls(lines, joined, np.cumsum([0, *(len(own.piece) for own in cells)]))


class SoftRanks(NamedTuple):
    """Working space for the bids on one cell, with the highest first. Level k is `tied` if close bids straddle it.

    in_top, variance, logit  y_j, y_j (1 - y_j) and 2 (l_j - t) / τ, by level and bid. The last two need a tied level.
    excess, entropy          by level: the smooth sum less the exact one, over τ; and the smooth sum's derivative by τ
    smooth                   the smooth bid of each rank, counted from 0
    factors                  the three vectors of the rank-one term that is being built
    """

    bidder: Ints
    value: Floats
    bid: Floats
    in_top: Floats
    variance: Floats
    logit: Floats
    factors: Floats
    tied: Ints
    excess: Floats
    entropy: Floats
    smooth: Floats

    @classmethod
    def empty(cls, advertisers: int, slots: int) -> "SoftRanks":
        levels, width = slots + 3, advertisers + slots + 3
        by_bid, by_both, by_level = np.zeros((2, width)), np.zeros((4, levels, width)), np.zeros((3, levels))
        return cls(np.zeros(width, int), *by_bid, *by_both, np.zeros(levels, int), *by_level)  # type: ignore[call-arg]


class StretchSums(NamedTuple):
    """One stretch's part of `SoftTotals`. Its first advertiser is at `offset` in the flat S x n array."""

    amounts: Floats
    by_log_tau: Floats
    diagonal: Floats
    dense: Floats
    offset: int


class RankOneTerms(NamedTuple):
    """The derivatives of spend and value by log bids, as a list of rank-one matrices: one for each price and tie.

    The list grows with the bids, and not with their pairs. Of `size[0]` terms, term t has entries start[t]:start[t +
    1]. Let x be the sum of `factors[2]` times the change in each entry's log bid. Then the spend at `place[e]`, an
    index into the flat S x n array, rises by `factors[0, e]` x, and the value by `factors[1, e]` x.
    """

    start: Ints
    place: Ints
    factors: Floats
    size: Ints

    @classmethod
    def empty(cls, room: int) -> "RankOneTerms":
        return cls(np.zeros(room + 1, np.int32), np.empty(room, np.int32), np.empty((3, room)), np.zeros(1, np.int32))


def shift_factor(temperature: float, shift: float) -> tuple[float, float]:
    """The factor that lowers a bid by about `shift` τ, and the derivative of its logarithm by log τ."""
    linear = shift * temperature
    damping = 1 / (1 + linear / _MOST_SHIFT)
    return exp(-linear * damping), -linear * damping**2


@bare_kernel
def add_totals(
    block: CellBlock, first: int, rule: SoftRule, ranks: SoftRanks, out: SoftTotals, rank_ones: RankOneTerms
) -> int:
    """Add the spend, value and derivatives of a block, which begins at stretch `first`, to `out`. Return the work."""
    (lines, cells, start), work = block, 0
    for s in range(first, first + len(start) - 1):
        bids, offset = Multipliers(out.multipliers[s], out.correction[s]), s * (out.correction.shape[1] - 1)
        totals = StretchSums(out.amounts[s], out.by_log_tau[s], out.diagonal[s], out.dense[s], offset)
        for c in range(start[s - first], start[s - first + 1]):
            count, piece = _rank(lines, cells, c, bids, rule, ranks), cells.piece[c]
            work += _PER_BID * (lines.start[piece + 1] - lines.start[piece])
            work += count * rule.payments.shape[1] * (_PER_RANK + count * len(totals.dense) // 2)
            for slot in range(min(len(rule.positions) - 1, count)):
                premium = _add_slot(ranks, count, slot, cells.supply[c], rule, totals)
                _add_rank_one(ranks, count, rule, totals, rank_ones)
                if ranks.tied[slot + 1]:
                    step = cells.supply[c] * (rule.positions[slot] - rule.positions[slot + 1])
                    _add_tie(ranks, count, slot + 1, premium, step, rule.temperature, totals)
                    _add_rank_one(ranks, count, rule, totals, rank_ones)
    return work


@bare_kernel
def list_shares(lines: Lines, cells: Cells, bids: Multipliers, rule: SoftRule, ranks: SoftRanks, out: Floats) -> int:
    """Write as many as fit of the (cell, slot, bidder, share) to the rows of `out`, and return how many there are."""
    found = 0
    for c in range(len(cells.piece)):
        count = _rank(lines, cells, c, bids, rule, ranks)
        for slot in range(min(len(rule.positions) - 1, count)):
            for j in range(count):
                share = ranks.in_top[slot + 1, j] - ranks.in_top[slot, j]
                if share > 0 and ranks.bidder[j] < len(bids.multipliers) - 1:
                    if found < len(out):
                        out[found, 0], out[found, 1], out[found, 2], out[found, 3] = c, slot, ranks.bidder[j], share
                    found += 1
    return found


@bare_helper
def _rank(lines: Lines, cells: Cells, c: int, bids: Multipliers, rule: SoftRule, ranks: SoftRanks) -> int:
    """Fill `ranks` for cell c, and return the number of bids that are close enough to get a slot or set a price."""
    slots, seller = len(rule.positions) - 1, len(bids.multipliers) - 1
    levels, cutoff = rule.payments.shape[1], 1 - rule.cutoff * rule.temperature
    if cutoff < 0.99:
        cutoff = exp(-rule.cutoff * rule.temperature)
    first, end = lines.start[cells.piece[c]], lines.start[cells.piece[c] + 1]
    count, least = 0, 0.0
    for line in range(first, end + slots):
        i = bidder_of(lines, line, first) if line < end else seller
        value = value_at(lines, line, cells.along[c]) if line < end else cells.reserve[c]
        bid = bids.multipliers[i] * value * (1 + bids.correction[i])
        if bid > least:
            _insert(ranks, count, levels + 1, i, value, bid)
            count += 1
            if count >= levels:
                least = cutoff * ranks.bid[levels - 1]
    kept = min(count, levels)
    for j in range(kept, count):
        if ranks.bid[j] > least:
            ranks.bidder[kept], ranks.value[kept], ranks.bid[kept] = ranks.bidder[j], ranks.value[j], ranks.bid[j]
            kept += 1
    for k in range(1, levels + 1):
        for j in range(kept):
            ranks.in_top[k, j] = 1.0 if j < k else 0.0
        ranks.tied[k] = k < kept and ranks.bid[k] > cutoff * ranks.bid[k - 1]
        ranks.excess[k] = ranks.entropy[k] = ranks.smooth[k - 1] = 0.0
        if ranks.tied[k]:
            _share_level(ranks, kept, k, bids, rule.temperature)
        if k <= kept:
            ranks.smooth[k - 1] = ranks.bid[k - 1]
            if ranks.tied[k] or ranks.tied[k - 1]:
                ranks.smooth[k - 1] *= exp(rule.temperature * (ranks.excess[k] - ranks.excess[k - 1]))
    return kept


@bare_helper
def _insert(ranks: SoftRanks, count: int, ordered: int, bidder: int, value: float, bid: float) -> None:
    """Add a bid to the `count` that are there, keeping the highest `ordered` first and in order."""
    place, above = count, min(count, ordered) - 1
    while above >= 0 and bid > ranks.bid[above]:
        ranks.bidder[place], ranks.value[place] = ranks.bidder[above], ranks.value[above]
        ranks.bid[place] = ranks.bid[above]
        place, above = above, above - 1
    ranks.bidder[place], ranks.value[place], ranks.bid[place] = bidder, value, bid


@bare_helper
def _share_level(ranks: SoftRanks, count: int, k: int, bids: Multipliers, temperature: float) -> None:
    """Fill level k of `ranks`. Its threshold is where the shares that the top k bids lose equal those others gain."""
    base, correction = bids.multipliers[ranks.bidder[k]] * ranks.value[k], bids.correction[ranks.bidder[k]]
    for j in range(count):
        gap = 0.0 if j == k else log(bids.multipliers[ranks.bidder[j]] * ranks.value[j] / base)
        ranks.logit[k, j] = 2 * (gap + (bids.correction[ranks.bidder[j]] - correction)) / temperature
    threshold = (ranks.logit[k, k - 1] + ranks.logit[k, k]) / 2
    # Until the end, `variance` holds each bid's odds of being on the other side of the threshold.
    for j in range(count):
        ranks.variance[k, j] = exp(threshold - ranks.logit[k, j] if j < k else ranks.logit[k, j] - threshold)
    # The log ratio of the two sums has a slope from 1 to 2, so Newton's method converges from anywhere.
    factor = 1.0
    for _ in range(30 if count > 2 else 0):
        given = taken = given_slope = taken_slope = 0.0
        for j in range(k):
            stays = 1 / (1 + ranks.variance[k, j] * factor)
            given += ranks.variance[k, j] * factor * stays
            given_slope += ranks.variance[k, j] * factor * stays * stays
        for j in range(k, count):
            moves = 1 / (factor + ranks.variance[k, j])
            taken += ranks.variance[k, j] * moves
            taken_slope += ranks.variance[k, j] * factor * moves * moves
        step = log(taken / given) / (given_slope / given + taken_slope / taken)
        factor, threshold = factor * exp(step), threshold + step
        if abs(step) < 1e-8:
            break
    excess = entropy = 0.0
    product = 1.0
    for j in range(count):
        odds = ranks.variance[k, j] * factor if j < k else ranks.variance[k, j] / factor
        stays = 1 / (1 + odds)
        ranks.logit[k, j] -= threshold
        ranks.in_top[k, j], ranks.variance[k, j] = stays if j < k else odds * stays, odds * stays * stays
        entropy += odds * stays * (ranks.logit[k, j] if j < k else -ranks.logit[k, j])
        product *= 1 + odds
        if product > 1e100 or j == count - 1:
            excess, product = excess + log(product), 1.0
    ranks.excess[k], ranks.entropy[k] = excess / 2, (excess + entropy) / 2


@bare_helper
def _add_slot(ranks: SoftRanks, count: int, slot: int, supply: float, rule: SoftRule, totals: StretchSums) -> float:
    """Add a slot's cost and value to its holders, and write the rank-one term of its price to `ranks.factors`.

    Returns how much more the slot costs than the next one.
    """
    spend, value, bid = ranks.factors[0], ranks.factors[1], ranks.factors[2]
    cost = by_log_tau = premium = 0.0
    for j in range(count):
        value[j] = bid[j] = 0.0
    for rank in range(slot, rule.payments.shape[1]):
        part = supply * rule.payments[slot, rank] * ranks.smooth[rank]
        cost, premium = cost + part, premium + part - supply * rule.payments[slot + 1, rank] * ranks.smooth[rank]
        by_log_tau += part * rule.temperature * (ranks.entropy[rank + 1] - ranks.entropy[rank])
        for j in range(count if part else 0):
            influence = ranks.in_top[rank + 1, j] - ranks.in_top[rank, j]
            bid[j] += part * influence if influence > _MINOR / count else 0.0
    for j in range(count):
        spend[j], i = ranks.in_top[slot + 1, j] - ranks.in_top[slot, j], ranks.bidder[j]
        totals.amounts[0, i] += spend[j] * cost
        totals.amounts[1, i] += spend[j] * supply * rule.positions[slot] * ranks.value[j]
        totals.by_log_tau[0, i] += spend[j] * by_log_tau
    return premium


@bare_helper
def _add_tie(ranks: SoftRanks, count: int, k: int, price: float, weight: float, tau: float, out: StretchSums) -> None:
    """Add the derivatives of the shares at tied level k. Rising across it costs `price`, and adds `weight` x value."""
    total = centre = 0.0
    for j in range(count):
        total, centre = total + ranks.variance[k, j], centre + ranks.variance[k, j] * ranks.logit[k, j]
    for j in range(count):
        i, ranks.factors[2, j] = ranks.bidder[j], -ranks.variance[k, j] / total
        for q in range(2):
            stake = ranks.variance[k, j] * (weight * ranks.value[j] if q else price)
            out.by_log_tau[q, i] -= stake * (ranks.logit[k, j] - centre / total)
            ranks.factors[q, j] = 2 * stake / tau
            out.diagonal[q, i] += ranks.factors[q, j]


@bare_helper
def _add_rank_one(ranks: SoftRanks, count: int, rule: SoftRule, totals: StretchSums, rank_ones: RankOneTerms) -> None:
    """Add the term in `ranks.factors` to the dense derivatives, or if there are none, list it while there is room."""
    factors, seller, entry = ranks.factors, totals.diagonal.shape[1] - 1, rank_ones.start[rank_ones.size[0]]
    listing = not len(totals.dense) and entry + count <= len(rank_ones.place)
    for b in range(count):
        j = ranks.bidder[b]
        for q in range(2 if j == seller else len(totals.dense)):
            for a in range(count if factors[2, b] else 0):
                if j == seller:
                    totals.by_log_tau[q, ranks.bidder[a]] += factors[q, a] * factors[2, b] * rule.reserve_by_log_tau
                else:
                    totals.dense[q, ranks.bidder[a], j] += factors[q, a] * factors[2, b]
        if listing and j != seller and (factors[0, b] or factors[1, b] or factors[2, b]):
            rank_ones.place[entry] = totals.offset + j
            for q in range(3):
                rank_ones.factors[q, entry] = factors[q, b]
            entry += 1
    if entry > rank_ones.start[rank_ones.size[0]]:
        rank_ones.size[0] += 1
        rank_ones.start[rank_ones.size[0]] = entry
