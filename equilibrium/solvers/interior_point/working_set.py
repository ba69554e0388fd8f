"""The working set: the few lines that the interior-point method carries, in units that put every number near 1."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equilibrium.answers.allocation import NOBODY, Holdings
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Pieces, left_to_right
from equilibrium.solvers.interior_point import settings
from equilibrium.solvers.interior_point.screening import Selection
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.compiled import kernel


@dataclass(frozen=True, eq=False)
class WorkingSet:
    """Lines from left to right, piece after piece, and then one saving for each quasilinear advertiser.

    A saving is the money that an advertiser keeps. It acts as a line that buys any value at multiplier 1, and `ceiling`
    is the log of that multiplier relative to `base`. Money is in units of all budgets together. `left` and `right` are
    bids at the multipliers `base`, for a piece's whole supply. `bidder` numbers the `advertisers` who take part; the
    seller, who bids the reserve, comes last.

    All the pieces that an advertiser leads without a rival are merged into one flat line, on one of those pieces.
    """

    pieces: Pieces
    selection: Selection
    advertisers: Ints
    base: Floats
    budgets: Floats
    piece: Ints
    start: Ints
    bidder: Ints
    left: Floats
    right: Floats
    ceiling: Floats

    @classmethod
    def of(cls, market: Market, pieces: Pieces, selection: Selection, multipliers: Floats) -> "WorkingSet":
        advertisers = np.flatnonzero(market.bidders)
        piece, owner, left, right = _lines(market, pieces, selection)
        order = left_to_right(piece, left, left if pieces.flat else right)
        piece, owner, money = piece[order], owner[order], market.budgets[advertisers].sum()
        scale = np.append(multipliers, 1)[owner] / money
        bidder = np.append(np.cumsum(market.bidders) - 1, len(advertisers))[owner]
        savers = np.flatnonzero(market.quasilinear[advertisers])
        return cls(
            pieces=pieces,
            selection=selection,
            advertisers=advertisers,
            base=multipliers[advertisers],
            budgets=market.budgets[advertisers] / money,
            piece=piece,
            start=_starts(piece),
            bidder=np.r_[bidder, savers],
            left=left[order] * scale,
            right=right[order] * scale,
            ceiling=-np.log(multipliers[advertisers[savers]]),
        )

    @property
    def size(self) -> int:
        """The number of lines, without savings."""
        return len(self.piece)

    @cached_property
    def lengths(self) -> Ints:
        """The number of lines on each piece."""
        return np.diff(self.start)

    @cached_property
    def lines_by_bidder(self) -> Ints:
        return np.argsort(self.bidder[: self.size], kind="stable")

    def only(self, kept: Flags) -> "WorkingSet":
        """The working set of the lines and savings that are `kept`."""
        lines = kept[: self.size]
        piece, ceiling = self.piece[lines], self.ceiling[kept[self.size :]]
        bidder, left, right = self.bidder[kept], self.left[lines], self.right[lines]
        return replace(self, piece=piece, start=_starts(piece), bidder=bidder, left=left, right=right, ceiling=ceiling)

    def per_piece(self, amounts: Floats, combine: np.ufunc = np.add) -> Floats:
        """For each line, the total over its piece."""
        return np.repeat(combine.reduceat(amounts[: self.size], self.start[:-1]), self.lengths)

    def per_bidder(self, amounts: Floats) -> Floats:
        """Totals over lines and savings, without the seller's."""
        return np.bincount(self.bidder, amounts, len(self.budgets) + 1)[:-1].astype(float)

    def capacity(self, weights: Floats) -> Floats:
        """About the most that each line or saving could spend: a smooth minimum of its budget and its piece's cost."""
        return _capacity(self.start, self.bidder, self._per_budget, weights)

    @cached_property
    def _per_budget(self) -> Floats:
        return np.append(1 / self.budgets, 0)

    def holdings(self, weights: Floats) -> Holdings:
        """The division of every piece of the market. One that is not carried goes whole to its leader."""
        leader = self.selection.leader
        repeats = (leader != NOBODY).astype(np.int32)
        repeats[self.piece[self.start[:-1]]] = self.lengths
        piece, owner = np.repeat(np.arange(len(leader), dtype=np.int32), repeats), np.repeat(leader, repeats)
        carried = np.searchsorted(piece, self.piece.astype(np.int32))
        carried += np.arange(self.size) - np.repeat(self.start[:-1], self.lengths)
        fraction = np.ones(len(piece))
        owner[carried] = np.append(self.advertisers, NOBODY)[self.bidder[: self.size]]
        fraction[carried] = weights[: self.size] / self.per_piece(weights)
        return Holdings(piece, owner, fraction)


def _lines(market: Market, pieces: Pieces, selection: Selection) -> tuple[Ints, Ints, Floats, Floats]:
    """The piece and owner of each line to be carried, and the value of the piece's whole supply at its two ends."""
    piece, owner = selection.rival_lines()
    contested = np.unique(piece)
    piece, owner = np.r_[contested, piece], np.r_[selection.leader[contested], owner]
    piece, owner = piece[owner != NOBODY], owner[owner != NOBODY]
    left = pieces.left[piece, owner] if len(piece) else np.empty(0)
    right = left if pieces.flat or not len(piece) else pieces.right[piece, owner]
    if market.reserve:
        piece, owner = np.r_[piece, contested], np.r_[owner, np.full(len(contested), NOBODY)]
        left, right = (np.r_[ends, np.full(len(contested), market.reserve)] for ends in (left, right))
    supply = np.maximum(pieces.supply[piece], settings.MIN_SUPPLY * market.impressions)
    worth, place = _merge(selection, contested, market.count)
    alone = np.flatnonzero(place >= 0)
    worth = worth[alone]
    return np.r_[piece, place[alone]], np.r_[owner, alone], np.r_[left * supply, worth], np.r_[right * supply, worth]


def _starts(piece: Ints) -> Ints:
    return np.flatnonzero(np.r_[True, piece[1:] != piece[:-1], True])


@kernel
def _merge(selection: Selection, contested: Ints, count: int) -> tuple[Floats, Ints]:
    """For each advertiser, the worth of the pieces that it leads without a rival, and one of those pieces or -1."""
    worth, place, passed = np.zeros(count), np.full(count, -1), 0
    for k in range(len(selection.leader)):
        if passed < len(contested) and contested[passed] == k:
            passed += 1
        elif selection.leader[k] != NOBODY:
            worth[selection.leader[k]] += selection.worth[k]
            place[selection.leader[k]] = k
    return worth, place


@kernel
def _capacity(start: Ints, bidder: Ints, per_budget: Floats, weights: Floats) -> Floats:
    capacity = np.empty_like(weights)
    for k in range(len(start) - 1):
        cost = 0.0
        for j in range(start[k], start[k + 1]):
            cost += weights[j]
        for j in range(start[k], start[k + 1]):
            capacity[j] = cost / (1 + cost * per_budget[bidder[j]])
    for j in range(start[-1], len(weights)):
        capacity[j] = 1 / per_budget[bidder[j]]
    return capacity
