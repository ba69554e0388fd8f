"""Collect the bids near the price, which are all that annealing needs. A sloping piece counts as flat at its mean."""

from typing import NamedTuple

import numpy as np

from equilibrium.answers.envelope import highest, piece_bids
from equilibrium.markets.pieces import Lines, Pieces
from equilibrium.solvers.interior_point import settings
from equilibrium.support.checks import Floats, Ints
from equilibrium.support.compiled import bare_kernel, inline


class CloseBids(NamedTuple):
    """The bids near the price, on the pieces that have several. Those of one piece are at start[k]:start[k + 1].

    `gap` is the log of a bid over the piece's highest, and `cost` is the piece's supply at that highest bid.
    `uncontested` is each bidder's spend on the other pieces. The seller is the last bidder.
    """

    start: Ints
    bidder: Ints
    gap: Floats
    cost: Floats
    uncontested: Floats


class _Bidders(NamedTuple):
    """`nearest` is the highest ratio of each advertiser's bid to a price so far. `bid` and `spare` hold one piece."""

    multipliers: Floats
    reserve: float
    leeway: Floats
    nearest: Floats
    bid: Floats
    spare: Floats


def close_bids(pieces: Pieces, multipliers: Floats, reserve: float, leeway: Floats) -> CloseBids:
    """The bids that could tie with the highest if each bidder's multiplier changed by its factor `leeway`.

    An advertiser with a tiny budget may have no such bid. A second pass then widens its leeway to reach its best ones.
    """
    bids, nearest = _pass(pieces, multipliers, reserve, leeway)
    if ((nearest > 0) & (nearest * leeway < 1)).any():
        bids, _ = _pass(pieces, multipliers, reserve, leeway / np.where(nearest > 0, nearest, 1))
    return bids


def _pass(pieces: Pieces, multipliers: Floats, reserve: float, leeway: Floats) -> tuple[CloseBids, Floats]:
    uncontested, nearest, bid, spare = np.zeros((4, len(leeway)))
    bidders, found = _Bidders(multipliers, reserve, leeway, nearest, bid, spare), []
    for _, part in pieces.blocks():
        count, most = len(part.supply), part.size + len(part.supply)
        start = np.zeros(count + 1, int)
        out = CloseBids(start, np.empty(most, np.int32), np.empty(most), np.empty(count), uncontested)
        contested = _gather(part.lines, np.array(part.supply), bidders, out)
        quota = settings.CONTESTED_PER_ADVERTISER * len(multipliers) * count / len(pieces.supply)
        found.append(_thin(out, contested, quota))
    lengths, bidder, gap, cost = map(np.concatenate, zip(*found))
    return CloseBids(np.r_[0, np.cumsum(lengths)], bidder, gap, cost, uncontested), nearest


def _thin(out: CloseBids, contested: int, quota: float) -> tuple[Ints, Ints, Floats, Floats]:
    """The lengths, bidders, gaps and costs of the contested pieces. Past `quota`, a weighted sample stands for them."""
    lengths, size, cost = np.diff(out.start[: contested + 1]), out.start[contested], out.cost[:contested]
    if contested <= quota:
        return lengths, out.bidder[:size].copy(), np.log(out.gap[:size]), cost.copy()
    # Sampling in proportion to cost keeps the weighted costs about equal.
    chance = np.minimum(quota * cost / cost.sum(), 1)
    kept = np.random.default_rng(size).random(contested) < chance
    lines = np.repeat(kept, lengths)
    return lengths[kept], out.bidder[:size][lines], np.log(out.gap[:size][lines]), cost[kept] / chance[kept]


@bare_kernel
def _gather(lines: Lines, supply: Floats, bidders: _Bidders, out: CloseBids) -> int:
    """Write a block's close bids to `out`, with ratios in place of gaps, and return the number of contested pieces."""
    multipliers, reserve, leeway, nearest, bid, spare = bidders
    start, bidder, ratio, cost, uncontested = out
    seller, contested = len(multipliers), 0
    for k in range(len(supply)):
        count = piece_bids(lines, k, multipliers, bid, spare)
        for j in range(count):
            bid[j] = (bid[j] + spare[j]) / 2
        top, bid[count], best = highest(bid, count, reserve), reserve, 0
        if top * supply[k] == 0:
            continue
        while bid[best] < top:
            best += 1
        # `spare` becomes the ratio to the highest bid that each line could reach.
        per_top, spare[count] = 1 / top, reserve / top * leeway[seller]
        if count == seller:
            for j in range(count):
                nearest[j], spare[j] = max(nearest[j], bid[j] * per_top), bid[j] * per_top * leeway[j]
        else:
            for j in range(count):
                i = lines.advertiser[lines.start[k] + j]
                nearest[i], spare[j] = max(nearest[i], bid[j] * per_top), bid[j] * per_top * leeway[i]
        leader, size = _bidder(lines, k, best, count, seller), start[contested]
        bar = 1 / leeway[leader]
        for j in range(count + 1):
            if spare[j] > bar:
                bidder[size], ratio[size] = _bidder(lines, k, j, count, seller), bid[j] / top
                size += 1
        if size <= start[contested] + 1:
            uncontested[leader] += top * supply[k]
        else:
            start[contested + 1], cost[contested] = size, top * supply[k]
            contested += 1
    return contested


@inline
def _bidder(lines: Lines, piece: int, place: int, count: int, seller: int) -> int:
    """Who makes the bid at a place among a piece's `count` lines. The seller's follows them."""
    if place == count:
        return seller
    return place if count == seller else lines.advertiser[lines.start[piece] + place]
