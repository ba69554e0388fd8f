"""Find the margins of an answer: the places where impressions change hands when bids move a little.

There are two kinds. At a tie, a taker bids the same as the holder on a whole piece, and takes any amount of it as soon
as its multiplier rises more. At a contact, its bid only touches the holder's at an interval's end or a face. It takes
money in proportion to its gain in log multiplier, and the resistance is the gain needed for each unit of money. Both
work one way only. An ordinary crossing of two bids is a pair of contacts; an unpaired one is a kink.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.derivatives.winning_bids import WinningBids
from equilibrium.markets.cube import CONSTANT
from equilibrium.solvers.semi_discrete import Cells
from equilibrium.support.checks import Flags, Floats, Ints

# Bids this close count as equal, and this share of a budget counts as 0. Rounding errors are well under it.
LEAST_TOLERANCE = 1e-9
# At a kink the solver's own error grows, so the tolerance is at least this many times that error.
HEADROOM = 20
# A bidder who holds neither side of a cut has a contact there only if its bid falls this many tolerances behind within
# the neighbouring intervals. Otherwise it is the holder beyond a sliver, and is counted there.
CLEARANCE = 100


class TiedPairs(NamedTuple):
    """`taker` bids as much as `holder` on impressions that the holder has."""

    taker: Ints
    holder: Ints


class Contacts(NamedTuple):
    """The bid of `taker` touches that of `holder` at an end of its interval. Contacts at one end share a `place`."""

    taker: Ints
    holder: Ints
    place: Ints
    resistance: Floats


def tolerance_for(won: WinningBids) -> float:
    """The tolerance for equal bids. Each holding is within it of the price, or is a smaller share of its budget."""
    held, price = won.held, won.held.ends[:, won.largest]
    close = won.bids_above(price * (1 + LEAST_TOLERANCE))
    for end in (0, 1):
        np.maximum.at(price[end], close.piece, close.ends[end])
    gap = (price[:, held.piece] - held.ends).max(0) / np.maximum(price.max(0)[held.piece], 1e-300)
    share = won.money / _money_scale(won)[held.bidder]
    return max(HEADROOM * np.minimum(gap, share).max(initial=0), LEAST_TOLERANCE)


def find_margins(won: WinningBids, tolerance: float) -> tuple[TiedPairs, Contacts]:
    pieces, held, size = won.pieces, won.held, len(won.spend)
    price = held.ends[:, won.largest]
    close = won.bids_above(price - tolerance * price.max(0))
    level = price[:, close.piece]
    tied = _parallel(won, close.piece, level, close.ends, tolerance) & (level.max(0) > 0)
    shape = len(pieces.supply), size
    bidding = sparse.csr_array((np.ones(tied.sum()), (close.piece[tied], close.bidder[tied])), shape=shape)
    money = (bidding.T @ sparse.csr_array((won.money, (held.piece, held.bidder)), shape=shape)).tocoo()
    scale = _money_scale(won)
    real = money.data > tolerance * np.minimum(scale[money.row], scale[money.col])
    ties = TiedPairs(money.row[real], money.col[real])
    if not won.market.piecewise:
        return ties, _faces(won)
    if pieces.flat:
        nobody = np.empty(0, int)
        return ties, Contacts(nobody, nobody, nobody, np.empty(0))
    return ties, _contacts(won, close.piece[~tied], close.bidder[~tied], tolerance)


def _money_scale(won: WinningBids) -> Floats:
    """The money against which a bidder's holdings are measured: its budget, or the revenue for the seller."""
    return np.r_[won.market.budgets, won.spend.sum()] + 1e-300


def _parallel(won: WinningBids, piece: Ints, price: Floats, bids: Floats, tolerance: float) -> Flags:
    """Whether bids keep their distance from the price along their pieces, up to the tolerance and rounding."""
    if won.pieces.flat:
        return np.ones(len(piece), bool)
    rise, top = price[1] - price[0], price.max(0)
    allowed = tolerance * np.maximum(top * np.diff(won.pieces.knots)[piece], abs(rise)) + 4 * np.spacing(top)
    return abs(bids[1] - bids[0] - rise) <= allowed


def _contacts(won: WinningBids, close_piece: Ints, close_bidder: Ints, tolerance: float) -> Contacts:
    """The contacts at both ends of each piece. The takers are the holders of its neighbours, and the close bidders."""
    pieces, size = won.pieces, len(won.spend)
    assert pieces.density is not None
    knots, widths = pieces.knots, np.diff(pieces.knots)
    holder, price = won.held.bidder[won.largest], won.held.ends[:, won.largest]
    sliver = (widths <= tolerance) & (won.money[won.largest] <= tolerance * _money_scale(won)[holder])
    kept, origin = np.flatnonzero(~sliver), np.searchsorted(won.market.pieces().knots, knots[:-1], side="right")
    found = []
    for end, neighbours in enumerate([np.r_[kept[0], kept[:-1]], np.r_[kept[1:], kept[-1]]]):
        beside = np.arange(len(widths))
        beside[kept] = neighbours
        pairs = np.unique(np.r_[kept * size + holder[neighbours], close_piece * size + close_bidder])
        piece, taker = np.divmod(pairs[~sliver[pairs // size]], size)
        bids, level, theta, other = won.bids(piece, taker).ends, price[:, piece], knots[piece + end], beside[piece]
        behind, slack = level - bids, tolerance * level.max(0)
        slope = (behind[1 - end] - behind[end]) / widths[piece]
        # Slivers between two holdings are skipped, so allow for the lead that a bid gains across them.
        skipped = abs(theta - knots[other + 1 - end]) * (other != piece)
        meets = behind[end] <= slack + abs(slope) * skipped
        # Values can jump only at the market's own knots, so neighbours between those always meet.
        adjacent = (taker == holder[other]) & (meets | (origin[piece] == origin[other]))
        outsider = meets & (slope * np.minimum(widths[piece], widths[other]) > CLEARANCE * slack)
        inside = np.clip(theta, np.nextafter(knots[piece], 1), np.nextafter(knots[piece + 1], 0))
        weight = won.market.impressions * pieces.density.density(inside) * level[end]
        real = (adjacent | outsider) & (bids.max(0) > 0) & (weight * level[end] > 0)
        real &= ~_parallel(won, piece, level, bids, tolerance)
        resistance = abs(slope[real]) / level[end, real] / weight[real]
        found.append((taker[real], holder[piece[real]], 2 * piece[real] + end, resistance))
    return Contacts(*map(np.concatenate, zip(*found)))


def _faces(won: WinningBids) -> Contacts:
    """The contacts at the faces between polytopes. Of those who share one, its largest holder stands for them all."""
    (planes, traffic), seller = won.market.cube, won.market.count
    bids = np.vstack([won.multipliers[:, None] * planes, won.market.reserve * CONSTANT])
    holders = np.unique(np.r_[won.held.bidder[won.largest], seller])
    rates = Cells.of(traffic, bids[holders], 0 * bids[holders]).conductance.tocoo()
    real = rates.data > 0
    resistance = 1 / (won.market.impressions * rates.data[real])
    return Contacts(holders[rates.row[real]], holders[rates.col[real]], np.arange(real.sum()), resistance)
