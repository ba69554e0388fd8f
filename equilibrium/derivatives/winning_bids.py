"""A first-price answer in the form that derivatives need: who holds each piece at what bid, and whose bids come close.

The seller takes part as one more bidder, numbered after the advertisers. It bids the reserve, and holds what is unsold.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.answers.allocation import on_pieces, resolve, taken
from equilibrium.answers.certificate import EXACT
from equilibrium.answers.result import Equilibrium
from equilibrium.markets.lazy import row_blocks
from equilibrium.markets.market import Market
from equilibrium.markets.pieces import Pieces
from equilibrium.solving import solve
from equilibrium.support.checks import Flags, Floats, Ints
from equilibrium.support.errors import InputError

# The work is on dense n x n matrices, which take 200 MB each at this size.
MAX_ADVERTISERS = 5_000


class PieceBids(NamedTuple):
    """`bidder[k]` bids `ends[0, k]` at the left end of `piece[k]`, and `ends[1, k]` at its right end."""

    piece: Ints
    bidder: Ints
    ends: Floats


@dataclass(frozen=True, eq=False)
class WinningBids:
    """The bids in `held` win `fraction` of their pieces. `spend` has an entry for the seller, which is 0."""

    market: Market
    multipliers: Floats
    spend: Floats
    pieces: Pieces
    held: PieceBids
    fraction: Floats

    @classmethod
    def of(cls, answer: Equilibrium) -> "WinningBids":
        market = answer.sample or answer.market
        if answer.certificate.worst > EXACT or answer.method == "sda":
            # A rough answer cannot tell a tie from a near miss.
            answer = solve(market)
            market = answer.sample or market
        pieces, holdings = resolve(*on_pieces(market, answer.allocation))
        rest = 1 - taken(pieces, holdings)
        unsold = np.flatnonzero(rest > 0)
        piece, bidder = np.r_[holdings.piece, unsold], np.r_[holdings.advertiser, np.full(len(unsold), market.count)]
        multipliers = np.where(market.bidders, answer.multipliers, 0)
        held = _bids(pieces, multipliers, market.reserve, piece, bidder)
        return cls(market, multipliers, np.r_[answer.spend, 0], pieces, held, np.r_[holdings.fraction, rest[unsold]])

    @cached_property
    def money(self) -> Floats:
        """What each holding costs."""
        piece, _, (left, right) = self.held
        return self.fraction * self.pieces.supply[piece] * (left + (right - left) * self.pieces.centre[piece])

    @cached_property
    def largest(self) -> Ints:
        """The largest holding of each piece."""
        order = np.lexsort((-self.fraction, self.held.piece))
        return order[np.searchsorted(self.held.piece[order], np.arange(len(self.pieces.supply)))]

    def unpaced(self, tolerance: float) -> Flags:
        """The quasilinear advertisers at multiplier 1, and the seller: the bidders whose bids cannot rise."""
        return np.r_[self.market.quasilinear & (self.multipliers >= 1 - tolerance), True]

    def bids(self, piece: Ints, bidder: Ints) -> PieceBids:
        return _bids(self.pieces, self.multipliers, self.market.reserve, piece, bidder)

    def bids_above(self, least: Floats, most: int | None = None) -> PieceBids:
        """The positive bids that reach `least` (2 x K) at either end of their piece.

        In a dense table, where every bid may be close, `most` keeps only so many of each row's highest.
        """
        least, left, count = np.maximum(least, np.finfo(float).tiny), self.pieces.left, self.market.count
        at_reserve = np.flatnonzero(self.market.reserve >= least.min(0))
        found = [(at_reserve, np.full(len(at_reserve), count))]
        if sparse.issparse(left):
            cells = left.tocoo()
            close = cells.data * self.multipliers[cells.col] >= least[0, cells.row]
            found.append((cells.row[close], cells.col[close]))
        else:
            for block in row_blocks(*left.shape):
                bids = left[block] * self.multipliers
                close = bids >= least[0, block, None]
                if self.pieces.right is not left:
                    close |= self.pieces.right[block] * self.multipliers >= least[1, block, None]
                elif most is not None and most < count:
                    close &= bids >= np.partition(bids, -most)[:, [-most]]
                piece, bidder = np.nonzero(close)
                found.append((piece + block.start, bidder))
        return self.bids(*map(np.concatenate, zip(*found)))


def check_applies(what: str, answer: Equilibrium, instead: str) -> None:
    """Refuse an answer that the formulas do not cover. `instead` says what to use."""
    if not answer.schedule.setting.steady:
        raise InputError(
            f"{what}: this needs the paper's setting, which is first price with one budget for each advertiser, and "
            f"no flights, targets, outside prices or noise. Elsewhere, {instead}"
        )
    if answer.market.count > MAX_ADVERTISERS:
        raise InputError(
            f"{what}: {answer.market.count:,} advertisers is past the limit of {MAX_ADVERTISERS:,}. For more, {instead}"
        )


def _bids(pieces: Pieces, multipliers: Floats, reserve: float, piece: Ints, bidder: Ints) -> PieceBids:
    ends, real = np.full((2, len(piece)), reserve), bidder < len(multipliers)
    if real.any():
        cells, scale = (piece[real], bidder[real]), multipliers[bidder[real]]
        ends[:, real] = scale * pieces.left[cells]
        if pieces.right is not pieces.left:
            ends[1, real] = scale * pieces.right[cells]
    return PieceBids(piece, bidder, ends)
