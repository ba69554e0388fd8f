"""Where impressions change hands when bids move a little.

Let each log multiplier move by x. A bidder who ties with the holder of a piece takes any amount of it as soon as its x
is the larger. One whose bid only meets the holder's at the end of a holding takes money at a finite rate: the
difference in x over a resistance, which is how fast its bid falls behind for each unit of money further in. Both are
one-way, and an ordinary crossing of two bids is a pair of them. Where they do not pair up, the answer is at a kink.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.derivatives.winning_bids import Sales
from equilibrium.support.checks import Flags, Floats, Ints

# Bids this close are equal, and so small a share of a budget is nothing. Rounding stays well under it.
LEAST_TOLERANCE = 1e-9
# At a kink the solver's own error grows, and the tolerance stays this far above it.
HEADROOM = 20
# An outsider meets the holder only if it is this many tolerances behind a holding further on. If not, it is the
# holder beyond a sliver, and is counted there.
CLEARANCE = 100


class Ties(NamedTuple):
    """`taker` bids as much as `holder` on impressions that the holder has."""

    taker: Ints
    holder: Ints


class Contacts(NamedTuple):
    """The bid of `taker` meets that of `holder` at the end of a holding. Those at one end share its `place`."""

    taker: Ints
    holder: Ints
    place: Ints
    resistance: Floats


def tolerance_for(sales: Sales) -> float:
    """How exact the answer is: no holding is both a larger share of spend than this, and further under the price."""
    held = sales.held
    close = sales.bids_above(held.ends[:, sales.largest] * (1 + LEAST_TOLERANCE))
    price = held.ends[:, sales.largest]
    for end in (0, 1):
        np.maximum.at(price[end], close.piece, close.ends[end])
    gap = (price[:, held.piece] - held.ends).max(0) / np.maximum(price.max(0)[held.piece], 1e-300)
    share = sales.money / _stakes(sales)[held.bidder]
    return max(HEADROOM * np.minimum(gap, share).max(initial=0), LEAST_TOLERANCE)


def find_margins(sales: Sales, tolerance: float) -> tuple[Ties, Contacts]:
    pieces, held, size = sales.pieces, sales.held, len(sales.spend)
    price = held.ends[:, sales.largest]
    close = sales.bids_above(price - tolerance * price.max(0))
    level = price[:, close.piece]
    tied = _parallel(sales, close.piece, level, close.ends, tolerance) & (level.max(0) > 0)
    shape = len(pieces.supply), size
    bidding = sparse.csr_array((np.ones(tied.sum()), (close.piece[tied], close.bidder[tied])), shape=shape)
    money = (bidding.T @ sparse.csr_array((sales.money, (held.piece, held.bidder)), shape=shape)).tocoo()
    stakes = _stakes(sales)
    real = money.data > tolerance * np.minimum(stakes[money.row], stakes[money.col])
    ties = Ties(money.row[real], money.col[real])
    if pieces.flat:
        nobody = np.empty(0, int)
        return ties, Contacts(nobody, nobody, nobody, np.empty(0))
    return ties, _contacts(sales, close.piece[~tied], close.bidder[~tied], tolerance)


def _stakes(sales: Sales) -> Floats:
    """The money beside which a bidder's holding is large or small."""
    return np.r_[sales.market.budgets, sales.spend.sum()] + 1e-300


def _parallel(sales: Sales, piece: Ints, price: Floats, bids: Floats, tolerance: float) -> Flags:
    """Whether bids keep their distance from the price along their pieces, up to the tolerance and rounding."""
    if sales.pieces.flat:
        return np.ones(len(piece), bool)
    rise, top = price[1] - price[0], price.max(0)
    allowed = tolerance * np.maximum(top * np.diff(sales.pieces.knots)[piece], abs(rise)) + 4 * np.spacing(top)
    return abs(bids[1] - bids[0] - rise) <= allowed


def _contacts(sales: Sales, close_piece: Ints, close_bidder: Ints, tolerance: float) -> Contacts:
    """Each piece of an interval allocation has one holder. Its takers are its neighbours, and those who bid close."""
    pieces, size = sales.pieces, len(sales.spend)
    assert pieces.density is not None
    knots, widths = pieces.knots, np.diff(pieces.knots)
    holder, price = sales.held.bidder[sales.largest], sales.held.ends[:, sales.largest]
    dust = (widths <= tolerance) & (sales.money[sales.largest] <= tolerance * _stakes(sales)[holder])
    kept, origin = np.flatnonzero(~dust), np.searchsorted(sales.market.pieces().knots, knots[:-1], side="right")
    found = []
    for end, neighbours in enumerate([np.r_[kept[0], kept[:-1]], np.r_[kept[1:], kept[-1]]]):
        beside = np.arange(len(widths))
        beside[kept] = neighbours
        pairs = np.unique(np.r_[kept * size + holder[neighbours], close_piece * size + close_bidder])
        piece, taker = np.divmod(pairs[~dust[pairs // size]], size)
        bids, level, theta, other = sales.bids(piece, taker).ends, price[:, piece], knots[piece + end], beside[piece]
        behind, slack = level - bids, tolerance * level.max(0)
        slope = (behind[1 - end] - behind[end]) / widths[piece]
        # The dust between two holdings is skipped, and so is the lead that a bid gains across it.
        skipped = abs(theta - knots[other + 1 - end]) * (other != piece)
        meets = behind[end] <= slack + abs(slope) * skipped
        # Values can jump only at the market's own knots, so neighbours between those always meet.
        adjacent = (taker == holder[other]) & (meets | (origin[piece] == origin[other]))
        outsider = meets & (slope * np.minimum(widths[piece], widths[other]) > CLEARANCE * slack)
        inside = np.clip(theta, np.nextafter(knots[piece], 1), np.nextafter(knots[piece + 1], 0))
        weight = sales.market.impressions * pieces.density.density(inside) * level[end]
        real = (adjacent | outsider) & (bids.max(0) > 0) & (weight * level[end] > 0)
        real &= ~_parallel(sales, piece, level, bids, tolerance)
        resistance = abs(slope[real]) / level[end, real] / weight[real]
        found.append((taker[real], holder[piece[real]], 2 * piece[real] + end, resistance))
    return Contacts(*map(np.concatenate, zip(*found)))
